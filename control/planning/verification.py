"""Check a schedule's numbers on a much finer grid."""

import dataclasses
import math
from typing import Any

import numpy as np

from diffsplit import Status
from diffsplit.parameters import HostArray
from diffsplit.tuning.host import with_field

from ..model.constraints import component_stock
from ..model.feasibility import after_waiting, feasible
from ..model.layout import layout
from ..model.objectives import NEGLIGIBLE_MISS, Ledger
from ..model.problem import Problem, host_score

OBJECTIVE_TOLERANCE = 0.01
FLOW_TOLERANCE = 0.02
PRODUCT_TOLERANCE = 0.1  # a change of mix is a front that no shock sharpens, so grids blur it more
WIP_TOLERANCE = 0.01
LIMIT_TOLERANCE = 0.005
STOCK_TOLERANCE = 0.005

_FINER = 4
_WAITING_COST = 0.003  # of the objective
# The finer run has an error of its own, which hides part of the first one's: a quarter of it
# across a front. While a finer grid is cheap, differences must leave that much room.
_ROOM = 0.75
_QUICK_WORK = 1.2e9  # cell updates in a check that takes a few seconds
_LOCAL_COST = 12  # of a cell update with a speed of its own, beside one in the paper's model
_STEERING_WORK = 1.2e5
_JUDGED_WORK = 4e9
_MAX_WORK = 2e10
_MAX_STEPS = 2e7
_MAX_CELLS = 1600


@dataclasses.dataclass(frozen=True)
class Verification:
    """The same schedule run again at second order on a grid 4 times finer.

    For a plant each difference is that of the worst product or line, and WIP is a line's load.
    Output is counted in work against the line's, and must be within 10% of the product's own too.
    The finer run may be short of a component by 0.5% of a typical period's use at most.

    Attributes:
        passed: Whether the two runs agree: on any jam, and within the tolerances below.
        cells: Cells of the run that is reported.
        check_cells: Cells of the finer run.
        objective: The objective in the finer run.
        objective_difference: Its difference from the reported one, as a share of it. The
            tolerance is 1%, plus the cost of missing each period's demand by 0.1%.
        output_difference: The largest difference in one period's output, as a share of the
            largest output or typical demand. The tolerance is 2%.
        peak_wip: The highest WIP at any time in the finer run. Where the reported run keeps the
            WIP limit, this may pass it by 0.5% at most.
        wip_difference: The largest difference in a period's highest WIP, as a share of
            `peak_wip`. The tolerance is 1%.
        jammed: Whether the finer run jams.
    """

    passed: bool
    cells: int
    check_cells: int
    objective: float
    objective_difference: float
    output_difference: float
    peak_wip: float
    wip_difference: float
    jammed: bool


def _work(problem: Problem) -> float:
    cells, steps = problem.grid.shape
    return float(cells) * steps * problem.demand.size * problem.runs


def can_refine(problem: Problem, *, quickly: bool = False) -> bool:
    """Whether a grid twice as fine, and the check of it, are within the limits on work."""
    cells, steps = problem.grid.shape
    local = problem.is_plant or problem.factory.local_share is not None
    quick = _QUICK_WORK / (_LOCAL_COST if local else 1)
    affordable = _work(problem) * (2 * _FINER) ** 2 <= (quick if quickly else _MAX_WORK)
    checked_steps = 2 * _FINER * steps * problem.periods
    return affordable and 2 * cells <= _MAX_CELLS and checked_steps <= _MAX_STEPS


