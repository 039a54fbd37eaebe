"""Redraw the paper's figures and measure the tables of docs/experiments.md."""

import argparse
from pathlib import Path

import diffsplit

from . import convergence, cost, manufacturing, stiff, tracking
from .output import markdown

EXPERIMENTS = {
    "manufacturing": manufacturing.run,
    "convergence": convergence.run,
    "cost": cost.run,
    "stiff": stiff.run,
    "tracking": tracking.run,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: out/paper")
    parser.add_argument("--small", action="store_true", help="coarse grids and fewer cases")
    options = parser.parse_args(arguments)
    diffsplit.configure()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        tables = markdown(EXPERIMENTS[name](options.out, options.small))
        (options.out / f"{name}.md").write_text(tables, encoding="utf-8")
        print(tables, flush=True)
    print(f"Figures and tables are in {options.out}.")


if __name__ == "__main__":
    main()
