"""Everything that `diffsplit sensitivity` works out."""

import dataclasses
import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from ...model.parameters import Parameter
from ...planning.precompile import SecondCore, second_core
from ...planning.results import Plan, Verdict
from ...runtime import Progress, host_call
from ...sensitivity import trials
from ...sensitivity.adjoint import Adjoint, prepare, work_of
from ...sensitivity.changes import Changes, steps_about
from ...sensitivity.envelope import limit_prices
from ...sensitivity.gradients import Sensitivity, sensitivity_of
from ...sensitivity.optimum import optimum_of
from ...sensitivity.shifts import PlanSensitivity
from ...sensitivity.totals import Totals
from ...sensitivity.yield_map import Place, YieldMap, map_of, simulated_stretches
from ..scenario.case import Case
from .plan import cluster, plan_case, with_ensemble
from .schedule import Schedule, simulate_case

if TYPE_CHECKING:
    from ...uncertainty.sobol import SobolIndices

_MAX_PLAN_WORK = 1e10  # cell updates over all directions: several minutes
_SOBOL_WORK = 2e10  # cell updates: about two minutes


@dataclasses.dataclass(frozen=True)
class Study:
    """The analyses of one schedule. Those that do not apply are None.

    Attributes:
        stretches: The tenths of the line, each with a point more of yield, as simulated.
    """

    schedule: Schedule
    parameters: dict[str, Parameter]
    sensitivity: Sensitivity
    yield_map: YieldMap
    stretches: tuple[Place, ...]
    optimum: PlanSensitivity | None
    trials: trials.Trials
    sobol: "SobolIndices | None"

    @property
    def origin(self) -> str:
        schedule = self.schedule
        return "robust" if schedule.robust_plan else "planned" if schedule.plan else "given"

    @property
    def totals(self) -> tuple[str, ...]:
        """The totals that mean something: without demand there is no objective."""
        return Totals._fields[: 2 + self.schedule.has_demand]

    @property
    def status(self) -> Verdict:
        parts = (self.schedule.result, self.sensitivity, self.optimum)
        return next((p.status for p in parts if p and p.status is not Verdict.OK), Verdict.OK)

    @property
    def warnings(self) -> list[str]:
        parts = (self.schedule, self.sensitivity, self.optimum, self.sobol)
        return list(dict.fromkeys(text for part in parts if part for text in part.warnings))


def study(case: Case, address: str | None, say: Progress) -> Study:
    """Analyse the scenario's schedule, or the plan that `diffsplit plan` would make for it."""
    with cluster(case, address) as client, second_core() as core:
        if case.horizon.releases is None:
            schedule = plan_case(case, say, client=client, core=core, prepare_next=prepare)
        else:
            schedule = _simulated(case, say)
        core.started.set()
        with case.solving(), host_call():
            found = _analyse(schedule, core, say)
        schedule = with_ensemble(found.schedule, say, client=client)
        with case.solving():
            return dataclasses.replace(
                found, schedule=schedule, sobol=_sobol(schedule, client, say)
            )


def _simulated(case: Case, say: Progress) -> Schedule:
    uncertainty = None
    if case.scenario.uncertainty is not None:
        from ..scenario.distributions import build_uncertainty

        uncertainty = build_uncertainty(case, case.build()[0])
    say("Simulating")
    return dataclasses.replace(simulate_case(case), uncertainty=uncertainty)


