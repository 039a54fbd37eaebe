"""The flux half of a step: the flux through every face, to first or second order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .equations.balance_law import BalanceLaw
from .equations.boundaries import AbstractBoundary, Periodic
from .equations.fluxes import AbstractWaveFlux, Upwind, apart
from .equations.laws import AbstractLaw, AbstractNonlocalLaw, LinearAdvection
from .limiter import Limiter
from .parameters import Cells, Faces, Scalar, namespace
from .tuning.fusion import neighbours, split_first, split_last, stored


class Transport(NamedTuple):
    """The flux half of a step: the law that held, the states beside each face, and the fluxes."""

    law: AbstractLaw
    left: Faces
    right: Faces
    into: Cells
    """The flux through each cell's left face."""
    out_of: Cells
    """The flux through each cell's right face."""

    @property
    def net(self) -> Cells:
        return self.out_of - self.into

    @property
    def influx(self) -> Scalar:
        return split_first(self.into)[0]

    @property
    def outflux(self) -> Scalar:
        return split_last(self.out_of)[1]

    @property
    def fluxes(self) -> Faces:
        return jnp.concatenate([self.into[:1], self.out_of])


class FluxStep(NamedTuple):
    """A flux step with Δt/Δx = `ratio`, whose middle is at time `t`."""

    equation: BalanceLaw
    ratio: Scalar
    t: Scalar
    limiter: Limiter

    def first_order(self, u: Cells) -> Transport:
        """F(u_j, u_{j+1})."""
        return self._between(self.equation.local_law(u), u, u)

    def second_order(self, u: Cells) -> Transport:
        """By the cheapest method that diminishes the variation under this law and flux."""
        law, flux = self.equation.law, self.equation.flux
        if isinstance(law, AbstractNonlocalLaw):
            # A conservative half step gives the mid-step load to second order, even across jumps.
            rough = self.first_order(u)
            return self._hancock(law.frozen_after(u, self.ratio / 2, rough.influx, rough.out_of), u)
        if isinstance(law, LinearAdvection) and isinstance(flux, Upwind):
            return self._hancock(law, u)
        if isinstance(flux, Upwind | AbstractWaveFlux):
            return self._limited_antidiffusion(law, u)
        return self._runge_kutta(law, u)

    def _hancock(self, law: AbstractLaw, u: Cells) -> Transport:
        """F of the face states moved half a step on. It would overshoot at a local law's shocks."""
        slope = self._slopes(u)
        if isinstance(law, LinearAdvection):
            leaving = stored(u + (0.5 - self.ratio / 2 * law.speed) * slope)
            return self._between(law, leaving - slope, leaving)
        slope = stored(slope)
        entering, leaving = u - slope / 2, u + slope / 2
        drift = self.ratio / 2 * law.flux_across(entering, leaving)
        return self._between(law, entering - drift, leaving - drift)

    def _limited_antidiffusion(self, law: AbstractLaw, u: Cells) -> Transport:
        """F, plus what it lacks of Lax and Wendroff's flux as far as the limiter allows.

        A face's jump Δu sends the waves f(right) − F forwards and f(left) − F backwards, which
        together have a Courant number ν. F lacks (1 − ν)/2 of each, which is limited against the
        like wave one face upstream. Harten's coefficients then sum to at most ν(2 − ν), so the
        step is TVD up to ν = 1.
        """
        states = stored(self._with_ghosts(u))
        left, right = states[:-1], states[1:]
        fluxes = stored(self.equation.flux(law, left, right, self.ratio))
        waves = law.flux(right) - fluxes, law.flux(left) - fluxes
        distinct = apart(left, right)
        secant = (waves[0] + waves[1]) / jnp.where(distinct, right - left, 1)
        speed = jnp.where(distinct, secant, jnp.abs(law.wave_speed((left + right) / 2)))
        # Scaled to at most Δu, as the limiter's tolerance is for differences of u.
        scale = stored(4 * self.ratio * (1 - self.ratio * speed))
        forwards, backwards = (
            self.limiter.of_differences((scale * wave)[:-1], (scale * wave)[1:], states[1:-1])
            for wave in waves
        )
        weights = self._away_from_inflections(law, u)
        weights = namespace(weights).pad(weights, 1, "wrap" if self._periodic else "constant")
        lacking = (weights * forwards)[:-1] + (weights * backwards)[1:]
        fluxes = stored(fluxes[1:-1] + lacking * (1 / (8 * self.ratio)))
        return self._with_ends(law, left[1:-1], right[1:-1], *split_first(fluxes))

    def _runge_kutta(self, law: AbstractLaw, u: Cells) -> Transport:
        """The mean flux of three Euler half steps (SSP-RK(3,2)), each TVD for any monotone flux."""
        weights = self._away_from_inflections(law, u)

        def half_step(stage: Cells, _: None) -> tuple[Cells, tuple[Cells, Cells]]:
            slope = stored(self._slopes(stage) * weights)
            transport = self._between(law, stage - slope / 2, stage + slope / 2)
            return stage - self.ratio / 2 * transport.net, (transport.into, transport.out_of)

        _, (into, out_of) = jax.lax.scan(half_step, u, length=3)
        return Transport(law, *self._face_states(u, u), into.mean(0), out_of.mean(0))

    def _away_from_inflections(self, law: AbstractLaw, u: Cells) -> Cells:
        """A weight on each slope: 1, but near 0 in and beside a jump across f'' = 0.

        A sharpened jump there can settle as a shock that breaks the entropy condition, on any grid
        (Kurganov, Petrova and Popov, 2007). Under the monotone step it cannot.
        """
        points = law.inflection_points(u.min(), u.max())
        if not len(points):
            return np.ones(len(u), u.dtype)  # type: ignore[return-value]  # folded when compiled
        kind = np.finfo(u.dtype)
        spread = u.var() + float(kind.eps) ** 0.5 * (u * u).mean() + float(kind.tiny) ** 0.2
        behind, ahead = neighbours(u, self._periodic)
        spans = (points[:, None] - behind) * (ahead - points[:, None]) * (len(u) / spread)
        across = stored((jnp.where(spans > 0, spans, 0) ** 2).sum(axis=0))
        return 1 / (1 + across + jnp.add(*neighbours(across, self._periodic)))

    @property
    def _periodic(self) -> bool:
        return isinstance(self.equation.left, Periodic)

    def _slopes(self, u: Cells) -> Cells:
        # Flat end cells cost O(Δx) in two cells, which leaves the L¹ order and outflow at two.
        behind, ahead = neighbours(u, self._periodic)
        return self.limiter(behind, u, ahead)

    def _face_states(self, entering: Cells, leaving: Cells) -> tuple[Faces, Faces]:
        """The states left and right of every face, from those at each cell's two faces."""
        before = self.equation.left.outside(entering[0], leaving[-1], self.t)
        after = self.equation.right.outside(leaving[-1], entering[0], self.t)
        return jnp.concatenate([before[None], leaving]), jnp.concatenate([entering, after[None]])

    def _with_ghosts(self, u: Cells) -> Cells:
        """`u` with two more cells beyond each end."""
        if self._periodic:
            return jnp.concatenate([u[-2:], u, u[:2]])
        left, right = self._face_states(u, u)
        return jnp.concatenate([left[:1], left[:1], u, right[-1:], right[-1:]])

    def _between(self, law: AbstractLaw, entering: Cells, leaving: Cells) -> Transport:
        """The numerical flux, from the states at each cell's left and right face."""
        left, right = self._face_states(entering, leaving)
        if law.rightward and isinstance(self.equation.flux, Upwind):
            out_of = stored(law.flux(leaving), forwards=False)
            return self._with_ends(law, left, right, law.flux(left[:1])[0], out_of)
        fluxes = stored(self.equation.flux(law, left, right, self.ratio))
        return self._with_ends(law, left, right, *split_first(fluxes))

    def _with_ends(
        self, law: AbstractLaw, left: Faces, right: Faces, first: Scalar, out_of: Cells
    ) -> Transport:
        """Give each boundary its say on the flux through it."""
        inner, last = split_last(out_of)
        if type(self.equation.right).face_flux is not AbstractBoundary.face_flux:
            out_of = jnp.concatenate([inner, self.equation.right.face_flux(last, self.t)[None]])
        into = jnp.concatenate([self.equation.left.face_flux(first, self.t)[None], inner])
        return Transport(law, left, right, into, out_of)
