"""A problem as an MRP system holds it: lead times, yields, capacities and a bill of materials.

A factory is the plant of one product on one line, so every array here has those axes.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffsplit import Factory, Plant, YieldLoss
from diffsplit.factory.steady import Equilibria
from diffsplit.grid import cell_centres
from diffsplit.parameters import HostArray, as_parameter

from ...model.expected_cost import ExpectedCost
from ...model.layout import layout
from ...model.layout import yields as yields_of
from ...model.limits import Envelope
from ...model.objectives import Cost, Ledger, by_product
from ...model.problem import Problem

_STAGES = 200
_HEAVIEST = 1e15  # the load at which a line that never jams shows its capacity
_BUSIEST = 0.9  # of capacity: the load at which an overloaded line's lead time is read off


@dataclasses.dataclass(frozen=True)
class Lines:
    """Each line's calendar and capacity.

    Attributes:
        running: Its running time in each period (L × K).
        throughput: The most work that it can keep up in a unit of that time (L × K).
        utilisation: The share of its capacity that demand takes, on average (L).
        overtime: The most running time that can be bought in each period (L × K).
    """

    running: HostArray
    throughput: HostArray
    utilisation: HostArray
    overtime: HostArray

    @functools.cached_property
    def clock(self) -> HostArray:
        """The running time so far, at the start and at the end of each period."""
        return np.pad(self.running.cumsum(axis=1), ((0, 0), (1, 0)))

    @property
    def capacity(self) -> HostArray:
        return self.running * self.throughput


@dataclasses.dataclass(frozen=True)
class MasterData:
    """What is known of each product, over the horizon and its tail.

    Attributes:
        demand: Its own demand so far, with its safety stock, at each edge of a period (P × K+1).
        available: Its opening stock, and the good output to come from its opening WIP.
        lead_time: In running time, at its line's average load.
        yields: The share of each period's release that is finished (P × K).
        work: The capacity that one unit released takes.
        drains: Whether nothing is wanted after the last period.
    """

    lines: Lines
    line_of: NDArray[np.intp]
    levels: NDArray[np.intp]
    bill: HostArray
    demand: HostArray
    available: HostArray
    lead_time: HostArray
    yields: HostArray
    work: HostArray
    holding_cost: HostArray
    backlog_cost: HostArray
    envelopes: tuple[Envelope, ...]
    drains: bool


def master_data(problem: Problem) -> MasterData:
    """The master data of `problem` over its horizon and tail."""
    whole = problem.extended()
    factory, periods = whole.factory, whole.periods
    lines, line_of, unit_work, pace = plant = layout(factory)
    if isinstance(factory, Plant):
        alone = list(map(factory.alone, factory.product_names))
        levels, bill = factory.levels, np.asarray(factory.bill)
    else:
        alone, levels, bill = [factory], np.zeros(1, np.intp), np.zeros((1, 1))
    lengths, demand = np.asarray(whole.period), np.atleast_2d(np.asarray(whole.demand))
    time, each = np.append(0, lengths.cumsum()), np.zeros(len(demand))
    running = np.atleast_2d(np.asarray(factory.uptimes(periods))) * lengths
    size = np.atleast_2d(np.asarray(factory.capacity_factors(periods)))
    clock = np.pad(running.cumsum(axis=1), ((0, 0), (1, 0)))
    throughput = size * np.array(list(map(_throughput, lines, whole.load_limits / size)))

    losses = [one.loss for one in alone]
    yields = by_period = np.asarray(yields_of(factory, periods).through)
    survival = np.array([_survival(_mean_of(loss, slice(None))).mean() for loss in losses])
    # Where the speed follows the local density, the entry is the bottleneck: scrap has passed it.
    local = np.array([float(one.local_share or 0) for one in alone])
    work = np.asarray(unit_work) * (local + (1 - local) * survival)
    line_clock = clock[line_of]
    # Lead times depend on the load, and yields on the lead times where losses go by time.
    for _ in range(2):
        releases = _exploded(demand.sum(axis=1), yields.mean(axis=1), bill, levels.max())
        flow = plant.by_line(unit_work * survival) @ releases / _or_one((running * size).sum(1))
        load, cycle_time = np.array(list(map(_operating_point, lines, flow))).T
        lead_time = cycle_time[line_of] / np.asarray(pace)
        wip = releases / _or_one(line_clock[:, -1]) * lead_time * survival
        rates = np.array(list(map(_loss_rates, losses, wip, load[line_of])))
        yields = np.array(
            [
                _yield_of_releases(by_period[p], rates[p].mean(), line_clock[p], time, lead)
                for p, lead in enumerate(lead_time)
            ]
        )
    receipts = [
        _receipts(one, rates[p], line_clock[p], time, lead_time[p]) for p, one in enumerate(alone)
    ]

    goal = problem.goal.of_one_run
    costs: Any = goal if isinstance(goal, Cost) else Cost()
    buffer = np.zeros(demand.shape)
    if whole.safety_stock is not None:
        buffer += np.asarray(whole.safety_stock)
    buffer += _against_errors(whole, wip, releases * yields.mean(axis=1))
    utilisation = plant.by_line(work) @ releases / _or_one((running * throughput).sum(axis=1))
    room = whole.overtime_room
    overtime = 0 * running if room is None else np.atleast_2d(room) * lengths
    return MasterData(
        lines=Lines(running, throughput, utilisation, overtime),
        line_of=line_of,
        levels=levels,
        bill=bill,
        demand=np.hstack([buffer[:, :1], demand.cumsum(axis=1) + buffer]),
        available=np.asarray(problem.initial_inventory) + receipts,
        lead_time=lead_time,
        yields=yields,
        work=work,
        holding_cost=np.asarray(costs.holding_cost) + each,
        backlog_cost=np.asarray(costs.backlog_cost) + each,
        envelopes=tuple(whole.envelopes()),
        # Other objectives put no price on WIP, and a sudden stop would only cost them smoothing.
        drains=not whole.credits_closing and isinstance(goal, Cost),
    )


def _against_errors(problem: Problem, wip: HostArray, output: HostArray) -> Any:
    """The stock of least expected cost, were each product's WIP and its total output level."""
    level = np.ones(problem.periods)
    flow, held = (np.outer(v, level).reshape(problem.shape) for v in (output / len(level), wip))
    plenty: Any = flow, flow, 0 * flow, held, np.asarray(problem.demand), 1e6 * flow, None, None
    ledger = Ledger(*plenty)
    goal, seen = problem.on_average(ledger)[0], problem.outlook(ledger)
    if seen is None or not isinstance(goal, ExpectedCost):
        return 0.0
    return by_product(np.nan_to_num(goal.safety_factor, posinf=0, neginf=0)) * seen.spread


