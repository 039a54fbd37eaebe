"""Load against capacity, the calendar and overtime, in words."""

import numpy as np
from numpy.typing import ArrayLike

from ....formatting import amount, counted, listed, percent
from ....planning.results import Bottleneck, Plan
from ...jobs.schedule import Schedule
from ...scenario.horizon import stretches
from .breakdown import Breakdown

_NAMED = 3  # lines or bottlenecks that a sentence names


def periods_where(flags: ArrayLike) -> list[int]:
    return [int(index) + 1 for index in np.flatnonzero(flags)]


def line_name(schedule: Schedule, run: Breakdown, line: int) -> str:
    return f"line {run.lines[line]}" if schedule.case.scenario.lines else "the line"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def capacity_statement(schedule: Schedule, run: Breakdown) -> str:
    """Empty where no line has a capacity."""
    use, mean = run.utilisation, run.mean_utilisation
    lines = [line for line in run.busiest_lines if np.isfinite(mean[line])]
    sentences = []
    for line in lines[:_NAMED]:
        peak = int(np.nanargmax(use[line]))
        text = f"{capital(line_name(schedule, run, line))} works at {percent(mean[line])} of its "
        if percent(use[line, peak]) == percent(mean[line]):
            sentences.append(text + "capacity.")
        else:
            when = schedule.case.horizon.name(peak + 1)
            sentences.append(text + f"capacity, and at {percent(use[line, peak])} in {when}.")
    if rest := lines[_NAMED:]:
        most = percent(mean[rest].max())
        sentences.append(f"Of {counted(len(rest), 'other line')}, the busiest works at {most}.")
    return " ".join(sentences)


def calendar_statement(schedule: Schedule, run: Breakdown) -> str:
    """Empty where every line always runs, and none may run longer."""
    horizon = schedule.case.horizon

    def whose(lines: list[int]) -> str:
        if len(lines) == 1:
            return f"{capital(line_name(schedule, run, lines[0]))} is"
        if len(lines) == len(run.lines):
            return "All lines are"
        return f"Lines {listed([run.lines[line] for line in lines], _NAMED)} are"

    closed: dict[tuple[int, ...], list[int]] = {}
    for line in np.flatnonzero(run.closed.any(axis=1)):
        closed.setdefault(tuple(periods_where(run.closed[line])), []).append(int(line))
    sentences = [
        f"{whose(lines)} closed in {stretches(horizon, periods)}."
        for periods, lines in list(closed.items())[:_NAMED]
    ]
    if len(closed) > _NAMED:
        sentences.append("Other lines close at other times.")
    if run.overtime is not None and run.overtime.any():
        totals = run.overtime @ horizon.lengths
        parts = [
            f"{amount(totals[line], 3)} {horizon.unit}s of overtime on "
            f"{line_name(schedule, run, line)}"
            for line in np.argsort(-totals, kind="stable")
            if totals[line]
        ]
        when = stretches(horizon, periods_where(run.overtime.any(axis=0)))
        sentences.append(f"There are {listed(parts, _NAMED)}, in {when}.")
    elif run.overtime is not None:
        sentences.append("No overtime is used.")
    return " ".join(sentences)


def bottlenecks(plan: Plan, run: Breakdown) -> list[Bottleneck]:
    """The plan's, on the lines whose capacity is known."""
    known = dict(zip(run.lines, np.isfinite(run.capacity).any(axis=1), strict=True))
    return [place for place in plan.bottlenecks if known[place.line or run.lines[0]]]


def bottleneck_statement(schedule: Schedule, run: Breakdown) -> str:
    """Empty where the plan has no prices."""
    plan, prices = schedule.plan, run.capacity_price
    if plan is None or prices is None:
        return ""
    places = []
    for place in bottlenecks(plan, run):
        where = line_name(schedule, run, run.lines.index(place.line) if place.line else 0)
        when = stretches(schedule.case.horizon, place.periods)
        places.append(f"{amount(place.worth, 3)} on {where} in {when}")
    if places:
        return f"A unit more of capacity in one period would save about {listed(places, _NAMED)}."
    of_known = " on the lines whose capacity is known" * bool(np.isnan(prices).any())
    if (prices := np.nan_to_num(prices)).max() <= 0:
        return f"More capacity would save nothing{of_known}."
    line, period = np.unravel_index(prices.argmax(), prices.shape)
    return (
        f"No line{' of known capacity' * bool(of_known)} is full for long, but more capacity would "
        "shorten the queues. A unit more saves "
        f"most on {line_name(schedule, run, int(line))} in "
        f"{schedule.case.horizon.name(int(period) + 1)}: {amount(prices.max(), 3)}."
    )
