"""How a smooth plan for one line moves, by the implicit function theorem.

At the optimum the Lagrangian's gradient is zero and the active limits hold exactly. Both stay so
as a parameter moves, which is a linear system for the schedule's derivative.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from diffsplit.parameters import HostArray

from ..model.objectives import Cost, Ledger
from ..model.parameters import ParameterMap, named_parameters
from ..model.problem import Problem
from ..model.wip_limit import wip_limit
from ..optimizer.merit import Terms
from ..planning.results import Plan
from ..runtime import Progress
from .active_set import NEAR, ActiveSet, Row, release_rows
from .adjoint import Adjoint
from .changes import limits_of
from .gradients import objective_size, relative_difference
from .shifts import Shift, Shifts
from .totals import cost_slopes, within

_NUDGE = 1e-5  # relative step for the WIP limit's own derivative; the limit is host code
_REACH = 0.01  # share of the WIP limit: the size of change for which the schedule's move is given
_UNEVEN = 0.25
_EMPTY = 1e-6  # in typical quantities


class _Local(NamedTuple):
    """The Lagrangian's gradient by the scaled releases, the two objectives, and the run."""

    gradient: Any
    objectives: Any
    ledger: Ledger


@eqx.filter_jit
def _push_forward(
    problem: Problem,
    horizon: Problem,
    parameter_map: ParameterMap,
    terms: Terms,
    point: Any,
    direction: Any,
) -> tuple[_Local, _Local]:
    def lagrangian(x: Any, values: Any) -> Any:
        value, ledger = parameter_map.problem(problem, values).score(
            x * terms.quantity, terms.width
        )
        reported = horizon.value_of(within(ledger, horizon.periods), terms.width)
        scaled = value / terms.unit
        # The limits on releases are linear, so only the WIP limit adds curvature.
        if terms.multipliers.wip is not None:
            scaled += (terms.multipliers.wip * ledger.step_wip).mean(axis=1).sum() / terms.quantity
        return scaled, (jnp.stack([reported, value]), ledger)

    def local(x: Any, values: Any) -> _Local:
        gradient, (objectives, ledger) = jax.grad(lagrangian, has_aux=True)(x, values)
        return _Local(gradient, objectives, ledger._replace(status=None))

    return jax.jvp(local, point, direction)


