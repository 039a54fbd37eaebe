"""The CPU time that each order needs to reach a given accuracy."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import diffsplit
from diffsplit import reference

from .manufacturing import INITIAL_WIP, SPEED
from .output import Tables, figure
from .problems import DISCONTINUOUS, TIME
from .tracking import PERIOD, periodic_demand

TARGETS = (3e-3, 1e-3, 5e-4)
FACTORY = diffsplit.Factory(SPEED, diffsplit.YieldLoss(rate=0.03), INITIAL_WIP)
RELEASES = periodic_demand(52)

Measurement = tuple[float, float]  # error, milliseconds


def milliseconds(function: Callable[[Any], Any], argument: Any) -> float:
    """The least CPU time of a compiled call, over five batches of at least 10 ms."""
    jax.block_until_ready(function(argument))
    best = np.inf
    for _ in range(5):
        began, calls = time.process_time(), 0
        while (elapsed := time.process_time() - began) < 0.01:
            jax.block_until_ready(function(argument))
            calls += 1
        best = min(best, 1e3 * elapsed / calls)
    return best


def factory_run(grid: diffsplit.Grid, exact: np.ndarray, gradient: bool) -> Measurement:
    """The greatest error in a period's output, which is about 1."""

    def score(releases: Any) -> Any:
        output = diffsplit.simulate(FACTORY, releases, PERIOD, grid).output
        return (output**2).sum(), output

    function = jax.jit(jax.grad(score, has_aux=True) if gradient else score)
    return np.abs(function(RELEASES)[1] - exact).max(), milliseconds(function, RELEASES)


def burgers_run(grid: diffsplit.Grid) -> Measurement:
    """The L¹ error with a fan and a shock, where order 2 is itself of first order."""
    equation, initial, exact = DISCONTINUOUS["Burgers, transonic fan and shock"]
    grid = diffsplit.resolve_grid(equation, initial, TIME, grid)
    state = diffsplit.cell_averages(initial, grid.cells)
    target = diffsplit.cell_averages(exact, 16 * grid.cells).reshape(-1, 16).mean(axis=1)
    function = jax.jit(lambda u: diffsplit.solve(equation, u, TIME, grid).u[-1])
    return np.abs(function(state) - target).mean(), milliseconds(function, state)


def time_to_reach(error: float, measurements: list[Measurement]) -> float:
    """Interpolated between grids; NaN beyond them."""
    errors, times = np.log(sorted(measurements)).T
    return float(np.exp(np.interp(np.log(error), errors, times, left=np.nan, right=np.nan)))


def run(out: Path, small: bool) -> Tables:
    exact = reference.simulate(FACTORY, RELEASES, PERIOD).output
    tasks = {  # a measurement, and the cells for each order
        "factory, one run": (lambda grid: factory_run(grid, exact, False), [25, 100, 400, 1600]),
        "factory, gradient": (lambda grid: factory_run(grid, exact, True), [25, 100, 400, 1600]),
        "Burgers with a shock": (burgers_run, [200, 1600, 6400]),
    }
    rows = []
    with figure(out / "cost.png", columns=3, sharey=True) as panels:
        for axes, (name, (measure, cells)) in zip(
            panels[: 1 if small else None], tasks.items(), strict=False
        ):
            for order in (1, 2):
                counts = [n // order**2 for n in cells[: 2 if small else None]]
                results = [measure(diffsplit.Grid(n, order=order)) for n in counts]
                axes.loglog(*np.transpose(results)[::-1], "o-", label=f"order {order}")
                times = {f"{e:.0e}": f"{time_to_reach(e, results):.3g}" for e in TARGETS}
                rows.append({"Task": name, "Scheme": order, **times})
            axes.set(title=name, xlabel="CPU time, ms")
        panels[0].set(ylabel="error")
        panels[0].legend()
    return {"CPU milliseconds to reach an error (nan: outside the grids run)": rows}
