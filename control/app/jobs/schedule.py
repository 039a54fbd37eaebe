"""The record of a planned or simulated schedule, and the job that simulates one."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...formatting import amount, beside
from ...planning.planner import evaluate
from ...planning.precompile import prepare_check, second_core
from ...planning.results import Evaluation, Plan
from ..scenario.case import Case
from ..scenario.horizon import stretches

if TYPE_CHECKING:
    from ...uncertainty.ensemble import Ensemble
    from ...uncertainty.robust import RobustPlan
    from ...uncertainty.sampling import Uncertainty

_MARGIN = 0.02  # of the highest load that a calibration saw
_ASSUMED = " A capacity that its log only bounds is an assumption here, not a measurement."


@dataclasses.dataclass(frozen=True)
class Schedule:
    """A result with all that is needed to present it.

    Attributes:
        resolved: The scenario that repeats the run.
        input_warnings: Warnings beyond the result's own.
        baselines: Other schedules on the same model, by name.
        uncertainty: The scenario's distributions, where it was planned with any.
        ensemble: The schedule's runs on samples of them, once those are made.
    """

    case: Case
    resolved: dict[str, Any]
    result: Evaluation
    input_warnings: Sequence[str] = ()
    baselines: Mapping[str, Evaluation] = dataclasses.field(default_factory=dict)
    uncertainty: "Uncertainty | None" = None
    ensemble: "Ensemble | None" = None

    @property
    def plan(self) -> Plan | None:
        """The result, if it was optimised."""
        return self.result if isinstance(self.result, Plan) else None

    @property
    def robust_plan(self) -> "RobustPlan | None":
        """The result, if it was optimised over samples."""
        if self.uncertainty is None:
            return None
        from ...uncertainty.robust import RobustPlan

        return self.result if isinstance(self.result, RobustPlan) else None

    @property
    def has_demand(self) -> bool:
        return self.case.horizon.demand is not None

    @property
    def warnings(self) -> list[str]:
        outside = _extrapolation(self.case, self.result)
        found = [*self.input_warnings, *self.result.warnings]
        doubt = [*_unknown_capacity(self.case, self.result)]
        if doubt:
            found = [text + _ASSUMED * ("capacity" in text) for text in found]
        return [*doubt, *found, *outside]


def simulate_case(case: Case) -> Schedule:
    """Run the scenario's own releases."""
    assert case.horizon.releases is not None
    problem, warnings = case.build()
    with case.solving(), second_core() as core:
        core.submit(prepare_check, problem)
        result = evaluate(problem, case.horizon.releases)
    return Schedule(case, case.resolved(problem), result, warnings)


def _unknown_capacity(case: Case, result: Evaluation) -> Iterator[str]:
    """Warn of a fitted line whose log gave only a lower bound."""
    limits = np.atleast_2d(result.problem.load_limits).max(axis=1)
    for (name, line), limit in zip(case.lines.items(), limits, strict=True):
        if line.calibrated_at_least is not None:
            key = "max_load" if line.speed.law == "linear" else "capacity"
            which = f"line {name}" if case.scenario.lines else "the line"
            rests = "on which higher loads would rest"
            if limit == line.proven_load:
                rests = f"so `max_wip` is {amount(limit)}, the most that the log bears out"
            yield (
                f"The log that {which} was fitted to shows only that its `{key}` is at least "
                f"{amount(line.calibrated_at_least, 3)}. The value in `speed` is an assumption, "
                f"{rests}. If you know the true one, set it and remove `calibrated_at_least`."
            )


def _extrapolation(case: Case, result: Evaluation) -> Iterator[str]:
    """Warn where a fitted line is taken to loads that its log did not show."""
    rows = zip(np.atleast_2d(result.load), np.atleast_2d(result.peak_load), strict=True)
    for (name, line), (load, peak) in zip(case.lines.items(), rows, strict=True):
        if line.calibrated_wip is None:
            continue
        low, high = line.calibrated_wip
        what, limit = ("The WIP", "release") if not case.is_plant else ("The load", "factory")
        if case.scenario.lines:
            what, limit = f"The load on line {name}", f"lines.{name}"
        mend = f" To stay within it, set `{limit}.max_wip` = {high:g}."
        for moves, extreme, outside, advice in (
            ("rises", peak.max(), peak > high + _MARGIN * high, mend),
            ("falls", load.min(), load < low - _MARGIN * high, ""),
        ):
            if periods := (np.flatnonzero(outside) + 1).tolist():
                yield (
                    f"{what} {moves} to {beside(extreme, high)}, outside the {amount(low)} to "
                    f"{amount(high)} that the factory was calibrated on, in "
                    f"{stretches(case.horizon, periods)}. Output and cycle time there are an "
                    f"extrapolation.{advice}"
                )