def _analyse(schedule: Schedule, core: SecondCore, say: Progress) -> Study:
    result, warnings = schedule.result, list(schedule.input_warnings)
    plan = schedule.robust_plan.nominal if schedule.robust_plan else schedule.plan
    if plan is not None and plan.status is Verdict.JAMMED:
        plan = None
    adjoint, fixed = Adjoint(result, verify=True), Changes(result)
    again = None if plan is None else fixed if plan is result else Changes(plan)
    of_plan = None if plan is None else adjoint if plan is result else Adjoint(plan, verify=True)

    def differentiate() -> tuple[Sensitivity, YieldMap, tuple[Place, ...]]:
        found = sensitivity_of(adjoint), map_of(adjoint)
        if plan and of_plan and plan.optimum.solved:
            of_plan.envelope()
        return *found, () if result.problem.is_plant else simulated_stretches(adjoint)

    pending, choice = core.submit(differentiate), trials.candidates(fixed)
    most = trials.affordable(fixed)
    if again and max(map(len, choice)) <= most:  # no derivative is needed to choose
        say("Planning again after each change")
        _plan_again(again, choice, core)
    say("Differentiating by each parameter")
    found, where, stretches = pending()

    optimum, shifting, limits = None, None, []
    slopes = {
        key: slope.objective if schedule.has_demand else -slope.output
        for key, slope in found.gradient.items()
    }
    if plan and again and of_plan and plan.optimum.solved:
        parameters = list(again.parameters.values())
        slopes = dict(zip(slopes, of_plan.envelope().by_parameter(parameters), strict=True))
        prices = limit_prices(plan, again.limits)
        limits = sorted(prices, key=lambda key: -abs(prices[key].sum()))[:most]
        choice = trials.chosen(fixed, slopes, most)
        moves = [*choice.points, *choice.parameters, *limits] if plan.problem.is_plant else None
        shifting = core.submit(optimum_of, plan, of_plan, again, moves, say)
    elif plan and again and of_plan:
        if len(plan.optimum.releases) * work_of(plan.optimum.problem) > _MAX_PLAN_WORK:
            warnings.append(
                "The derivatives of the best plan are left out, since they would take long for so "
                "many periods. Take fewer, or call `control.plan_sensitivity` from Python."
            )
        else:
            optimum = optimum_of(plan, of_plan, again, None, say)
            slopes |= {key: shift.minimised for key, shift in optimum.gradient.items()}
            limits = list(optimum.limits)
    choice = trials.chosen(fixed, slopes, most if plan else 4 * most)
    made = trials.make_trials(fixed, found, again, choice, limits, say)
    optimum = shifting() if shifting else optimum
    schedule = dataclasses.replace(schedule, input_warnings=warnings)
    return Study(schedule, fixed.parameters, found, where, stretches, optimum, made, None)


def _plan_again(again: Changes, choice: trials.Choice, core: SecondCore) -> None:
    """Make the plans for `choice`, which `again` keeps. The second core joins in when free."""
    steps = defaultdict(list)
    for key, step in itertools.chain(*trials.steps_of(again, choice)):
        steps[key].append(step)
    if isinstance(again.result, Plan) and again.result.optimum.solved:
        for key in choice.points:  # the schedule's derivatives need the fall of a yield too
            steps[key].append(steps_about(again.parameter(key))[1])
    waiting = iter(steps.items())

    def take_turns() -> None:
        for key, each in waiting:
            for step in filter(None, each):
                again.unrounded({key: step})

    helping = core.submit(take_turns)
    take_turns()
    helping()


def _sobol(schedule: Schedule, client: Any, say: Progress) -> "SobolIndices | None":
    uncertainty, table = schedule.uncertainty, schedule.case.scenario.uncertainty
    if uncertainty is None or table is None:
        return None
    from ...uncertainty.runs import coarsest, progress_bar
    from ...uncertainty.sampling import MAX_SAMPLES
    from ...uncertainty.sobol import sobol_indices

    runs, samples = len(uncertainty.parameters) + 4, table.samples
    if "samples" not in table.model_fields_set:  # what is asked for is run, however long it takes
        quick = _SOBOL_WORK / (runs * work_of(coarsest(schedule.result.problem)))
        samples = min(samples, 2 ** int(math.log2(max(quick, 32))))
    return sobol_indices(
        schedule.result,
        uncertainty,
        samples=min(samples, 2 ** int(math.log2(MAX_SAMPLES / runs))),
        seed=table.seed,
        scheduler=client,
        progress=progress_bar(say, "Sobol indices"),
    )
