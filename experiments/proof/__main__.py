"""Run the closed-loop study of docs/proof.md."""

import argparse
from pathlib import Path

import diffsplit

from .cases import record_log
from .planner import Planner, calibrated
from .plant import LINES
from .presentation import present
from .study import LOG_SEED, SIZES, compare, rivals


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.proof", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/proof"), help="default: out/proof")
    folder = parser.parse_args().out
    diffsplit.configure()
    folder.mkdir(parents=True, exist_ok=True)
    log, results = record_log(LOG_SEED), {}
    planner = Planner({line: calibrated(log, line) for line in LINES}, log)
    for case, size in SIZES.items():
        print(f"Tuning and scoring at {case} load", flush=True)
        results[case] = compare(planner, rivals(log), case, size)
    print(present(results, folder))
    print(f"Figures and tables are in {folder}.")


if __name__ == "__main__":
    main()
