"""Numerical fluxes F(left, right): consistent, and monotone under the CFL condition."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .laws import AbstractLaw
from .parameters import Faces, Scalar


def _speed_range(law: AbstractLaw, left: Faces, right: Faces) -> tuple[Scalar, Scalar]:
    return law.speed_range(jnp.minimum(left, right).min(), jnp.maximum(left, right).max())


class AbstractNumericalFlux(eqx.Module):
    """The flux through each face, from the states on its two sides. Define `__call__`."""

    @abc.abstractmethod
    def __call__(self, law: AbstractLaw, left: Faces, right: Faces, ratio: Scalar) -> Faces:
        """F(left, right), where `ratio` is Δt/Δx."""

    def signal_speed(self, law: AbstractLaw, left: Faces, right: Faces) -> Scalar:
        """The speed s for which s·Δt/Δx ≤ 1 makes the step monotone on these states."""
        slowest, fastest = _speed_range(law, left, right)
        return jnp.maximum(-slowest, fastest)

    def is_monotone(self, law: AbstractLaw, left: Faces, right: Faces) -> Bool[Array, ""]:
        """False where these states are outside what the flux can handle."""
        return jnp.array(True)


class Upwind(AbstractNumericalFlux):
    """f of the state that the waves come from. All waves must go the same way."""

    def __call__(self, law: AbstractLaw, left: Faces, right: Faces, ratio: Scalar) -> Faces:
        if law.rightward:
            return law.flux(left)
        slowest, _ = _speed_range(law, left, right)
        return law.flux(jnp.where(slowest >= 0, left, right))

    def is_monotone(self, law: AbstractLaw, left: Faces, right: Faces) -> Bool[Array, ""]:
        slowest, fastest = _speed_range(law, left, right)
        return ~(slowest < 0) if law.rightward else ~((slowest < 0) & (fastest > 0))
