"""The demands on which the policies are compared, and the log that they learn from."""

from typing import NamedTuple

import numpy as np

from .plant import CHIPS, LINES, releases_for, utilisation
from .shop import Shop

FILL_WEEKS = 6
RUN_IN_WEEKS = 6
SCORED_WEEKS = 26
LOOKAHEAD = 16
LOG_WEEKS = 208
SHUTDOWN = 8
"""The week of each 52, counted from the first that is scored, in which the fab is closed."""

_SEASON = 0.15  # of the fab's capacity
_FORECAST_ERROR = 0.15
_WEEKS = np.arange(-RUN_IN_WEEKS, SCORED_WEEKS + 3 * LOOKAHEAD)
FAB_IS_OPEN = _WEEKS % 52 != SHUTDOWN
"""From the start of the run-in."""


class Case(NamedTuple):
    load: float
    """The share of the fab's open time that the scored weeks' forecast takes."""

    def __str__(self) -> str:
        return f"{self.load:.0%}"

    def forecast(self) -> np.ndarray:
        """Weeks × devices, from the start of the run-in: a season, in which the mix moves too."""
        phase = 2 * np.pi * np.maximum(_WEEKS, 0) / SCORED_WEEKS
        use = self.load * (1 - 1 / SCORED_WEEKS) - _SEASON * np.cos(phase)
        modules = 0.45 + 0.1 * np.sin(phase)
        mix = np.column_stack([1 - modules, modules])
        return mix * (use / utilisation(releases_for(mix), CHIPS))[:, None]


CASES = Case(0.9), Case(0.75)


def orders(forecast: np.ndarray, seed: object) -> np.ndarray:
    """What customers take: each week's forecast for each device errs on its own."""
    random = np.random.default_rng([*np.ravel(seed), 7])
    return forecast * random.gamma(_FORECAST_ERROR**-2, _FORECAST_ERROR**2, forecast.shape)


class Log(NamedTuple):
    """The plant's weekly history, as weeks × products: all that any policy knows of its ways."""

    releases: np.ndarray
    completions: np.ndarray
    scrap: np.ndarray
    wip: np.ndarray
    orders_over_forecast: np.ndarray

    @property
    def yields(self) -> np.ndarray:
        return self.completions.sum(axis=0) / (self.completions + self.scrap).sum(axis=0)

    @property
    def demand_error(self) -> np.ndarray:
        return np.sqrt(((self.orders_over_forecast - 1) ** 2).mean(axis=0))


def record_log(seed: int, weeks: int = LOG_WEEKS) -> Log:
    """Every 4 to 10 weeks each line gets a new mix, and a new load from 50% to 115% of capacity."""
    random, total = np.random.default_rng([seed, 1]), FILL_WEEKS + weeks
    releases = releases_for(random.dirichlet([4, 4], total))
    for line in LINES.values():
        releases[:, line] *= (random.uniform(0.5, 1.15, total) / utilisation(releases, line))[
            :, None
        ]
        releases[:, line] = np.repeat(releases[:, line], random.integers(4, 11, total), 0)[:total]
    shop = Shop(seed)
    rows = [
        shop.run_week(lots, fab_is_open=week % 52 != SHUTDOWN)
        for week, lots in enumerate(releases, -FILL_WEEKS)
    ]
    books = np.array(rows[FILL_WEEKS:], dtype=float).swapaxes(0, 1)
    return Log(*books, orders(np.ones((weeks, 2)), seed))
