"""Run the closed-loop study of docs/proof.md."""

import argparse
from pathlib import Path

import diffsplit
from diffsplit import control

from .cases import record_log
from .line import WEEK
from .presentation import present
from .study import LOG_SEED, SIZES, compare


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.proof", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/proof"), help="default: out/proof")
    parser.add_argument("--small", action="store_true", help="one case, two weeks and two seeds")
    options = parser.parse_args(arguments)
    diffsplit.configure()
    options.out.mkdir(parents=True, exist_ok=True)
    size = SIZES["small" if options.small else "full"]
    log = record_log(LOG_SEED)
    fitted = control.calibrate(log.releases, log.completions, WEEK, wip=log.wip, scrap=log.scrap)
    results = {}
    for case in size.cases:
        print(f"Tuning and scoring: {case}", flush=True)
        results[case] = compare(fitted, case, log, size)
    print(present(results, fitted, size, options.out))
    print(f"Figures and tables are in {options.out}.")


if __name__ == "__main__":
    main()
