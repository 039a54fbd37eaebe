"""The rules that planners use today, tuned and scored on the same model as a plan.

They keep the limits on releases, and use no component before it exists. Only `level` heeds the
WIP limit, so the others may pass it or jam the line.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from diffsplit import SolveError
from diffsplit.factory.steady import Equilibria
from diffsplit.parameters import HostArray

from ..model.feasibility import feasible
from ..model.layout import operating_point
from ..model.objectives import Ledger
from ..model.problem import Problem, host_score
from ..runtime import host_call
from .conwip import WipHolder, runs_unit_by_unit, true_rule
from .mrp.master_data import MasterData, master_data
from .mrp.requirements import Settings, overtime_needed, planned_releases
from .mrp.tuning import Range, tuned
from .results import Evaluation, evaluation

_USUAL_CEILING = (0.82, 0.96)  # of capacity: where levelling starts, from a light to a heavy load
_LEAD_TIME = Range(low=-1, start=0, high=math.inf, step=0.15)
_CEILING = Range(low=-1, start=0, high=1, step=0.3)
_WINDOW = Range(low=0, start=0, high=12, step=2)
_OVERTIME = Range(low=0, start=0, high=1, step=0.5)
_MULTIPLE = Range(low=0, start=1, high=math.inf, step=0.08)
_HOST_WORK = 3000  # the cell updates that take as long as a rule does for one period
_WORK = 3e6  # cell updates for each setting, within these numbers of trials:
_FIRST_TRIALS, _RIVAL_TRIALS = (6, 16), (9, 16)
_OVERLOAD_WEIGHT = 1e3
_CLOSE = 0.1  # a rule this near the best may yet overtake it


class _Rule(NamedTuple):
    """A rule's settings, and its run on a problem at any values of them."""

    ranges: Sequence[Range]
    run: Callable[[Problem, HostArray], Evaluation]


def baselines(problem: Problem, coarse: Problem | None = None) -> dict[str, Evaluation]:
    """What the usual rules make of `problem`, each tuned to its `net_objective`.

    - `mrp` nets demand and safety stock against stock and WIP, divides by the yield, and releases
      one lead time early, level by level through the bill of materials. It knows no capacity.
      What a limit holds back is carried forward. The lead time is tuned.
    - `level` is `mrp` within each line's capacity: it builds ahead of peaks and closures, and
      buys overtime for them where that is allowed and pays. The utilisation is tuned too.
    - `constant` releases at one rate while the line is open.
    - `conwip` holds the WIP at one level, replacing each unit as it leaves. Under `lot_size` or
      `max_change`, which bind whole periods, it brings each period's closing WIP to the level.

    Args:
        problem: Pass `plan.problem` to score the rules on the plan's own grid. Any overtime that
            it has worked is taken out.
        coarse: The same problem on a coarser grid, on which to tune.

    Returns:
        Each rule's unverified run, by name. A plant has only `mrp` and `level`.
    """
    return tuned_rules(problem if coarse is None else coarse)(problem)


@host_call()
def tuned_rules(coarse: Problem) -> Callable[[Problem], dict[str, Evaluation]]:
    """Tune the rules. The result runs them on the same problem with any grid."""
    coarse = coarse.with_overtime(0)
    data = master_data(coarse)
    rules = {"mrp": _mrp(data), "level": _level(coarse, data)}
    if not coarse.is_plant:
        rules["constant"] = _constant(coarse, data)
        rules["conwip"] = _conwip(coarse, data)
    settings = _best_settings(rules, coarse, 1 + int(data.levels.max()))

    @host_call()
    def run(problem: Problem) -> dict[str, Evaluation]:
        problem = problem.with_overtime(0)
        return {name: rules[name].run(problem, values) for name, values in settings.items()}

    return run


