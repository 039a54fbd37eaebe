"""One time step of the splitting scheme for u_t + f(u)_x = g(x, t, u).

Order 1 is the paper's: an implicit source step, then a monotone flux step.

    ū_j = u_j + Δt g(x_j, t, ū_j)
    u_j ← ū_j − Δt/Δx [F(ū_j, ū_{j+1}) − F(ū_{j−1}, ū_j)]

Order 2 puts a limited flux step between two half source steps (Strang splitting).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .equations.balance_law import BalanceLaw
from .grid import cell_centres
from .limiter import Limiter
from .parameters import Cells, Scalar
from .status import Status
from .transport import FluxStep, Transport
from .tuning.fusion import storing

__all__ = ["Step", "Stepper", "Transport"]

_ROUNDING = 1e-6  # a Courant number of exactly 1 is valid, in float32 too


class Step(NamedTuple):
    """A finished step, with the intermediate values that diagnostics need."""

    u: Cells
    """The state after the step."""
    u_bar: Cells
    """The state that entered the flux step."""
    gained: Cells
    """What the source added to each cell."""
    transport: Transport
    """The flux step: its law, the states beside each face, and the fluxes."""
    converged: Bool[Array, ""]
    """Whether the source step found a unique root."""
    t: Scalar
    """The time at which the step began."""


class Stepper:
    """Steps of one length: `Stepper(equation, cells, dt)(u, t)` takes one, and gives a `Step`.

        ū = u + Δt g(x, t, ū),    u ← ū − Δt/Δx [F(ū_j, ū_{j+1}) − F(ū_{j−1}, ū_j)]

    What does not change from step to step is worked out here, outside the time loop. Functions of
    t and x are read at single points, and nothing is checked but by `status`: `solve` does more.

    Args:
        equation: The law, source, numerical flux and boundaries, with no `PerInterval` in them.
        cells: The number of equal cells. `u` holds their averages, with shape (cells,).
        dt: The time step Δt.
        order: 1 is the step above. 2 is half a source step, a limited flux step, and another half.
        limiter: The limiter of order 2. None is `Limiter()`.
    """

    def __init__(
        self,
        equation: BalanceLaw,
        cells: int,
        dt: Scalar | float,
        order: int = 1,
        limiter: Limiter | None = None,
    ) -> None:
        self.equation = equation
        self.order = order
        self.limiter = Limiter() if limiter is None else limiter
        self.dt = jnp.asarray(dt)
        self.ratio = self.dt * (cells / equation.length)
        x = jnp.asarray(cell_centres(cells, equation.domain), dtype=self.dt.dtype)
        self.source_step = (
            (lambda u, t: (u, jnp.array(True)))
            if equation.source is None
            else storing(equation.source.implicit_step(x, self.dt / order, order))
        )

    def __call__(self, u: Cells, t: Scalar) -> Step:
        return self._first_order(u, t) if self.order == 1 else self._second_order(u, t)

    def _first_order(self, u: Cells, t: Scalar) -> Step:
        u_bar, converged = self.source_step(u, t)
        transport = self.flux_step(u_bar, t + self.dt / 2)
        u_next = u_bar - self.ratio * transport.net
        return Step(u_next, u_bar, u_bar - u, transport, converged, t)

    def _second_order(self, u: Cells, t: Scalar) -> Step:
        u_bar, converged = self.source_step(u, t)
        transport = self.flux_step(u_bar, t + self.dt / 2)
        moved = u_bar - self.ratio * transport.net
        u_next, converged_again = self.source_step(moved, t + self.dt / 2)
        gained = (u_bar - u) + (u_next - moved)
        return Step(u_next, u_bar, gained, transport, converged & converged_again, t)

    def flux_step(self, u_bar: Cells, t: Scalar) -> Transport:
        """The fluxes that move `u_bar` through a step whose middle is at time `t`."""
        step = FluxStep(self.equation, self.ratio, t, self.limiter)
        return step.first_order(u_bar) if self.order == 1 else step.second_order(u_bar)

    def status(self, step: Step) -> Int[Array, ""]:
        """Whether a step kept the scheme's conditions. Finiteness is left to the caller."""
        law, left, right, *_ = step.transport
        flux = self.equation.flux
        courant = self.ratio * flux.signal_speed(law, left, right)
        status = jnp.where(courant > 1 + _ROUNDING, Status.CFL_BROKEN.value, Status.OK.value)
        status = jnp.where(flux.is_monotone(law, left, right), status, Status.NOT_MONOTONE.value)
        return jnp.where(step.converged, status, Status.SOURCE_UNCONVERGED.value).astype(jnp.int32)
