"""A schedule as JSON."""

import dataclasses
import math
from typing import Any

import numpy as np

from ....planning.results import Evaluation
from ...jobs.schedule import Schedule
from ...output.serialise import plain
from .breakdown import Breakdown, break_down
from .capacity import bottlenecks
from .limits import binding
from .rivals import gain, passes_wip_limit


def document(schedule: Schedule) -> dict[str, Any]:
    """A plant's products and lines stand under their names; a factory's keys stand at the top."""
    case, result, horizon = schedule.case, schedule.result, schedule.case.horizon
    run = break_down(case, result)
    found: dict[str, Any] = {
        "status": result.status,
        "warnings": schedule.warnings,
        "periods": len(horizon),
        "unit": horizon.unit,
        "labels": horizon.labels,
        "dates": horizon.dates,
        "period_lengths": horizon.lengths,
    }
    lines = {name: _line(run, index) for index, name in enumerate(run.lines)}
    if case.is_plant:
        found["lines"] = lines
        found["products"] = {
            name: {"line": run.lines[run.line_of[index]], "used": run.used[index]}
            | _product(run, index, stocked=True)
            for index, name in enumerate(run.products)
        }
        found["objective"] = None
    else:
        found |= _product(run, 0, stocked=schedule.has_demand) | lines[run.lines[0]]
        found["peak_wip"] = found.pop("peak_load")
        del found["load"]
    if schedule.has_demand:
        keys = ("objective", "costs", "closing_value", "net_objective", "fill_rate")
        found |= {key: getattr(result, key) for key in keys}
    if plan := schedule.plan:
        found |= {k: getattr(plan, k) for k in ("converged", "projected_gradient", "gradients")}
        found["binding"] = binding(plan, run)
        found["bottlenecks"] = [dataclasses.asdict(place) for place in bottlenecks(plan, run)]
        found["late"] = [dataclasses.asdict(stretch) for stretch in plan.late]
    if schedule.baselines or case.is_plant:
        found["baselines"] = {
            name: _baseline(schedule, rule) for name, rule in schedule.baselines.items()
        }
    if schedule.baselines:
        best = gain(schedule)
        found["gain"] = best and dataclasses.asdict(best)
    check = result.verification and dataclasses.asdict(result.verification)
    if check and not schedule.has_demand:
        check |= {"objective": math.nan, "objective_difference": math.nan}
    found |= {
        "verification": check,
        "notes": horizon.notes,
        "scenario": plain(schedule.resolved, infinity="inf"),
    }
    if schedule.ensemble:
        from .. import risk

        if schedule.robust_plan:
            found["robust"] = risk.robust_document(schedule.robust_plan)
        found["uncertainty"] = risk.ensemble_document(case, schedule.ensemble)
    return found


def _product(run: Breakdown, index: int, *, stocked: bool) -> dict[str, Any]:
    keys = ["releases", "output", "loss", "wip", "cycle_time", "initial_wip"]
    keys += ["demand", "inventory", "safety_stock"] * stocked
    found = {key: getattr(run, key)[index] for key in keys}
    if stocked:
        own = run.flows(index)
        found["fill_rate"] = own.fill_rate
        found["inventory_spread"] = own.outlook and own.outlook.spread
        found["shortfalls"] = [dataclasses.asdict(short) for short in own.shortfalls]
    return found


def _line(run: Breakdown, index: int) -> dict[str, Any]:
    keys = ("load", "peak_load", "work_done", "capacity", "uptime")
    optional = {"overtime": run.overtime, "capacity_worth": run.capacity_price}
    return {
        **{key: getattr(run, key)[index] for key in keys},
        "max_wip": run.max_load[index].max(),
        "closed": np.flatnonzero(run.closed[index]) + 1,
        **{key: None if values is None else values[index] for key, values in optional.items()},
    }


def _baseline(schedule: Schedule, rule: Evaluation) -> dict[str, Any]:
    run, plant = break_down(schedule.case, rule), schedule.case.is_plant
    peaks = run.peak_load.max(axis=1)
    return {
        "objective": rule.objective,
        "net_objective": rule.net_objective,
        "status": rule.status,
        "fill_rate": rule.fill_rate,
        "peak_wip": dict(zip(run.lines, peaks, strict=True)) if plant else peaks[0],
        "passes_wip_limit": passes_wip_limit(rule),
        "releases": dict(zip(run.products, run.releases, strict=True))
        if plant
        else run.releases[0],
    }