def _or_one(totals: HostArray) -> HostArray:
    """`totals` as a divisor: a line may be closed throughout."""
    return np.where(totals > 0, totals, 1.0)


def _exploded(demand: HostArray, yields: HostArray, bill: HostArray, depth: int) -> HostArray:
    """The total release of each product that the totals of `demand` call for."""
    releases = demand / yields
    for _ in range(depth):
        releases = (demand + releases @ bill) / yields
    return releases


def _throughput(line: Factory, max_load: HostArray) -> HostArray:
    """The most work in unit running time, with no more than each `max_load`."""
    load = np.minimum(max_load, min(line.speed.peak_load() or np.inf, _HEAVIEST))
    return np.asarray(load * line.speed(as_parameter(load)))


def _operating_point(line: Factory, flow: float) -> tuple[float, float]:
    """The load and the cycle time at which a line carries this flow of work."""
    states = Equilibria.of_totals(Factory(line.speed))
    load, most = states.fullest()
    steady = states.reaching(min(max(flow, 1e-12), _BUSIEST * most), 1, load)
    return steady.wip, steady.cycle_time


def _mean_of(loss: YieldLoss, periods: slice) -> YieldLoss:
    return loss.map_periods(lambda values: values[..., periods].mean(axis=-1))


def _survival(loss: YieldLoss) -> HostArray:
    """The share that reaches each stage."""
    return np.asarray(loss.survival(cell_centres(_STAGES)))


def _loss_rates(loss: YieldLoss, wip: float, load: float) -> HostArray:
    """The share lost in unit time at each stage."""
    given = loss.cell_rates(_STAGES)
    rates = np.zeros(_STAGES) + (0 if given is None else np.asarray(given))
    if loss.has_function and wip > 0:
        x: Any = cell_centres(_STAGES)
        rates += np.asarray(loss.by_functions(x, 0.0, wip + 0 * x, load)) / wip
    return rates


def _read_off(moments: HostArray, clock: HostArray, totals: HostArray) -> HostArray:
    """A running total at `moments` of running time, going on at its last rate past the end."""
    last_open = np.searchsorted(clock, clock[-1]) - 1
    first = max(last_open - 6, 0)  # a week of days, so that a weekend counts in proportion
    rate = (totals[last_open + 1] - totals[first]) / _or_one(clock[-1] - clock[first])
    return np.asarray(np.interp(moments, clock, totals) + rate * np.maximum(moments - clock[-1], 0))


def _yield_of_releases(
    by_period: HostArray, rate: float, clock: HostArray, time: HostArray, lead_time: float
) -> HostArray:
    """What survives of each period's release: it meets the yields of the periods it moves in."""
    if not clock[-1]:
        return by_period
    entry = (clock[:-1] + clock[1:]) / 2
    exposure = np.append(0, np.cumsum(-np.log(by_period) * np.diff(clock))) / lead_time
    exposure += rate * time
    lost = _read_off(entry + lead_time, clock, exposure) - _read_off(entry, clock, exposure)
    return np.asarray(np.exp(-np.minimum(lost, 20)))


def _receipts(
    factory: Factory, rates: HostArray, clock: HostArray, time: HostArray, lead_time: float
) -> float:
    """The good output to come from the opening WIP."""
    density = np.asarray(factory.initial_density(_STAGES))
    if not density.any():
        return 0.0
    mean = _mean_of(factory.loss, slice(max(int(np.searchsorted(clock, lead_time)), 1)))
    reaching_exit = float(mean.survival(np.ones(()))) / _survival(mean)
    crossing = float(_read_off(np.array(lead_time), clock, time))
    ahead = (rates[::-1].cumsum()[::-1] - rates / 2) / _STAGES
    return float(np.mean(density * reaching_exit * np.exp(-ahead * crossing)))
