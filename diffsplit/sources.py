"""Source terms g(x, t, u), and the implicit step that applies them.

Order 1 is the paper's backward Euler step. Order 2 is the two-stage Lobatto IIIC method, whose
amplification 1/(1 − z + z²/2) is positive and vanishes however stiff the decay.
"""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .parameters import Cells, Scalar, as_parameter

SourceStep = Callable[[Cells, Scalar], tuple[Cells, Bool[Array, ""]]]
"""Maps (u, t) to the state after the step and whether that is a converged, unique root."""

Stages = Float[Array, "stages cells"]


class AbstractSource(eqx.Module):
    """A source term, local in u. Subclass it and define `__call__`."""

    iterations: int = eqx.field(static=True, default=8, kw_only=True)
    """Newton iterations in each implicit step."""

    @abc.abstractmethod
    def __call__(self, x: Cells, t: Scalar, u: Cells) -> Cells:
        """g(x, t, u), element by element."""

    def implicit_step(self, x: Cells, dt: Scalar, order: int) -> SourceStep:
        """The step over `dt`. Override it where the root has a closed form."""

        def step(u: Cells, t: Scalar) -> tuple[Cells, Bool[Array, ""]]:
            def residual(stages: Stages) -> Stages:
                early = dt * jnp.broadcast_to(self(x, t, stages[0]), u.shape).astype(u.dtype)
                if order == 1:
                    return stages - u - early
                late = dt * jnp.broadcast_to(self(x, t + dt, stages[1]), u.shape).astype(u.dtype)
                return stages - u - jnp.stack([early - late, early + late]) / 2

            stages, converged = _newton(residual, jnp.stack([u] * order), self.iterations)
            return stages[-1], converged

        return step


class Source(AbstractSource):
    """Any function g(x, t, u). To differentiate its parameters, close over them or use a module."""

    function: Callable[[Cells, Scalar, Cells], Cells]

    def __call__(self, x: Cells, t: Scalar, u: Cells) -> Cells:
        return self.function(x, t, u)


class LinearDecay(AbstractSource):
    """g = −rate · u, with one rate or one for each cell. Its step has a closed form."""

    rate: Float[Array, "*cells"] = eqx.field(converter=as_parameter)

    def __call__(self, x: Cells, t: Scalar, u: Cells) -> Cells:
        return -self.rate * u

    def implicit_step(self, x: Cells, dt: Scalar, order: int) -> SourceStep:
        decay = dt * self.rate
        kept = 1 / (1 + decay if order == 1 else 1 + decay + decay**2 / 2)
        resolved = jnp.all(decay > -1)
        return lambda u, t: (kept * u, resolved)


def _solve_cellwise(linear: Callable[[Stages], Stages], target: Stages) -> tuple[Stages, Cells]:
    """Invert a linear map that couples only a cell's one or two stages; give its trace too."""
    ones, zeros = jnp.ones_like(target[0]), jnp.zeros_like(target[0])
    if len(target) == 1:
        (slope,) = linear(ones[None])
        return target / slope, slope
    a, c = linear(jnp.stack([ones, zeros]))
    b, d = linear(jnp.stack([zeros, ones]))
    first, second = target
    return jnp.stack([d * first - b * second, a * second - c * first]) / (a * d - b * c), a + d - 1


def _newton(
    residual: Callable[[Stages], Stages], guess: Stages, iterations: int
) -> tuple[Stages, Bool[Array, ""]]:
    """A fixed number of Newton iterations, differentiated as an implicit function."""

    def solve(function: Callable[[Stages], Stages], start: Stages) -> tuple[Stages, Scalar]:
        def correction(stages: Stages) -> tuple[Stages, Cells]:
            value, linear = jax.linearize(function, stages)
            return _solve_cellwise(linear, value)

        root = jax.lax.fori_loop(0, iterations, lambda _, s: s - correction(s)[0], start)
        remaining, margin = correction(root)
        size = jnp.maximum(jnp.abs(root).max(), jnp.abs(start).max())
        settled = jnp.abs(remaining).max() <= float(jnp.finfo(root.dtype).eps) ** 0.65 * size
        # The margin is 1 − Δt·∂g/∂u. Where it is not positive there may be other roots.
        return root, (settled & jnp.all(margin > 0)).astype(root.dtype)

    root, converged = jax.lax.custom_root(
        residual, guess, solve, lambda linear, y: _solve_cellwise(linear, y)[0], has_aux=True
    )
    return root, converged > 0
