"""The plant, simulated lot by lot on SimPy.

Lots queue first come, first served. A breakdown takes the next machine of its station to come free.
A seed fixes every breakdown, and the process times and fate of the n-th lot of each product, so
policies are compared on common random numbers.
"""

import math
import operator
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy

from .plant import BILL, CHIPS, DEVICES, ROUTES, STATIONS, WEEK, Operation

_PROCESS_CV = 0.5
_REPAIR_CV = 0.7
_TAKES = BILL.tolist()


class Week(NamedTuple):
    """One row of the log, in lots of each product. WIP is the closing count."""

    released: np.ndarray
    completed: np.ndarray
    scrapped: np.ndarray
    wip: np.ndarray


class _Lot:
    def __init__(self, product: int, times: list[float], good: bool) -> None:
        self.product, self.good, self.step = product, good, 0
        self.times = times
        """Its process times, up to the step that finishes or scraps it."""


class _Machines:
    """A station's idle machines, and the work that waits for one."""

    def __init__(self, count: int) -> None:
        self.idle = count
        self.waiting: deque[tuple[float, _Lot | None]] = deque()


def _gamma(random: np.random.Generator, mean: Any, cv: float, size: Any = None) -> Any:
    return random.gamma(1 / cv**2, mean * cv**2, size)


def _lots(product: int, route: Sequence[Operation], random: np.random.Generator) -> Iterator[_Lot]:
    means, scrap = np.array([step[1:] for step in route]).T
    while True:
        times = _gamma(random, means, _PROCESS_CV, (256, len(route)))
        faults = random.random(times.shape) < scrap
        for row, fault in zip(times.tolist(), faults.tolist(), strict=True):
            good = True not in fault
            yield _Lot(product, row if good else row[: fault.index(True) + 1], good)


class Line:
    """One line, empty at first, run a week at a time. It stands still in a week that is not run.

    Machines work by callbacks on timeouts: a process and a resource request for each operation
    would make the study several times slower.
    """

    def __init__(self, products: slice, seed: Any) -> None:
        self._clock, self._products = simpy.Environment(), products
        names = dict.fromkeys(step.station for route in ROUTES[products] for step in route)
        self._machines = {name: _Machines(STATIONS[name].machines) for name in names}
        self._routes = [[self._machines[step.station] for step in r] for r in ROUTES[products]]
        self.reseed(seed)
        for name in names:
            self._clock.process(self._break_down(name))
        self.wip, self._cards = [0] * len(self._routes), math.inf
        self.finishes: list[tuple[float, int]] = []
        """When in the last week each good lot left, and its product."""

    def reseed(self, seed: Any) -> None:
        """Draw all lots and breakdowns that are yet to be drawn from this seed."""
        random, routes = (
            np.random.default_rng([*np.ravel(seed), self._products.start]),
            ROUTES[self._products],
        )
        self._new_lots = list(map(_lots, range(len(routes)), routes, random.spawn(len(routes))))
        self._luck = dict(zip(self._machines, random.spawn(len(self._machines)), strict=True))

    def run_week(
        self,
        lots: Sequence[int],
        cards: float = math.inf,
        chips: list[int] | None = None,
        arrivals: Sequence[tuple[float, int]] = (),
    ) -> Week:
        """Offer each product's `lots` evenly over the week. Any left at the gate are withdrawn.

        A lot enters once the WIP is below `cards`, and it can take what it needs of `chips`, to
        which `arrivals` add.
        """
        self._released, self._completed, self._scrapped = ([0] * len(lots) for _ in range(3))
        self._cards, self._chips, self._gate, self.finishes = cards, chips, [], []
        self._opening = self._clock.now
        for product, count in enumerate(lots):
            for k in range(count):
                self._clock.timeout(WEEK * (k + 0.5) / count, product).callbacks.append(self._offer)
        for time, chip in arrivals:
            self._clock.timeout(time, chip).callbacks.append(self._receive)
        self._clock.run(self._opening + WEEK)
        return Week(*np.array([self._released, self._completed, self._scrapped, self.wip]))

    def _offer(self, event: simpy.Event) -> None:
        self._gate.append(event.value)
        self._admit()

    def _receive(self, event: simpy.Event) -> None:
        self._chips[event.value] += 1
        self._admit()

    def _admit(self) -> None:
        while self._gate and sum(self.wip) < self._cards:
            product = next(filter(self._has_chips, self._gate), None)
            if product is None:
                return
            self._gate.remove(product)
            if self._chips is not None:
                self._chips[:] = map(operator.sub, self._chips, _TAKES[product])
            self._released[product] += 1
            self.wip[product] += 1
            self._join(next(self._new_lots[product]))

    def _has_chips(self, product: int) -> bool:
        return self._chips is None or all(map(operator.ge, self._chips, _TAKES[product]))

    def _join(self, lot: _Lot) -> None:
        machines = self._routes[lot.product][lot.step]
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
        self.wip[lot.product] -= 1
        (self._completed if lot.good else self._scrapped)[lot.product] += 1
        if lot.good:
            self.finishes.append((self._clock.now - self._opening, lot.product))
        self._admit()

    def _break_down(self, name: str) -> Generator[simpy.Event]:
        station, machines = STATIONS[name], self._machines[name]
        while True:
            yield self._clock.timeout(self._luck[name].exponential(station.days_between_breakdowns))
            repair = _gamma(self._luck[name], station.repair_time, _REPAIR_CV)
            if machines.idle:
                self._occupy(machines, repair, None)
            else:
                machines.waiting.appendleft((repair, None))


class Shop:
    """Both lines, and the stock of chips between them."""

    def __init__(self, seed: Any) -> None:
        self.fab, self.assembly = Line(CHIPS, seed), Line(DEVICES, seed)
        self.chips: list[int] | None = None
        """None while the assembly line is fed from outside."""

    def reseed(self, seed: Any) -> None:
        self.fab.reseed(seed)
        self.assembly.reseed(seed)

    def run_week(
        self, lots: Any, cards: Sequence[float] = (math.inf,) * 2, fab_is_open: bool = True
    ) -> Week:
        lots = np.maximum(np.round(lots), 0).astype(int).tolist()
        made, arrivals = Week(*np.array([[0, 0]] * 3 + [self.fab.wip])), []
        if fab_is_open:
            made = self.fab.run_week(lots[CHIPS], cards[0])
            arrivals = [] if self.chips is None else self.fab.finishes
        built = self.assembly.run_week(lots[DEVICES], cards[1], self.chips, arrivals)
        return Week(*np.hstack([made, built]))
