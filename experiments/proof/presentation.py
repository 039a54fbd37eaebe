"""The study's tables and figures."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diffsplit
from diffsplit.control import Calibration

from .cases import RUN_IN_WEEKS, Case
from .line import WEEK, Line
from .study import LOG_SEED, OURS, Score, Size, interval, relative_difference

Results = dict[Case, dict[str, Score]]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#56b4e9")
_HELD_WIP = (25, 35, 45, 55, 70, 100, 150)


def present(results: Results, fitted: Calibration, size: Size, folder: Path) -> str:
    """Write the tables, every run's cost and the figure. Returns the tables."""
    hindsight = {
        case: {name: score.in_hindsight for name, score in scores.items()}
        for case, scores in results.items()
    }
    tables = [
        _costs(results),
        _differences(f"The cost of {OURS} against each rival's", results),
        _differences("The same, with every safety stock chosen in hindsight", hindsight),
        _parts(results),
        _fit(fitted, 40 * size.weeks),
    ]
    text = "\n".join(tables)
    (folder / "proof.md").write_text(text, encoding="utf-8")
    with open(folder / "runs.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["demand", "load", "policy", "seed", "holding", "backlog", "wip"])
        for case, scores in results.items():
            for name, score in scores.items():
                parts = score.runs.costs(score.safety_stock).T.round(4)
                writer.writerows(
                    [*case, name, seed, *row] for seed, row in zip(size.seeds, parts, strict=True)
                )
    _trajectories(results).savefig(folder / "proof.png", dpi=100)
    return text


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _by_group(results: Results) -> dict[str, dict[str, np.ndarray]]:
    """Each policy's cost under each seed: in each case, and then over the cases of each load."""
    groups = {str(case): [case] for case in results}
    for case in results:
        groups.setdefault(f"**all at {case.load:.0%}**", []).append(case)
    return {
        label: {
            name: np.mean([results[case][name].costs for case in cases], axis=0)
            for name in results[cases[0]]
        }
        for label, cases in groups.items()
    }


def _costs(results: Results) -> str:
    rows = [
        [label, *("{:.1f} ± {:.1f}".format(*interval(each)) for each in costs.values())]
        for label, costs in _by_group(results).items()
    ]
    return _table("Cost a week", ["Demand", *next(iter(results.values()))], rows)


def _differences(title: str, results: Results) -> str:
    rivals = [name for name in next(iter(results.values())) if name != OURS]
    rows = [
        [label]
        + ["{:+.1%} ± {:.1%}".format(*relative_difference(costs[OURS], costs[r])) for r in rivals]
        for label, costs in _by_group(results).items()
    ]
    return _table(title, ["Demand", *rivals], rows)


def _parts(results: Results) -> str:
    rows = [
        [
            case,
            name,
            *(f"{part:.1f}" for part in score.runs.costs(score.safety_stock).mean(axis=1)),
            f"{score.safety_stock:z.0f}",
            ", ".join(f"{key} {value:.3g}" for key, value in score.settings.items()),
            score.settings_tried,
        ]
        for case, scores in results.items()
        for name, score in scores.items()
    ]
    headings = [
        "Demand",
        "Policy",
        "Holding",
        "Backlog",
        "WIP",
        "Safety stock",
        "Settings",
        "Tried",
    ]
    return _table("Costs by kind, and tuned settings", headings, rows)


def _fit(fitted: Calibration, weeks: int) -> str:
    """The fitted law beside the line's output with its WIP held constant, which no log shows."""

    def measured(wip: int) -> float:
        line = Line(LOG_SEED + 2000)
        return np.mean([line.run_week(100, wip).completed for _ in range(weeks)][weeks // 20 :])

    rows = [
        ["The line", *(f"{measured(wip):.1f}" for wip in _HELD_WIP)],
        ["The model", *(f"{WEEK * diffsplit.capacity(fitted.factory, w):.1f}" for w in _HELD_WIP)],
    ]
    estimates = ", ".join(f"{key} = {each.value:.3g}" for key, each in fitted.estimates.items())
    return (
        _table("Good lots a week at a constant WIP", ["WIP", *map(str, _HELD_WIP)], rows)
        + f"\nFitted: {fitted.law}, with {estimates}.\n"
    )


def _trajectories(results: Results) -> Figure:
    figure = Figure(figsize=(3.5 + 2 * len(results), 6.5), layout="constrained")
    grid = figure.subplots(3, len(results), sharex=True, sharey="row", squeeze=False)
    for column, (case, scores) in zip(grid.T, results.items(), strict=True):
        for colour, (name, score) in zip(_COLOURS, scores.items(), strict=True):
            releases, wip, inventory = np.mean(score.runs, axis=1)
            weeks = np.arange(1, len(wip) + 1)
            for axes, values in zip(
                column, (releases, wip, inventory + score.safety_stock), strict=True
            ):
                axes.plot(weeks, values, color=colour, label=name, zorder=3 + (name == OURS))
        demand = case.demand()[RUN_IN_WEEKS:][: len(weeks)]
        column[0].fill_between(weeks, demand, step="mid", color="#dde3e9", label="Demand")
        column[0].set_title(str(case))
        column[2].axhline(0, color="grey", linewidth=0.6)
        column[2].set_xlabel("Week")
    for axes, label in zip(grid[:, 0], ("Releases", "WIP", "Inventory"), strict=True):
        axes.set_ylabel(f"{label} (mean lots)")
    grid[0, 0].set_ylim(bottom=0)
    grid[1, 0].set_ylim(bottom=0)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure
