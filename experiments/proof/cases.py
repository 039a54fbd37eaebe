"""The demands and costs on which the policies are compared, and the log they learn from."""

from typing import NamedTuple

import numpy as np

from .line import CAPACITY, LINE_YIELD, Line

HOLDING_COST, BACKLOG_COST, WIP_COST = 1.0, 9.0, 0.5
"""For each lot at the end of a week. A lot in the line is half made, on average."""

FILL_WEEKS = 6
RUN_IN_WEEKS = 4
SCORED_WEEKS = 26
LOOKAHEAD = 16
LOG_WEEKS = 208

_PEAK_WEEKS = range(12, 17)
_PEAK_LOAD = 1.2


class Case(NamedTuple):
    shape: str
    load: float
    """Mean demand over the scored weeks, as a share of the line's capacity."""

    def __str__(self) -> str:
        return f"{self.shape} {self.load:.0%}"

    def demand(self) -> np.ndarray:
        """Lots due in each week, from the start of the run-in to the last week looked at."""
        week = np.arange(-RUN_IN_WEEKS, SCORED_WEEKS + LOOKAHEAD)
        if self.shape == "step":
            use = self.load + np.where(week < SCORED_WEEKS // 2, -0.07, 0.07)
        elif self.shape == "seasonal":
            use = self.load - 0.1 * np.cos(2 * np.pi * week / SCORED_WEEKS)
        else:
            share = len(_PEAK_WEEKS) / SCORED_WEEKS
            usual = (self.load - share * _PEAK_LOAD) / (1 - share)
            use = np.where(np.isin(week, _PEAK_WEEKS), _PEAK_LOAD, usual)
        return CAPACITY * use


CASES = tuple(Case(shape, load) for load in (0.7, 0.9) for shape in ("step", "seasonal", "peak"))


class Log(NamedTuple):
    """The line's weekly history: all that any policy is told about it."""

    releases: np.ndarray
    completions: np.ndarray
    scrap: np.ndarray
    wip: np.ndarray

    @property
    def line_yield(self) -> float:
        return self.completions.sum() / (self.completions + self.scrap).sum()

    @property
    def wip_yield(self) -> float:
        """The share of the WIP that will finish: half its losses are behind it."""
        return self.line_yield**0.5


def record_log(seed: int) -> Log:
    """A history in which releases step between 50% and 115% of capacity every 4 to 10 weeks."""
    random = np.random.default_rng([seed, 1])
    loads = np.repeat(random.uniform(0.5, 1.15, LOG_WEEKS), random.integers(4, 11, LOG_WEEKS))
    line = Line(seed)
    rows = [
        line.run_week(round(load * CAPACITY / LINE_YIELD))
        for load in loads[: FILL_WEEKS + LOG_WEEKS]
    ]
    return Log(*np.array(rows[FILL_WEEKS:], dtype=float).T)
