"""The cost objective for a line whose output is uncertain."""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from diffsplit.parameters import as_parameter, namespace, positive, require
from diffsplit.tuning.host import host_method

from .objectives import AbstractObjective, Cost, Curvature, Ledger, Quantities, Weights, by_product


def _normal(z: Any) -> tuple[Any, Any]:
    """The standard normal density at z, and the chance of passing z."""
    from scipy.special import erfc  # slow to load, and most plans have no errors

    xp = namespace(z)
    tail = (erfc if xp is np else jax.lax.erfc)(z / math.sqrt(2)) / 2
    return xp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi), tail


def shortage_moments(mean: Any, spread: Any) -> tuple[Any, Any]:
    """The mean and the variance of the backlog, where the inventory is normal."""
    density, tail = _normal(namespace(mean, spread).clip(mean / spread, -30, 30))
    short = spread * density - mean * tail
    return short, abs(spread**2 * tail - short * (mean + short))


class ExpectedCost(Cost):
    """The mean of `Cost` when each closing inventory misses its plan by a normal error.

    The plan then holds a safety stock where that pays, and does not flood the line to win back a
    small dip in it.

    Attributes:
        inventory_spread: The error's standard deviation: how far inventory strays from what was
            planned for it one lead time earlier. A number, or one for each product.
    """

    inventory_spread: Weights = eqx.field(converter=as_parameter, kw_only=True)

    rounded = AbstractObjective.rounded  # it has no kink

    def __check_init__(self) -> None:
        require(self.inventory_spread, positive, "inventory_spread must be above 0")

    @property
    def safety_factor(self) -> Any:
        """The `safety_stock` for each unit of spread."""
        from scipy.special import ndtri

        holding, backlog = np.asarray(self.holding_cost), np.asarray(self.backlog_cost)
        return ndtri(backlog / np.where(holding + backlog > 0, holding + backlog, 1))

    @property
    def safety_stock(self) -> Any:
        """The inventory of least expected cost; infinite if stock or backlog is free."""
        stock = np.asarray(self.inventory_spread) * self.safety_factor
        return stock if stock.ndim else float(stock)

    @property
    def spreads(self) -> Any:
        """`inventory_spread`, ready to combine with values by product and period."""
        return by_product(self.inventory_spread)

    @host_method
    def size(self, inventory: Quantities) -> Quantities:
        size: Quantities = inventory + 2 * shortage_moments(inventory, self.spreads)[0]
        return size

    @host_method
    def curvature(self, ledger: Ledger, width: float) -> Curvature:
        # The true curvature is a bell, whose thin tails would let Newton steps overshoot.
        spread = np.asarray(self.spreads)
        z = np.asarray(ledger.inventory) / spread
        bell = np.exp(-(z**2) / 2) + 0.3 * z**2 / (1 + z**2) ** 2
        kink = by_product(np.asarray(self.holding_cost + self.backlog_cost))
        return Curvature(inventory=kink * bell / math.sqrt(2 * math.pi) / spread)


class _ByPeriod(ExpectedCost):
    """One whose spread is given for each product and period."""

    @property
    def spreads(self) -> Any:
        return self.inventory_spread


def expected_cost(goal: Cost, spread: Quantities, backlog_cost: Weights) -> ExpectedCost:
    """`goal` on average over these spreads. It is built unchecked, as each step needs one."""
    expected = object.__new__(_ByPeriod)
    fields = vars(goal) | {"inventory_spread": spread, "backlog_cost": backlog_cost}
    for name, value in fields.items():
        object.__setattr__(expected, name, value)
    return expected
