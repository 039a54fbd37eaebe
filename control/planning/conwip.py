"""CONWIP within a problem's limits: unit by unit, or reviewed once a period."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffsplit import AbstractRelease, Observation
from diffsplit.parameters import HostArray, Periods, Scalar, as_parameter

from ..model.layout import yields
from ..model.objectives import Ledger
from ..model.problem import Problem, host_score
from .policies import Conwip

_TOLERANCE = 1e-3  # of the level
_MOST_RUNS = 20


class _Bounded(AbstractRelease):
    """A policy whose rate is kept between each period's least and greatest."""

    policy: AbstractRelease
    least: Periods
    most: Periods

    def rate(self, t: Scalar, observed: Observation) -> Array:
        k = observed.period
        return jnp.clip(self.policy.rate(t, observed), self.least[k], self.most[k])


def runs_unit_by_unit(problem: Problem) -> bool:
    """Whether the true rule can keep the limits: lots and `max_change` bind whole periods."""
    return not (
        problem.is_plant or problem.limits.lot_size or problem.limits.max_change is not None
    )


def true_rule(problem: Problem, level: float) -> Any:
    """The policy, with `min`, `max` and `frozen` held as rates."""
    bounds = problem.envelope()
    rates: Any = np.array([bounds.lower, bounds.upper]) / problem.period
    return _Bounded(Conwip(as_parameter(level)), *rates)


class WipHolder:
    """Releases, evenly over each period, what brings its closing WIP to one level.

    That is a schedule, so it can keep lots and `max_change`, and needs nothing more compiled. It is
    found by Newton's method, for each level from the releases of the last.
    """

    def __init__(self, problem: Problem, start: HostArray) -> None:
        self.bounds = problem.envelope()
        self.releases = self.bounds.fit(start, in_lots=False)
        self.last: tuple[Problem, float, Ledger] | None = None
        factory, periods = problem.factory, problem.periods
        self.running = np.asarray(factory.uptimes(periods) * problem.period)
        self.size = np.asarray(factory.capacity_factors(periods))
        self.survival = float(np.mean(yields(factory, periods).midway))

    def run(self, problem: Problem, level: float) -> tuple[float, Ledger]:
        """The objective and ledger of the rule. Where a limit binds, the WIP misses the level."""
        if self.last is None or self.last[0] is not problem:
            self.last = problem, *host_score(problem, self.releases)
        tolerance = _TOLERANCE * (level or problem.typical_quantity)
        for _ in range(_MOST_RUNS):
            releases, moved = self._corrected(problem, np.asarray(self.last[2].wip), level)
            if moved <= tolerance:
                break
            self.last = problem, *host_score(problem, releases)
            self.releases = releases
        if self.bounds.lot_size is not None:
            return host_score(problem, self.bounds.fit(self.releases))
        return self.last[1:]

    def _corrected(self, problem: Problem, wip: HostArray, level: float) -> tuple[HostArray, float]:
        """A Newton step, taken period by period so that limits can bind, and the most WIP it moves.

        The WIP changes by what more was released since the material that is now leaving entered,
        and by what the line holds back for having been slowed since then.
        """
        factory, periods = problem.factory, len(wip)
        load: Any = np.maximum(wip, 1e-6 * problem.typical_quantity) / self.size
        speed, faster = np.asarray(factory.speed(np.stack([load, load * (1 - 1e-4)])))
        speed = np.maximum(speed, 1e-3 * faster.max() + 1e-300)
        elasticity = np.clip((faster / speed - 1) * 1e4, 0, 0.95)
        local = float(factory.local_share or 0)
        moves = speed * (1 - local * elasticity) * self.running
        distance = np.append(0, moves.cumsum())
        entry = np.interp(distance[1:] - 1, distance, np.arange(periods + 1.0), left=0)
        slowing = ((1 - local) * elasticity * moves).tolist()

        releases, moved = self.releases.copy(), 0.0
        carried = [0.0]  # the running total of both causes
        for k, entered in enumerate(entry.tolist()):
            first = min(int(entered), k)
            share = 1 - (entered - first)  # of the period `first` that is still in the line
            if first == k:
                earlier = 0.0
            else:
                earlier = carried[k] - carried[first + 1]
                earlier, share = earlier + share * (carried[first + 1] - carried[first]), 1.0
            gain, damping = share * self.survival, max(1 - share * slowing[k], 0.05)
            low, high = self.bounds.reachable(k, releases)
            wanted = releases[k] + ((level - wip[k]) * damping - earlier) / max(gain, 1e-12)
            releases[k] = min(max(wanted, low), high)
            extra = releases[k] - self.releases[k]
            change = (earlier + gain * extra) / damping
            carried.append(carried[k] + self.survival * extra + slowing[k] * change)
            moved = max(moved, abs(change))
        return releases, moved
