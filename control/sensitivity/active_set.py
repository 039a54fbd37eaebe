"""The limits on a plan as linear inequalities about its optimum, and which of them hold it."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffsplit.parameters import HostArray

from ..search import Optimum

_TIGHT = 1e-9  # in typical quantities
NEAR = 0.02
"""Limits with more room than this, in typical quantities, are left out of the local model."""


class Row(NamedTuple):
    """normal · step ≤ room, where `room` rises by `rate` for each unit of the limit `name`."""

    normal: HostArray
    room: float
    name: str
    period: int
    rate: float

    def reversed(self) -> "Row":
        return self._replace(normal=-self.normal, room=-self.room, rate=-self.rate)


def release_rows(optimum: Optimum) -> list[Row]:
    """The limits on releases that are near, each under its own name, in typical quantities."""
    problem, releases, quantity = optimum.problem, optimum.releases, optimum.terms.quantity
    limits, unit = problem.limits, np.eye(problem.periods)
    least, most = (np.broadcast_to(bound, problem.periods) for bound in (limits.min, limits.max))
    if (lot := limits.lot_size) is not None:
        least, most = np.ceil(least / lot - _TIGHT) * lot, np.floor(most / lot + _TIGHT) * lot
    draining = optimum.wip_limit.draining if optimum.wip_limit else 0
    rows = []
    for k, release in enumerate(releases):
        if k < len(limits.frozen):
            fixed = Row(unit[k], 0, "frozen", k, 1)
            rows += [fixed, fixed.reversed()]
            continue
        floors = [Row(-unit[k], (release - least[k]) / quantity, "min", k, -1)]
        ceilings = [Row(unit[k], (most[k] - release) / quantity, "max", k, 1)]
        before = releases[k - 1] if k else problem.previous_release
        if limits.max_change is not None and before is not None:
            stride = optimum.envelope.max_change if k else limits.max_change
            rise, change = unit[k] - unit[k - 1] * (k > 0), float(release - before)
            floors.append(Row(-rise, (stride + change) / quantity, "max_change", k, 1))
            ceilings.append(Row(rise, (stride - change) / quantity, "max_change", k, 1))
        if k < draining:  # the release is the least allowed, whichever limit sets that
            lowest = min(floors, key=lambda row: row.room)
            lowest = lowest if lowest.room <= _TIGHT else Row(unit[k], 0, "", k, 0)
            floors, ceilings = [lowest], [lowest.reversed()]
        rows += floors + ceilings
    return [row for row in rows if row.room <= NEAR]


@dataclasses.dataclass(frozen=True)
class HeldOptimum:
    """The optimum of a quadratic model with the `active` rows held as equalities.

    Attributes:
        by_force: The optimum's move for each unit added to the gradient.
        by_room: Its move for each unit of room added to each active row.
        flat: How many directions along the active limits have no clear upward curvature.
    """

    active: NDArray[np.intp]
    by_force: HostArray
    by_room: HostArray
    flat: int


def hold_active(
    hessian: HostArray, gradient: HostArray, normals: HostArray, room: HostArray
) -> HeldOptimum:
    """Find the active rows, and solve the optimality conditions with them held.

    The optimiser's multipliers cannot name them: it spreads each over many time steps, and stops
    a little short of a limit. So the model is minimised exactly, through its dual, which is a
    non-negative least-squares problem whose solution uses independent rows only.
    """
    from scipy.optimize import nnls

    active = np.zeros(0, dtype=np.intp)
    if len(room):
        curvatures, axes = np.linalg.eigh(hessian)
        sizes = np.maximum(np.abs(curvatures), 1e-9 * np.abs(curvatures).max() + 1e-12)
        whiten = axes / np.sqrt(sizes)
        rows, pull = normals @ whiten, whiten.T @ gradient
        # The nearest point to the free minimum in a polyhedron (Lawson and Hanson's LDP).
        lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        passed = -(np.maximum(room, 0) + _TIGHT + rows @ pull) / lengths
        passed /= max(passed.max(), 1e-300) if passed.max() > 0 else math.inf
        system = np.vstack([-rows.T / lengths, passed])
        weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=30 * sum(system.shape))
        active = np.flatnonzero(weights > 1e-12 * weights.max())

    held = normals[active]
    onto = np.linalg.pinv(held, rtol=1e-10)
    shares, directions = np.linalg.eigh(onto @ held)
    along = directions[:, shares < 0.5]
    curvatures, axes = np.linalg.eigh(along.T @ hessian @ along)
    firm = curvatures > 1e-11 * np.abs(hessian).max()
    basis = along @ axes[:, firm]
    by_force = -(basis / curvatures[firm]) @ basis.T
    return HeldOptimum(active, by_force, onto + by_force @ hessian @ onto, int(np.sum(~firm)))
