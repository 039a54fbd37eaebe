"""The scenario in words, so that a reader can check what a result rests on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import diffsplit

from ...formatting import amount, counted, listed, percent, span
from ..jobs.schedule import Schedule
from ..output.statements import Finding
from ..scenario.horizon import stretches
from ..scenario.schema import Line, LinearLaw, QueueLaw, Source
from ..views.schedule.breakdown import Breakdown, break_down
from ..views.schedule.capacity import capital, line_name, periods_where

_DESCRIBED = 8  # products; resolved.toml has the rest


def assumptions(schedule: Schedule) -> list[Finding]:
    case, horizon = schedule.case, schedule.case.horizon
    run, unit = break_down(case, schedule.result), horizon.unit
    length = _range(horizon.lengths)
    periods = f"{counted(len(horizon), 'period')} of {length} {unit}{'s' * (length != '1')}."
    rows = [Finding("Periods", periods)]
    for index, line in enumerate(case.lines.values()):
        topic = capital(line_name(schedule, run, index).removeprefix("the "))
        said = (_speed(line, unit), _keeps_up(schedule), _calendar(schedule, run, index, line))
        rows.append(Finding(topic, " ".join(filter(None, said))))
    if case.is_plant:
        rows += _products(schedule, run)
    else:
        (name,) = run.products
        rows += [
            Finding("Yield loss", _losses(schedule, name) or "None."),
            Finding("Start", _start(schedule, name, run.initial_wip[0])),
        ]
    release = schedule.resolved.get("release", {})
    if limits := _settings(release, *Source.model_fields, *["min"] * (not release.get("min"))):
        rows.append(Finding("Limits", limits))
    if schedule.has_demand:
        rows.append(Finding("Objective", _settings(schedule.resolved["objective"])))
    return rows


def _range(values: Any) -> str:
    return span(amount(np.min(values)), amount(np.max(values)))


def _speed(line: Line, unit: str) -> str:
    law = line.speed
    if line.calibrated_at_least is not None and isinstance(law, LinearLaw | QueueLaw):
        limit = "a standstill at a WIP" if isinstance(law, LinearLaw) else f"a capacity per {unit}"
        text = f"{law.law.capitalize()} law: {amount(1 / law.v0)} {unit}s to cross when empty. The "
        text += f"log shows only {limit} of at least {amount(line.calibrated_at_least, 3)}."
    elif isinstance(law, LinearLaw):
        text = f"Linear law: {amount(1 / law.v0)} {unit}s to cross when empty, and a standstill "
        text += f"at a WIP of {amount(law.max_load)}."
    elif isinstance(law, QueueLaw):
        text = f"Queue law: {amount(1 / law.v0)} {unit}s to cross when empty, a capacity of "
        text += f"{amount(law.capacity)} per {unit}, and a sharpness of {amount(law.sharpness)}."
    else:
        text = f"Measured cycle times of {_range(law.cycle_time)} {unit}s, at a WIP of "
        text += f"{_range(law.wip)}."
    if line.local_share:
        text += f" A stage's own load counts for {percent(line.local_share)} in its speed."
    return text


def _keeps_up(schedule: Schedule) -> str:
    problem = schedule.result.problem
    bounded = any(line.calibrated_at_least for line in schedule.case.lines.values())
    if schedule.case.is_plant or problem.factory.varies or bounded:
        return ""
    most = diffsplit.capacity(problem.factory, problem.max_wip) * problem.period.mean()
    return f"It can keep up {amount(most)} good units a period." if most < 1e12 else ""


def _calendar(schedule: Schedule, run: Breakdown, index: int, line: Line) -> str:
    horizon, parts = schedule.case.horizon, []
    if line.working_days:
        days = listed([day.capitalize() for day in line.working_days])
        parts.append(f"It works on {days}, and those times and rates count working days.")
    if run.closed[index].any():
        parts.append(f"It is closed in {stretches(horizon, periods_where(run.closed[index]))}.")
    uptime = run.uptime[index, ~run.closed[index]]
    if (uptime != 1).any():
        parts.append(f"Its uptime in a period that is open is {_range(uptime)}.")
    factors = np.atleast_2d(schedule.result.problem.factory.capacity_factors(len(horizon)))[index]
    if (factors != 1).any():
        parts.append(f"Its size is {_range(factors)} times the usual.")
    if line.overtime:
        parts.append(f"Overtime costs {amount(line.overtime.cost)} for each {horizon.unit}.")
    return " ".join(parts)


def _products(schedule: Schedule, run: Breakdown) -> list[Finding]:
    if len(run.products) > _DESCRIBED:
        tables = schedule.case.products.values()
        losses = dict.fromkeys(_losses(schedule, name) or "None." for name in run.products)
        assembled = sum(bool(product.inputs) for product in tables)
        return [
            Finding(
                "Products",
                f"{len(tables):,}, of which {f'{assembled:,}' if assembled else 'none'} "
                f"{'is' if assembled < 2 else 'are'} made from others. They start with a WIP of "
                f"{amount(run.initial_wip.sum())} in all. The file resolved.toml describes each.",
            ),
            Finding("Yield loss", next(iter(losses)) if len(losses) == 1 else "By product."),
        ]
    rows = []
    for index, (name, product) in enumerate(schedule.case.products.items()):
        text = f"Made on {line_name(schedule, run, run.line_of[index])}"
        if product.inputs:
            parts = [f"{amount(units)} of {part}" for part, units in product.inputs.items()]
            text += f" from {listed(parts, 6)}"
        if (product.work, product.pace) != (1, 1):
            text += f", with a work of {amount(product.work)} and a pace of {amount(product.pace)}"
        said = (f"{text}.", _losses(schedule, name), _start(schedule, name, run.initial_wip[index]))
        rows.append(Finding(name, " ".join(filter(None, said))))
    return rows


def _start(schedule: Schedule, name: str, wip: float) -> str:
    product = schedule.case.products[name]
    steady, stock = product.initial_wip == "steady", product.initial_inventory or 0.0
    return (
        f"It starts with a WIP of {amount(wip)}{' (the steady state)' * steady}, and a "
        f"{'backlog' if stock < 0 else 'stock'} of {amount(abs(stock))}."
    )


def _losses(schedule: Schedule, name: str) -> str:
    loss, parts = schedule.case.products[name].yield_loss, []
    if loss.rate is not None:
        rates = [rate for _, rate in loss.rate] if isinstance(loss.rate, list) else [loss.rate]
        shares = _range([100 * rate for rate in rates])
        parts.append(f"{shares}% of the WIP is lost per {schedule.case.horizon.unit}.")
    if loss.line_yield is not None:
        factory = schedule.result.problem.factory
        built = factory.products[name] if isinstance(factory, diffsplit.Plant) else factory
        parts.append(f"The line yield is {_range(100 * np.asarray(built.loss.line_yield))}%.")
    if loss.steps:
        names: Sequence[str] = loss.step_names or [""] * len(loss.steps)
        steps = [
            f"{amount(100 * share)}% at "
            + (f"{step} (position {x:g})" if step else f"position {x:g}")
            for (x, share), step in zip(loss.steps, names, strict=True)
        ]
        parts.append(f"Step yields are {listed(steps, 6)}.")
    return " ".join(parts)


def _settings(table: dict[str, Any], *without: str) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return shown(value["values"]) if "values" in value else _settings(value)
        if isinstance(value, list):
            return f"{_range(value)} ({counted(len(value), 'period')})" if value else "none"
        return value if isinstance(value, str) else amount(value, 6)

    return "; ".join(
        f"{key} = {shown(value)}" for key, value in table.items() if key not in without
    )
