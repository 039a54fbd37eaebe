"""One step of sequential quadratic programming, which takes linear costs and limits exactly.

The programme has the kinks of the objective and every limit on the sparse linear model of the
plant. Its linear term is the exact gradient of the Lagrangian less the model's own share of it, so
where no step is left, the true optimality conditions hold, whatever the model's errors.
"""

from typing import Any, NamedTuple

import numpy as np

from diffsplit.parameters import HostArray

from ...model.layout import layout
from ...model.problem import Problem
from ...model.rows import Rows, in_each_period, rises
from .bends import bends_at
from .lagrangian import Multipliers
from .programme import Programme
from .response import Paths, Profile, add_response, crowding, trace_paths
from .setting import Setting

_BY_RELEASE = 0.2  # the damping of each release, beside that of their running total
FIRST_DAMPING = 0.3
_WIDE_REACH = 0.5
_HARD = 1e3  # the price of passing a constraint, in costs of missing all demand for a period


class Iterate(NamedTuple):
    """A schedule, its run, and the Lagrangian's gradient at `multipliers`. Rows are products."""

    releases: HostArray
    overtime: Any
    value: float
    ledger: Any
    excesses: tuple[HostArray, ...]
    profile: Profile
    multipliers: Multipliers
    by_release: HostArray
    by_overtime: Any
    by_size: HostArray

    def paths(self, problem: Problem) -> Paths:
        return trace_paths(problem.with_overtime(self.overtime), self.profile)


class Step(NamedTuple):
    """A move, what the model says of it, and the multipliers there.

    Attributes:
        supply: The change in cumulative good releases, in typical quantities.
        gain: The predicted fall in the objective, with the charge for levelling.
        excesses: Each constraint's predicted excess.
        on_bounds: What a unit more on each release's bound would save; negative at a lower one.
        on_changes: Likewise for `max_change`.
    """

    releases: HostArray
    overtime: Any
    supply: HostArray
    gain: float
    excesses: tuple[HostArray, ...]
    multipliers: Multipliers
    on_bounds: HostArray
    on_changes: HostArray


