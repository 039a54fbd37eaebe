"""How the best plan moves with the parameters and the limits."""

from collections.abc import Collection

from ..planning.results import Plan, Verdict
from ..runtime import Progress, host_call
from .adjoint import Adjoint
from .changes import Changes, has_lots, require_nominal
from .envelope import envelope_shifts
from .implicit import implicit_shifts
from .shifts import NOTABLE, PlanSensitivity

_UNUSABLE = 0.15  # a difference on the finer grid


@host_call()
def plan_sensitivity(
    plan: Plan,
    *,
    verify: bool = True,
    progress: Progress | None = None,
    moves: Collection[str] | None = None,
) -> PlanSensitivity:
    """Differentiate the best plan by every parameter, and find the marginal value of its limits.

    For a smooth objective on one line it differentiates the optimality conditions. For linear
    costs, plants and overtime the objective's derivatives come from the multipliers, and the
    schedule's from planning again 1% to each side. With lots they are those of the plan before
    rounding.

    Args:
        plan: What `optimize` returned.
        verify: Check the objective's derivatives on a finer grid.
        progress: Called often with a line that says what is being done.
        moves: The keys for which to plan again; None is all. For the others `releases` is NaN,
            and so is `objective` if `end` is "continue".
    """
    require_nominal(plan)
    return optimum_of(
        plan, Adjoint(plan, verify), Changes(plan), moves, progress or (lambda _: None)
    )


def optimum_of(
    plan: Plan, adjoint: Adjoint, changes: Changes, moves: Collection[str] | None, say: Progress
) -> PlanSensitivity:
    """As `plan_sensitivity`, sharing its passes and plans with other analyses."""
    if plan.status is Verdict.JAMMED:
        raise ValueError("This plan jams the line, so it has no derivative.")
    if plan.optimum.solved is not None:
        found = envelope_shifts(plan, adjoint, changes, moves, say)
    elif plan.optimum.terms.others or plan.problem.is_plant or plan.problem.overtime is not None:
        raise ValueError(
            "The derivatives of this plan need the default optimiser's multipliers. Plan it "
            "again with `optimize(plan.problem, start=plan)`."
        )
    else:
        found = implicit_shifts(plan, adjoint, say)
    status, warnings, difference = plan.status, [], found.difference
    if status is not Verdict.OK:
        warnings.append(f"The plan's status is {status}, so its derivatives are no more certain.")
    elif difference is not None and not difference <= NOTABLE:
        status = Verdict.OK if difference <= _UNUSABLE else Verdict.FAILED_VERIFICATION
        warnings.append(
            f"The derivatives of the best objective change by {difference:.0%} on a finer grid. "
            "More cells would make them more exact."
        )
    warnings += found.warnings
    if has_lots(plan.problem):
        warnings.append(
            "A schedule in whole lots moves in jumps. The derivatives of the plan are those of "
            "the best schedule before rounding, which the lots follow."
        )
    return PlanSensitivity(*found[:4], status, tuple(warnings), found.yield_map)
