"""The answer in words: the gain, what to release, how it serves demand, how far to trust it."""

import numpy as np

from ....formatting import amount, beside, counted, listed, percent, span
from ....planning.results import Evaluation, Lateness
from ...jobs.schedule import Schedule
from ...output.statements import Finding
from ...scenario.horizon import stretches
from . import capacity, rivals
from .breakdown import Breakdown, break_down
from .limits import limits_statement
from .tables import costs

OBJECTIVE_NAMES = {
    "tracking": "the squared gaps between output and demand",
    "backlog": "the squares of stock and backlog",
}
COST_NAMES = {
    "holding": "holding stock",
    "backlog": "backlog",
    "safety_stock": "being under safety stock",
    "wip": "WIP",
    "release": "releases",
    "overtime": "overtime",
    "smoothing": "changes in releases",
}
_NAMED = 3  # products that a sentence names


def findings(schedule: Schedule) -> list[Finding]:
    run = break_down(schedule.case, schedule.result)
    single, scored = len(run.products) == 1, schedule.has_demand
    texts = {
        "Gain": schedule.baselines and rivals.gain_statement(schedule),
        "Release": (_releases if single else _first_releases)(schedule, run),
        "Demand": scored and _service(schedule, run),
        "Late": _late(schedule, run),
        "Safety stock": _safety_stock(schedule, run),
        "Errors": scored and _errors(schedule, run),
        "Line": single and _line(schedule, run),
        "Output": not single and _output(run),
        "Capacity": capacity.capacity_statement(schedule, run),
        "Bottleneck": capacity.bottleneck_statement(schedule, run),
        "Calendar": capacity.calendar_statement(schedule, run),
        "Limits": schedule.plan and limits_statement(schedule, run),
        "Objective": scored and _objective(schedule),
        "Check": _check(schedule.result, scored),
    }
    found = [
        Finding(topic, text) for topic, text in texts.items() if text and isinstance(text, str)
    ]
    if schedule.ensemble:
        from .. import risk

        if schedule.robust_plan:
            found.append(risk.robust_finding(schedule.robust_plan))
        found.append(risk.risk_finding(schedule.case, schedule.ensemble))
    return found


def cost_name(schedule: Schedule, kind: str) -> str:
    """A key of `Evaluation.costs` in words."""
    objective = schedule.case.scenario.objective.kind
    if kind in ("smoothing", "overtime") or objective == "cost":
        return COST_NAMES.get(kind, kind)
    return OBJECTIVE_NAMES[objective]


def _releases(schedule: Schedule, run: Breakdown) -> str:
    releases = run.releases[0]
    shown = [beside(value, run.scale[0] / 100) for value in releases[:3]]
    verb = "Release" if schedule.plan else "The schedule releases"
    first = f"{verb} {shown[0]} in {schedule.case.horizon.name(1)}"
    if len(releases) == 1:
        return f"{first}."
    low, high = beside(releases.min(), run.scale[0] / 100), amount(releases.max())
    spread = f"{low} in each" if low == high else f"between {low} and {high} a period"
    return (
        f"{first}, then {listed(shown[1:])}. Over {counted(len(releases), 'period')} that comes to "
        f"{amount(releases.sum())}, {spread}."
    )


def _first_releases(schedule: Schedule, run: Breakdown) -> str:
    horizon, notable = schedule.case.horizon, run.releases > 1e-4 * run.scale[:, None]
    if not notable.any():
        return "Nothing is released."
    period = int(notable.any(axis=0).argmax())
    first = run.releases[:, period]
    parts = [
        f"{amount(first[p])} of {run.products[p]}" for p in np.argsort(-first) if notable[p, period]
    ]
    if len(parts) > _NAMED + 1:
        parts[_NAMED:] = [counted(len(parts) - _NAMED, "other product")]
    verb = "release" if schedule.plan else "the schedule releases"
    return (
        f"{'Nothing is released at first. ' * (period > 0)}In {horizon.name(period + 1)}, {verb} "
        f"{listed(parts)}. The master schedule has {counted(len(run.products), 'product')} over "
        f"{counted(len(horizon), 'period')}."
    )


def _service(schedule: Schedule, run: Breakdown) -> str:
    horizon, several = schedule.case.horizon, len(run.products) > 1
    opening = "At the scenario's own values, of" if schedule.ensemble else "Of"
    text = (
        f"{opening} a demand of "
        f"{amount(run.demand.sum())}, {percent(schedule.result.fill_rate)} is met in its own "
        "period (the fill rate)"
    )
    text += (
        ", on average over the errors. What follows is if all goes to plan. "
        if run.outlook
        else ". "
    )
    backlog, product, when = run.worst_backlog()
    if not backlog:
        return text + "No period ends in backlog."
    text += (
        f"The worst backlog is {amount(backlog)}{f' of {run.products[product]}' * several}, at the "
        f"end of {horizon.name(when)}."
    )
    if not (late := run.late_products):
        return text
    if several:
        text += (
            f" Backlog passes 1% of a period's demand for {len(late):,} of "
            f"{counted(len(run.products), 'product')}, most of all for "
            f"{listed([run.products[p] for p in late[:_NAMED]])}."
        )
    else:
        short = stretches(horizon, capacity.periods_where(run.short[0]))
        text += f" Backlog is above 1% of a period's demand in {short}."
    if run.short[:, -1].any():
        text += f" At the end {amount(run.backlog[:, -1].sum())} is still owed."
    return text


