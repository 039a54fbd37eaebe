"""A study's answers in words. Every change that they quote was made, and none is extrapolated."""

import math
from collections.abc import Iterator

import numpy as np

from ...formatting import amount, decimals, listed, percent
from ...sensitivity.changes import POINT, Replanned, has_lots
from ...sensitivity.trials import Trial
from ..jobs.sensitivity import Study
from ..output.statements import Finding
from . import risk
from .parameter_names import long_name, owner_of, step_name
from .schedule import LIMIT_NAMES

TOTAL_NAMES = {"output": "total output", "cycle_time": "cycle time", "objective": "the objective"}
_ORIGINS = {
    "given": "The scenario's own schedule",
    "planned": "The best plan for the scenario",
    "robust": "The scenario's robust plan",
}


def signed(value: float, digits: int = 3) -> str:
    text = amount(abs(value), digits)
    return text if text == "0" or math.isnan(value) else f"{'+' if value > 0 else '−'}{text}"


def rounded(change: float, total: float) -> float:
    """A change in a total, without the digits that two runs or plans do not settle."""
    return round(change, decimals(total, 5))


def ranked(study: Study, total: str) -> list[tuple[str, float, float]]:
    """Each key, and the percentage change in `total` if it is 1% higher and lower, or NaN."""
    size, changes = abs(getattr(study.sensitivity.totals, total)), dict[str, list[float]]()
    for key, step, kept, _ in study.trials.percents if 0 < size < math.inf else ():
        change = round(100 * getattr(kept, total) / size, 6)
        changes.setdefault(key, [math.nan, math.nan])[int(step < 0)] = change
    sizes = {key: float(np.nanmax(np.abs(pair))) for key, pair in changes.items()}
    order = sorted((key for key in sizes if 0 < sizes[key] < math.inf), key=lambda k: -sizes[k])
    return [(key, *changes[key]) for key in order]  # type: ignore[misc]


def answers(study: Study) -> list[Finding]:
    schedule, found = study.schedule, study.sensitivity
    lines = [Finding("Schedule", _schedule(study))]
    if study.trials.losses and schedule.case.is_plant:
        lines.append(Finding("Loss", _loss(study)))
    if study.trials.points or study.stretches:
        lines.append(Finding("Yield", _yield(study)))
    if study.trials.parameters:
        lines.append(Finding("Replanning", _replanning(study)))
    if study.optimum:
        lines.append(Finding("Limits", _limits(study)))
    lines += _kept(study)
    if schedule.ensemble and study.sobol:
        lines.append(risk.risk_finding(schedule.case, schedule.ensemble))
        lines.append(risk.sobol_finding(schedule.case, study.sobol))
    if found.difference is not None:
        check = (
            f"The derivatives come from {found.cells:,} cells, and differ by "
            f"{percent(found.difference)} from those on half or twice as many."
        )
        lines.append(Finding("Check", check))
    return lines


def _schedule(study: Study) -> str:
    totals, schedule = study.sensitivity.totals, study.schedule
    scored = f", and its objective is {amount(totals.objective)}" if schedule.has_demand else ""
    text = (
        f"{_ORIGINS[study.origin]} finishes {amount(totals.output)} with a mean cycle time of "
        f"{amount(totals.cycle_time)} {schedule.case.horizon.unit}s{scored}. Each change below "
        "was made, with the WIP at the start as it is."
    )
    if plan := schedule.robust_plan:
        text += (
            " What is planned again is the plan that ignores uncertainty, whose objective is "
            f"{amount(plan.nominal.objective)}."
        )
    return text


def planned_objective(study: Study) -> float:
    """The objective of the plan that is made again."""
    robust = study.schedule.robust_plan
    return (robust.nominal if robust else study.schedule.result).objective


def _moves(change: float, total: float, name: str = "the objective") -> str:
    if not (change := rounded(change, total)):
        return f"leaves {name} as it is"
    share = f" ({percent(abs(change / total))})" if total else ""
    return f"{'raises' if change > 0 else 'lowers'} {name} by {amount(abs(change), 3)}{share}"


def _after_replanning(study: Study, trial: Trial) -> tuple[str, Replanned]:
    new, total = study.trials.in_lots[trial[:2]], planned_objective(study)
    text = _moves(new.objective, total)
    if has_lots(study.schedule.result.problem):
        text += (
            f", or changes it by {signed(rounded(new.unrounded, total))} before rounding to lots"
        )
    return text, new


def _with_schedule_kept(study: Study, output: float, objective: float) -> str:
    totals = study.sensitivity.totals
    gained = _moves(output, totals.output, "output")
    if not study.schedule.has_demand:
        return gained
    return f"{gained} and {_moves(objective, totals.objective)}"


def _released(study: Study, new: Replanned) -> str:
    if study.schedule.case.is_plant:
        return ""
    change = rounded(float(new.releases.sum()), float(study.schedule.result.releases.sum()))
    more = f"{amount(abs(change), 3)} {'more' if change > 0 else 'less'}"
    return f" The new plan releases {more if change else 'as much'} in all."


