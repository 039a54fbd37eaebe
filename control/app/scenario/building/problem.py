"""From a checked scenario to the problem that it describes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import diffsplit
from diffsplit.parameters import as_parameter

from ....model.calendar import Overtime
from ....model.expected_cost import ExpectedCost
from ....model.forecast_error import OutputError
from ....model.layout import layout
from ....model.limits import Limits
from ....model.objectives import Backlog, Cost, Tracking
from ....model.problem import Problem
from ...errors import InputError
from ..horizon import Values
from ..per_period import in_horizon
from ..plant.defaults import ONLY_PRODUCT, key_of
from ..schema import COST_DEFAULTS, DAYS_IN, Cover
from ..sizes import check_work
from .parts import AnyFactory, Parts, mean_yields, requirements
from .plausibility import check_losses, likely_mistakes
from .steady import steady_start

_GOALS = {"tracking": Tracking, "backlog": Backlog, "cost": Cost}


def build_problem(parts: Parts) -> tuple[Problem, list[str]]:
    """The problem, and warnings of likely mistakes."""
    scenario, horizon, count = parts.scenario, parts.horizon, len(parts.horizon)
    products = parts.products.values()
    whole = parts.factory()
    factory = whole.over(slice(count))
    grid = _grid(parts, factory)
    warnings = [*horizon.warnings, *check_losses(parts, factory)]
    if any(product.initial_wip == "steady" for product in products):
        steady, overloaded = steady_start(parts, factory)
        whole = parts.factory(steady)
        factory, warnings = whole.over(slice(count)), warnings + overloaded

    def rows(values: Sequence[Any] | Values) -> Any:
        """One for each product or line of a plant, or the only one."""
        return values if horizon.products else values[0]

    weights = scenario.objective.weights
    goal = ExpectedCost if "inventory_spread" in weights else _GOALS[scenario.objective.kind]
    for key in weights.keys() & COST_DEFAULTS:
        weights[key] = rows([getattr(product, key) for product in products])
    previous = [product.release.previous for product in products]
    limits, loads = _limits(parts, factory), [line.max_wip for line in parts.lines.values()]
    # Beyond the loads that its log has shown, a line's fitted capacity can be many times too high.
    proven = [None if horizon.demand is None else x.proven_load for x in parts.lines.values()]
    if horizon.products:
        loads = [given or seen for given, seen in zip(loads, proven, strict=True)]
    elif limits[0].max_wip is None and proven[0]:
        limits = (dataclasses.replace(limits[0], max_wip=proven[0]),)
    demand = np.atleast_2d(
        np.zeros((len(products), count)) if horizon.demand is None else horizon.demand
    )
    misses = [product.demand_error for product in products]
    strays = {
        name: OutputError(**product.output_error.model_dump())
        for name, product in parts.products.items()
        if product.output_error
    }
    problem = Problem(
        factory,
        rows(demand),
        horizon.lengths,
        smoothing=weights.pop("smoothing"),
        goal=goal(**weights),
        limits=rows(limits),
        initial_inventory=rows([product.initial_inventory for product in products]),
        previous_release=rows(_or_else(previous, math.nan)) if set(previous) != {None} else None,
        end=scenario.objective.end,
        grid=grid,
        safety_stock=rows(_safety_stock(parts, factory, demand))
        if any(p.safety_stock for p in products)
        else None,
        overtime=_overtime(parts),
        beyond=whole.over(slice(count, None)) if parts.later else None,
        max_load=_or_else(loads, math.nan) if set(loads) != {None} else None,
        output_error=strays.get(ONLY_PRODUCT) or strays or None,
        demand_error=rows(_or_else(misses, 0.0)) if any(misses) else None,
    )
    check_work(problem.periods + problem.tail, *problem.grid.shape, len(products))
    problem.envelopes()
    return problem, warnings + likely_mistakes(parts, factory)


def _or_else(values: Sequence[float | None], missing: float) -> list[float]:
    return [missing if value is None else value for value in values]


def _grid(parts: Parts, factory: AnyFactory) -> diffsplit.Grid:
    """The scenario's grid, refused here if its steps could not even be counted out."""
    lengths, products = parts.horizon.lengths, parts.products.values()
    grid = diffsplit.Grid(**parts.scenario.grid.model_dump(exclude_none=True))
    cells, _ = factory.resolve_grid(lengths, dataclasses.replace(grid, steps=1)).shape
    lines = layout(factory).lines
    spans = [
        line.speed.top_speed() * (line.uptimes(len(lengths)) * lengths).max() for line in lines
    ]
    crossed = max(spans[line] * p.pace for line, p in zip(parts.line_of, products, strict=True))
    check_work(len(lengths), cells, float(crossed) * cells / grid.cfl, len(products))
    return grid


def _limits(parts: Parts, factory: AnyFactory) -> tuple[Limits, ...]:
    closed = np.atleast_2d(factory.uptimes(len(parts.horizon))) == 0
    keys, limits = [field.name for field in dataclasses.fields(Limits)], []
    for line, (name, product) in zip(parts.line_of, parts.products.items(), strict=True):
        for k, release in enumerate(product.release.frozen or ()):
            if release and closed[line, k]:
                raise InputError(
                    f"`{key_of(parts.scenario, name, 'release', 'frozen')}` is {release:g} in "
                    f"{parts.horizon.name(k + 1)}, when the line is closed and nothing can be "
                    "released. Make it 0 there, or open the line."
                )
        given = {key: in_horizon(getattr(product.release, key)) for key in keys}
        limits.append(Limits(**{key: value for key, value in given.items() if value is not None}))
    return tuple(limits)


def _overtime(parts: Parts) -> Overtime | None:
    """`max` is a share of each day that is worked, so it shrinks in a week that has a holiday."""
    lines, count = parts.lines.values(), len(parts.horizon)
    if not any(line.overtime for line in lines):
        return None
    most, cost = np.zeros((len(lines), count)), np.zeros(len(lines))
    for row, line in enumerate(lines):
        if line.overtime:
            worked = np.minimum(parts.shares(line).uptime[:count], 1)
            most[row], cost[row] = in_horizon(line.overtime.max) * worked, line.overtime.cost
    row_or_all = ... if parts.horizon.products else 0
    return Overtime(as_parameter(most[row_or_all]), as_parameter(cost[row_or_all]))


def _safety_stock(parts: Parts, factory: AnyFactory, demand: Values) -> Values:
    horizon = parts.horizon
    needed = requirements(factory, demand, mean_yields(factory))
    stock = np.zeros(needed.shape)
    for row, product in enumerate(parts.products.values()):
        given = product.safety_stock
        if isinstance(given, Cover):
            stock[row] = _covering(needed[row], horizon.edges * DAYS_IN[horizon.unit], given.days)
        elif given is not None:
            stock[row] = in_horizon(given)
    return stock


def _covering(demand: Values, edges: Values, days: float) -> Values:
    """The demand of the `days` that follow each period. Then it keeps its recent rate."""
    total, end = np.append(0.0, np.cumsum(demand)), edges[-1]
    recent = min(7 * max(math.ceil(days / 7), 1), end)  # whole weeks, which have their weekends
    rate = (total[-1] - np.interp(end - recent, edges, total)) / recent
    until = edges[1:] + days
    return np.asarray(
        np.interp(until, edges, total) + rate * np.maximum(until - end, 0) - total[1:]
    )
