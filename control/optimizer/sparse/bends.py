"""The mean cost of uncertain inventories, as a programme can take it."""

from typing import Any, NamedTuple

import numpy as np

from diffsplit.parameters import HostArray

from ...model.expected_cost import ExpectedCost
from ...model.layout import bill
from ...model.rows import Rows
from .programme import Programme
from .setting import Setting

_SCORES, _CHANCES = np.array([[-1.5, 0.8, 1.5, 2.2, 3.5], [0, 0.79, 0.933, 0.986, 1]])
_USUAL_RISK = 0.2


class Bends(NamedTuple):
    """The bend in the mean cost of each uncertain inventory, as a few quadratic pieces.

    One quadratic would not do: the cost is flat where stock is ample, and steep just below that.
    Its slope rises by `weight` in all, as the normal distribution does from 0 to 1.
    """

    inventory: HostArray
    spread: HostArray
    weight: HostArray

    def slope(self, inventory: HostArray) -> HostArray:
        return np.asarray(self.weight * np.interp(inventory / self.spread, _SCORES, _CHANCES))

    def cost(self, inventory: HostArray) -> HostArray:
        beyond = np.maximum(inventory[..., None] / self.spread[..., None] - _SCORES, 0)
        turns = np.diff(np.diff(_CHANCES) / np.diff(_SCORES), prepend=0, append=0)
        return np.asarray(self.weight * self.spread * (beyond**2 @ turns) / 2)

    def add_to(self, programme: Programme, change: Rows, sizes: HostArray, unit: float) -> None:
        short, ample = programme.variables(sizes, 0), programme.variables(sizes, 0)
        programme.charge(short, 1e-9 / sizes)
        programme.charge(ample, self.weight / unit + 1e-9 / sizes)
        total = ample - short - change
        for length, chance, rise in zip(
            np.diff(_SCORES), _CHANCES, np.diff(_CHANCES), strict=False
        ):
            piece = programme.variables(self.spread, 0, length * self.spread)
            programme.charge(piece, self.weight * chance / unit)
            programme.square(piece, self.weight * rise / (length * self.spread * unit))
            total = total + piece
        programme.equate(total / sizes, (self.inventory - _SCORES[0] * self.spread) / sizes)


def bends_at(setting: Setting, ledger: Any) -> Bends | None:
    problem = setting.problem
    goal, ledger = problem.on_average(ledger, setting.width)
    if problem.runs > 1 or not isinstance(goal, ExpectedCost):
        return None
    inventory = np.atleast_2d(
        ledger.inventory - (0 if problem.safety_stock is None else problem.safety_stock)
    )
    spread, weight = (
        goal.spreads + 0 * inventory,
        setting.each(goal.holding_cost + goal.backlog_cost),
    )
    if (inputs := bill(problem.factory)) is not None:
        from scipy.special import ndtr

        # To be short of a component costs what it would to be short of its users, if they then are.
        flows = setting.sizes[:, None] * (inputs > 0) / np.maximum(setting.sizes @ inputs, 1e-300)
        own, at_risk = weight, np.maximum(ndtr(-inventory / spread), _USUAL_RISK)
        for _ in range(problem.factory.levels.max()):
            weight = own + flows.T @ (weight * at_risk)
    return Bends(inventory, spread, weight)
