"""A synthetic re-entrant line, simulated lot by lot on SimPy. Times are in days.

Lots queue first come, first served, and visit most stations three times. A breakdown takes the
next machine of its station to come free. A seed fixes every breakdown, and the process times and
fate of the n-th lot released, so policies are compared on common random numbers.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
import simpy

WEEK = 7.0


class Station(NamedTuple):
    machines: int
    process_time: float
    days_between_breakdowns: float
    """Over the whole station."""
    repair_time: float

    @property
    def working_machines(self) -> float:
        return self.machines - self.repair_time / self.days_between_breakdowns


STATIONS = {
    "furnace": Station(28, 2.0, 4.0, 3.0),
    "litho": Station(4, 0.29, 10.0, 5.0),
    "etch": Station(6, 0.42, 8.0, 4.0),
    "implant": Station(3, 0.35, 16.0, 5.0),
    "test": Station(12, 2.5, 10.0, 3.0),
}
ROUTE = (
    *("furnace", "litho", "etch", "implant"),
    *("furnace", "litho", "etch", "implant"),
    *("furnace", "litho", "etch", "test"),
)
SCRAP = {2: 0.03, 6: 0.03, 11: 0.04}
"""The chance that a lot is scrapped as it ends the step with this index."""

_PROCESS_CV = 0.5
_REPAIR_CV = 0.7
_SCRAP_BY_STEP = np.array([SCRAP.get(step, 0.0) for step in range(len(ROUTE))])
_REACHING = np.cumprod(np.append(1, 1 - _SCRAP_BY_STEP))

LINE_YIELD = float(_REACHING[-1])
CAPACITY = (WEEK * LINE_YIELD) * min(
    station.working_machines
    / (station.process_time * _REACHING[:-1][np.array(ROUTE) == name].sum())
    for name, station in STATIONS.items()
)
"""Good lots a week when the bottleneck never idles. It sets the demand; no policy is told it."""


class Week(NamedTuple):
    """One row of the line's log, in lots. WIP is the closing count."""

    released: int
    completed: int
    scrapped: int
    wip: int


class _Machines:
    """A station's idle machines, and the work that waits for one."""

    def __init__(self, count: int) -> None:
        self.idle = count
        self.waiting: deque[tuple[float, _Lot | None]] = deque()


class _Lot:
    def __init__(self, times: list[float]) -> None:
        self.times = times
        """Its process times, up to the step that finishes or scraps it."""
        self.good = True
        self.step = 0


def _gamma(random: np.random.Generator, mean: Any, cv: float, size: Any = None) -> Any:
    return random.gamma(1 / cv**2, mean * cv**2, size)


def _lots(random: np.random.Generator) -> Iterator[_Lot]:
    means = np.array([STATIONS[name].process_time for name in ROUTE])
    while True:
        times = _gamma(random, means, _PROCESS_CV, (256, len(ROUTE)))
        faults = random.random(times.shape) < _SCRAP_BY_STEP
        for row, fault in zip(times.tolist(), faults.tolist(), strict=True):
            lot = _Lot(row)
            if True in fault:
                lot.times, lot.good = row[: fault.index(True) + 1], False
            yield lot


class Line:
    """The line, empty at first, run a week at a time.

    Machines work by callbacks on timeouts: a process and a resource request for each operation
    would make the study several times slower.
    """

    def __init__(self, seed: int) -> None:
        self._clock = simpy.Environment()
        for_lots, *for_stations = np.random.default_rng(seed).spawn(1 + len(STATIONS))
        self._new_lots = _lots(for_lots)
        machines = {name: _Machines(station.machines) for name, station in STATIONS.items()}
        self._route = [machines[name] for name in ROUTE]
        for (name, station), random in zip(STATIONS.items(), for_stations, strict=True):
            self._clock.process(self._break_down(station, machines[name], random))
        self._wip = self._released = self._completed = self._scrapped = self._at_gate = 0
        self._cards = math.inf

    def run_week(self, lots: int, cards: float = math.inf) -> Week:
        """Offer `lots` evenly over the week, each entering once the WIP is below `cards`.

        Lots still at the gate as the week ends are withdrawn.
        """
        self._released = self._completed = self._scrapped = self._at_gate = 0
        self._cards = cards
        for k in range(lots):
            self._clock.timeout(WEEK * (k + 0.5) / lots).callbacks.append(self._offer)
        self._clock.run(self._clock.now + WEEK)
        return Week(self._released, self._completed, self._scrapped, self._wip)

    def _offer(self, _: simpy.Event) -> None:
        self._at_gate += 1
        self._admit()

    def _admit(self) -> None:
        while self._at_gate and self._wip < self._cards:
            self._at_gate -= 1
            self._released += 1
            self._wip += 1
            self._join(next(self._new_lots))

    def _join(self, lot: _Lot) -> None:
        machines = self._route[lot.step]
        if machines.idle:
            self._occupy(machines, lot.times[lot.step], lot)
        else:
            machines.waiting.append((lot.times[lot.step], lot))

    def _occupy(self, machines: _Machines, duration: float, lot: _Lot | None) -> None:
        machines.idle -= 1
        self._clock.timeout(duration, (machines, lot)).callbacks.append(self._finish)

    def _finish(self, event: simpy.Event) -> None:
        machines, lot = event.value
        machines.idle += 1
        if machines.waiting:
            self._occupy(machines, *machines.waiting.popleft())
        if lot is None:  # a repair
            return
        lot.step += 1
        if lot.step < len(lot.times):
            self._join(lot)
            return
        self._wip -= 1
        self._completed += lot.good
        self._scrapped += not lot.good
        self._admit()

    def _break_down(
        self, station: Station, machines: _Machines, random: np.random.Generator
    ) -> Generator[simpy.Event]:
        while True:
            yield self._clock.timeout(random.exponential(station.days_between_breakdowns))
            repair = _gamma(random, station.repair_time, _REPAIR_CV)
            if machines.idle:
                self._occupy(machines, repair, None)
            else:
                machines.waiting.appendleft((repair, None))