class _Linearisation:
    """The optimality conditions of a plan, differentiated one direction at a time."""

    def __init__(self, plan: Plan) -> None:
        self.optimum = optimum = plan.optimum
        self.parameters = named_parameters(plan.problem.factory)
        self.map = ParameterMap(plan.problem.factory, self.parameters)
        self.values = np.array([parameter.value for parameter in self.parameters])
        self.terms = jax.tree.map(np.asarray, optimum.terms)
        self.models = optimum.problem.without_limits(), plan.problem.without_limits()
        self.near = np.zeros((optimum.problem.periods, optimum.problem.grid.shape[1]), dtype=bool)
        self.room = np.zeros(0)
        if optimum.wip_limit is not None:
            wip = self.run(optimum.releases, self.values).step_wip
            room = (optimum.wip_limit.target - wip) / self.terms.quantity
            self.near = room <= NEAR
            self.room = room[self.near]

    def _evaluate(self, releases: HostArray, values: HostArray, direction: HostArray) -> Any:
        point = releases / self.terms.quantity, values
        tangent = direction[: len(releases)], direction[len(releases) :]
        return jax.device_get(_push_forward(*self.models, self.map, self.terms, point, tangent))

    def run(self, releases: HostArray, values: HostArray) -> Ledger:
        return self._evaluate(releases, values, np.zeros(len(releases) + len(values)))[0].ledger  # type: ignore[no-any-return]

    def along(self, direction: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """The change in the gradient, the objectives and each WIP that is near its limit."""
        change = self._evaluate(self.optimum.releases, self.values, direction)[1]
        wip = change.ledger.step_wip[self.near] / self.terms.quantity
        return change.gradient, change.objectives, wip

    def ceiling_slopes(self) -> HostArray:
        """How the ceiling on each near WIP moves with each parameter and, last, with `max_wip`."""
        problem, lowest = self.optimum.problem, self.optimum.envelope.lower
        if not self.near.any():
            return np.zeros((0, len(self.values) + 1))

        def ceiling(problem: Problem, values: HostArray) -> HostArray:
            moved = self.map.problem(problem, values)
            return wip_limit(moved, self.run(lowest, values)).target[self.near]

        now, columns = ceiling(problem, self.values), []
        for parameter, unit in zip(self.parameters, np.eye(len(self.values)), strict=True):
            step = _NUDGE * parameter.scale
            columns.append((ceiling(problem, self.values + step * unit) - now) / step)
        step = _NUDGE * problem.max_wip
        raised, level = (limits_of(problem)["max_wip"].raised(problem, by) for by in (step, 0))
        columns.append((ceiling(raised, self.values) - ceiling(level, self.values)) / step)
        return np.transpose(columns)


def implicit_shifts(plan: Plan, adjoint: Adjoint, say: Progress) -> Shifts:
    """It costs about three gradients for each period, and never plans again."""
    optimum, periods = plan.optimum, plan.problem.periods
    n, quantity = len(optimum.releases), float(optimum.terms.quantity)
    model = _Linearisation(plan)
    columns: list[tuple[HostArray, HostArray, HostArray]] = []
    directions = np.eye(n + len(model.values))
    for direction in directions:
        say(f"Differentiating the plan: {len(columns) + 1} of {len(directions)}")
        columns.append(model.along(direction))
    ceiling = model.ceiling_slopes()
    curvature, objectives, wip = (np.transpose(part) for part in zip(*columns, strict=True))

    rows = release_rows(optimum)
    room_slopes = np.vstack([np.zeros((len(rows), len(model.values))), ceiling[:, :-1] / quantity])
    room_slopes[len(rows) :] -= wip[:, n:]
    rows += [
        Row(normal, room, "max_wip", int(k), rate)
        for normal, room, k, rate in zip(
            wip[:, :n], model.room, np.nonzero(model.near)[0], ceiling[:, -1], strict=True
        )
    ]
    hessian = _hessian(curvature[:, :n], optimum.releases / quantity)
    system = ActiveSet(hessian, objectives[1, :n] / float(optimum.terms.unit), rows)
    reach, unevenness = _REACH * optimum.problem.max_wip / quantity, [0.0]

    def shift(force: HostArray, room: HostArray, direct: HostArray) -> Shift:
        # This is the envelope theorem, in a form that cancels the optimiser's last small error.
        # What lies past the horizon is no optimum by itself, and follows the schedule's move.
        tangent, move, uneven = system.answer(force, room, reach)
        minimised = float(objectives[1, :n] @ tangent + direct[1])
        beyond = float(np.diff(objectives[:, :n] @ move + direct)[0])
        unevenness.append(uneven)
        return Shift(minimised - beyond, minimised, quantity * move[:periods])

    gradient = {
        parameter.key: shift(curvature[:, n + i], room_slopes[:, i], objectives[:, n + i])
        for i, parameter in enumerate(model.parameters)
        if not parameter.places_a_step  # the plan's own grid is too coarse for that
    }
    limits, by_period, held = {}, {}, system.held
    active = [rows[i] for i in held.active]
    for name in dict.fromkeys(row.name for row in active if row.name):
        room = np.array([row.rate / quantity * (row.name == name) for row in rows])
        limits[name] = shift(np.zeros(n), room, np.zeros(2))
        parts = objectives[1, :n] @ held.by_room * room[held.active]
        by_period[name] = np.bincount([row.period for row in active], parts, n)[:periods].astype(
            float
        )

    difference = _difference_on_finer_grid(plan, adjoint, gradient) if adjoint.verify else None
    return Shifts(gradient, limits, by_period, difference, _warnings(held.flat, max(unevenness)))


def _hessian(columns: HostArray, releases: HostArray) -> HostArray:
    """The slope limiter has no second derivative on an empty stretch of the line.

    A release of nothing is held by its bound, so any firm curvature can stand in for its own.
    """
    hessian, empty = (columns + columns.T) / 2, releases < _EMPTY
    hessian[np.ix_(empty, empty)] = 0
    hessian[empty, empty] = np.abs(hessian).max() or 1.0
    if not np.isfinite(hessian).all():
        raise ValueError("The second derivatives are not finite. Check the functions of your own.")
    return hessian


def _difference_on_finer_grid(plan: Plan, adjoint: Adjoint, gradient: dict[str, Shift]) -> float:
    """Follow each parameter and the schedule's answer to it together, on the finer grid."""
    problem, optimum, prices = plan.problem, plan.optimum, None
    if problem.has_kinks and isinstance(problem.goal, Cost):
        inventory = np.asarray(optimum.score[1].inventory[: problem.periods])
        gaps = inventory, inventory - (0 if problem.safety_stock is None else problem.safety_stock)
        prices = cost_slopes(problem.goal, *(x / np.hypot(x, optimum.terms.width) for x in gaps))
    fine = adjoint.priced("objective", prices, optimum.releases[: problem.periods])
    parameters, shifts = named_parameters(problem.factory, gradient), gradient.values()
    moves = np.array([shift.releases for shift in shifts])
    followed = fine.by_parameter(parameters) + moves @ fine.by_release
    claimed = np.array([shift.objective for shift in shifts])
    return float(relative_difference(claimed, followed, parameters, objective_size(problem)).max())


def _warnings(flat: int, uneven: float) -> list[str]:
    warnings = []
    if flat:
        warnings.append(
            f"The best schedule is not unique: it can move in {flat} ways that the objective "
            "hardly sees, and its derivatives leave those still. Some smoothing settles them."
        )
    if uneven > _UNEVEN:
        warnings.append(
            "At the WIP limit, the best schedule answers a rise and a fall in a parameter "
            "differently, and its derivative is the mean of the two. The objective's is exact."
        )
    return warnings
