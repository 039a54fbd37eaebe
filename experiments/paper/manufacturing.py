"""Test Cases I and II: the influx to a steady factory rises from 2.016 to 2.139 at t = 0.

The paper gives no profile for Test Case II. Ours is a peak with Test Case I's mean rate.
"""

from pathlib import Path
from typing import Any

import numpy as np

import diffsplit
from diffsplit import reference

from .output import EXACT, Row, Tables, figure

SPEED = diffsplit.LinearSpeed(v0=1.0, max_load=10.0)
INITIAL_WIP, INFLUX = 2.8, 2.139
PERIOD, PERIODS, SNAPSHOTS = 1.25, 8, 25
NONE, CONSTANT, PEAK, VALLEY = "no loss", "constant loss", "peak (ours)", "valley (ours)"
RATES = {  # at the entrance, the middle and the exit
    NONE: (0.0, 0.0, 0.0),
    CONSTANT: (0.03, 0.03, 0.03),
    PEAK: (0.0, 0.06, 0.0),
    VALLEY: (0.06, 0.0, 0.06),
}
POSITIONS = (0.0, 0.5, 1.0)


class Case:
    """One loss profile, by the paper's scheme and along characteristics."""

    def __init__(self, name: str, cells: int) -> None:
        self.name, self.colour = name, f"C{list(RATES).index(name)}"
        loss = diffsplit.YieldLoss(rate=np.column_stack([POSITIONS, RATES[name]]))
        factory = diffsplit.Factory(SPEED, loss, INITIAL_WIP)
        releases = np.full(PERIODS, INFLUX * PERIOD)
        grid = diffsplit.Grid(cells, order=1)
        self.run = diffsplit.simulate(factory, releases, PERIOD, grid, snapshots=SNAPSHOTS)
        self.exact = reference.simulate(factory, releases, PERIOD)
        self.steady = diffsplit.steady_state(factory, influx=INFLUX, stages=cells)
        self.x = diffsplit.cell_centres(cells)
        self.t = np.linspace(0, PERIOD * PERIODS, 1001)
        self.outflux = self.exact.outflux_at(self.t)

    def row(self) -> Row:
        unsettled = np.abs(self.outflux / self.steady.output - 1) > 0.005
        return {
            "Loss": self.name,
            "W(1.25), scheme": f"{self.run.wip[0]:.6f}",
            "W(1.25), exact": f"{self.exact.wip[0]:.6f}",
            "Outflux at 0.25": f"{np.interp(0.25, self.t, self.outflux):.4f}",
            "Least outflux": f"{self.outflux.min():.3f}",
            "Steady outflux": f"{self.steady.output:.6f}",
            "Within 0.5% from": f"{self.t[unsettled][-1]:.2f}",
        }


def draw_outflux(axes: Any, cases: list[Case]) -> None:
    for case in cases:
        times, outflux = np.ravel(case.run.step_times), np.ravel(case.run.outflux)
        axes.plot(times, outflux, case.colour, label=case.name)
        axes.plot(case.t, case.outflux, **EXACT, label="exact" if case is cases[-1] else None)
    axes.set(xlabel="time t", ylabel="outflux")
    axes.legend()


def draw_snapshot(axes: Any, cases: list[Case]) -> None:
    for case in cases:
        axes.plot(case.x, case.run.density[SNAPSHOTS], case.colour, label=case.name)
        axes.plot(case.x, case.steady.stage_wip * len(case.x), case.colour, linestyle=":")
        exact = case.exact.density_at(PERIOD, case.x)
        axes.plot(case.x, exact, **EXACT, label="exact" if case is cases[-1] else None)
    axes.plot([], [], ":", color="grey", label="steady state")
    axes.set(xlabel="stage x", ylabel="density at t = 1.25")
    axes.legend()


def draw_density(axes: Any, case: Case) -> None:
    mesh = axes.pcolormesh(case.run.times, case.x, case.run.density.T, vmin=2.68, vmax=3.08)
    axes.figure.colorbar(mesh, label="density")
    axes.set(xlabel="time t", ylabel="stage x", xlim=(0, 8), title=case.name)


def run(out: Path, small: bool) -> Tables:
    cases = {name: Case(name, 50 if small else 800) for name in RATES}
    for number, compared, until in ((1, [NONE, CONSTANT], 10), (2, [CONSTANT, PEAK], 5)):
        shown = [cases[name] for name in compared]
        with figure(out / f"case{number}-outflux.png") as axes:
            draw_outflux(axes, shown)
            axes.set(xlim=(0, until))
        with figure(out / f"case{number}-snapshot.png") as axes:
            draw_snapshot(axes, shown)
        with figure(out / f"case{number}-density.png") as axes:
            draw_density(axes, shown[-1])
    with figure(out / "case2-profile.png") as axes:
        for name in (CONSTANT, PEAK):
            axes.plot(POSITIONS, RATES[name], cases[name].colour, label=name)
        axes.set(xlabel="stage x", ylabel="share of WIP lost per unit time")
        axes.legend()
    return {"Test Cases I and II": [case.row() for case in cases.values()]}
