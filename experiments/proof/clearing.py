"""A linear programme with allocated clearing functions, fitted to the log and solved by HiGHS.

Releases R spend a fixed delay in transit and then join their line's load. The work that leaves a
line in a week, finished or scrapped, is at most a concave, piecewise linear function of that load.
As in Asmundsson, Rardin and Uzsoy (2006), product p is allocated a share Z_p of the line:

    load_p = W_p + R_p − transit_p,    work_p · X_p ≤ slope · work_p · load_p + intercept · Z_p

for each of the function's pieces, with Σ Z_p = 1. A delay of 0 is the textbook form.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.optimize import nnls
from scipy.stats import norm

from .cases import LOOKAHEAD, Log
from .loop import Order, View
from .plant import BACKLOG_COST, BILL, CHIPS, DEVICES, HOLDING_COST, LINES, PRODUCTS, USE, WIP_COST

_MEMORY = 3  # weeks of releases that can still be in transit
_KNOTS = 8
_TANGENTS = np.linspace(-1.5, 2.5, 7)  # standard scores at which the expected cost is touched


def _in_transit(delay: float) -> np.ndarray:
    """The share still in transit of the releases of the last `_MEMORY` weeks, oldest first."""
    return np.clip(delay - np.arange(float(_MEMORY)), 0, 1)[::-1]


def work_on(line: slice) -> np.ndarray:
    """Each product's true time on the line's bottleneck, as a multiple of the first one's."""
    use = USE[USE[:, line].sum(axis=1).argmax(), line]
    return use / use[0]


class ClearingFunction(NamedTuple):
    """f(load) = Σ weight · min(load, knot)."""

    knots: np.ndarray
    weights: np.ndarray

    def __call__(self, load: np.ndarray) -> np.ndarray:
        return np.minimum(load[:, None], self.knots) @ self.weights

    def pieces(self, scale: float) -> list[tuple[float, float]]:
        """Intercepts and slopes, with the throughput at each cycle time multiplied by `scale`."""
        intercepts = np.append(0, np.cumsum(self.weights * self.knots * scale))
        slopes = self.weights.sum() - np.append(0, np.cumsum(self.weights))
        return list(zip(intercepts.tolist(), slopes.round(8).tolist(), strict=True))


def fit(releases: np.ndarray, left: np.ndarray, wip: np.ndarray, delay: float) -> ClearingFunction:
    """The least-squares concave function that never clears more than the load, from open weeks."""
    releases, left, wip = (series[left + releases > 0] for series in (releases, left, wip))
    load = (wip[:-1] + releases[1:])[_MEMORY - 2 :] - np.correlate(releases, _in_transit(delay))
    knots = np.unique(np.quantile(load, np.linspace(0, 0.95, _KNOTS)).clip(1))
    # The last row holds the weights, with a slack, to a sum of 1.
    basis = np.pad(np.minimum(load[:, None], knots), ((0, 1), (0, 1)))
    basis[-1] = 1e6
    weights = nnls(basis, np.append(left[_MEMORY - 1 :], 1e6))[0][:-1]
    return ClearingFunction(knots[weights > 0], weights[weights > 0])


def _stock_cost(p: int, spread: float) -> list[tuple[float, float]]:
    """Intercepts and slopes of lines whose maximum is the expected holding and backlog cost."""
    both = HOLDING_COST[p] + BACKLOG_COST[p]
    z = np.concatenate([[-np.inf, np.inf], _TANGENTS if spread else []])
    slopes = HOLDING_COST[p] - both * norm.sf(z)
    least_at = spread * norm.ppf(BACKLOG_COST[p] / both)
    return list(
        zip(
            (both * spread * norm.pdf(z) + slopes * least_at).tolist(), slopes.tolist(), strict=True
        )
    )


