"""A balance law with everything that its discretisation needs but the grid."""

from collections.abc import Callable

import equinox as eqx

from .boundaries import AbstractBoundary, Outflow, Periodic
from .fluxes import AbstractNumericalFlux, Upwind
from .laws import AbstractLaw, AbstractNonlocalLaw
from .parameters import Cells, Scalar
from .sources import AbstractSource, Source


class BalanceLaw(eqx.Module):
    """u_t + f(u)_x = g(x, t, u) on an interval.

    Args:
        law: The flux function f.
        source: g, as a source module or a plain function of (x, t, u). None is no source.
        flux: The numerical flux.
        left: The left boundary; open by default.
        right: The right boundary; open by default, and periodic if the left one is.
        domain: The two ends.
    """

    law: AbstractLaw | AbstractNonlocalLaw
    source: AbstractSource | None
    flux: AbstractNumericalFlux
    left: AbstractBoundary
    right: AbstractBoundary
    domain: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self,
        law: AbstractLaw | AbstractNonlocalLaw,
        source: AbstractSource | Callable[[Cells, Scalar, Cells], Cells] | None = None,
        *,
        flux: AbstractNumericalFlux | None = None,
        left: AbstractBoundary | None = None,
        right: AbstractBoundary | None = None,
        domain: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        self.law = law
        plain = source is not None and not isinstance(source, AbstractSource)
        self.source = Source(source) if plain else source  # type: ignore[assignment, arg-type]
        self.flux = Upwind() if flux is None else flux
        self.left = Outflow() if left is None else left
        default_right = Periodic() if isinstance(left, Periodic) else Outflow()
        self.right = default_right if right is None else right
        self.domain = (float(domain[0]), float(domain[1]))

    def __check_init__(self) -> None:
        if isinstance(self.left, Periodic) != isinstance(self.right, Periodic):
            raise ValueError("A periodic boundary joins both ends: give `Periodic()` for both.")
        if not self.domain[0] < self.domain[1]:
            raise ValueError(f"A domain runs from left to right (got {self.domain}).")

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    def local_law(self, u: Cells) -> AbstractLaw:
        """The flux function while the state is `u`."""
        return self.law.frozen(u) if isinstance(self.law, AbstractNonlocalLaw) else self.law
