"""The two whole jobs: plan a schedule, or evaluate a given one. Both verify what they report."""

import dataclasses
from typing import Any

import numpy as np

from diffsplit.factory.steady import Equilibria
from diffsplit.parameters import HostArray, non_negative, require

from ..model.arguments import product_rows
from ..model.feasibility import feasible
from ..model.layout import HIGHEST_USE, bill
from ..model.problem import Problem, host_score
from ..optimizer.lots import in_lots, lightened, tidied
from ..optimizer.merit import has_dense_model
from ..optimizer.search import Optimum, search, takes_sparse_steps
from ..runtime import Progress, host_call
from . import verification
from .assessment import assess_plan, breaches
from .baselines import levelled_releases, offset_demand
from .results import Evaluation, Plan, evaluation

# Differences in output and WIP that are sought while a finer grid is cheap.
_SIMULATED_FLOW = 0.004
_PLANNED_FLOW = 0.01
_REPAIRS = 50
_WORTH_REFINING = 1e-4  # share of a typical quantity: no finer grid is sought for a smaller miss


def evaluate(problem: Problem, releases: Any, *, verify: bool = True) -> Evaluation:
    """Simulate and score `releases`, refining the grid until a much finer one agrees.

    The schedule runs as given: a limit that it breaks is a warning.
    """
    schedule = np.array(product_rows(problem.factory, releases, "release", None), np.float64)
    require(schedule, non_negative, "Releases must be 0 or more")
    with host_call():
        result = _sharpened(_run(problem, schedule, verify), _SIMULATED_FLOW)
        return dataclasses.replace(result, warnings=result.warnings + breaches(result))


def _run(problem: Problem, releases: HostArray, verify: bool) -> Evaluation:
    value, ledger = host_score(problem, releases)
    check = verification.verify(problem, releases, value, ledger) if verify else None
    return evaluation(problem, value, ledger, check)


def _sharpened(result: Evaluation, sought: float) -> Evaluation:
    """The same schedule on a grid fine enough for its check."""
    while (check := result.verification) and verification.worth_refining(
        result.problem, check, sought
    ):
        finer = result.problem.replace(grid=result.problem.grid.refined(2))
        result = _run(finer, result.releases, verify=True)
    return result


def optimize(
    problem: Problem,
    optimizer: Any = None,
    *,
    start: Any = None,
    tolerance: float = 5e-4,
    max_gradients: int = 3000,
    verify: bool = True,
    progress: Progress | None = None,
) -> Plan:
    """Find the schedule that minimises the problem's objective within its limits.

    A smooth objective on one line is minimised by projected L-BFGS; linear costs, plants and
    overtime by sparse steps of sequential quadratic programming. The plan is run again on a much
    finer grid, and the grid is refined until the two agree. Always look at `plan.status`.

    Args:
        problem: What to plan.
        optimizer: Any optax transformation, in place of the default. It sees releases in units of
            the mean demand, so learning rates near 0.01 suit any factory.
        start: A schedule to start from; or the plan of a problem much like this one, whose
            multipliers are used too.
        tolerance: On the relative projected gradient; for sparse steps, on the share of the
            objective that the last few have gained.
        max_gradients: The most gradients to evaluate on one grid.
        verify: False skips the check and the refinement.
        progress: Called often with a line that says what is being done.

    Raises:
        LimitsConflict: If no schedule keeps the limits on releases.
        diffsplit.SolveError: If the simulation itself fails.
    """
    say = progress or (lambda line: None)
    guess = None if start is None else _continued(start, problem)
    sparse, gradients = takes_sparse_steps(problem, optimizer), 0
    optimum = start.optimum if sparse and isinstance(start, Plan) else None

    def report(count: int, objective: float) -> None:
        say(f"Planning on {extended.grid.shape[0]} cells: gradient {count}, at {objective:.6g}")

    with host_call():
        if problem.tail:
            problem.envelopes()  # a conflict within the horizon is named before any in the tail
        judged, given_cells = sparse and problem.runs == 1, problem.grid.shape[0]
        steering, problem = verification.reporting(problem) if judged else (problem, problem)
        extended, first_cells = steering.extended(), max(problem.grid.shape[0], given_cells)
        steady = None
        if not sparse and has_dense_model(problem) and not problem.factory.varies:
            steady = Equilibria.of_totals(problem.factory)
        if guess is None:
            guess = _first_guess(extended, steady)
        while True:
            judge = problem if judged and problem.grid.cells != extended.grid.cells else None
            optimum = search(
                extended, guess, optimizer, tolerance, max_gradients, report, optimum, judge
            )
            guess, gradients = optimum.releases, gradients + optimum.gradients
            problem, value, ledger = _as_reported(problem, optimum, tolerance, max_gradients, say)
            check = None
            if verify:
                say("Verifying on a finer grid")
                value, ledger, check = verification.verify_or_wait(problem, value, ledger)
            if check is None or not _should_replan(problem, optimum, value, check):
                break
            problem = problem.replace(grid=problem.grid.refined(2))
            extended = optimum.problem if judged else problem.extended()
        result = evaluation(problem, value, ledger, check)
        if optimum.converged and bill(problem.factory) is None:
            result = _sharpened(result, _PLANNED_FLOW)
        return assess_plan(result, ledger, optimum, gradients, first_cells, steady)


