"""Lines and their products, written as a balance law for the general scheme.

The unknown is w = u/S(x), where S is the share of a release that the yields let through to x.
Those losses are proportional to the flux, so w obeys

    w_t + (v w)_x = −y(x, t, S w)/S,    v w = λ(t) at x = 0,

with only the time-based losses y as a source. A step's yield is then exact on any grid.

A factory's state is a row of cells. A plant's has two more axes, (cells, lines, products), and
what belongs to a line has the shape (lines, 1).
"""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..equations.fluxes import AbstractNumericalFlux
from ..equations.laws import AbstractLaw, AbstractNonlocalLaw, LinearAdvection, States
from ..parameters import Scalar
from ..tuning.fusion import split_last
from .speed import AbstractSpeed

ByCell = Float[Array, "cells *products"]
ByFace = Float[Array, "cells+1 *products"]
ByProduct = Float[Array, "*products"]
ByLine = Float[Array, "*lines"]

PRODUCTS = "products"


def times(factor: Array | None, values: Array) -> Array:
    """`factor` times `values`, where None stands for 1 and costs nothing."""
    return values if factor is None else factor * values


class UniformFlow(LinearAdvection):
    """The paper's factory with its WIP frozen: one speed all along the line."""

    rightward: ClassVar[bool] = True
    line_speed: ByLine = eqx.field(kw_only=True)

    def slowest(self, w: ByFace) -> ByLine:
        """The least value of the speed law, whatever the uptime and the paces."""
        return self.line_speed


class LocalFlow(AbstractLaw):
    """A line whose speed depends on the local density too, with its WIP frozen.

    Its methods take states at the faces, where `local_weight` is a·S(x).
    """

    law: "FactoryLaw"
    local_weight: ByFace
    shared_load: ByLine

    def loads(self, w: States, faces: slice = slice(None)) -> States:
        return self.law.weighed(self.local_weight[faces] * w) + self.shared_load

    def speeds(self, w: States, faces: slice = slice(None)) -> States:
        return self.law.moving(self.law.line_speed(self.loads(w, faces)))

    def flux(self, u: States) -> States:
        return u * self.speeds(u)

    def flux_across(self, entering: ByCell, leaving: ByCell) -> ByCell:
        out = leaving * self.speeds(leaving, slice(1, None))
        return out - entering * self.speeds(entering, slice(-1))

    def slowest(self, w: ByFace) -> ByLine:
        return self.law.line_speed(self.loads(w)).min(axis=0)


class LocalFlux(AbstractNumericalFlux):
    """A monotone flux for `LocalFlow`.

    Where the flux rises with the density it is upwind. Otherwise material moves at the speed of
    the stage ahead (Hilliges and Weidlich's flux), which is monotone for any falling speed law.
    """

    congests: bool = eqx.field(static=True)

    def __call__(self, law: AbstractLaw, left: ByFace, right: ByFace, ratio: Scalar) -> ByFace:
        assert isinstance(law, LocalFlow)
        return left * law.speeds(right if self.congests else left)

    def _waves(self, flow: LocalFlow, left: ByFace, right: ByFace) -> tuple[ByFace, ByFace]:
        """The speed of the material, and that at which a change ahead of it is felt behind."""
        law = flow.law
        speed, slope = law.speed_and_slope(flow.loads(right))
        carried = law.weighed(flow.local_weight * times(law.pace, left))
        return law.moving(speed), -times(law.uptime, slope * carried)

    def signal_speed(self, law: AbstractLaw, left: ByFace, right: ByFace) -> Scalar:
        assert isinstance(law, LocalFlow)
        if not self.congests:
            return law.speeds(left)[1:].max()
        forward, backward = self._waves(law, left, right)
        return (forward[1:] + backward[:-1]).max()

    def is_monotone(self, law: AbstractLaw, left: ByFace, right: ByFace) -> Bool[Array, ""]:
        assert isinstance(law, LocalFlow)
        if not self.congests:
            return jnp.array(True)
        forward, backward = self._waves(law, left, right)
        return ~jnp.any((forward < 0) | (backward < -1e-9 * forward.max()))


class FactoryLaw(AbstractNonlocalLaw):
    """f = uptime · pace · v(load/capacity_factor) · w. A field that is None has no effect.

    Attributes:
        speed: The law v.
        survival: S, averaged over each cell.
        local_share: The weight of the local density in the load.
        face_survival: S just past each face.
        uptime: The share of the time that each line runs.
        capacity_factor: Each line's size.
        pace: Each product's pace, in a plant.
        work: Each product's work, in a plant.
        queue: What waits before the line, in the units of w. It counts as WIP.
        in_lane: Whether this is one product's law, under a `vmap` over the axis `PRODUCTS`.
    """

    speed: AbstractSpeed
    survival: ByCell | None
    local_share: ByLine | None
    face_survival: ByFace
    uptime: ByLine | None = None
    capacity_factor: ByLine | None = None
    pace: ByProduct | None = None
    work: ByProduct | None = None
    queue: ByProduct | None = None
    in_lane: bool = eqx.field(static=True, default=False)

    def density(self, w: ByCell) -> ByCell:
        return times(self.survival, w)

    def wip(self, w: ByCell) -> ByProduct:
        inside = self.density(w).sum(axis=0) * (1 / len(w))
        return inside if self.queue is None else inside + self.face_survival[0] * self.queue

    def summed(self, values: Array) -> Array:
        """The sum over each line's products."""
        if self.work is None:
            return values
        total: Array = (
            jax.lax.psum(values, PRODUCTS) if self.in_lane else values.sum(axis=-1, keepdims=True)
        )
        return total

    def weighed(self, values: Array) -> Array:
        """Σ work · pace · values over each line's products: its load, from their WIP."""
        return values if self.work is None else self.summed(times(self.pace, self.work) * values)

    def local_load(self, w: ByCell) -> ByCell:
        """The weighed density, with its constant factors multiplied first: outside the loop."""
        if self.work is None:
            return self.density(w)
        return self.summed(times(self.survival, times(self.pace, self.work)) * w)

    def line_speed(self, load: Array) -> Array:
        return self.speed(
            load if self.capacity_factor is None else load * (1 / self.capacity_factor)
        )

    def speed_and_slope(self, load: Array) -> tuple[Array, Array]:
        both: tuple[Array, Array] = jax.jvp(self.line_speed, (load,), (jnp.ones_like(load),))
        return both

    def moving(self, line_speed: Array) -> Array:
        """Each product's speed."""
        return times(self.pace, times(self.uptime, line_speed))

    def frozen(self, u: ByCell) -> UniformFlow | LocalFlow:
        return self._at(self.wip(u))

    def frozen_after(
        self, u: ByCell, ratio: Scalar, influx: ByProduct, out_of: ByCell
    ) -> UniformFlow | LocalFlow:
        if self.survival is None:
            gain = influx - split_last(out_of)[1]
        else:
            gain = self.survival[0] * influx - (self.survival_drops() * out_of).sum(axis=0)
        return self._at(self.wip(u) + ratio / len(u) * gain)

    def survival_drops(self) -> ByCell:
        """The WIP that is gone, lost or finished, for each unit of flux out of each cell."""
        assert self.survival is not None
        return -jnp.diff(self.survival, axis=0, append=jnp.zeros_like(self.survival[:1]))

    def _at(self, wip: ByProduct) -> UniformFlow | LocalFlow:
        load = self.weighed(wip)
        if self.local_share is None:
            speed = self.line_speed(load)
            return UniformFlow(self.moving(speed), line_speed=speed)
        return LocalFlow(self, self.local_share * self.face_survival, (1 - self.local_share) * load)
