"""The end of a horizon: the worth of what it leaves behind, and the tail of periods after it."""

import math
from typing import Any

import numpy as np

from diffsplit import Factory, Plant
from diffsplit.parameters import Periods, known_tree, namespace

from .calendar import cycle_of
from .layout import bill, layout, yields
from .objectives import Ledger, Quantities, by_product


def unit_values(factory: Factory | Plant, release_cost: Any, periods: int) -> tuple[Any, Any]:
    """What it costs to release a unit of each product with its inputs, and to finish one.

    Both are at the last period's yields and on an empty line, so that no plan can make a unit for
    less than it is worth.
    """
    lines, losses, inputs = layout(factory), yields(factory, periods), bill(factory)
    xp = namespace(factory, release_cost)
    speeds = xp.stack([line.speed(xp.zeros(())) for line in lines.lines])[lines.line_of]
    passing = losses.through[:, -1] * xp.exp(-losses.rate / (lines.pace * speeds + 1e-300))
    released = release_cost + np.zeros(len(lines.line_of))
    for _ in range(0 if isinstance(factory, Factory) else int(factory.levels.max())):
        released = release_cost + inputs @ (released / (passing + 1e-12))
    return released, released / (passing + 1e-12)


def closing_value(factory: Factory | Plant, release_cost: Any, period: Any, ledger: Ledger) -> Any:
    """The rise in the worth of inventory and WIP over a run, at `unit_values`.

    WIP counts as the releases that it stands for. That is found from what went in and came out,
    since a count of the WIP itself would let a plan earn by stuffing the first stage.
    """
    periods, xp = len(period), namespace(factory, release_cost, ledger)
    releases, output, loss, wip, demand = (part.reshape(-1, periods) for part in ledger[:5])
    released, finished = unit_values(factory, release_cost, periods)
    losses, inputs = yields(factory, periods), bill(factory)
    spoilt = losses.rate[:, None] * period * wip / losses.midway
    spent = xp.where(losses.known[:, None], output / losses.through + spoilt, output + loss)
    stocked = (output - demand).sum(axis=1)
    if inputs is not None:
        stocked = stocked - releases.sum(axis=1) @ inputs
    return released @ (releases - spent).sum(axis=1) + finished @ stocked


def default_tail(factory: Factory | Plant, period: Periods) -> int:
    """How many periods to add: by the empty line's speed, so that demand never changes a shape."""
    lines = layout(factory)
    data = known_tree(([(x.speed, x.uptime) for x in lines.lines], lines.pace, period))
    if data is None:
        raise ValueError("Under `jit` or `vmap`, give `tail` or use `problem.replace(...)`.")
    laws, pace, period = data
    speeds = [v.top_speed() * (1 if up is None else up.mean()) for v, up in laws]
    each = 1 / np.maximum(np.array(speeds)[lines.line_of] * pace * float(period.mean()), 1e-2)
    crossing = each.copy()
    for user, part in _users_last(factory):
        crossing[user] = max(crossing[user], each[user] + crossing[part])
    return 4 * math.ceil(float(crossing.max()) + 1)


def _users_last(factory: Factory | Plant) -> list[tuple[int, int]]:
    """Each pair of a product and an input, those deepest in the bill first."""
    if isinstance(factory, Factory):
        return []
    levels = factory.levels
    return sorted(factory.input_pairs, key=lambda pair: -levels[pair[0]])


def tail_demand(factory: Factory | Plant, demand: Quantities, period: Periods, lengths: Any) -> Any:
    """The demand in further periods of these `lengths`, as `Problem.extended` describes it."""
    periods, tail = len(period), len(lengths)
    uptimes = factory.uptimes(periods).reshape(-1, periods)
    if (cycle := max(map(cycle_of, uptimes))) > 1:
        return demand[..., periods - cycle + np.arange(tail) % cycle]
    recent = slice(-max(tail // 4, 1), None)
    return by_product(demand[..., recent].sum(axis=-1) / period[recent].sum()) * lengths
