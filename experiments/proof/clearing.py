"""A clearing-function linear programme, fitted to the log and solved by HiGHS each week.

Releases R spend a fixed delay in transit and then join a load. What leaves in a week, finished
or scrapped, is at most a concave, piecewise linear function f of that load:

    load_t = W_{t−1} + R_t − transit_t,    X_t ≤ f(load_t),    W_t = W_{t−1} + R_t − X_t.

A delay of 0 is the textbook form. It would have lots leave in the week of their release.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np
from scipy.optimize import nnls
from scipy.stats import norm

from .cases import BACKLOG_COST, HOLDING_COST, LOOKAHEAD, WIP_COST, Log
from .loop import Order, View

_MEMORY = 3  # weeks of releases that can still be in transit
_KNOTS = 10
_TANGENTS = np.linspace(-2.5, 3, 12)  # standard scores at which the expected cost is touched


def _in_transit(delay: float) -> np.ndarray:
    """The share still in transit of the releases of the last `_MEMORY` weeks, oldest first."""
    return np.clip(delay - np.arange(float(_MEMORY)), 0, 1)[::-1]


class ClearingFunction(NamedTuple):
    """f(load) = Σ weight · min(load, knot)."""

    delay: float
    knots: np.ndarray
    weights: np.ndarray
    error: float

    def __call__(self, load: np.ndarray) -> np.ndarray:
        return np.minimum(load[:, None], self.knots) @ self.weights


def fit(log: Log, delay: float) -> ClearingFunction:
    """The least-squares concave function that never clears more than the load."""
    transit = np.correlate(log.releases, _in_transit(delay))
    load = (log.wip[:-1] + log.releases[1:])[_MEMORY - 2 :] - transit
    left = (log.completions + log.scrap)[_MEMORY - 1 :]
    knots = np.unique(np.quantile(load, np.linspace(0, 0.95, _KNOTS)).clip(1))
    # The last row holds the weights, with a slack, to a sum of 1.
    basis = np.pad(np.minimum(load[:, None], knots), ((0, 1), (0, 1)))
    basis[-1] = 1e6
    weights, miss = nnls(basis, np.append(left, 1e6))
    used = weights[:-1] > 0
    return ClearingFunction(delay, knots[used], weights[:-1][used], miss / np.sqrt(len(left)))


def _stock_cost(spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Intercepts and slopes of lines whose maximum is the expected holding and backlog cost."""
    both = HOLDING_COST + BACKLOG_COST
    z = np.concatenate([[-np.inf, np.inf], _TANGENTS if spread else []])
    slopes = HOLDING_COST - both * norm.sf(z)
    least_at = spread * norm.ppf(BACKLOG_COST / both)
    return both * spread * norm.pdf(z) + slopes * least_at, slopes


@dataclasses.dataclass
class ClearingProgramme:
    """Plan the weeks in view at least cost, and release the first.

    Attributes:
        delay: Weeks in transit.
        spread: The standard deviation of stock about its plan, for the same expected cost that
            our planner has. 0 gives the usual programme.
        scale: A factor on the fitted throughput.
        wip_weight: A factor on the cost of WIP in the plan.
        smoothing: A charge in the plan for each lot by which a release differs from the last.
    """

    log: Log
    delay: float
    spread: float = 0.0
    scale: float = 1.0
    wip_weight: float = 1.0
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        fitted = fit(self.log, self.delay)
        self.clearing = fitted._replace(knots=fitted.knots * self.scale)

    def usual_wip(self, demand: float) -> float:
        flow, knots = demand / self.log.line_yield, np.append(0, self.clearing.knots)
        return np.interp(flow, self.clearing(knots), knots) + flow * (self.delay - 1)

    def start(self) -> Callable[[View], Order]:
        solver, given, first_release = self._programme()

        def decide(view: View) -> Order:
            earlier = np.array(view.releases[1 - _MEMORY :])
            # Lots can be quicker than the delay, and a load below 0 would be infeasible.
            waiting = _in_transit(self.delay)[:-1] @ earlier
            earlier = earlier * min(1, view.wip / max(waiting, 1e-9))
            values = np.concatenate([[view.wip, view.inventory], earlier, view.demand])
            solver.changeColsBounds(len(given), given, values, values)
            solver.run()
            if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise RuntimeError(f"HiGHS ended with {solver.getModelStatus()}.")
            return Order(solver.getSolution().col_value[first_release])

        return decide

    def _programme(self) -> tuple[highspy.Highs, np.ndarray, int]:
        """The solver, the columns that hold a week's data, and the column of its release."""
        solver = highspy.Highs()
        solver.silent()
        wip, stock = solver.addVariable(), solver.addVariable()
        releases = [solver.addVariable() for _ in range(_MEMORY - 1)]
        demand = [solver.addVariable() for _ in range(LOOKAHEAD)]
        given = np.arange(solver.getNumCol(), dtype=np.int32)
        _, knots, weights, _ = self.clearing
        intercepts = np.append(0, np.cumsum(weights * knots))
        slopes = weights.sum() - np.append(0, np.cumsum(weights))
        stock_lines = list(zip(*_stock_cost(self.spread), strict=True))
        for due in demand:
            releases.append(solver.addVariable())
            change = solver.addVariable(obj=self.smoothing)
            solver.addConstr(change >= releases[-1] - releases[-2])
            solver.addConstr(change >= releases[-2] - releases[-1])
            left, load = solver.addVariable(), solver.addVariable()
            shares = zip(releases[-_MEMORY:], _in_transit(self.delay).tolist(), strict=True)
            solver.addConstr(load == wip + releases[-1] - sum(r * share for r, share in shares))
            for intercept, slope in zip(intercepts, slopes.round(8), strict=True):
                solver.addConstr(left <= load * slope + intercept)
            next_wip, next_stock = (
                solver.addVariable(obj=WIP_COST * self.wip_weight),
                solver.addVariable(-np.inf),
            )
            solver.addConstr(next_wip == wip + releases[-1] - left)
            solver.addConstr(next_stock == stock + left * self.log.line_yield - due)
            wip, stock, cost = next_wip, next_stock, solver.addVariable(obj=1)
            for intercept, slope in stock_lines:
                solver.addConstr(cost >= stock * slope + intercept)
        return solver, given, releases[_MEMORY - 1].index
