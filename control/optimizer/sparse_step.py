"""One step of sequential quadratic programming, which takes linear costs and limits exactly.

The programme has the kinks of the objective and every limit on the sparse linear model of the
plant. Its linear term is the exact gradient of the Lagrangian less the model's own share of it, so
where no step is left, the true optimality conditions hold, whatever the model's errors.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from diffsplit.parameters import HostArray

from ..model.constraints import AbstractConstraint
from ..model.expected_cost import ExpectedCost
from ..model.layout import bill, layout
from ..model.limits import Envelope
from ..model.objectives import Cost, by_product
from ..model.problem import Problem
from ..model.rows import Rows, in_each_period, rises
from .lagrangian import Multipliers
from .programme import Programme
from .sparse_response import Paths, add_response, crowding

LEVELLING = 0.07
"""A change of one unit between two periods' releases is charged as this share of holding one.

Of schedules that cost the same, or within that, the level one then wins. A smaller charge would
let a plan zigzag to save a small part of one period's stock.
"""
_BY_RELEASE = 0.2  # the damping of each release, beside that of their running total
_SCORES, _CHANCES = np.array([[-1.5, 0.8, 1.5, 2.2, 3.5], [0, 0.79, 0.933, 0.986, 1]])
_USUAL_RISK = 0.2
FIRST_DAMPING = 0.3
_WIDE_REACH = 0.5
_HARD = 1e3  # the price of passing a constraint, in costs of missing all demand for a period


class Iterate(NamedTuple):
    """A schedule, its run, and the Lagrangian's gradient at `multipliers`. Rows are products."""

    releases: HostArray
    overtime: Any
    value: float
    ledger: Any
    paths: Paths | None
    multipliers: Multipliers
    by_release: HostArray
    by_overtime: Any
    by_size: HostArray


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


@dataclasses.dataclass(frozen=True)
class Setting:
    """What all the steps of a search share.

    Attributes:
        sizes: Each product's typical quantity.
        units: The cost of missing it.
        width: That of the rounding of kinks that are not taken exactly.
        fixed_cost: The part of the objective that no schedule changes.
    """

    problem: Problem
    bounds: tuple[Envelope, ...]
    constraints: tuple[AbstractConstraint, ...]
    sizes: HostArray
    units: HostArray
    width: Any
    fixed_cost: float

    def each(self, values: Any) -> HostArray:
        """A number, or one for each product, for every product and period."""
        return np.asarray(
            by_product(np.asarray(values)) + np.zeros((len(self.sizes), self.problem.periods))
        )

    @functools.cached_property
    def links(self) -> tuple[Any, Any]:
        """The flat indices of each release that follows another, and of that other."""
        before = np.array([bounds.before for bounds in self.bounds])
        product, period = np.nonzero(before >= 0)
        return product * before.shape[1] + period, product * before.shape[1] + before[before >= 0]

    @functools.cached_property
    def levelling(self) -> HostArray:
        goal = self.problem.goal.of_one_run
        if not isinstance(goal, Cost):
            return self.each(0)
        low, high = np.sort([self.each(goal.holding_cost), self.each(goal.backlog_cost)], axis=0)
        # A component that nobody orders is never owed, so its backlog cost means nothing.
        low = np.where(
            np.any(np.atleast_2d(self.problem.demand), axis=1, keepdims=True),
            low,
            self.each(goal.holding_cost),
        )
        return np.asarray(LEVELLING * np.where(low > 0, low, high / 100))

    def unevenness(self, releases: HostArray) -> float:
        later, before = self.links
        return float(
            self.levelling.flat[later] @ np.abs(releases.flat[later] - releases.flat[before])
        )

    @functools.cached_property
    def kinks(self) -> list[tuple[HostArray, Any, int]]:
        """The linear pieces of the inventory's cost: a slope, a length and a side of 0 for each."""
        goal = self.problem.goal
        assert isinstance(goal, Cost)
        holding, backlog = self.each(goal.holding_cost), self.each(goal.backlog_cost)
        pieces: list[tuple[HostArray, Any, int]] = [(holding, np.inf, 1), (backlog, np.inf, -1)]
        if self.problem.safety_stock is not None:
            stock = np.atleast_2d(self.problem.safety_stock) + 1e-9 * self.each(self.sizes)
            pieces.append((-backlog / 2, stock, 1))
        return pieces

    def kinked_costs(self, inventory: HostArray, products: Any = ...) -> HostArray:
        """The cost of each inventory, but for a constant."""
        (holding, _, _), (backlog, _, _), *safety = self.kinks
        cost: HostArray = np.where(inventory > 0, holding[products], -backlog[products]) * inventory
        for slope, stock, _ in safety:
            cost += (slope - holding)[products] * np.clip(inventory, 0, stock[products])
        return cost


