"""The study's tables and figure."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.output import Tables, markdown

from .cases import RUN_IN_WEEKS, SHUTDOWN, Case
from .plant import CHIPS, DEVICES, releases_for
from .study import OURS, SIZES, Result, interval, relative_difference

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00")


def present(results: dict[Case, Result], folder: Path) -> str:
    """Write the tables, every run's cost and the figure. Returns the tables."""
    text = markdown(_tables(results))
    (folder / "proof.md").write_text(text, encoding="utf-8")
    with open(folder / "runs.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["load", "policy", "seed", "holding", "backlog", "wip"])
        for case, result in results.items():
            for name, score in result.scores.items():
                parts = enumerate(score.runs.costs.T.round(4), SIZES[case].seeds.start)
                writer.writerows([case.load, name, seed, *row] for seed, row in parts)
    _trajectories(results).savefig(folder / "proof.png", dpi=100)
    return text


def _against(costs: np.ndarray, others: np.ndarray) -> str:
    return "{:+.1%} ± {:.1%}".format(*relative_difference(costs, others))


def _tables(results: dict[Case, Result]) -> Tables:
    costs, settings, promises, statuses = [], [], [], []
    for case, (scores, ended, promise) in results.items():
        load = {"Load": str(case)}
        for name, score in scores.items():
            holding, backlog, wip = (f"{part:.0f}" for part in score.runs.costs.mean(axis=1))
            ours = "" if name == OURS else _against(scores[OURS].costs, score.costs)
            costs.append(
                load
                | {"Policy": name, "Cost": "{:.0f} ± {:.0f}".format(*interval(score.costs))}
                | {f"{OURS} against it": ours, "Holding": holding, "Backlog": backlog, "WIP": wip}
                | {"Fill rate": f"{score.runs.fill_rate:.1%}"}
            )
            if score.settings:
                chosen = ", ".join(f"{key} {value:.3g}" for key, value in score.settings.items())
                settings.append(
                    load | {"Policy": name, "Tried": score.settings_tried, "Chosen": chosen}
                )
        promises.append(
            load
            | {
                "Predicted": f"{promise.cost.mean():.0f}",
                "Realised": f"{promise.real_cost.mean():.0f}",
            }
            | {"Difference": _against(promise.cost, promise.real_cost)}
            | {"Predicted without errors": f"{promise.cost_without_errors.mean():.0f}"}
            | {"Predicted fill rate": f"{promise.fill_rate.mean():.1%}"}
            | {"Realised fill rate": f"{promise.real_fill_rate.mean():.1%}"}
        )
        statuses += [load | {"Status": status, "Plans": count} for status, count in ended.items()]
    return {
        "Cost a week in closed loop": costs,
        "Cost a week of a schedule that is followed to its end": promises,
        "Tuned settings": settings,
        f"The weekly plans of {OURS}": statuses,
    }


def _trajectories(results: dict[Case, Result]) -> Figure:
    panels = {
        "Chips released": ("releases", CHIPS),
        "WIP in the fab": ("wip", CHIPS),
        "Chips in stock": ("inventory", CHIPS),
        "Devices in stock": ("inventory", DEVICES),
    }
    figure = Figure(figsize=(11, 0.8 + 2.5 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), len(panels), sharex=True, sharey="col", squeeze=False)
    for row, (case, result) in zip(grid, results.items(), strict=True):
        for colour, (name, score) in zip(_COLOURS, result.scores.items(), strict=True):
            for axes, (field, products) in zip(row, panels.values(), strict=True):
                lots = getattr(score.runs, field)[..., products].sum(axis=-1).mean(axis=0)
                weeks = np.arange(1, len(lots) + 1)
                axes.plot(weeks, lots, color=colour, label=name, zorder=3 + (name == OURS))
        needed = releases_for(case.forecast()[RUN_IN_WEEKS:][: len(weeks)])[:, CHIPS].sum(axis=1)
        row[0].fill_between(
            weeks, needed, step="mid", color="#dde3e9", label="What the forecast takes"
        )
        row[0].set_ylabel(f"Mean lots at {case} load")
        for axes in row:
            axes.axvline(
                SHUTDOWN + 1, color="grey", linewidth=0.6, linestyle=":", label="Fab closed"
            )
    for top, bottom, title in zip(grid[0], grid[-1], panels, strict=True):
        top.set_title(title)
        top.set_ylim(bottom=min(top.get_ylim()[0], 0))
        bottom.set_xlabel("Week")
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=6, frameon=False)
    return figure
