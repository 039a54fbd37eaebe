"""What all the steps of a search share."""

import dataclasses
import functools
from typing import Any

import numpy as np

from diffsplit.parameters import HostArray

from ...model.constraints import AbstractConstraint
from ...model.limits import Envelope
from ...model.objectives import Cost, by_product
from ...model.problem import Problem

LEVELLING = 0.07
"""A change of one unit between two periods' releases is charged as this share of holding one.

Of schedules that cost the same, or within that, the level one then wins. A smaller charge would
let a plan zigzag to save a small part of one period's stock.
"""


@dataclasses.dataclass(frozen=True)
class Setting:
    """A problem with its limits, scales and kinks worked out.

    Attributes:
        sizes: Each product's typical quantity.
        units: The cost of missing it.
        width: That of the rounding of kinks that are not taken exactly.
        fixed_cost: The part of the objective that no schedule changes.
    """

    problem: Problem
    bounds: tuple[Envelope, ...]
    constraints: tuple[AbstractConstraint, ...]
    sizes: HostArray
    units: HostArray
    width: Any
    fixed_cost: float

    def each(self, values: Any) -> HostArray:
        """A number, or one for each product, for every product and period."""
        return np.asarray(
            by_product(np.asarray(values)) + np.zeros((len(self.sizes), self.problem.periods))
        )

    @functools.cached_property
    def links(self) -> tuple[Any, Any]:
        """The flat indices of each release that follows another, and of that other."""
        before = np.array([bounds.before for bounds in self.bounds])
        product, period = np.nonzero(before >= 0)
        return product * before.shape[1] + period, product * before.shape[1] + before[before >= 0]

    @functools.cached_property
    def levelling(self) -> HostArray:
        goal = self.problem.goal.of_one_run
        if not isinstance(goal, Cost):
            return self.each(0)
        low, high = np.sort([self.each(goal.holding_cost), self.each(goal.backlog_cost)], axis=0)
        # A component that nobody orders is never owed, so its backlog cost means nothing.
        low = np.where(
            np.any(np.atleast_2d(self.problem.demand), axis=1, keepdims=True),
            low,
            self.each(goal.holding_cost),
        )
        return np.asarray(LEVELLING * np.where(low > 0, low, high / 100))

    def unevenness(self, releases: HostArray) -> float:
        later, before = self.links
        return float(
            self.levelling.flat[later] @ np.abs(releases.flat[later] - releases.flat[before])
        )

    @functools.cached_property
    def kinks(self) -> list[tuple[HostArray, Any, int]]:
        """The linear pieces of the inventory's cost: a slope, a length and a side of 0 for each."""
        goal = self.problem.goal
        assert isinstance(goal, Cost)
        holding, backlog = self.each(goal.holding_cost), self.each(goal.backlog_cost)
        pieces: list[tuple[HostArray, Any, int]] = [(holding, np.inf, 1), (backlog, np.inf, -1)]
        if self.problem.safety_stock is not None:
            stock = np.atleast_2d(self.problem.safety_stock) + 1e-9 * self.each(self.sizes)
            pieces.append((-backlog / 2, stock, 1))
        return pieces

    def kinked_costs(self, inventory: HostArray, products: Any = ...) -> HostArray:
        """The cost of each inventory, but for a constant."""
        (holding, _, _), (backlog, _, _), *safety = self.kinks
        cost: HostArray = np.where(inventory > 0, holding[products], -backlog[products]) * inventory
        for slope, stock, _ in safety:
            cost += (slope - holding)[products] * np.clip(inventory, 0, stock[products])
        return cost
