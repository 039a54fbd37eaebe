"""Source terms g(x, t, u), and the implicit step that applies them.

Order 1 is the paper's backward Euler step. Order 2 is the two-stage Lobatto IIIC method, whose
amplification 1/(1 − z + z²/2) is positive and vanishes however stiff the decay.
"""

import abc
import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..parameters import Cells, Scalar, as_parameter
from ..tuning.structure import Dependence, dependence
from .extrema import differentiated_as, greatest

SourceStep = Callable[[Cells, Scalar], tuple[Cells, Bool[Array, ""]]]
"""Maps (u, t) to the state after the step and whether that is a converged, unique root."""

Stages = Float[Array, "stages cells"]


class AbstractSource(eqx.Module):
    """A source term, local in u. Subclass it and define `__call__`."""

    iterations: int = eqx.field(static=True, default=30, kw_only=True)
    """The most Newton iterations in each implicit step."""
    check_resolution: bool = eqx.field(static=True, default=True, kw_only=True)
    """False accepts g as read at the grid's points, as a singular one such as −u/x must be."""

    @abc.abstractmethod
    def __call__(self, x: Cells, t: Scalar, u: Cells) -> Cells:
        """g(x, t, u), element by element."""

    def implicit_step(self, x: Cells, dt: Scalar, order: int) -> SourceStep:
        """The step over `dt`. Override it where the root has a closed form."""
        # Under `jit` each is traced once, though Newton's method and its derivatives use it often.
        g = jax.jit(functools.partial(_finite_slope, self, x))

        @jax.jit
        def step(u: Cells, t: Scalar) -> tuple[Cells, Bool[Array, ""]]:
            if dependences(self, x, u).on_u <= Dependence.AFFINE:
                terms = [affine_terms(self, x, when, u) for when in (t, t + dt)[:order]]
                return _affine_step(u, *((dt * level, dt * slope) for level, slope in terms))

            def residual(stages: Stages) -> Stages:
                early: Cells = dt * g(t, stages[0])
                if order == 1:
                    return stages - u - early
                late = dt * g(t + dt, stages[1])
                # The first row is the difference of the usual two, which cancel where g is stiff.
                return jnp.stack([stages[0] - stages[1] + late, stages[1] - u - (early + late) / 2])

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


def evaluate(source: AbstractSource | None, x: Cells, t: Scalar, u: Cells) -> Cells:
    """g in every cell, even where the source is absent or returns a single number."""
    return jnp.broadcast_to(0 if source is None else source(x, t, u), u.shape).astype(u.dtype)


class Dependences(NamedTuple):
    on_x: Dependence
    on_t: Dependence
    on_u: Dependence


def dependences(source: AbstractSource | None, x: Cells, u: Cells) -> Dependences:
    """The most that g can depend on each of its arguments."""
    t = jnp.zeros((), u.dtype)
    return Dependences(*dependence(functools.partial(evaluate, source), x, t, u))


def affine_terms(
    source: AbstractSource | None, x: Cells, t: Scalar, u: Cells
) -> tuple[Cells, Cells]:
    """g and ∂g/∂u at u = 0, shaped as `u`."""
    g = functools.partial(evaluate, source, x, t)
    terms: tuple[Cells, Cells] = jax.jvp(g, (jnp.zeros_like(u),), (jnp.ones_like(u),))
    return terms


def _affine_step(u: Cells, *terms: tuple[Cells, Cells]) -> tuple[Cells, Bool[Array, ""]]:
    """The step for Δt·g = a + b·u, given (a, b) at its start and, for order 2, at its end."""
    if len(terms) == 1:
        ((a, b),) = terms
        return (u + a) / (1 - b), ~jnp.any(b >= 1)
    (a, b), (late_a, late_b) = terms
    determinant = 1 - (b + late_b - b * late_b) / 2
    return (u + (a + late_a * (1 - b)) / 2) * (1 / determinant), ~jnp.any(b + late_b >= 2)


def _finite_slope(source: AbstractSource, x: Cells, t: Scalar, u: Cells) -> Cells:
    """g, differentiated a hair above 0 where u is 0, since the slope of √u is infinite there."""
    hair = float(np.finfo(u.dtype).tiny) ** 0.2
    nudged = evaluate(source, x, t, u + jnp.where(u == 0, hair, 0))
    return differentiated_as(evaluate(source, x, t, u), nudged)


