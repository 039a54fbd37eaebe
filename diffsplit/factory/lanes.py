"""Step a plant's products one beside another, with the cells as the last axis in memory.

The scheme has the cells first, so a plant's state is (cells, lines, products). XLA vectorises only
the last axis, and a plant with few products would run several times slower than one product does.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..equations.sources import LinearDecay
from ..tuning.host import with_field
from .groups import Group, stacked_speeds
from .law import PRODUCTS, FactoryLaw

_FILLS_VECTORS = 16  # products on a line


def has_lanes(group: Group) -> bool:
    """Loss functions differ from product to product, and so need the whole line in view."""
    few = bool(group.layout.lines) and group.layout.places.shape[1] < _FILLS_VECTORS
    return few and isinstance(group.equation.source, LinearDecay | None)


def cells_last(values: Array) -> Array:
    return jnp.moveaxis(values, 0, -1) if values.ndim == 3 else values


def cells_first(values: Array) -> Array:
    return jnp.moveaxis(values, -1, 0) if values.ndim == 3 else values


def in_lanes(group: Group) -> Callable[..., Any]:
    """A map of `function(group of one product, *its values)` over all the products of `group`.

    It is called as `(function, *values)`. Values and results lead with (lines, products).
    """
    law, source = group.equation.law, group.equation.source
    assert isinstance(law, FactoryLaw)
    of_lines = {k: getattr(law, k) for k in ("local_share", "uptime", "capacity_factor")}
    of_products = {k: getattr(law, k) for k in ("survival", "face_survival", "pace", "work")}
    of_lines = jax.tree.map(lambda column: column[:, 0], of_lines)
    of_products, source = jax.tree.map(cells_last, (of_products, source))
    speeds = stacked_speeds(law.speed, len(group.layout.lines))

    def mapped(function: Callable[..., Any], *values: Any) -> Any:
        def line(speed: Any, of_line: Any, each: Any) -> Any:
            def product(own: Any, source: Any, *values: Any) -> Any:
                alone = FactoryLaw(speed, **of_line, **own, in_lane=True)
                equation = with_field(with_field(group.equation, "law", alone), "source", source)
                return function(with_field(group, "equation", equation), *values)

            return jax.vmap(product, axis_name=PRODUCTS)(*each)

        return eqx.filter_vmap(line)(speeds, of_lines, (of_products, source, *values))

    return mapped
