"""How much each parameter matters under a fixed schedule."""

import dataclasses
from typing import Any

import numpy as np

from diffsplit.parameters import HostArray

from ..formatting import counted
from ..model.layout import layout
from ..model.parameters import Parameter, leaves, named_parameters, usual
from ..model.problem import Problem
from ..planning import verification
from ..planning.planner import evaluate
from ..planning.results import Evaluation, Verdict
from ..runtime import host_call
from .adjoint import Adjoint
from .totals import Totals, totals_of

TOLERANCE = 0.01
_UNUSABLE = 0.05
_CHECKED = 12  # parameters for each total, those of greatest effect
_MINOR = 0.01  # a parameter with this share of the greatest effect is held to that size's error
_NEGLIGIBLE = 1e-3  # likewise an effect of this share of a total's natural size


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """Derivatives of a run's totals by each parameter, with the schedule held fixed.

    Attributes:
        totals: The totals themselves.
        values: Each parameter's value, by its scenario key.
        gradient: The change in each total for each unit of the parameter. That of the cycle time
            is NaN if the line jams.
        cells: The cells of the grid that gave the derivatives.
        difference: The greatest relative difference from the derivatives on half or twice as many
            cells, or None if they were not checked.
        status: Whether to trust them. `warnings` gives the cause.
        by_period: For a calendar or a ramp, the derivatives by each period's value, as arrays.
    """

    totals: Totals
    values: dict[str, float]
    gradient: dict[str, Totals]
    cells: int
    difference: float | None
    status: Verdict
    warnings: tuple[str, ...]
    by_period: dict[str, Totals] = dataclasses.field(default_factory=dict, kw_only=True)

    @property
    def elasticity(self) -> dict[str, Totals]:
        """The percentage change in each total for 1% of the parameter; NaN if the total is 0."""
        sizes = np.where(self.totals, np.abs(self.totals), np.nan)
        return {
            key: Totals(*(np.array(slopes) * self.values[key] / sizes + 0.0).tolist())
            for key, slopes in self.gradient.items()
        }


def objective_size(problem: Problem) -> float:
    """What missing all demand, one period at a time, would add to the objective."""
    return problem.periods * (problem.cost_of_missing(1) or 0.0)


def relative_difference(
    first: HostArray, second: HostArray, parameters: list[Parameter], size: float
) -> HostArray:
    """How far apart two derivatives of a total of natural `size` are, for each parameter."""
    scales = np.array([parameter.scale for parameter in parameters])
    effects = np.abs(second * scales)
    floor = max(_MINOR * effects.max(), _NEGLIGIBLE * size, 1e-300)
    return np.asarray(np.abs(first - second) * scales / np.maximum(effects, floor))


def greatest(slopes: HostArray, parameters: list[Parameter]) -> list[int]:
    """The indices of the parameters that are checked: the greatest effects in each row."""
    effects = np.abs(np.atleast_2d(slopes) * [parameter.scale for parameter in parameters])
    return np.unique(np.argsort(-effects, axis=1)[:, :_CHECKED]).tolist()  # type: ignore[no-any-return]


def _worth_refining(adjoint: Adjoint, difference: float) -> bool:
    if difference > _UNUSABLE:
        return verification.can_refine(adjoint.problem)
    return difference > TOLERANCE and adjoint.is_quick


def as_evaluation(subject: Evaluation | Problem, releases: Any, verify: bool) -> Evaluation:
    """What the analyses take: a plan or an evaluation, or a problem and its releases."""
    if isinstance(subject, Evaluation) != (releases is None):
        raise TypeError("Give a plan or an evaluation alone, or a problem and its releases.")
    if isinstance(subject, Evaluation):
        return subject
    return evaluate(subject, releases, verify=verify)


def sensitivities(
    subject: Evaluation | Problem, releases: Any = None, *, verify: bool = True
) -> Sensitivity:
    """Differentiate total output, cycle time and the objective by every parameter of the model.

    The schedule and the WIP at the start are held fixed. `yield_loss.rate` and
    `yield_loss.line_yield` are always there, at 0 and 1 if the factory has no such loss; in a
    plant, each product's `line_yield` is.

    Args:
        subject: A `Plan` or an `Evaluation`; or a `Problem`, with `releases`.
        releases: The schedule.
        verify: Refine the grid until the derivatives agree within 1% on two grids; if that
            takes too long, warn, and fail above 5%. With False they are those of the problem's
            own grid.
    """
    result = as_evaluation(subject, releases, verify)
    with host_call():
        return sensitivity_of(Adjoint(result, verify))