def steepest_growth(
    source: AbstractSource | None, x: Cells, t: Scalar, low: Scalar, high: Scalar
) -> Scalar:
    """The greatest ∂g/∂u in any cell, sampled at 17 states from `low` to `high`."""

    def slope(state: Scalar) -> Cells:
        u = jnp.full_like(x, state)
        slopes: Cells = jax.jvp(lambda u: evaluate(source, x, t, u), (u,), (jnp.ones_like(u),))[1]
        return slopes

    if dependences(source, x, x).on_u <= Dependence.AFFINE:
        return greatest(slope(low))
    return greatest(jax.vmap(slope)(jnp.linspace(low, high, 17)).ravel())


def _solve_cellwise(linear: Callable[[Stages], Stages], target: Stages) -> tuple[Stages, Cells]:
    """Invert a linear map that couples only a cell's one or two stages; give its margin too."""
    ones, zeros = jnp.ones_like(target[0]), jnp.zeros_like(target[0])
    if len(target) == 1:
        (slope,) = linear(ones[None])
        return target / slope, slope
    a, c = linear(jnp.stack([ones, zeros]))
    b, d = linear(jnp.stack([zeros, ones]))
    first, second = target
    return jnp.stack([d * first - b * second, a * second - c * first]) / (a * d - b * c), c + d


class _Iterate(NamedTuple):
    """The best stages so far in each cell, and Newton's correction to them."""

    stages: Stages
    correction: Stages
    misfit: Cells
    margin: Cells
    """1 − Δt·∂g/∂u. Where it is not positive there may be other roots."""
    damping: Cells


def _short_of_zero(stages: Stages, correction: Stages) -> Stages:
    """Pausing at zero keeps a saturating loss, u/(K + u), from a false root past its pole."""
    moved = stages - correction
    return jnp.where(jnp.sign(moved) * jnp.sign(stages) < 0, 0, moved)


def _newton(
    residual: Callable[[Stages], Stages], guess: Stages, iterations: int
) -> tuple[Stages, Bool[Array, ""]]:
    """Newton's method, damped cell by cell, and differentiated as an implicit function."""

    precision: float = float(np.finfo(guess.dtype).eps) ** 0.65

    def solve(function: Callable[[Stages], Stages], start: Stages) -> tuple[Stages, Scalar]:
        def settled(now: _Iterate) -> Bool[Array, " cells"]:
            size = jnp.abs(now.stages)
            tolerance = precision * jnp.maximum(size, jnp.abs(start)).max()
            # Near a point of infinite slope the correction is small however far off the root is.
            small = jnp.abs(now.correction) <= jnp.minimum(tolerance, 1e-3 * size)
            return (now.misfit <= tolerance) | small.all(axis=0)

        def attempt(trial: Stages) -> _Iterate:
            value, linear = jax.linearize(function, trial)
            correction, margin = _solve_cellwise(linear, value)
            misfit = jnp.abs(value.sum(axis=0)) + jnp.abs(value[-1])
            correction = jnp.where(misfit == 0, 0, correction)
            return _Iterate(trial, correction, misfit, margin, jnp.ones_like(misfit))

        def improve(loop: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
            now, count, restarted = loop
            trial = _short_of_zero(now.stages, now.damping * now.correction)
            # A loss such as √u sends every step from above past zero. From zero none overshoots.
            restart = ((trial == 0) & (now.stages != 0)).any(axis=0) & ~restarted
            moved = attempt(jnp.where(restart, 0, trial))
            better = (restart | (moved.misfit <= now.misfit)) & jnp.isfinite(
                moved.margin + moved.misfit
            )
            held = now._replace(damping=now.damping / 2)
            pairs = zip(moved, held, strict=True)
            return (
                _Iterate(*(jnp.where(better, a, b) for a, b in pairs)),
                count + 1,
                restarted | restart,
            )

        first = attempt(start)
        last, *_ = jax.lax.while_loop(
            lambda loop: (loop[1] < iterations) & ~settled(loop[0]).all(),
            improve,
            (first, jnp.array(0), jnp.zeros_like(first.misfit, bool)),
        )
        root = _short_of_zero(last.stages, last.correction)
        converged = (settled(last) & (last.margin > 0) & ~(first.margin <= 0)).all()
        # A NaN has a status and a remedy of its own.
        return root, (converged | jnp.isnan(root).any()).astype(start.dtype)

    root, converged = jax.lax.custom_root(
        residual, guess, solve, lambda linear, y: _solve_cellwise(linear, y)[0], has_aux=True
    )
    return root, converged > 0
