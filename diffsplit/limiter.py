"""Limited slopes for the second-order scheme."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .parameters import Cells

# Two scales, as shares of the state's root mean square, below which the slope fades to zero. Both
# shrink with the grid, as fixed ones would cost the order.
# Over cells²: a limiter with no scale is homogeneous, and has no derivative on a flat state.
_FLAT = 0.01
# Times the tolerance, over cells: a limiter goes on steepening the ever smaller foot of a front,
# which blows up the derivative by whatever follows it, such as a release after a pause.
_FOOT = 10


class Limiter(eqx.Module):
    """A continuously differentiable slope limiter.

    With one-sided differences a and b, the slope is the central one, (a + b)/2, times
    q²(3 − 2q), where q = max(4ab, 0)/(a + b)² is 1 on a straight line and 0 at an extremum.

    With `tolerance` 0 it lies in Sweby's TVD region. Otherwise differences below `tolerance`
    times the state pass unlimited: results are then smoother in their inputs and stay positive,
    but may ripple by a fraction of the tolerance beside a jump.
    """

    tolerance: float = eqx.field(static=True, default=0.0)

    def __check_init__(self) -> None:
        if not 0 <= self.tolerance <= 0.5:
            raise ValueError(f"A limiter's tolerance must be in [0, 0.5] (got {self.tolerance}).")

    def __call__(self, behind: Cells, u: Cells, ahead: Cells) -> Cells:
        """The change of the state across each cell."""
        a, b, cells = u - behind, ahead - u, len(u)
        fading = _FLAT / cells**2 + self.tolerance * min(_FOOT / cells, 0.2)
        floor = fading**2 * (u**2).mean() + float(np.finfo(u.dtype).tiny) ** 0.2
        ripple = self.tolerance**2 * u**2
        agreement = 4 * a * b + ripple
        q = jnp.where(agreement < 0, 0, agreement) / ((a + b) ** 2 + ripple + floor)
        slope: Cells = (a + b) / 2 * q**2 * (3 - 2 * q)
        return slope