def sensitivity_of(adjoint: Adjoint) -> Sensitivity:
    """As `sensitivities`. It leaves `adjoint` on the grid that passed."""
    result, kinks = adjoint.result, adjoint.kinks
    sums, parameters = totals_of(result), named_parameters(usual(result.problem))
    status, warnings, difference = Verdict.OK, [], None
    jammed = result.status is Verdict.JAMMED

    # Under the local model the speed jumps as a step passes a cell's face, which no adjoint sees.
    local = any(line.local_share is not None for line in layout(result.problem.factory).lines)
    stepped = [i for i, parameter in enumerate(parameters) if local and parameter.places_a_step]
    by_cells = stepped and adjoint.differences([parameters[i] for i in stepped], adjoint.prices)

    def differentiate() -> HostArray:
        slopes = np.array([adjoint.slopes(t).by_parameter(parameters) for t in Totals._fields])
        slopes[:, stepped] = by_cells
        return slopes

    gradient = differentiate()
    if adjoint.verify:
        sizes = sums.output, sums.cycle_time, objective_size(result.problem)
        which, coarse = greatest(np.nan_to_num(gradient), parameters), gradient.copy()
        coarse[:, which] = adjoint.differences([parameters[i] for i in which], adjoint.prices)

        def apart(other: HostArray) -> HostArray:
            shares = np.zeros(gradient.shape)
            for t in (0, 2) if jammed else range(3):
                shares[t] = relative_difference(other[t], gradient[t], parameters, sizes[t])
            return shares

        while True:
            difference = float((differences := apart(coarse)).max())
            if jammed or not _worth_refining(adjoint, difference):
                break
            # The error may be all the coarser grid's. A few runs on a finer one tell, and cost far
            # less than compiling its reverse pass.
            doubted = np.flatnonzero(differences.max(axis=0) > TOLERANCE)
            if len(doubted) <= _CHECKED:
                checked = [parameters[i] for i in doubted]
                coarse[:, doubted] = adjoint.differences(checked, adjoint.prices, finer=True)
                if (difference := float(apart(coarse).max())) <= TOLERANCE:
                    break
            adjoint.refine()
            coarse, gradient = gradient, differentiate()
    problem = adjoint.problem
    by_leaf = [leaves(adjoint.slopes(total).gradient) for total in Totals._fields]
    if not np.isfinite(gradient[[0, 2]]).all():
        raise ValueError("The derivatives are not finite. Check the functions of your own.")
    if jammed:
        gradient[1], status = np.nan, Verdict.JAMMED
        warnings.append(
            "The line jams under this schedule, so its cycle time has no derivative, and the "
            "others say little about a line that runs. Release less."
        )
    elif difference is not None and not difference <= TOLERANCE:
        total, worst = np.unravel_index(differences.argmax(), differences.shape)
        status = Verdict.OK if difference <= _UNUSABLE else Verdict.FAILED_VERIFICATION
        warnings.append(
            f"The derivative of the {Totals._fields[total].replace('_', ' ')} by "
            f"{parameters[worst].key} still changes by {difference:.1%} between "
            f"{problem.grid.shape[0] // 2} and {problem.grid.shape[0]} cells. It is a small "
            "balance of large effects, or the line is close to a jam. More cells may settle it."
        )
    if kinks:
        where = counted(kinks, "period") + " of its products" * problem.is_plant
        safety = "" if problem.safety_stock is None else " (or just the safety stock)"
        warnings.append(
            f"In {where} there is neither stock nor backlog{safety}, so with the "
            "schedule fixed a change either way costs more. The objective's derivatives take the "
            "mean of the two slopes there."
        )
    return Sensitivity(
        totals=sums,
        values={parameter.key: parameter.value for parameter in parameters},
        gradient={p.key: Totals(*g) for p, g in zip(parameters, gradient.T.tolist(), strict=True)},
        cells=problem.grid.shape[0],
        difference=difference,
        status=status,
        warnings=tuple(warnings),
        by_period={
            p.key: Totals(*(each[p.leaf][p.row][: problem.periods] for each in by_leaf))
            for p in parameters
            if p.by_period
        },
    )
