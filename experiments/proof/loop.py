"""Run a policy against the line, week by week, and price what happens."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .cases import (
    BACKLOG_COST,
    FILL_WEEKS,
    HOLDING_COST,
    LOOKAHEAD,
    RUN_IN_WEEKS,
    SCORED_WEEKS,
    WIP_COST,
    Case,
    Log,
)
from .line import Line


class View(NamedTuple):
    """What every policy sees as a week begins."""

    wip: float
    inventory: float
    """Finished stock less the safety stock."""
    releases: list[int]
    """Those of all earlier weeks."""
    demand: np.ndarray
    """That of this week and the ones after it."""


class Order(NamedTuple):
    lots: float
    cards: float = math.inf


class Policy(Protocol):
    def usual_wip(self, demand: float) -> float:
        """The WIP that the policy expects while it meets a steady weekly `demand`."""

    def start(self) -> Callable[[View], Order]:
        """The rule for one run, which may remember that run's earlier weeks."""


class Run(NamedTuple):
    """The scored weeks of one run; or of several, with a row for each."""

    releases: np.ndarray
    wip: np.ndarray
    inventory: np.ndarray
    """Finished stock less the safety stock."""

    def costs(self, safety_stock: float) -> np.ndarray:
        """Holding, backlog and WIP cost a week, along the first axis."""
        stock = self.inventory + safety_stock
        parts = HOLDING_COST * stock.clip(0), BACKLOG_COST * (-stock).clip(0), WIP_COST * self.wip
        return np.mean(parts, axis=-1)

    def best_safety_stock(self) -> float:
        """Exact, as a safety stock only shifts the inventory: the newsvendor's quantile."""
        short = HOLDING_COST / (HOLDING_COST + BACKLOG_COST)
        return -float(np.quantile(self.inventory, short, method="inverted_cdf"))


def run(policy: Policy, case: Case, log: Log, seed: int, weeks: int = SCORED_WEEKS) -> Run:
    """Fill the line, hand it to the policy, and record the weeks after the run-in."""
    line, demand = Line(seed), case.demand()
    releases = [round(demand[0] / log.line_yield)] * FILL_WEEKS
    for lots in releases:
        wip = line.run_week(lots).wip
    # Each policy takes over with stock plus WIP on its own target, as if it had long been running.
    inventory = log.wip_yield * (policy.usual_wip(demand[0]) - wip)
    decide, rows = policy.start(), []
    for k in range(RUN_IN_WEEKS + weeks):
        order = decide(View(wip, inventory, releases, demand[k : k + LOOKAHEAD]))
        week = line.run_week(max(round(order.lots), 0), order.cards)
        wip, inventory = week.wip, inventory + week.completed - demand[k]
        releases.append(week.released)
        rows.append((week.released, wip, inventory))
    return Run(*np.array(rows[RUN_IN_WEEKS:]).T)


def runs(policy: Policy, case: Case, log: Log, seeds: range, weeks: int = SCORED_WEEKS) -> Run:
    return Run(*np.stack([run(policy, case, log, seed, weeks) for seed in seeds], axis=1))