def sparse_step(
    setting: Setting, at: Iterate, paths: Paths, damping: HostArray, reach: Any, accuracy: float
) -> Step | None:
    """The best move on the model, held back by `damping` in each period of each product."""
    problem, sizes = setting.problem, setting.each(setting.sizes)
    unit, shape = float(setting.units.mean()), sizes.shape
    programme, excesses = Programme(), at.excesses
    response = add_response(programme, problem, paths, setting.sizes, reach)
    change = response.change

    # The linear and squared terms, kept to work out the gain without the damping.
    linear: list[tuple[Rows, Any]] = [(change.releases, at.by_release)]
    squared: list[tuple[Rows, Any]] = []
    stiffness = damping * setting.each(setting.units) / sizes**2 / unit
    programme.square(response.supply, stiffness)
    programme.square(change.releases, stiffness * _BY_RELEASE)

    # It is an estimate, which would hold back a search whose steps succeed or close in on kinks.
    trusted = np.exp(np.log(damping).mean()) / FIRST_DAMPING
    narrowed = (reach / _WIDE_REACH) ** 2 if problem.has_kinks else 1
    if (bend := min(trusted, narrowed, 1) * crowding(problem, paths, at.by_size)).any():
        plant = layout(problem.factory)
        summing = plant.by_line(plant.work)
        flow = np.outer(summing @ setting.sizes + 1e-300, np.ones(problem.periods))
        work = programme.variables(flow)
        started = in_each_period(summing, problem.periods) @ change.releases
        programme.equate((work - started) / flow)
        squared.append((work, bend / flow**2))

    lower, upper = (
        np.array([getattr(x, end) for x in setting.bounds]) for end in ("lower", "upper")
    )
    # The solver keeps inside its bounds, so it needs a little room between them.
    low, high = (lower - at.releases) / sizes - 1e-9, (upper - at.releases) / sizes + 1e-9
    bounded = programme.bound(change.releases / sizes, low, high)
    if response.overtime is not None and response.longer is not None:
        linear.append((response.overtime, at.by_overtime))
        programme.bound(
            response.overtime, -at.overtime - 1e-9, problem.overtime_room - at.overtime + 1e-9
        )
        # Running a share longer does to a line's queue what releasing that share less does.
        by_line = layout(problem.factory).by_line() @ (stiffness * sizes**2) + 1e-9
        programme.square(response.overtime, by_line)
        programme.square(response.longer, by_line)

    later, before = setting.links
    rising, risen = (
        change.releases[later] - change.releases[before],
        at.releases.flat[later] - at.releases.flat[before],
    )
    most = setting.each([bounds.max_change for bounds in setting.bounds]).flat[later]
    size, level = sizes.flat[later], setting.levelling.flat[later]
    ramped = np.flatnonzero(np.isfinite(most))
    ramps = programme.bound(
        (rising / size)[ramped],
        ((-most - risen) / size)[ramped] - 1e-9,
        ((most - risen) / size)[ramped] + 1e-9,
    )
    if level.any():
        up, down = programme.variables(size, 0), programme.variables(size, 0)
        programme.equate((up - down - rising) / size, risen / size)
        programme.charge(up + down, (level + 1e-9 * unit / size) / unit)
    if np.any(problem.smoothing):
        # In the first period a change counts only after a previous release.
        smoothing = 2 * setting.each(problem.smoothing)
        last = np.nan if problem.previous_release is None else problem.previous_release
        smoothing[:, 0] *= ~np.isnan(last)
        squared.append((rises(change.releases, problem.periods), smoothing))

    inventory = np.atleast_2d(at.ledger.inventory)
    kinked = bends = None
    if problem.has_kinks:
        linear.append((change.inventory, -at.multipliers.inventory))
        total = -change.inventory
        for slope, length, side in setting.kinks:
            piece = programme.variables(sizes, 0, length)
            programme.charge(piece, slope / unit + 1e-9 / sizes)
            total = total + side * piece
        kinked = programme.equate(total / sizes, inventory / sizes)
    elif (bends := bends_at(setting, at.ledger)) is not None:
        linear.append((change.inventory, -bends.slope(bends.inventory)))
        bends.add_to(programme, change.inventory, sizes, unit)
    elif (curvature := problem.curvature(at.ledger, setting.width)) is not None:
        output = rises(response.finished, problem.periods)
        for rows, bend in ((output, curvature.output), (change.inventory, curvature.inventory)):
            if np.any(bend):
                value = programme.variables(sizes)
                programme.equate((value - rows) / sizes)
                squared.append((value, bend + np.zeros(shape)))

    limited, moves = [], []
    for constraint, excess, prices in zip(
        setting.constraints, excesses, at.multipliers.constraints, strict=True
    ):
        moves.append(rows := constraint.linearise(at.ledger, change))
        passed = programme.variables(np.ones(excess.size), 0)
        programme.charge(passed, np.full(excess.size, _HARD * len(sizes)))
        limited.append(programme.bound(rows - passed, -np.inf, -excess))
        linear.append((rows, -prices))
    for rows, slope in linear:
        programme.charge(rows, slope / unit)
    for rows, bend in squared:
        programme.square(rows, bend / unit)

    solution = programme.solve(accuracy / unit)
    if solution is None:
        return None
    x, duals = solution.x, unit * solution.inequalities
    releases = np.clip(at.releases + (change.releases @ x).reshape(shape), lower, upper)
    # An interior-point method ends just inside the bounds that hold.
    for bound in (lower, upper):
        releases = np.where(np.abs(releases - bound) < 1e-5 * sizes, bound, releases)
    gain = setting.unevenness(at.releases) - setting.unevenness(releases)
    gain -= sum(float(np.ravel(slope) @ (rows @ x)) for rows, slope in linear)
    gain -= sum(float(np.ravel(bend) @ (rows @ x) ** 2) / 2 for rows, bend in squared)
    at_kinks = at.multipliers.inventory
    stocked = (change.inventory @ x).reshape(shape)
    if bends is not None:
        gain += (bends.cost(bends.inventory) - bends.cost(bends.inventory + stocked)).sum()
    if kinked is not None:
        gain += (setting.kinked_costs(inventory) - setting.kinked_costs(inventory + stocked)).sum()
        at_kinks = (-unit * solution.equalities[kinked].reshape(shape) / sizes).reshape(
            problem.shape
        )
    overtime = at.overtime
    if response.overtime is not None:
        room = problem.overtime_room
        overtime = np.clip(overtime + (response.overtime @ x).reshape(overtime.shape), 0, room)
        overtime = np.where(overtime < 1e-5, 0, np.where(overtime > room - 1e-5, room, overtime))
    on_changes = np.zeros(shape)
    on_changes.flat[later[ramped]] = np.abs(duals[ramps]) / size[ramped]
    prices = tuple(duals[rows].reshape(e.shape) for rows, e in zip(limited, excesses, strict=True))
    return Step(
        releases,
        overtime,
        (response.supply @ x).reshape(shape) / sizes,
        float(gain),
        tuple(e + (rows @ x).reshape(e.shape) for e, rows in zip(excesses, moves, strict=True)),
        Multipliers(at_kinks, prices),
        duals[bounded].reshape(shape) / sizes,
        on_changes,
    )