def reporting(problem: Problem) -> tuple[Problem, Problem]:
    """For sparse steps, the problem on the grid that steers them and on the one that judges them.

    Their schedules have fronts that the default grid blurs, but it finds their gradients well
    enough. Any other grid than the default was chosen, and is kept as the judge.
    """
    (cells, steps), grid = problem.grid.shape, problem.grid
    default = dataclasses.replace(grid, cells=None, steps=None)
    usual = problem.factory.resolve_grid(problem.period, default).shape[0]
    if cells < usual:
        return problem, problem
    # Half the default's cells steer as well, where the saving is worth a few more steps.
    least = (
        usual / 2
        if _work(problem) * (usual / cells) ** 2 > _STEERING_WORK and usual >= 50
        else usual
    )

    def on(factor: float) -> Problem:
        finer = dataclasses.replace(
            grid, cells=round(cells * factor), steps=math.ceil(steps * factor)
        )
        return with_field(problem, "grid", finer)

    factors = (factor for factor in (32, 16, 8, 4, 2) if cells % factor == 0)
    coarser = next((factor for factor in factors if cells >= 0.9 * factor * least), 1)
    if cells == usual and problem.errs:  # errors round off the kinks, which magnify a grid's own
        return (on(1 / coarser),) * 2
    if cells == usual:
        for factor in (4 // coarser, 2 // coarser):
            checked_steps = _FINER * factor * steps * problem.periods
            if _work(on(factor)) * _FINER**2 <= _JUDGED_WORK and checked_steps <= _MAX_STEPS:
                return on(1 / coarser), on(factor)
    return on(1 / coarser), problem


def _strictness(problem: Problem) -> float:
    """The share of each tolerance that a difference may take up."""
    return _ROOM if can_refine(problem, quickly=True) else 1.0


def worth_refining(problem: Problem, check: Verification, sought: float) -> bool:
    """Whether to refine: after a failed check, or cheaply towards the `sought` difference."""
    if not check.passed:
        return can_refine(problem)
    loose = max(check.output_difference, check.wip_difference) > _ROOM * sought
    return loose and can_refine(problem, quickly=True)


def finer(problem: Problem) -> Problem:
    """The problem on the grid that checks it."""
    cells, steps = problem.grid.shape
    grid = dataclasses.replace(problem.grid, cells=_FINER * cells, steps=_FINER * steps, order=2)
    return with_field(problem, "grid", grid)


def objectives_agree(
    problem: Problem, value: float, fine_value: float, miss: float = NEGLIGIBLE_MISS
) -> bool:
    """Within the tolerance, plus the cost of a `miss` in each period. No demand, no objective."""
    missing = problem.cost_of_missing(miss) or 0.0
    allowed = OBJECTIVE_TOLERANCE * abs(fine_value) + problem.periods * missing
    return abs(value - fine_value) <= _strictness(problem) * allowed or not np.any(problem.demand)


def verify(problem: Problem, releases: HostArray, value: float, ledger: Any) -> Verification:
    """Compare a run's objective and ledger with those on the finer grid."""
    return _compared(problem, value, ledger, *host_score(finer(problem), releases))


def verify_or_wait(problem: Problem, value: float, ledger: Any) -> tuple[float, Any, Verification]:
    """A plan's run and its check, once releases have waited for what the finer run is short of.

    An optimum uses each component the moment that its own grid has it. Waiting costs a trifle,
    and a finer grid many times the work.
    """
    fine_value, fine = host_score(finer(problem), ledger.releases)
    check = _compared(problem, value, ledger, fine_value, fine)
    if not check.passed and not _components_last(problem, ledger, fine):
        later = feasible(problem, after_waiting(problem, fine))
        run = host_score(problem, later)
        if run[0] <= value + _WAITING_COST * abs(value):
            again = verify(problem, later, *run)
            if again.passed:
                return *run, again
    return value, ledger, check


def _compared(
    problem: Problem, value: float, ledger: Any, fine_value: float, fine: Any
) -> Verification:
    peaks, fine_peaks = (_peaks(problem, run) for run in (ledger, fine))
    lines = layout(problem.factory)
    output, gaps = np.atleast_2d(fine.output), np.atleast_2d(np.abs(ledger.output - fine.output))
    usual = problem.typical_quantities if problem.is_plant else np.atleast_1d(problem.demand.mean())
    summing = lines.by_line(lines.work)
    flow = np.maximum((summing @ output).max(axis=1), summing @ usual)[lines.line_of]
    output_difference = _share(lines.work * gaps.max(axis=1), flow)
    own_difference = _share(gaps.max(axis=1), np.maximum(output.max(axis=1), usual))
    wip_difference = _share(np.abs(peaks - fine_peaks).max(axis=-1), fine_peaks.max(axis=-1))
    limits, share = problem.load_limits, _strictness(problem)
    over_limit = (peaks <= limits) & (fine_peaks > limits * (1 + share * LIMIT_TOLERANCE))
    return Verification(
        passed=bool(
            fine.status == ledger.status
            and objectives_agree(problem, value, fine_value)
            and output_difference <= share * FLOW_TOLERANCE
            and own_difference <= share * PRODUCT_TOLERANCE
            and wip_difference <= share * WIP_TOLERANCE
            and not over_limit.any()
            and _components_last(problem, ledger, fine)
        ),
        cells=problem.grid.shape[0],
        check_cells=_FINER * problem.grid.shape[0],
        objective=fine_value,
        objective_difference=_share(abs(value - fine_value), max(abs(value), abs(fine_value))),
        output_difference=output_difference,
        peak_wip=float(fine_peaks.max()),
        wip_difference=wip_difference,
        jammed=bool(fine.status == Status.JAMMED),
    )


def _peaks(problem: Problem, run: Any) -> HostArray:
    closing = run.step_wip[..., -1] if problem.is_plant else run.wip
    opening = np.concatenate([problem.initial_load[..., None], closing[..., :-1]], axis=-1)
    return np.asarray(np.maximum(run.step_wip.max(axis=-1), opening))


def _components_last(problem: Problem, ledger: Ledger, fine: Ledger) -> bool:
    """Whether the finer run uses no component much before it exists, unless the first does too."""
    if (stock := component_stock(problem)) is None:
        return True
    more = stock.shortage(fine) - np.maximum(stock.shortage(ledger), 0)
    return bool(np.all(more <= _strictness(problem) * STOCK_TOLERANCE * stock.size))


def _share(part: Any, whole: Any) -> float:
    """The greatest of the parts' shares."""
    return float(np.max(np.where(whole > 0, part / np.where(whole > 0, whole, 1), 0)))
