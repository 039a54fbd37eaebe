"""Limited slopes for the second-order scheme."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .equations.extrema import differentiated_as
from .parameters import Cells, Scalar
from .tuning.fusion import stored

# Two scales, as shares of the state's root mean square, below which the slope fades to zero. Both
# shrink with the grid, as fixed ones would cost the order.
# Over cells²: a limiter with no scale is homogeneous, and has no derivative on a flat state.
_FLAT = 0.01
# Times the tolerance, over cells: a limiter goes on steepening the ever smaller foot of a front,
# which blows up the derivative by whatever follows it, such as a release after a pause.
_FOOT = 10


class Limiter(eqx.Module):
    """The slope across each cell at order 2, from its one-sided differences a and b.

    By default it is the central slope, (a + b)/2, times q²(3 − 2q), where q = max(4ab, 0)/(a + b)²
    is 1 on a straight line and 0 at an extremum. That is continuously differentiable.

    Wherever a limiter acts, its derivative is O(1) away from the equation's on any grid. So of
    these three properties each choice has two:

    | | TVD | Derivatives converge | Derivatives match differences of the result |
    |---|---|---|---|
    | `Limiter(sharp=True)` | yes | yes | not beside jumps and extrema |
    | `Limiter()` | yes | not beside jumps and extrema | yes |
    | `Limiter(math.inf)` | no | yes | yes |

    Attributes:
        tolerance: Differences below this share of the state pass unlimited. Up to 0.5, results
            are smoother in their inputs and stay positive, but may ripple by a fraction of it
            beside a jump. With `math.inf` nothing is limited.
        sharp: Take van Leer's monotonized central slope: the central one, cut to twice the smaller
            of a and b. It is differentiated as the central slope even where it is cut.
    """

    tolerance: float = eqx.field(static=True, default=0.0)
    sharp: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        if not (0 <= self.tolerance <= 0.5 or self.tolerance == math.inf):
            raise ValueError(
                f"A limiter's tolerance must be in [0, 0.5], or infinite (got {self.tolerance})."
            )
        if self.sharp and self.tolerance:
            raise ValueError("A sharp limiter has no tolerance: leave out one or the other.")

    def __call__(self, behind: Cells, u: Cells, ahead: Cells) -> Cells:
        """The change of the state across each cell, from its value and its two neighbours'."""
        if self.sharp or self.tolerance == math.inf:
            return self.of_differences(u - behind, ahead - u, u)
        fading = _FLAT / len(u) ** 2 + self.tolerance * min(_FOOT / len(u), 0.2)
        floor = fading**2 * (u * u).mean(axis=0) + float(np.finfo(u.dtype).tiny) ** 0.2
        return _slope(self.tolerance, behind, u, ahead, floor / 4)

    def of_differences(self, a: Cells, b: Cells, u: Cells) -> Cells:
        """The same, from the differences behind and ahead of `u`."""
        if self.sharp:
            return _monotonized(a, b)
        return (a + b) / 2 if self.tolerance == math.inf else self(u - a, u, u + b)


def _monotonized(a: Cells, b: Cells) -> Cells:
    least, greatest = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    high, low = jnp.where(least > 0, 2 * least, 0), jnp.where(greatest < 0, 2 * greatest, 0)
    central = (a + b) / 2
    slope = jnp.where(central > high, high, jnp.where(central < low, low, central))
    return differentiated_as(slope, central)


def _straightness(
    tolerance: float, behind: Cells, u: Cells, ahead: Cells, floor: Scalar
) -> tuple[Cells, Cells]:
    """The numerator and denominator of q."""
    ripple = (tolerance / 2 * u) ** 2
    agreement = (u - behind) * (ahead - u) + ripple
    return jnp.where(agreement < 0, 0, agreement), ((ahead - behind) / 2) ** 2 + (ripple + floor)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slope(tolerance: float, behind: Cells, u: Cells, ahead: Cells, floor: Scalar) -> Cells:
    q = jnp.divide(*_straightness(tolerance, behind, u, ahead, floor))
    return (ahead - behind) / 2 * q**2 * (3 - 2 * q)


@_slope.defjvp
def _slope_jvp(tolerance: float, values: Any, tangents: Any) -> tuple[Cells, Cells]:
    """By hand, so that reverse mode keeps four arrays a step and not a dozen."""
    behind, u, ahead, _ = values
    central = (ahead - behind) / 2
    agreement, spread = _straightness(tolerance, *values)
    q = stored(agreement / spread)
    weight = q**2 * (3 - 2 * q)
    by_agreement = stored(6 * central * q * (1 - q) / spread)
    by_floor = -by_agreement * q
    by_difference = weight / 2 + by_floor * central
    partials = (
        by_agreement * (u - ahead) - by_difference,
        by_agreement * (ahead + behind - 2 * u)
        + (by_agreement + by_floor) * (tolerance**2 / 2 * u),
        by_agreement * (u - behind) + by_difference,
        by_floor,
    )
    *local, floor = tangents
    if u.ndim > 1:  # fused, its sum over the cells would stride through memory
        floor = stored(jnp.broadcast_to(floor, u.shape))
    change = functools.reduce(jnp.add, map(jnp.multiply, partials, (*local, floor)))
    return central * weight, change