def _best_settings(rules: dict[str, _Rule], coarse: Problem, runs: int) -> dict[str, HostArray]:
    """A plan is measured against its best rival, so the rules that may be that get most trials."""
    cells, steps = coarse.grid.shape
    work = runs * (coarse.demand.size * cells * steps + _HOST_WORK * coarse.periods)

    @functools.cache
    def score(name: str, *settings: float) -> float:
        try:
            run = rules[name].run(coarse, np.array(settings))
        except SolveError:
            return math.inf
        # A levelled plan that beat the optimum by passing the WIP limit would be no rival to it.
        excess = _overload(run) if name == "level" else 0.0
        net = run.net_objective
        return net + _OVERLOAD_WEIGHT * excess * abs(net)

    def best(name: str, trials: tuple[int, int]) -> HostArray:
        ranges = rules[name].ranges
        count = int(np.clip(_WORK / work, *trials)) * len(ranges)
        return tuned(lambda settings: score(name, *settings), ranges, count)

    settings = {name: best(name, _FIRST_TRIALS) for name in rules}
    least = min(score(name, *values) for name, values in settings.items())
    for name, values in settings.items():
        if score(name, *values) <= least + _CLOSE * abs(least):
            settings[name] = best(name, _RIVAL_TRIALS)
    return settings


def _overload(run: Evaluation) -> float:
    """The greatest share by which a load passes both its limit and what it was at the start."""
    problem = run.problem
    allowed = np.maximum(problem.load_limits, problem.initial_load[..., None])
    return max(float(np.max(run.peak_load / allowed)) - 1, 0.0)


def _scored(problem: Problem, releases: HostArray, data: MasterData) -> Evaluation:
    """The run of `releases`, once those that would lack a component have waited for it."""
    runs: list[tuple[HostArray, float, Ledger]] = []

    def run(releases: HostArray) -> Ledger:
        if not runs or not np.array_equal(releases, runs[-1][0]):
            runs.append((releases, *host_score(problem, releases)))
        return runs[-1][2]

    releases = _within_horizon(problem, releases)
    run(feasible(problem, releases, run) if data.levels.any() else releases)
    return evaluation(problem, *runs[-1][1:])


def _within_horizon(problem: Problem, releases: HostArray) -> HostArray:
    return releases[:, : problem.periods].reshape(problem.shape)


def _lead_time_ranges(data: MasterData, padding: float) -> list[Range]:
    """One for end products, and one for any components. They start padded if lateness is dear."""
    if np.sum(data.backlog_cost) <= np.sum(data.holding_cost):
        padding = 0
    first = _LEAD_TIME._replace(start=padding, step=max(padding, _LEAD_TIME.step))
    return [first] * (1 + bool(data.levels.any()))


def _usual_period(data: MasterData) -> HostArray:
    """The longest running time of a period, for each product."""
    return np.asarray(data.lines.running.max(axis=1)[data.line_of])


def _lead_time(data: MasterData, stretches: HostArray) -> HostArray:
    """Lead times cut by a share, or lengthened by a share of themselves or of a longer period."""
    stretch, usual = stretches[np.minimum(data.levels, 1)], data.lead_time
    longer = np.maximum(usual, _usual_period(data))
    return np.asarray(usual + stretch * np.where(stretch < 0, usual, longer))


def _ceiling(data: MasterData, setting: float) -> HostArray:
    """Each line's utilisation, from under its average at −1 to its whole capacity at 1."""
    average = data.lines.utilisation
    usual = np.clip(average + 0.3 * (1 - average), *_USUAL_CEILING)
    least = 0.9 * np.minimum(average, usual)
    return np.asarray(usual + setting * (1 - usual if setting > 0 else usual - least))


def _mrp(data: MasterData) -> _Rule:
    def run(problem: Problem, settings: HostArray) -> Evaluation:
        return _scored(problem, planned_releases(data, Settings(_lead_time(data, settings))), data)

    return _Rule(_lead_time_ranges(data, padding=0.4), run)


