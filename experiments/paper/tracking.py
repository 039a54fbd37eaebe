"""Releases that make the paper's factory track a step and a periodic demand. Both are synthetic."""

from pathlib import Path

import numpy as np

import diffsplit
from diffsplit import control, reference

from .manufacturing import INITIAL_WIP, SPEED
from .output import EXACT, Tables, figure

PERIOD = 0.5


def step_demand(periods: int) -> np.ndarray:
    return np.where(np.arange(periods) < periods // 3, 0.9, 1.1)


def periodic_demand(periods: int) -> np.ndarray:
    return 1 + 0.175 * np.sin(2 * np.pi * (np.arange(periods) + 0.5) / 18)


def miss(output: np.ndarray, demand: np.ndarray) -> float:
    """The RMS error once the initial WIP has left, which takes three periods."""
    return float(np.sqrt(np.mean((output - demand)[3:] ** 2)))


def run(out: Path, small: bool) -> Tables:
    periods = 9 if small else 54
    demands = {"step": step_demand(periods), "periodic": periodic_demand(periods)}
    edges, rows = PERIOD * np.arange(periods + 1), []
    with figure(out / "tracking.png", 2, 2, sharex=True, sharey=True) as panels:
        for pair, (name, demand) in zip(panels, demands.items(), strict=True):
            for axes, rate in zip(pair, (0.0, 0.03), strict=True):
                factory = diffsplit.Factory(SPEED, diffsplit.YieldLoss(rate=rate), INITIAL_WIP)
                problem = control.Problem(
                    factory,
                    demand,
                    PERIOD,
                    goal=control.Tracking(),
                    smoothing=0.1,
                    grid=diffsplit.Grid(20, order=1) if small else None,
                )
                plan = control.optimize(problem, verify=not small)
                schedules = {
                    "plan": plan.releases,
                    "mrp": control.baselines(plan.problem)["mrp"].releases,
                    "demand as it stands": demand,
                }
                outputs = {
                    k: reference.simulate(factory, r, PERIOD).output for k, r in schedules.items()
                }
                misses = {k: f"{miss(o, demand):.4f}" for k, o in outputs.items()}
                rows.append({"Demand": name, "Loss rate": rate, "Status": plan.status, **misses})
                for values, label, style in (
                    (plan.releases, "planned releases", {"color": "C0"}),
                    (outputs["mrp"], "output under mrp", {"color": "0.7"}),
                    (outputs["plan"], "output under the plan", {"color": "C1", "linewidth": 2}),
                    (demand, "demand", EXACT),
                ):
                    axes.stairs(values, edges, baseline=None, label=label, **style)
                axes.set_title(f"{name} demand, loss rate {rate:g}", fontsize="medium")
            pair[0].set(ylabel="quantity per period")
        for axes in panels[-1]:
            axes.set(xlabel="time t")
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return {"RMS of output − demand from the fourth period on, in the exact model": rows}
