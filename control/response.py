"""A cheap linear model of how a run responds to a change in releases.

What leaves at time t entered at a(t), where the distance X travelled satisfies X(t) − X(a) = 1.
Linearising that, with cumulative releases R and output O, line yield y and exit density ρ:

    δO(t) = y δR(a) + ρ [δX(t) − δX(a)],   δX' = v'(W) δW,   δW ≈ (δR − δO/y)(1 + y)/2.

It only steers searches, whose every step is judged on the simulator, so its errors cost
iterations and never accuracy.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from diffsplit.parameters import HostArray

from .problem import Problem


class Response(NamedTuple):
    """Derivatives of closing inventory and WIP (rows) by each period's release (columns)."""

    inventory: HostArray
    wip: HostArray

    @property
    def output(self) -> HostArray:
        return np.diff(self.inventory, axis=0, prepend=0)


def linear_response(problem: Problem, ledger: Any) -> Response:
    """The response about the run in `ledger`."""
    factory, lengths, n = problem.factory, np.asarray(problem.period), problem.periods
    wip = np.maximum(ledger.wip, 1e-6 * problem.typical_quantity)
    speed, faster = np.asarray(factory.speed(np.stack([wip, wip * (1 - 1e-4)])))  # type: ignore[arg-type]
    speed = np.maximum(speed, 1e-3 * speed.max() + 1e-300)
    # Above an elasticity of 1 the line is unstable, and the response would grow without bound.
    elasticity = np.clip((faster / speed - 1) * 1e4, 0, 1)
    local = 0.0 if factory.local_share is None else float(factory.local_share)
    left = ledger.output.sum() + ledger.loss.sum()
    survival = max(ledger.output.sum() / left, 1e-3) if left > 0 else 1.0

    wave_speed = speed * np.maximum(1 - local * elasticity, 0.2)
    distance = np.append(0, np.cumsum(wave_speed * lengths))
    entry = np.interp(distance[1:] - 1, distance, np.arange(n + 1.0))
    # Row k: the share of each period that lies before the entry of what leaves as k ends.
    before_entry = np.clip(entry[:, None] - np.arange(n), 0, 1)
    in_transit = np.tri(n) - before_entry

    exit_density = ledger.output / lengths / wave_speed
    slowing = (1 - local) * elasticity * speed / wip * lengths
    delayed = exit_density[:, None] * in_transit * slowing  # output held back per unit of WIP
    mean_survival = (1 + survival) / 2
    feedback = np.eye(n) - mean_survival / survival * delayed
    # A loop gain near 1 in one period would make the system singular.
    np.fill_diagonal(feedback, np.maximum(feedback.diagonal(), 0.1))
    by_wip = solve_triangular(feedback, mean_survival * in_transit, lower=True, check_finite=False)
    # A period's releases cannot add more to the WIP than themselves.
    by_wip = np.clip(by_wip, -1, 1)
    return Response(survival * (np.tri(n) - by_wip / mean_survival), by_wip)
