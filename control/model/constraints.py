"""Limits that depend on what the plant does with a schedule, and not on the schedule alone."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from diffsplit.parameters import HostArray, namespace
from diffsplit.tuning.host import host_method

from .layout import bill, layout
from .objectives import Ledger
from .problem import Problem
from .rows import Rows, earlier, in_each_period
from .wip_limit import MARGIN, WipLimit

STOCK_MARGIN = 2e-3
"""The share of a period's use of a component that is kept in hand, against the grid's error."""


class Change(NamedTuple):
    """The change in each product's or line's values, as expressions in a step's variables.

    Their rows run over periods first.
    """

    releases: Rows
    inventory: Rows
    wip: Rows
    load: Rows


class AbstractConstraint(eqx.Module):
    """A limit on a run, which holds where its excess is at most 0."""

    name: ClassVar[str]
    slack: ClassVar[float]
    """The excess that the limit's own margin covers."""

    @abc.abstractmethod
    def shape(self, problem: Problem) -> tuple[int, ...]:
        """That of the excess."""

    @abc.abstractmethod
    def by_unit(self, problem: Problem, prices: HostArray) -> HostArray:
        """From the excess's multipliers, what a unit more room adds, for every line or product."""

    @abc.abstractmethod
    def excess(self, ledger: Ledger) -> Any:
        """By how much it is passed, in a unit of its own size; periods are the last axis."""

    @abc.abstractmethod
    def linearise(self, ledger: Ledger, change: Change) -> Rows:
        """The change in the flattened excess."""


class LoadLimit(AbstractConstraint):
    """Each line's load, at its peak in each period and at the end of it."""

    name = "max_wip"
    slack = MARGIN / 2

    lines: Any
    ceiling: Any
    """For the peak and for the end, by limited line and period."""

    def shape(self, problem: Problem) -> tuple[int, ...]:
        return tuple(self.ceiling.shape)

    def by_unit(self, problem: Problem, prices: HostArray) -> HostArray:
        shape = problem.factory.uptimes(problem.periods).shape
        return _spread(-(prices / self.ceiling).sum(axis=0), self.lines, shape)

    @host_method
    def _loads(self, ledger: Ledger) -> Any:
        return ledger.step_wip.reshape(-1, *ledger.step_wip.shape[-2:])[self.lines]

    @host_method
    def excess(self, ledger: Ledger) -> Any:
        loads = self._loads(ledger)
        xp = namespace(loads)
        peak = xp.take_along_axis(loads, loads.argmax(axis=-1)[..., None], axis=-1)
        return xp.stack([peak[..., 0], loads[..., -1]]) / self.ceiling - 1

    @host_method
    def linearise(self, ledger: Ledger, change: Change) -> Rows:
        loads = self._loads(ledger)
        count, periods, steps = loads.shape
        closing = change.load[_rows(self.lines, ledger)]
        late = (loads.argmax(axis=-1) + 1) / steps
        twice = np.tile(np.arange(late.size), 2)  # for the peak, and then for the end
        late = np.stack([late, np.ones_like(late)])
        opening = earlier(count, periods) @ closing
        both: Rows = late * closing[twice] + (1 - late) * opening[twice]
        return both / np.asarray(self.ceiling)


class ProductWipLimit(AbstractConstraint):
    """The closing WIP of some of a plant's products."""

    name = "product_wip"
    slack = MARGIN / 2

    products: Any
    ceiling: Any

    def shape(self, problem: Problem) -> tuple[int, ...]:
        return tuple(self.ceiling.shape)

    def by_unit(self, problem: Problem, prices: HostArray) -> HostArray:
        return _spread(-prices / self.ceiling, self.products, problem.shape)

    @host_method
    def excess(self, ledger: Ledger) -> Any:
        return ledger.wip[self.products] / self.ceiling - 1

    @host_method
    def linearise(self, ledger: Ledger, change: Change) -> Rows:
        return change.wip[_rows(self.products, ledger)] / np.asarray(self.ceiling)