def _level(given: Problem, data: MasterData) -> _Rule:
    lead_times = _lead_time_ranges(data, padding=0.1)
    extras = {"window": _WINDOW} if np.any(given.smoothing > 0) else {}
    extras |= {"overtime": _OVERTIME} if data.lines.overtime.any() else {}

    def run(problem: Problem, values: HostArray) -> Evaluation:
        extra = dict(zip(extras, values[1 + len(lead_times) :], strict=True))
        window = extra.get("window", 0) * _usual_period(data)
        settings = Settings(_lead_time(data, values[1:]), _ceiling(data, values[0]), window)
        if not extra.get("overtime"):
            return _scored(problem, planned_releases(data, settings), data)
        bought = extra["overtime"] * overtime_needed(data, settings)
        lines = dataclasses.replace(data.lines, running=data.lines.running + bought)
        releases = planned_releases(dataclasses.replace(data, lines=lines), settings)
        worked = bought[:, : problem.periods] / np.asarray(problem.period)
        longer = problem.with_overtime(worked if problem.is_plant else worked[0])
        return _scored(longer, releases, data)

    return _Rule([_CEILING, *lead_times, *extras.values()], run)


def _constant(given: Problem, data: MasterData) -> _Rule:
    running, bounds = data.lines.running[0], data.envelopes[0]
    usual = _mean_rate(given, data) * running

    def run(problem: Problem, settings: HostArray) -> Evaluation:
        return _scored(problem, bounds.fit(settings[0] * usual)[None], data)

    return _Rule([_MULTIPLE], run)


def _conwip(given: Problem, data: MasterData) -> _Rule:
    rate = _mean_rate(given, data)
    usual = rate * data.lead_time[0] * (1 + data.yields.mean()) / 2
    holder = WipHolder(given, rate * data.lines.running[0, : given.periods])

    def run(problem: Problem, settings: HostArray) -> Evaluation:
        level = settings[0] * usual
        if runs_unit_by_unit(problem):
            return evaluation(problem, *host_score(problem, true_rule(problem, level)))
        return evaluation(problem, *holder.run(problem, level))

    return _Rule([_MULTIPLE._replace(step=0.15)], run)


def _mean_rate(problem: Problem, data: MasterData) -> float:
    """One product's net requirement for each unit of running time, within its line's capacity."""
    running = data.lines.running[0, : problem.periods].sum()
    ahead = dataclasses.replace(data, drains=False)
    releases = planned_releases(ahead, Settings(data.lead_time, _ceiling(data, 0)))
    return float(releases[0, : problem.periods].sum() / running) if running else 0.0


def levelled_releases(problem: Problem) -> HostArray:
    """The `level` baseline at its usual settings, found without a simulation: a first guess.

    It has the shape of the demand, and keeps the limits on releases. Components are made for it,
    but some may come a little late: `problem.feasible` waits for them.
    """
    with host_call():
        data = master_data(problem)
        releases = planned_releases(data, Settings(data.lead_time, _ceiling(data, 0)))
        return _within_horizon(problem, releases)


def offset_demand(problem: Problem, line: Equilibria, most: float = math.inf) -> HostArray:
    """Demand brought forward by the lead time at average load, and divided by the yield.

    It is a smooth first guess for one product. `line` has the calendar's mean, as
    `Equilibria.of_totals(problem.factory.averaged())` does, and `most` caps the rate of demand
    that is taken up in a period of that mean.
    """
    rate = float(np.sum(problem.demand) / np.sum(problem.period))
    steady = operating_point(line, max(rate, 1e-12))
    known = problem.extended()
    uptime, size = (
        np.asarray(values) / (np.mean(values[: problem.periods]) or 1)
        for values in (
            known.factory.uptimes(known.periods),
            known.factory.capacity_factors(known.periods),
        )
    )
    running = np.asarray(known.period) * uptime
    edges, wanted = (np.append(0, np.cumsum(values)) for values in (running, known.demand))
    due = edges[: problem.periods + 1] + steady.cycle_time
    beyond = np.maximum(due - edges[-1], 0) * float(known.demand[-1] / known.period[-1])
    line_yield = steady.output / steady.influx if steady.output > 0 else 1.0
    offset = np.diff(np.interp(due, edges, wanted) + beyond)
    if most < math.inf:
        offset = np.minimum(offset, most * (running * size)[: problem.periods])
    return np.asarray(offset / line_yield)