class _Bends(NamedTuple):
    """The bend in the mean cost of each uncertain inventory, as a few quadratic pieces.

    One quadratic would not do: the cost is flat where stock is ample, and steep just below that.
    Its slope rises by `weight` in all, as the normal distribution does from 0 to 1.
    """

    inventory: HostArray
    spread: HostArray
    weight: HostArray

    def slope(self, inventory: HostArray) -> HostArray:
        return np.asarray(self.weight * np.interp(inventory / self.spread, _SCORES, _CHANCES))

    def cost(self, inventory: HostArray) -> HostArray:
        beyond = np.maximum(inventory[..., None] / self.spread[..., None] - _SCORES, 0)
        turns = np.diff(np.diff(_CHANCES) / np.diff(_SCORES), prepend=0, append=0)
        return np.asarray(self.weight * self.spread * (beyond**2 @ turns) / 2)

    def add_to(self, programme: Programme, change: Rows, sizes: HostArray, unit: float) -> None:
        short, ample = programme.variables(sizes, 0), programme.variables(sizes, 0)
        programme.charge(short, 1e-9 / sizes)
        programme.charge(ample, self.weight / unit + 1e-9 / sizes)
        total = ample - short - change
        for length, chance, rise in zip(
            np.diff(_SCORES), _CHANCES, np.diff(_CHANCES), strict=False
        ):
            piece = programme.variables(self.spread, 0, length * self.spread)
            programme.charge(piece, self.weight * chance / unit)
            programme.square(piece, self.weight * rise / (length * self.spread * unit))
            total = total + piece
        programme.equate(total / sizes, (self.inventory - _SCORES[0] * self.spread) / sizes)


def _bends(setting: Setting, ledger: Any) -> _Bends | None:
    problem = setting.problem
    goal, ledger = problem.on_average(ledger, setting.width)
    if problem.runs > 1 or not isinstance(goal, ExpectedCost):
        return None
    inventory = np.atleast_2d(
        ledger.inventory - (0 if problem.safety_stock is None else problem.safety_stock)
    )
    spread, weight = (
        goal.spreads + 0 * inventory,
        setting.each(goal.holding_cost + goal.backlog_cost),
    )
    if (inputs := bill(problem.factory)) is not None:
        # To be short of a component costs what it would to be short of its users, if they then are.
        flows = setting.sizes[:, None] * (inputs > 0) / np.maximum(setting.sizes @ inputs, 1e-300)
        own, at_risk = weight, np.maximum(ndtr(-inventory / spread), _USUAL_RISK)
        for _ in range(problem.factory.levels.max()):
            weight = own + flows.T @ (weight * at_risk)
    return _Bends(inventory, spread, weight)


def sparse_step(
    setting: Setting, at: Iterate, damping: HostArray, reach: Any, accuracy: float
) -> Step | None:
    """The best move on the model, held back by `damping` in each period of each product."""
    problem, sizes = setting.problem, setting.each(setting.sizes)
    unit, shape = float(setting.units.mean()), sizes.shape
    excesses = [constraint.excess(at.ledger) for constraint in setting.constraints]
    programme = Programme()
    assert at.paths is not None
    response = add_response(programme, problem, at.paths, setting.sizes, reach)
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
    if (bend := min(trusted, narrowed, 1) * crowding(problem, at.paths, at.by_size)).any():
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
    elif (bends := _bends(setting, at.ledger)) is not None:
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
    gain -= sum(np.ravel(slope) @ (rows @ x) for rows, slope in linear)
    gain -= sum(np.ravel(bend) @ (rows @ x) ** 2 / 2 for rows, bend in squared)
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