def _first_guess(problem: Problem, steady: Equilibria | None) -> HostArray:
    if steady is None or problem.factory.varies:
        return levelled_releases(problem)
    return offset_demand(problem, steady, HIGHEST_USE * steady.capacity(problem.max_wip))


def _as_reported(
    problem: Problem, optimum: Optimum, tolerance: float, max_runs: int, say: Progress
) -> tuple[Problem, float, Any]:
    """The problem with its overtime, and the run of its horizon in lots and within every limit."""
    releases, overtime = (
        optimum.releases,
        optimum.problem.overtime_worked,
    )
    rounded = any(limits.lot_size is not None for limits in problem.each_limits)
    if not (problem.tail or rounded or optimum.solved) and has_dense_model(problem):
        return problem, *optimum.score
    if rounded:
        say("Rounding to lots")
        releases, overtime = in_lots(optimum, tolerance, max_runs)
    if overtime is not None:
        problem = problem.with_overtime(overtime[..., : problem.periods])
    releases = releases[..., : problem.periods]
    constraints = optimum.solved.setting.constraints if optimum.solved else optimum.terms.others
    for _ in range(_REPAIRS):
        if bill(problem.factory) is not None:
            releases = feasible(problem, releases)
        value, ledger = host_score(problem, tidied(problem, releases))
        # The grid that is reported can pass a limit that the search's own just kept.
        lighter = lightened(optimum, constraints, ledger) if rounded or optimum.solved else None
        if lighter is None:
            break
        releases = lighter.reshape(problem.shape)
    return problem, value, ledger


def _continued(start: Any, problem: Problem) -> HostArray:
    total = problem.periods + problem.tail
    if isinstance(start, Plan):
        whole = start.optimum.releases
        start = whole if whole.shape[-1] == total else start.releases
    guess = np.array(product_rows(problem.factory, start, "start", None), dtype=np.float64)
    if guess.shape not in (problem.shape, (*problem.shape[:-1], total)):
        raise ValueError(f"`start` needs {problem.periods} releases (got shape {guess.shape}).")
    require(guess, np.isfinite, "`start` must be finite")
    return np.pad(guess, [(0, 0)] * problem.is_plant + [(0, total - guess.shape[-1])], mode="edge")


def _should_replan(
    problem: Problem, optimum: Optimum, value: float, check: verification.Verification
) -> bool:
    """Whether the grid may have misled the optimiser, and a finer one can be afforded.

    Flows that differ only by a blurred front need a finer run, not a new plan, unless that run
    could pass the WIP limit or be short of a component.
    """
    if not optimum.converged:
        return False
    limit = problem.load_limits.min()
    near_limit = check.jammed or check.peak_wip > (1 - verification.WIP_TOLERANCE) * limit
    near_limit |= bill(problem.factory) is not None
    if near_limit and verification.worth_refining(problem, check, _PLANNED_FLOW):
        return True
    if not verification.objectives_agree(problem, value, check.objective):
        return verification.can_refine(problem)
    # A pass that leans on the allowance for tiny objectives is improved while that is cheap.
    close = verification.objectives_agree(problem, value, check.objective, _WORTH_REFINING)
    return not close and verification.can_refine(problem, quickly=True)
