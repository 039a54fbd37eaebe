"""The three totals that are differentiated: output, cycle time and the objective."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffsplit.parameters import HostArray

from ..model.layout import layout
from ..model.objectives import NEGLIGIBLE_MISS, Cost, Ledger, by_product
from ..model.problem import Problem
from ..planning.results import Evaluation, Plan

_KINK_WIDTHS = 10  # a plan's inventory rests within a few rounding widths of a kink


class Totals(NamedTuple):
    """A number for each of a run's totals. A plant's are over all its products.

    Attributes:
        output: Output summed over the horizon.
        cycle_time: The cycle time at each period's closing WIP, averaged over time and products.
        objective: The objective summed over the horizon.
    """

    output: float
    cycle_time: float
    objective: float


def totals_of(result: Evaluation) -> Totals:
    cycle_time = np.average(result.cycle_time, axis=-1, weights=result.problem.period).mean()
    return Totals(float(result.output.sum()), float(cycle_time), result.objective)


def within(ledger: Ledger, periods: int) -> Ledger:
    """The first periods of a ledger."""
    flows = {name: getattr(ledger, name)[..., :periods] for name in Ledger._fields[:6]}
    return Ledger(**flows, step_wip=ledger.step_wip[..., :periods, :], status=ledger.status)


def mean_cycle_time(problem: Problem, ledger: Ledger) -> Array:
    """As `totals_of` has it, but a stopped line adds none, to keep the others' derivatives."""
    factory, periods = problem.factory, problem.periods
    lines, uptime = layout(factory), jnp.atleast_2d(factory.uptimes(periods))
    loads = lines.by_line(lines.work * lines.pace) @ jnp.atleast_2d(ledger.wip)
    loads /= factory.capacity_factors(periods)
    speeds = jnp.stack([line.speed(load) for line, load in zip(lines.lines, loads, strict=True)])
    speeds = (speeds * jnp.where(uptime > 0, uptime, 1))[lines.line_of] * lines.pace[:, None]
    times = 1 / jnp.where(speeds > 0, speeds, jnp.inf)
    return (times @ problem.period).mean() / problem.period.sum()


def inventory_slopes(result: Evaluation) -> tuple[HostArray | None, int]:
    """The slope of a `Cost` at each closing inventory, and how many of them are on a kink.

    A good plan leaves many periods with neither stock nor backlog. There the sign of a rounding
    error would choose between the slopes of the two costs, so their mean is taken.
    """
    problem, goal = result.problem, result.problem.goal
    if not (problem.has_kinks and isinstance(goal, Cost)):
        return None, 0
    near = NEGLIGIBLE_MISS * problem.typical_quantities.reshape(*problem.shape[:-1], 1)
    in_lots = any(limits.lot_size is not None for limits in problem.each_limits)
    if isinstance(result, Plan) and result.optimum.terms and not in_lots:
        near = np.clip(_KINK_WIDTHS * result.optimum.terms.width, near, 10 * near)
    gaps = result.inventory, result.inventory - (0 if (s := problem.safety_stock) is None else s)
    stocked, safe = (np.where(np.abs(gap) <= near, 0, np.sign(gap)) for gap in gaps)
    return cost_slopes(goal, stocked, safe), int(np.sum(stocked * safe == 0))


def cost_slopes(goal: Cost, stocked: HostArray, safe: HostArray) -> HostArray:
    """The slope on these sides, from −1 to 1, of no stock and of the safety stock."""
    holding, backlog = by_product(goal.holding_cost), by_product(goal.backlog_cost)
    plain = (holding - backlog) / 2 + (holding + backlog) / 2 * stocked
    return np.asarray(plain + (holding + backlog / 2) * (safe - stocked) / 2)