class ComponentStock(AbstractConstraint):
    """No component is used before it exists.

    Its inventory may fall below 0 only for want of what its own customers ask: a backlog grows by
    that period's demand at most.
    """

    name = "component"
    slack = STOCK_MARGIN / 2

    products: Any
    inputs: Any
    """The units of each component (rows) that a unit of each product takes."""
    opening: Any
    size: Any

    def shape(self, problem: Problem) -> tuple[int, ...]:
        return len(self.products), problem.periods

    def by_unit(self, problem: Problem, prices: HostArray) -> HostArray:
        return _spread(-prices / self.size, self.products, problem.shape)

    @host_method
    def _owed(self, ledger: Ledger) -> tuple[Any, Any]:
        """The least inventory allowed by the last period's backlog, and by all demand so far."""
        inventory, demand = ledger.inventory[self.products], ledger.demand[self.products]
        xp = namespace(inventory, self.opening)
        before = xp.concatenate([self.opening, inventory[:, :-1]], axis=1)
        ever = xp.minimum(self.opening, 0) - demand.cumsum(axis=1)
        return xp.where(before < 0, before, 0) - demand, ever

    @host_method
    def shortage(self, ledger: Ledger) -> Any:
        """How much more of each component is used than exists; negative where some is spare."""
        lately, ever = self._owed(ledger)
        floor = namespace(lately).where(lately > ever, lately, ever)
        return floor - ledger.inventory[self.products]

    @host_method
    def excess(self, ledger: Ledger) -> Any:
        return (self.shortage(ledger) + STOCK_MARGIN * self.inputs @ ledger.releases) / self.size

    @host_method
    def linearise(self, ledger: Ledger, change: Change) -> Rows:
        lately, ever = self._owed(ledger)
        count, periods = lately.shape
        inventory = change.inventory[_rows(self.products, ledger)]
        follows = (lately > ever) & (lately < -np.asarray(ledger.demand)[self.products])
        used = in_each_period(self.inputs, periods)
        rows: Rows = follows * earlier(count, periods) @ inventory - inventory
        return (rows + STOCK_MARGIN * used @ change.releases) / np.repeat(self.size, periods)


def _spread(values: HostArray, rows: Any, shape: tuple[int, ...]) -> HostArray:
    every = np.zeros(shape)
    every.reshape(-1, shape[-1])[rows] = values
    return every


def _rows(indices: Any, ledger: Ledger) -> Any:
    periods = ledger.releases.shape[-1]
    return (indices[:, None] * periods + np.arange(periods)).ravel()


def component_stock(problem: Problem) -> ComponentStock | None:
    if (inputs := bill(problem.factory)) is None:
        return None
    used = np.unique([part for _, part in problem.factory.input_pairs])
    opening = np.broadcast_to(problem.initial_inventory, len(inputs))
    sizes = problem.typical_quantities
    return ComponentStock(used, inputs.T[used], opening[used, None], sizes[used, None])


def product_wip_limits(problem: Problem) -> HostArray:
    """The limit on each product's own WIP in a plant; infinite where there is none."""
    limits = (one.max_wip if problem.is_plant else None for one in problem.each_limits)
    return np.array([np.inf if limit is None else limit for limit in limits])


def constraints_of(
    problem: Problem, limit: WipLimit | None, lowest: Ledger | None
) -> tuple[AbstractConstraint, ...]:
    """The limits on a run. `lowest`, the ledger of the least releases, shows what can be kept."""
    found: list[AbstractConstraint] = []
    if limit is not None:
        target = limit.target.reshape(len(layout(problem.factory).lines), problem.periods, -1)
        lines = np.flatnonzero(np.isfinite(target[:, 0, 0]))
        found.append(LoadLimit(lines, np.stack([target.max(axis=-1), target[..., -1]])[:, lines]))
    most = product_wip_limits(problem)
    if len(products := np.flatnonzero(np.isfinite(most))):
        assert lowest is not None
        least = np.asarray(lowest.wip)[products] * (1 + MARGIN)
        found.append(
            ProductWipLimit(products, np.maximum(most[products, None] * (1 - MARGIN), least))
        )
    if (stock := component_stock(problem)) is not None:
        found.append(stock)
    return tuple(found)
