"""What is in the lines at the start, where a scenario says only that it is "steady"."""

import math
from typing import Any

import numpy as np

import diffsplit
from diffsplit.factory.steady import Equilibria

from ....model.layout import HIGHEST_USE, layout, operating_point
from ..horizon import Values
from ..plant.names import quoted
from ..schema import DAYS_IN, Line
from .parts import AnyFactory, Parts, mean_yields, requirements

_LONGEST_LEAD_TIME = 200  # in lead times of the empty line; a queue at capacity has no bound
_PLANT_STAGES = 100  # twice the usual cells; every product's are held, and written out by `replan`


def steady_start(parts: Parts, factory: AnyFactory) -> tuple[dict[str, Values], list[str]]:
    """Each product's WIP by stage at the mean rate of demand, or else of releases.

    The mean is over the product's first lead time, without the weeks in which its line is closed.
    The line runs at its usual uptime: a shutdown stops what is in it, and does not change it.
    """
    horizon = parts.horizon
    by_demand = horizon.demand is not None
    flows = horizon.demand if by_demand else horizon.releases
    assert flows is not None
    uptimes = np.atleast_2d(factory.uptimes(len(horizon)))
    weeks = [_Weeks(parts, *pair) for pair in zip(parts.lines.values(), uptimes, strict=True)]
    usual = factory.during(0)
    if (uptimes != 1).any():
        uptime = np.array([[line.usual_uptime] for line in weeks])
        usual = usual.with_uptime(uptime if horizon.products else uptime[0]).during(0)
    lines = layout(usual).lines
    top_speeds = np.array([line.running_speed().top_speed() for line in lines])
    shortest = 1 / (top_speeds[parts.line_of] * [p.pace for p in parts.products.values()])

    # The lead time depends on the rate, and the rate on the lead time; so do losses over time.
    lead_times, yields, last = shortest, mean_yields(usual), None
    for _ in range(3):
        rows = zip(parts.line_of, np.atleast_2d(flows), lead_times, strict=True)
        rates = np.array([weeks[line].mean_rate(flow, time) for line, flow, time in rows])
        if by_demand:
            rates = requirements(usual, rates, yields)
        if last is not None and np.array_equal(rates, last):
            break
        state, overloaded = _state(usual, rates, by_demand, yields, shortest)
        lead_times, last = np.atleast_1d(state.cycle_time), rates
        yields = np.divide(state.output, state.influx, out=yields, where=np.array(state.influx) > 0)

    products = zip(parts.line_of, parts.products.values(), strict=True)
    overloaded = sorted({n for n, p in products if n in overloaded and p.initial_wip == "steady"})
    first = "demand" if by_demand else "releases"
    warnings = []
    if overloaded and not horizon.products:
        warnings.append(
            f'initial_wip is "steady", but the line cannot keep up the first {first} '
            f"({rates[0]:.4g} per {horizon.unit}). It starts near its capacity instead, with a WIP "
            f"of {state.wip:.4g}. Give the real WIP."
        )
    elif overloaded:
        names = quoted(list(parts.lines)[line] for line in overloaded)
        warnings.append(
            f'initial_wip is "steady", but {names} cannot keep up the first {first}. The products '
            "made there start near its capacity instead, in the same mix. Give their real WIP."
        )
    return dict(zip(parts.products, np.atleast_2d(state.stage_wip), strict=True)), warnings


class _Weeks:
    """A line's periods, in whole weeks if they are shorter and differ, without the closed ones."""

    def __init__(self, parts: Parts, line: Line, uptime: Values) -> None:
        lengths = parts.horizon.lengths
        days = float(lengths.mean()) * DAYS_IN[parts.horizon.unit]
        size = max(round(7 / days), 1) if np.ptp(uptime) else 1
        self.starts = np.arange(0, len(lengths), size)
        self.whole_weeks = size > 1
        self.open = np.add.reduceat(uptime, self.starts) > 0
        given = parts.each_period(line, "uptime", 1.0) + np.zeros(len(lengths) + parts.later)
        every_week = line.model_copy(update={"closed": None, "special_days": None})
        running = (given * parts.shares(every_week).uptime)[: len(lengths)] * lengths
        self.open |= not self.open.any()
        self.lengths = self._summed(lengths)
        self.usual_uptime = float(np.median((self._summed(running) / self.lengths)[:3])) or 1.0

    def _summed(self, values: Values) -> Values:
        return np.asarray(np.add.reduceat(values, self.starts)[self.open])

    def mean_rate(self, quantities: Values, lead_time: float) -> float:
        edges, total = (
            np.append(0.0, np.cumsum(v)) for v in (self.lengths, self._summed(quantities))
        )
        span = min(max(lead_time, edges[1]), edges[-1])
        if self.whole_weeks:
            span = edges[np.searchsorted(edges, span)]
        return float(np.interp(span, edges, total) / span)


def _state(
    factory: AnyFactory, rates: Values, by_demand: bool, yields: Values, shortest: Values
) -> tuple[Any, list[int]]:
    """The steady state at these rates, and the lines that had to be slowed to have one."""
    kept: Any = factory
    stages = _PLANT_STAGES if isinstance(factory, diffsplit.Plant) else 800
    rate: Any = rates if isinstance(factory, diffsplit.Plant) else float(rates[0])
    try:
        given = {"output" if by_demand else "influx": rate}
        state = diffsplit.steady_state(kept, stages=stages, **given)
        if np.all(state.cycle_time < _LONGEST_LEAD_TIME * shortest):
            return state, []
    except ValueError:
        pass
    if isinstance(factory, diffsplit.Factory):
        return operating_point(Equilibria(factory), math.inf), [0]
    output = rates if by_demand else rates * yields
    most = diffsplit.capacity(factory, mix=output)
    over = output > HIGHEST_USE * most
    state = diffsplit.steady_state(
        factory, output=np.where(over, HIGHEST_USE * most, output), stages=stages
    )
    return state, np.unique(factory.line_of[over]).tolist()