def _loss(study: Study) -> str:
    case, (first, *rest) = study.schedule.case, study.trials.losses
    others = [owner_of(case, trial.key)[0] for trial in rest[:3]]
    following = (
        f" Next {'come' if len(others) > 1 else 'comes'} {listed(others)}." if others else ""
    )
    name = owner_of(case, first.key)[0]
    if first.replanned is None:
        assert first.kept is not None
        effect = _with_schedule_kept(study, first.kept.output, first.kept.objective)
        return f"With this schedule, ending the yield loss of {name} does most: it {effect}."
    effect, _ = _after_replanning(study, first)
    if rounded(first.replanned.objective, planned_objective(study)) >= 0:
        return f"No product's yield loss adds to the objective. Ending that of {name} {effect}."
    return (
        f"The yield loss of {name} costs most, with all that it does to other products. Ending "
        f"it and planning again {effect}.{following}"
    )


def yield_place(study: Study, key: str) -> str:
    """Where a yield is, as "at Final test" or "along the line"."""
    case = study.schedule.case
    owner = owner_of(case, key)[0]
    if key.endswith("line_yield"):
        return f"in {owner} ({key})" if owner else f"along the whole line ({key})"
    position = next(place.position for place in study.yield_map.steps if place.name == key)
    step = step_name(case, key) or f"the step at position {position:g}"
    return f"at {step}{f' of {owner}' * bool(owner)} ({key})"


def _yield(study: Study) -> str:
    if not study.trials.points:
        best = study.stretches[0]
        effect = _with_schedule_kept(study, best.output, best.objective)
        return (
            f"With the schedule kept, passing on 1% more does most from {best.name} of the line, "
            f"where it {effect}."
        )
    first, several = study.trials.points[0], len(study.trials.points) > 1
    assert first.kept is not None
    kept = _with_schedule_kept(study, first.kept.output, first.kept.objective)
    whole = math.isclose(first.step, POINT)
    point = "a point of yield" if whole else f"the last {amount(100 * first.step, 2)} of a point"
    place = yield_place(study, first.key)
    if first.replanned is not None:
        effect, new = _after_replanning(study, first)
        link = "is worth most {}, where it" if several else "{}"
        return (
            f"After replanning, {point} {link.format(place)} {effect}.{_released(study, new)} "
            f"With the schedule kept as it is, the same change {kept}."
        )
    if study.schedule.has_demand and first.kept.objective >= 0:
        return (
            "With this schedule more yield gains nothing until less is released. "
            f"{point.capitalize()} {place} {kept}."
        )
    return f"{point.capitalize()} is worth most {place}, where it {kept}."


def step_text(study: Study, trial: Trial) -> str:
    """The size of a parameter's change: as a percentage, where it is a whole one."""
    value = study.parameters[trial.key].value
    return "1%" if math.isclose(abs(trial.step), POINT * abs(value)) else amount(abs(trial.step), 3)


def _replanning(study: Study) -> str:
    first = study.trials.parameters[0]
    if first.replanned is None:
        return "The limits allow no plan after a change in any other parameter."
    effect, new = _after_replanning(study, first)
    name = long_name(study.schedule.case, first.key)
    return (
        f"Of the other parameters {name} gains most. Making it {step_text(study, first)} "
        f"{'higher' if first.step > 0 else 'lower'} and planning again {effect}."
        f"{_released(study, new)}"
    )


def _limits(study: Study) -> str:
    assert study.optimum is not None
    if not study.trials.limits:
        if any(not key.endswith(("min", "frozen")) for key in study.optimum.limits):
            return "The marginal values of the limits that bind are in the report and the JSON."
        return "No limit that could be loosened holds the plan back."
    first, *rest = study.trials.limits
    name = LIMIT_NAMES[first.key.rpartition(".")[2]]
    others = [trial.key for trial in rest]
    also = f" {listed(others[:3])} also bind{'s' * (len(others) == 1)}." if others else ""
    effect, _ = _after_replanning(study, first)
    return (
        f"{'Raising' if first.step > 0 else 'Lowering'} {name} ({first.key}) by "
        f"{amount(abs(first.step), 3)} and planning again {effect}.{also}"
    )


def _kept(study: Study) -> Iterator[Finding]:
    for total in study.totals:
        rises = [(key, rise) for key, rise, _ in ranked(study, total) if abs(rise) > 0]
        if rises := sorted(rises, key=lambda row: -abs(row[1]))[:3]:
            case = study.schedule.case
            effects = listed([f"{signed(size)}% for {long_name(case, key)}" for key, size in rises])
            yield Finding(
                total.replace("_", " ").capitalize(),
                f"With the schedule kept, a rise of 1% in a parameter changes {TOTAL_NAMES[total]} "
                f"by {effects}.",
            )
