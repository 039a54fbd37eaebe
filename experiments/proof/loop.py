"""Run a policy against the plant, week by week, and price what happens."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .cases import FAB_IS_OPEN, FILL_WEEKS, LOOKAHEAD, RUN_IN_WEEKS, SCORED_WEEKS, Case, orders
from .plant import BACKLOG_COST, BILL, CHIPS, DEVICES, HOLDING_COST, WIP_COST, releases_for
from .shop import Shop, Week


class View(NamedTuple):
    """What every policy sees as a week begins."""

    wip: np.ndarray
    inventory: np.ndarray
    releases: list[np.ndarray]
    """Those of all earlier weeks."""
    forecast: np.ndarray
    """Weeks × devices, from this week on."""
    fab_is_open: np.ndarray
    """From this week on, for three times as long."""


class Order(NamedTuple):
    lots: np.ndarray
    cards: tuple[float, float] = (math.inf, math.inf)


class Policy(Protocol):
    def start(self) -> Callable[[View], Order]:
        """The rule for one run, which may remember that run's earlier weeks."""


class Run(NamedTuple):
    """Weeks × products of one run; or of several, with a leading axis."""

    releases: np.ndarray
    wip: np.ndarray
    inventory: np.ndarray
    demand: np.ndarray

    @property
    def costs(self) -> np.ndarray:
        """Holding, backlog and WIP cost a week, along the first axis."""
        stock, owed = self.inventory.clip(0), (-self.inventory).clip(0)
        return np.mean([stock @ HOLDING_COST, owed @ BACKLOG_COST, self.wip @ WIP_COST], axis=-1)

    @property
    def fill_rate(self) -> float:
        return float(1 - np.clip(-self.inventory, 0, self.demand).sum() / self.demand.sum())


class Running:
    """A plant that has been filled at the first week's rate, and holds a week's use of all."""

    def __init__(self, case: Case, seed: int, first_week: int = 0) -> None:
        self.forecast, self.week, self._shop = case.forecast(), first_week, Shop(seed)
        self._orders, usual = orders(self.forecast, seed), releases_for(self.forecast[0])
        self.history = [self._shop.run_week(usual) for _ in range(FILL_WEEKS)]
        self._shop.chips = np.round(usual[DEVICES] @ BILL).astype(int).tolist()
        self._devices = self.forecast[0]

    def reseed(self, seed: tuple[int, ...]) -> None:
        """Go on from the same state with other luck."""
        self._shop.reseed(seed)
        self._orders = orders(self.forecast, seed)

    def view(self, weeks: int = LOOKAHEAD) -> View:
        return View(
            self.history[-1].wip,
            np.append(self._shop.chips, self._devices),
            [week.released for week in self.history],
            self.forecast[self.week :][:weeks],
            FAB_IS_OPEN[self.week :][: 3 * LOOKAHEAD],
        )

    def follow(self, decide: Callable[[View], Order], weeks: int) -> Run:
        rows = []
        for _ in range(weeks):
            done: Week = self._shop.run_week(*decide(self.view()), FAB_IS_OPEN[self.week])
            demand = np.append(0 * done.wip[CHIPS], self._orders[self.week])
            self._devices = self._devices + (done.completed - demand)[DEVICES]
            self.history.append(done)
            self.week += 1
            rows.append((done.released, done.wip, self.view().inventory, demand))
        return Run(*np.swapaxes(rows, 0, 1))


def run(policy: Policy, case: Case, seed: int, weeks: int = SCORED_WEEKS) -> Run:
    """Every policy takes over the same plant, and has the run-in to make it its own."""
    whole = Running(case, seed).follow(policy.start(), RUN_IN_WEEKS + weeks)
    return Run(*(part[RUN_IN_WEEKS:] for part in whole))


def stacked(runs: list[Run]) -> Run:
    return Run(*np.stack(runs, axis=1))
