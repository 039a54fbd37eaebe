"""Flux functions f(u) of the balance law u_t + f(u)_x = g."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .parameters import Cells, Scalar, as_parameter

States = Float[Array, "*shape"]


class AbstractLaw(eqx.Module):
    """A local flux function. Subclass it and define `flux`."""

    rightward: ClassVar[bool] = False
    """True where f' ≥ 0 by construction, which spares the upwind flux a choice of side."""

    @abc.abstractmethod
    def flux(self, u: States) -> States:
        """f(u), element by element."""

    def wave_speed(self, u: States) -> States:
        """f'(u), element by element."""
        speed: States = jax.jvp(self.flux, (u,), (jnp.ones_like(u),))[1]
        return speed

    def speed_range(self, low: Scalar, high: Scalar) -> tuple[Scalar, Scalar]:
        """The least and greatest f' for states from `low` to `high`."""
        speeds = self.wave_speed(jnp.linspace(low, high, 65))
        return speeds.min(), speeds.max()

    def flux_across(self, entering: Cells, leaving: Cells) -> Cells:
        """The change in f from each cell's left face to its right face."""
        return self.flux(leaving) - self.flux(entering)


class AbstractNonlocalLaw(eqx.Module):
    """A flux that depends on the whole state, as the factory's does on its WIP."""

    @abc.abstractmethod
    def frozen(self, u: Cells) -> AbstractLaw:
        """The local law that holds while the state is `u`."""


class LinearAdvection(AbstractLaw):
    """f(u) = speed · u."""

    speed: Scalar = eqx.field(converter=as_parameter, default=1.0)

    def flux(self, u: States) -> States:
        return self.speed * u

    def speed_range(self, low: Scalar, high: Scalar) -> tuple[Scalar, Scalar]:
        return self.speed, self.speed
