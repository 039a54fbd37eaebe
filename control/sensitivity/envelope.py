"""How a plan made by sparse steps moves.

The envelope theorem gives the derivative of its objective from the multipliers. Its schedule sits
on kinks, which come and go after changes too small to matter, so that is found by planning again.
"""

from collections.abc import Collection

import numpy as np

from diffsplit.parameters import HostArray

from ..model.limits import LimitsConflict
from ..model.parameters import Parameter, ParameterMap, absent
from ..planning.results import Plan
from ..runtime import Progress
from .adjoint import Adjoint
from .changes import POINT, Changes, Limit, Unrounded, limit_step, steps_about, unrounded
from .gradients import greatest, objective_size, relative_difference
from .shifts import NOTABLE, Shift, Shifts

_NUDGE = 1e-5  # relative step for the default WIP limit's own derivative; it is host code
_PRICED = 1e-5  # a limit binds if a typical quantity more is worth this share of missing one


def limit_prices(plan: Plan, limits: dict[str, Limit]) -> dict[str, HostArray]:
    """The multipliers of each limit that binds, by period, the tail's too."""
    problem, found = plan.problem, {}
    prices, sizes = plan.optimum.limit_prices, problem.typical_quantities
    for key, limit in limits.items():
        own_wip = problem.is_plant and limit.name == "max_wip" and not limit.on_load
        if (rows := prices.get("product_wip" if own_wip else limit.name)) is not None:
            row = np.atleast_2d(rows)[limit.row]
            size = sizes.mean() if limit.on_load else sizes[limit.row]
            notable = np.abs(row) * size > _PRICED * (problem.cost_of_missing(1) or 0) / len(sizes)
            if notable.any():
                found[key] = row * notable
    return found


def _through_default_limits(plan: Plan, parameter: Parameter, changes: Changes) -> float:
    """What the parameter gains by moving the load of peak throughput, where that is the limit."""
    problem, prices = plan.optimum.problem, plan.optimum.limit_prices.get("max_wip")
    if prices is None or not parameter.name.startswith(("speed.", "capacity_factor")):
        return 0.0
    moved, step = ParameterMap(changes.model, [parameter]), _NUDGE * parameter.scale
    now, after = problem.load_limits, moved.problem(problem, moved.nominal + step).load_limits
    finite = np.isfinite(now + after)
    return float(prices[finite] @ (after[finite] - now[finite]) / step)


def envelope_shifts(
    plan: Plan, adjoint: Adjoint, changes: Changes, moves: Collection[str] | None, say: Progress
) -> Shifts:
    """Two warm plans for each parameter in `moves`, and one for each limit."""
    problem, periods = plan.problem, plan.problem.periods
    parameters = [p for p in changes.parameters.values() if not p.places_a_step]
    prices = limit_prices(plan, changes.limits)
    wanted = [k for k in (*(p.key for p in parameters), *prices) if moves is None or k in moves]

    def replanned(key: str, step: float) -> Unrounded:
        parameter = changes.parameters.get(key)
        if (
            not step
            or parameter is None
            or problem.is_plant
            or not absent(changes.model, parameter)
        ):
            return changes.unrounded({key: step} if step else {})
        # A loss that the factory lacks would compile the whole search again. To first order, what
        # it takes from each period's output is so much more demand.
        lost = adjoint.run().output - adjoint.run(parameter, step).output
        more = changes.problem({}, in_lots=False).replace(demand=np.fmax(problem.demand + lost, 0))
        return unrounded(changes.planned(more))

    secants = {}
    for count, key in enumerate(wanted, 1):
        say(f"Planning again after each change: {count} of {len(wanted)}")
        if key in prices:
            steps = limit_step(plan, changes.limits[key]), 0.0
        else:
            steps = steps_about(changes.parameters[key])
        if not (width := steps[0] - steps[1]):
            continue
        try:
            first, second = (replanned(key, step) for step in steps)
        except LimitsConflict:
            continue
        tail = (first.minimised - first.objective) - (second.minimised - second.objective)
        secants[key] = tail / width, (first.releases - second.releases) / width

    def shift(key: str, minimised: float) -> Shift:
        tail, releases = secants.get(key, (np.nan, np.full(problem.shape, np.nan)))
        return Shift(minimised - (tail if problem.tail else 0), minimised, releases)

    envelope = adjoint.envelope()
    gradient = {
        p.key: shift(p.key, float(slope) + _through_default_limits(plan, p, changes))
        for p, slope in zip(parameters, envelope.by_parameter(parameters), strict=True)
    }
    return Shifts(
        gradient,
        {key: shift(key, float(row.sum())) for key, row in prices.items()},
        {key: row[:periods] for key, row in prices.items()},
        _difference(plan, adjoint, parameters) if adjoint.verify else None,
        [],
        POINT * envelope.by_stage()[..., :periods, :],
    )


def _difference(plan: Plan, adjoint: Adjoint, parameters: list[Parameter]) -> float:
    """The horizon's objective with its kinks at their multipliers, differentiated on two grids."""
    solved, prices = plan.optimum.solved, None
    if adjoint.prices is not None and solved is not None:
        prices = solved.point.multipliers.inventory[..., : plan.problem.periods]
    fine = adjoint.priced("objective", prices, adjoint.result.releases).by_parameter(parameters)
    which = greatest(fine, parameters)
    checked = [parameters[i] for i in which]
    size, least = objective_size(plan.problem), np.inf
    for finer in (False, True)[: 1 + adjoint.is_quick]:
        if least > NOTABLE:  # which may be the coarser grid's own error
            other = adjoint.differences(checked, prices, finer)[2]
            least = float(relative_difference(other, fine[which], checked, size).max())
    return least
