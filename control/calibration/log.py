"""A factory's log, checked, with its closed periods and the sizes that make a fit free of units."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from diffsplit.parameters import HostArray, non_negative, positive, require

FEWEST_PERIODS = 12
MOST_PRODUCTS = 8  # the work of a fit grows with the square of their number
_ROUNDING = 1e-6  # of a period's mean release
_SHORTEST_LAG = 0.25  # of a period: releases and completions alone can show nothing shorter
_WEEK = 7
_BY_CHANCE = 0.05  # the number of false closures to expect in a log, for each length of closure


class Scales(NamedTuple):
    """A line's typical WIP and lead time, and each product's share of the one and relative pace."""

    wip: Any
    lead_time: Any
    shares: Any = np.ones(1)
    paces: Any = np.ones(1)


@dataclasses.dataclass(frozen=True)
class Log:
    """One product's quantities in each period. `wip` is the closing WIP."""

    releases: HostArray
    completions: HostArray
    period: HostArray
    wip: HostArray | None
    scrap: HostArray | None
    initial_wip: float | None
    uptime: HostArray | None = None

    def __len__(self) -> int:
        return len(self.releases)

    @property
    def running(self) -> HostArray:
        """The working time in each period. Lead times and `times` count only that."""
        return self.period if self.uptime is None else self.period * self.uptime

    @property
    def times(self) -> HostArray:
        """The start, then the end of each period."""
        return np.append(0.0, self.running.cumsum())

    @property
    def duration(self) -> float:
        return float(self.running.sum())

    @property
    def series(self) -> dict[str, HostArray]:
        """What is logged, under the names that a run gives it."""
        named = {"wip": self.wip, "output": self.completions, "loss": self.scrap}
        return {name: values for name, values in named.items() if values is not None}

    def scales(self) -> Scales:
        """By Little's law where WIP is logged, and otherwise from the lag of the completions."""
        flow = float(self.releases.sum() + self.completions.sum()) / 2 / self.duration
        if self.wip is not None:
            wip = float(np.average(self.wip, weights=self.running))
            return Scales(wip, wip / flow)
        lag = self._lag()
        return Scales(flow * lag, lag)

    def _lag(self) -> float:
        times, period = self.times, float(self.running.mean())
        lags = np.geomspace(_SHORTEST_LAG * period, self.duration / 4, 60)
        late = times >= lags[-1]
        released, finished = (np.append(0, q.cumsum()) for q in (self.releases, self.completions))
        misfits = []
        for lag in lags:
            due = np.interp(times[late] - lag, times, released) / released[-1]
            basis = np.column_stack([due, np.ones_like(due)])
            wanted = finished[late] / finished[-1]
            misfits.append(np.std(wanted - basis @ np.linalg.lstsq(basis, wanted)[0]))
        # Level releases fit every lag alike: lean towards a few periods.
        leaning = 1 + 0.01 * np.log(lags / (3 * period)) ** 2
        return float(lags[np.argmin((np.array(misfits) + 1e-9) * leaning)])


def summed(logs: Sequence[Log]) -> Log:
    """The log of all the products together. It lacks a series that any of them lacks."""
    sums: dict[str, Any] = {}
    for name in ("releases", "completions", "wip", "scrap", "initial_wip"):
        each = [getattr(log, name) for log in logs]
        sums[name] = None if any(values is None for values in each) else sum(each)
    return dataclasses.replace(logs[0], **sums)


def line_scales(logs: Sequence[Log]) -> Scales:
    wips, lead_times = np.array([log.scales()[:2] for log in logs]).T
    lead_time = float(wips.sum() / (wips / lead_times).sum())
    return Scales(float(wips.sum()), lead_time, wips / wips.sum(), lead_time / lead_times)


def checked_logs(
    releases: Any, completions: Any, period: Any, wip: Any, scrap: Any, initial_wip: Any
) -> dict[str, Log]:
    """Each product's log by its name, which is "" if the series are not given by name."""
    if not isinstance(releases, Mapping):
        return {"": checked_log(releases, completions, period, wip, scrap, initial_wip)}
    if not 0 < len(releases) <= MOST_PRODUCTS or "" in releases:
        raise ValueError(
            f"The log has {len(releases)} products, and a fit takes 1 to {MOST_PRODUCTS}, each "
            "with a name. Group them into families, or fit their total."
        )
    given = {"completions": completions, "wip": wip, "scrap": scrap, "initial_wip": initial_wip}
    for key, each in given.items():
        if each is not None and not (isinstance(each, Mapping) and each.keys() == releases.keys()):
            raise ValueError(f"Give {key} by product, for the same products as the releases.")
    logs = {}
    for name in releases:
        own = {key: each and each[name] for key, each in given.items()}
        try:
            logs[name] = checked_log(releases[name], period=period, **own)
        except ValueError as error:
            raise ValueError(f'Product "{name}": {error}') from None
    if len(set(map(len, logs.values()))) > 1:
        raise ValueError("Give every product the same periods.")
    return logs


