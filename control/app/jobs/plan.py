"""Plan a case. Every command that needs a plan gets it here.

What deals in uncertainty is imported only for a scenario that has some, as it is slow to load.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from ...model.problem import Problem
from ...planning.planner import optimize
from ...planning.precompile import SecondCore, baselines_ahead, prepare_plan, second_core
from ...planning.results import Plan, Verdict
from ...runtime import Progress
from ..errors import InputError
from ..scenario.case import Case
from ..scenario.horizon import Values
from ..scenario.sizes import MAX_CELL_UPDATES, MAX_STEPS
from ..scenario.uncertainty_schema import Uncertainty as UncertaintyTable
from .schedule import Schedule

if TYPE_CHECKING:
    from ...uncertainty.sampling import Uncertainty


def plan_case(
    case: Case,
    say: Progress,
    *,
    client: Any = None,
    start: Values | None = None,
    with_baselines: bool = False,
    core: SecondCore | None = None,
    prepare_next: Callable[[Problem], None] | None = None,
) -> Schedule:
    """The plan that the scenario asks for: robust, unless nothing is uncertain or it declines.

    Args:
        client: Where samples run, from `cluster`.
        start: Releases to search from. A robust plan starts from the nominal one instead.
        core: The caller's second core, whose jobs may then outlast the plan.
        prepare_next: A job for it, after those that the plan needs.
    """
    problem, warnings = case.build()
    table, uncertainty = case.scenario.uncertainty, None
    if table is not None:
        from ..scenario.distributions import build_uncertainty

        uncertainty = build_uncertainty(case, problem)
    with case.solving(), nullcontext(core) if core else second_core() as core:
        core.submit(prepare_plan, problem)
        planned: Callable[[], Plan] = partial(optimize, problem, start=start, progress=say)
        if table is not None and uncertainty is not None and table.minimise != "nominal":
            planned = _robust_planner(problem, uncertainty, table, client, say, core)
        if with_baselines:
            tuned = core.submit(baselines_ahead, problem)
        if prepare_next:
            core.submit(prepare_next, problem)
        plan, rules = planned(), {}
        if with_baselines:
            say("Scoring the baselines")
            rules = tuned()(plan.problem)
    return Schedule(case, case.resolved(problem), plan, warnings, rules, uncertainty)


def with_ensemble(schedule: Schedule, say: Progress, *, client: Any = None) -> Schedule:
    """The schedule with its runs on samples of whatever is uncertain."""
    result, table = schedule.result, schedule.case.scenario.uncertainty
    if schedule.uncertainty is None or table is None:
        return schedule
    if schedule.robust_plan:
        return dataclasses.replace(schedule, ensemble=schedule.robust_plan.fresh)
    from ...uncertainty.ensemble import ensemble
    from ...uncertainty.runs import progress_bar

    with schedule.case.solving():
        runs = ensemble(
            result,
            schedule.uncertainty,
            samples=table.samples,
            seed=table.seed,
            scheduler=client,
            progress=progress_bar(say, "Sampling"),
        )
    status = runs.status if result.status is Verdict.OK else result.status
    result = dataclasses.replace(result, status=status, warnings=result.warnings + runs.warnings)
    return dataclasses.replace(schedule, result=result, ensemble=runs)


def _robust_planner(
    problem: Problem,
    uncertainty: "Uncertainty",
    table: UncertaintyTable,
    client: Any,
    say: Progress,
    core: SecondCore,
) -> Callable[[], Plan]:
    from ...uncertainty.robust import PLAN_SAMPLES, optimize_robust, prepare

    assert table.minimise != "nominal"
    cells, steps = problem.grid.shape
    most = min(MAX_STEPS, MAX_CELL_UPDATES // cells) // (steps * (problem.periods + problem.tail))
    samples = table.plan_samples or PLAN_SAMPLES[table.minimise]
    if samples > most:
        raise InputError(
            f"`uncertainty.plan_samples` is {samples:,}, but a plan of this size can "
            f'take at most {most:,}. Lower it, plan fewer periods, or set minimise = "nominal".'
        )
    core.submit(prepare, problem, uncertainty, table.minimise, samples)
    return partial(
        optimize_robust,
        problem,
        uncertainty,
        table.minimise,
        **{"level": table.cvar_level} if table.cvar_level else {},  # type: ignore[arg-type]
        samples=samples,
        fresh_samples=table.samples,
        seed=table.seed,
        scheduler=client,
        progress=say,
    )


@contextmanager
def cluster(case: Case, address: str | None) -> Iterator[Any]:
    """The client for `--scheduler`, or None. It connects before any long work is done."""
    if address is None:
        yield None
        return
    if case.scenario.uncertainty is None:
        raise InputError(
            f"{case.path}: --scheduler runs samples, and there is no [uncertainty] table to draw "
            "them from. Add one, or leave the flag out."
        )
    from ...uncertainty.workers import ClusterError, connected

    try:
        with connected(address) as client:
            yield client
    except ClusterError as error:
        raise InputError(f"--scheduler: {error}") from None