@dataclasses.dataclass
class ClearingProgramme:
    """Plan the weeks in view at least cost, and release the first.

    Attributes:
        fab_delay: Open weeks in transit; and so is `assembly_delay`.
        chip_stock: A safety stock in weeks of the mean use in view, to dip into at a price.
        device_stock: The stock of least cost, likewise.
        spread: The standard deviation of a device's stock about its plan, in lots, for an expected
            cost like our planner's. 0 gives the usual programme.
        scale: A factor on the fab's fitted throughput.
        wip_weight: A factor on the cost of WIP in the plan.
        smoothing: A charge in the plan for each lot by which a release differs from the last.
    """

    log: Log
    fab_delay: float
    assembly_delay: float
    chip_stock: float = 0.0
    device_stock: float = 0.0
    spread: float = 0.0
    scale: float = 1.0
    wip_weight: float = 1.0
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        log, self._yields = self.log, self.log.yields
        self._delays = dict(zip(LINES, (self.fab_delay, self.assembly_delay), strict=True))
        self._pieces, self._programmes = {}, {}
        for name, line in LINES.items():
            books = log.releases, log.completions + log.scrap, log.wip
            fitted = fit(*(part[:, line] @ work_on(line) for part in books), self._delays[name])
            self._pieces[name] = fitted.pieces(self.scale if line == CHIPS else 1)

    def start(self) -> Callable[[View], Order]:
        return self._order

    def _order(self, view: View) -> Order:
        calendar = tuple(view.fab_is_open[:LOOKAHEAD].tolist())
        if calendar not in self._programmes:
            self._programmes[calendar] = self._programme(calendar)
        solver, given, first = self._programmes[calendar]
        earlier = []
        for name, line in LINES.items():
            worked = [week[line] for week in view.releases if line == DEVICES or week[line].any()]
            recent = np.array(worked[1 - _MEMORY :])
            # Lots can be quicker than the delay, and a load below 0 would be infeasible.
            waiting = _in_transit(self._delays[name])[:-1] @ recent
            earlier.append(recent * np.minimum(1, view.wip[line] / np.maximum(waiting, 1e-9)))
        usual = view.forecast.mean(axis=0)
        safety = np.append(
            self.chip_stock * usual / self._yields[DEVICES] @ BILL, self.device_stock * usual
        )
        data = view.wip, view.inventory, safety, np.hstack(earlier).T, view.forecast
        values = np.concatenate([np.ravel(part) for part in data])
        solver.changeColsBounds(len(given), given, values, values)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {solver.getModelStatus()}.")
        return Order(np.array(solver.getSolution().col_value)[first])

    def _programme(
        self, fab_is_open: tuple[bool, ...]
    ) -> tuple[highspy.Highs, np.ndarray, list[int]]:
        """The solver, the columns that hold a week's data, and the columns of its releases."""
        solver, count = highspy.Highs(), len(PRODUCTS)
        solver.silent()

        def variables(count: int) -> list[Any]:
            return [solver.addVariable() for _ in range(count)]

        wip, stock, safety = (variables(count) for _ in range(3))
        releases = [variables(_MEMORY - 1) for _ in range(count)]
        demand = [variables(len(BILL)) for _ in fab_is_open]
        given, first = np.arange(solver.getNumCol(), dtype=np.int32), []
        for due, is_open in zip(demand, fab_is_open, strict=True):
            started, left = [], []
            for name, line in LINES.items():
                flows = self._add_week(solver, name, is_open or line == DEVICES, wip, releases)
                started, left = started + flows[0], left + flows[1]
            first = first or [release.index for release in started]
            for p in range(count):
                is_chip = p < DEVICES.start
                taken = (
                    sum(n * r for n, r in zip(BILL[:, p].tolist(), started[DEVICES], strict=True))
                    if is_chip
                    else due[p - DEVICES.start]
                )
                closing, cost = (
                    solver.addVariable(0 if is_chip else -np.inf),
                    solver.addVariable(obj=1),
                )
                solver.addConstr(closing == stock[p] + left[p] * self._yields[p] - taken)
                stock[p], holding = closing, float(HOLDING_COST[p])
                lines = [(0, holding), (0, -holding)] if is_chip else _stock_cost(p, self.spread)
                for intercept, slope in lines:
                    solver.addConstr(cost >= (closing - safety[p]) * slope + intercept)
        return solver, given, first

    def _add_week(
        self, solver: highspy.Highs, name: str, is_open: bool, wip: list[Any], releases: list[Any]
    ) -> tuple[list[Any], list[Any]]:
        """A line's releases and departures in one more week. `wip` and `releases` move on."""
        line, started, left, shares = LINES[name], [], [], []
        for p, work in enumerate(work_on(line).tolist(), line.start):
            release, gone = (solver.addVariable(ub=np.inf if is_open else 0) for _ in range(2))
            if is_open:
                releases[p].append(release)
                change, load = solver.addVariable(obj=self.smoothing), solver.addVariable()
                solver.addConstr(change >= release - releases[p][-2])
                solver.addConstr(change >= releases[p][-2] - release)
                moving = zip(
                    releases[p][-_MEMORY:], _in_transit(self._delays[name]).tolist(), strict=True
                )
                solver.addConstr(load == wip[p] + release - sum(r * share for r, share in moving))
                shares.append(solver.addVariable())
                for intercept, slope in self._pieces[name]:
                    solver.addConstr(gone * work <= load * (slope * work) + shares[-1] * intercept)
            closing = solver.addVariable(obj=WIP_COST[p] * self.wip_weight)
            solver.addConstr(closing == wip[p] + release - gone)
            wip[p] = closing
            started.append(release)
            left.append(gone)
        if shares:
            solver.addConstr(sum(shares) == 1)
        return started, left