def find_uptime(log: Log) -> HostArray | None:
    """0 in each closed period and 1 in the others, or None if none was closed.

    A closed period is a still one: nothing enters or leaves, though there is work in the line. A
    line with few lots is often still by chance, but then it also has periods with only releases
    or only completions, and those give the odds. A run of still periods is a closure if it is too
    long for chance, and so is every seventh period if all of them are still.
    """
    enters = log.releases > 0
    leaves = log.completions + (0 if log.scrap is None else log.scrap) > 0
    still = ~enters & ~leaves
    if log.wip is not None:
        still &= log.wip > 0.01 * log.wip.mean()
    odds = 1.0
    for one, other in ((enters, leaves), (leaves, enters)):
        odds *= (np.count_nonzero(other & ~one) + 1) / (np.count_nonzero(other) + 2)

    closed = np.zeros(len(log), bool)
    for day in range(_WEEK):
        days = still[day::_WEEK]
        closed[day::_WEEK] = len(days) > 2 and days.all() and _WEEK * odds ** len(days) < _BY_CHANCE
    others = np.flatnonzero(~closed)
    for is_still, members in itertools.groupby(others, still.__getitem__):
        run = list(members)
        if is_still and len(others) * odds ** len(run) < _BY_CHANCE:
            # With no WIP to go by, only output that resumes at once shows that the line was full.
            closed[run] = log.wip is not None or leaves[others[others > run[-1]][:1]].any()
    return 1.0 - closed if closed.any() else None


def checked_uptime(uptime: Any, periods: int) -> HostArray | None:
    """One value for each period, or None if the line always runs as usual."""
    values = np.array(uptime, dtype=np.float64)
    if values.shape not in ((), (periods,)):
        raise ValueError(f"Give one uptime, or one for each of the {periods} periods.")
    require(values, non_negative, "uptime must be 0 or more")
    values = values + np.zeros(periods)
    if (count := np.count_nonzero(values)) < FEWEST_PERIODS:
        raise ValueError(
            f"The log is too short: the line is open in {count} periods, and a fit needs at least "
            f"{FEWEST_PERIODS}. Log more periods, or shorter ones."
        )
    return None if (values == 1).all() else values


def checked_log(
    releases: Any, completions: Any, period: Any, wip: Any, scrap: Any, initial_wip: Any
) -> Log:
    """The log as arrays. Raises `ValueError` for one that nothing can be fitted to."""
    given = {"releases": releases, "completions": completions, "wip": wip, "scrap": scrap}
    series = {name: np.array(v, dtype=np.float64) for name, v in given.items() if v is not None}
    shape = series["releases"].shape
    for name, values in series.items():
        if values.ndim != 1 or values.shape != shape:
            raise ValueError(
                f"Give one value for each period in every series (releases has shape {shape}, "
                f"and {name} has {values.shape})."
            )
        if name in ("completions", "scrap"):  # often differences, with their rounding left in
            values[np.abs(values) < _ROUNDING * series["releases"].mean()] = 0
        if len(bad := np.flatnonzero(~non_negative(values))):
            raise ValueError(
                f"{name} must be 0 or more in every period (period {bad[0] + 1} has "
                f"{values[bad[0]]:g})."
            )
    if shape[0] < FEWEST_PERIODS:
        raise ValueError(
            f"The log is too short: it has {shape[0]} periods, and a fit needs at least "
            f"{FEWEST_PERIODS}. Log more periods, or shorter ones."
        )
    for name, values in series.items():
        if name != "scrap" and not values.any():
            mend = "Leave it out" if name == "wip" else "Use a log of a line that is running"
            raise ValueError(f"{name} is 0 in every period, which no law can fit. {mend}.")
    lengths = np.array(period, dtype=np.float64)
    if lengths.shape not in ((), shape):
        raise ValueError(
            f"Give one period length, or one for each of the {shape[0]} periods "
            f"(got shape {lengths.shape})."
        )
    require(lengths, positive, "A period's length must be above 0")
    require(initial_wip, non_negative, "initial_wip must be 0 or more")
    return Log(
        series["releases"],
        series["completions"],
        lengths + np.zeros(shape),
        series.get("wip"),
        series.get("scrap"),
        None if initial_wip is None else float(initial_wip),
    )