def _late(schedule: Schedule, run: Breakdown) -> str:
    """The causes of backlog, the one with the worst backlog first."""
    by_cause: dict[str, list[Lateness]] = {}
    for late in sorted(schedule.plan.late if schedule.plan else (), key=lambda x: -x.backlog):
        by_cause.setdefault(late.why, []).append(late)
    sentences = []
    for why, found in list(by_cause.items())[:_NAMED]:
        names = list(dict.fromkeys(late.product for late in found if late.product))
        periods = sorted({k for late in found for k in range(late.first, late.last + 1)})
        when = stretches(schedule.case.horizon, periods)
        which = f"For {listed(names, _NAMED)}, in" if len(run.products) > 1 else "In"
        sentences.append(f"{which} {when}: {why[0].lower()}{why[1:]}")
    if (more := len(by_cause) - _NAMED) > 0:
        sentences.append(f"The JSON's `late` has {counted(more, 'other cause')}.")
    return " ".join(sentences)


def _safety_stock(schedule: Schedule, run: Breakdown) -> str:
    aimed = run.safety_stock > 0
    if not aimed.any():
        return ""
    below = aimed & (run.inventory < run.safety_stock - 0.01 * run.scale[:, None])
    if not below.any():
        return "Stock keeps to its safety level, within 1% of a period's demand."
    when = stretches(schedule.case.horizon, capacity.periods_where(below.any(axis=0)))
    names = [run.products[p] for p in np.flatnonzero(below.any(axis=1))]
    if len(run.products) > 1:
        return f"Stock is below its safety level for {listed(names, _NAMED)}, in {when}."
    gap = (run.safety_stock - np.maximum(run.inventory, 0))[below].max()
    return f"Stock is below its safety level in {when}, by up to {beside(gap, run.scale[0])}."


def _errors(schedule: Schedule, run: Breakdown) -> str:
    if run.outlook is None or not schedule.result.problem.errs:
        return ""
    p = int(np.argmax(run.outlook.spread.mean(axis=1) / run.scale * run.demand.any(axis=1)))
    spread, whose = (
        np.asarray(run.outlook.spread[p]),
        f" of {run.products[p]}" * (len(run.products) > 1),
    )
    text = (
        f"If this schedule is followed, the inventory{whose} strays from it by "
        f"{span(amount(spread.min(), 2), amount(spread.max(), 2))} (one standard deviation)."
    )
    if not schedule.plan:
        return text
    if schedule.case.scenario.objective.kind != "cost":
        return f'{text} To hold the stock that pays against that, set kind = "cost".'
    return f"{text} Against that, the plan holds as much stock as pays."


def _output(run: Breakdown) -> str:
    output, loss = run.output[run.sold].sum(), run.loss[run.sold].sum()
    lost = f"{amount(loss)} (a yield of {percent(output / (output + loss))})" if loss > 0 else ""
    opening = "It" if run.sold.all() else "Components aside, it"
    return f"{opening} finishes {amount(output)} and loses {lost or 'nothing'}."


def _line(schedule: Schedule, run: Breakdown) -> str:
    horizon, line = schedule.case.horizon, run.line_of[0]
    peak = max(float(np.max(schedule.result.peak_wip)), run.initial_wip[0])
    text = (
        f"{_output(run)} WIP starts at {amount(run.initial_wip[0])}, peaks at {amount(peak)} and "
        f"ends at {beside(run.wip[0, -1], peak)}."
    )
    running = ~run.closed[line]
    if (stopped := running & ~np.isfinite(run.cycle_time[0])).any():
        return f"{text} The line is at a standstill in {horizon.name(int(stopped.argmax()) + 1)}."
    if not running.any():
        return text
    times = run.cycle_time[0, running]
    taken = span(amount(times.min(), 3), amount(times.max(), 3))
    while_open = "" if running.all() else ", while the line runs"
    return f"{text} Cycle time is {taken} {horizon.unit}{'s' * (taken != '1')}{while_open}."


def _objective(schedule: Schedule) -> str:
    result, parts = schedule.result, costs(schedule)
    total = rivals.score_text(result, result.objective)
    named = [
        f"{'all' if len(parts) == 1 else beside(cost, result.objective)} for "
        f"{cost_name(schedule, kind)}"
        for kind, cost in parts.items()
        if beside(cost, result.objective) != "0"
    ]
    text = f"{total}: {listed(named)}." if named and total != "0" else f"{total}."
    if schedule.case.scenario.objective.kind == "cost" and result.outlook:
        text += " That is on average over the spread of inventory."
    if result.closing_value:
        net = rivals.score_text(result, result.net_objective)
        text += f" Net of what is left in stock and in the line, it is {net}."
    return f"{text} {rivals.other_rules(schedule)}".strip()


def _check(result: Evaluation, scored: bool) -> str:
    check = result.verification
    if check is None:
        return ""
    gaps = {"output": check.output_difference, "WIP": check.wip_difference}
    if scored:
        gaps["the objective"] = check.objective_difference
    by_size: dict[str, list[str]] = {}
    for name, gap in gaps.items():
        by_size.setdefault(percent(gap), []).append(name)
    differences = "; ".join(f"{size} in {listed(names)}" for size, names in by_size.items())
    text = (
        f"{'Passed' if check.passed else 'Failed'}. A second run on a grid "
        f"{check.check_cells // check.cells} times finer ({check.check_cells:,} cells) differs by "
        f"{differences}."
    )
    return text + (" That run jams." if check.jammed else "")
