"""Say, in a planner's terms, how a schedule stands to its limits and to demand."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffsplit.factory.steady import Equilibria
from diffsplit.parameters import HostArray

from ..formatting import amount, counted, listed
from ..model.constraints import component_stock, product_wip_limits
from ..model.layout import bill, layout, top_throughput, yields
from ..model.limits import Limits
from ..model.objectives import Cost, Ledger, Tracking
from ..model.problem import Problem
from ..model.wip_limit import MARGIN
from ..optimizer.search import Optimum
from . import explanation
from .results import Evaluation, Plan, Verdict

_OVER_CAPACITY = 1.02  # as much as the check allows a period's output to be off
_COMFORTABLE = 0.85  # share of capacity up to which a line counts as having room
_UNMET = 0.25  # share of a typical period's demand


def assess_plan(
    result: Evaluation,
    ledger: Ledger,
    optimum: Optimum,
    gradients: int,
    first_cells: int,
    steady: Equilibria | None,
) -> Plan:
    """Add the optimiser's verdict and warnings to the evaluation of its schedule.

    `steady` holds the steady states of a line with no calendar, if they have been worked out.
    """
    problem, limit = result.problem, optimum.wip_limit
    status, warnings = result.status, list(result.warnings)

    def distrust(verdict: Verdict, warning: str) -> None:
        nonlocal status
        warnings.append(warning)
        if status in (Verdict.OK, Verdict.FAILED_VERIFICATION):
            status = verdict

    if limit is not None and limit.broken_in is not None and limit.broken_in <= problem.periods:
        line, k = limit.broken_line, limit.broken_in
        theirs = layout(problem.factory).line_of == line
        causes = _forcing(list(itertools.compress(problem.each_limits, theirs)), k)
        distrust(
            Verdict.INFEASIBLE,
            f"The limits max_wip and {causes} cannot all hold: in period {k} even the lowest "
            f"releases allowed leave the WIP{_on(problem, line)} above "
            f"{amount(np.atleast_2d(problem.load_limits)[line, k - 1])}. Raise max_wip or release "
            "less.",
        )
    for warning in _missing_components(problem, ledger):
        distrust(
            Verdict.INFEASIBLE,
            f"{warning} Lower `min` or `frozen` where it is used, or raise its stock.",
        )
    breach = None if limit is None else limit.first_breach(np.asarray(ledger.step_wip))
    if status is not Verdict.JAMMED and (not optimum.converged or breach is not None):
        where = "" if breach is None else f" The WIP passes its limit in period {breach + 1}."
        distrust(
            Verdict.NOT_CONVERGED,
            f"The optimiser stopped after {optimum.gradients} gradients without converging "
            f"(projected gradient {optimum.projected_gradient:.1e}), so a better schedule may "
            f"exist.{where} More smoothing, or a shorter horizon, makes the problem easier.",
        )
    warnings += _draining(result) if limit is not None else ()
    if problem.grid.shape[0] > first_cells:
        warnings.append(
            f"The grid was refined from {first_cells} to {problem.grid.shape[0]} cells, because "
            "a finer run disagreed with the first."
        )
    warnings += [
        *_shortage(result, steady),
        *_needlessly_short(result, optimum),
        *beyond_capacity(result),
    ]
    prices = explanation.prices(result, optimum)
    return Plan(
        **vars(dataclasses.replace(result, status=status, warnings=tuple(warnings))),
        converged=optimum.converged,
        projected_gradient=optimum.projected_gradient,
        gradients=gradients,
        binding=_binding(result),
        optimum=optimum,
        prices=prices,
        bottlenecks=explanation.bottlenecks(result, prices) if prices else (),
        late=explanation.lateness(result, optimum, prices) if prices else (),
    )


def _on(problem: Problem, line: int) -> str:
    return f" on {problem.factory.line_names[line]!r}" if problem.is_plant else ""


def _forcing(limits: list[Limits], periods: int) -> str:
    """The limits that can force releases up."""
    applies = {
        "frozen": any(one.frozen[:periods].any() for one in limits),
        "min": any(one.min.any() for one in limits),
        "max_change": any(one.max_change is not None for one in limits),
        "lot_size": any(one.lot_size is not None for one in limits),
    }
    return " and ".join(name for name in applies if applies[name])


def _draining(result: Evaluation) -> Iterator[str]:
    problem = result.problem
    limits, loads = np.atleast_2d(problem.load_limits), np.atleast_2d(result.load)
    for line, opening in enumerate(np.atleast_1d(problem.initial_load)):
        if opening > limits[line, 0] * (1 + 1e-9):
            within = loads[line] <= limits[line] * (1 + 1e-9)
            when = (
                f"by the end of period {within.argmax() + 1}"
                if within.any()
                else "only past the horizon"
            )
            yield (
                f"The line starts with a WIP of {amount(opening)}{_on(problem, line)}, above the "
                f"limit of {amount(limits[line, 0])}. The plan drains it first, and is within the "
                f"limit {when}."
            )


def _missing_components(problem: Problem, ledger: Ledger) -> Iterator[str]:
    if (stock := component_stock(problem)) is None:
        return
    for part, short, size in zip(stock.products, stock.shortage(ledger), stock.size, strict=True):
        if (missing := short > 1e-6 * size).any():
            k = int(missing.argmax())
            yield (
                f"{problem.factory.product_names[part]!r} is used before it exists: in period "
                f"{k + 1} the schedule takes {amount(short[k])} more than there is."
            )


def _shortage(result: Evaluation, steady: Equilibria | None) -> list[str]:
    """Say how much is short and when, if a stretch of backlog meets demand beyond capacity."""
    problem = result.problem
    if problem.is_plant or not result.shortfalls:
        return []
    most = _good_capacity(problem) if steady is None else steady.capacity(problem.max_wip)
    most = np.asarray(most * problem.period)
    beyond = result.demand > most
    caused = [s for s in result.shortfalls if beyond[s.first - 1 : s.last].any()]
    if not caused:
        return []
    worst = max(caused, key=lambda shortfall: shortfall.backlog)
    left = max(-result.inventory[-1], 0)
    unmet = f" {amount(left)} is still unmet at the end." if worst.last == problem.periods else ""
    usual = amount(float(np.median(most[most > 0])) if most.any() else 0.0)
    usual += " a period" if most.all() else " in a period that it runs"
    short = f"by {amount(worst.backlog)} in period {worst.worst}"
    if worst.last > worst.first:
        short = f"from period {worst.first} to {worst.last}, at worst {short}"
    return [
        f"Demand is above the line's capacity ({usual}) "
        f"in {counted(beyond.sum(), 'period')}. The plan is short {short}.{unmet}"
    ]


def _good_capacity(problem: Problem) -> Any:
    """The rate of good output that a factory can keep up in each period."""
    factory, periods = problem.factory, problem.periods
    factors = factory.capacity_factors(periods)
    line = dataclasses.replace(factory.averaged(), uptime=1.0, capacity_factor=1.0)
    losses = yields(line, 1)
    if problem.max_wip == np.inf and losses.known.all() and not losses.rate.any():
        most = top_throughput(line.speed) * float(losses.through[0, 0])
    else:
        most = Equilibria.of_totals(line).capacity(float(np.mean(problem.load_limits / factors)))
    return most * factory.uptimes(periods) * factors


def _needlessly_short(result: Evaluation, optimum: Optimum) -> list[str]:
    """Warn of unmet demand for which earlier periods had room, within the limits."""
    problem, goal = result.problem, result.problem.goal.of_one_run
    # Tracking makes up for nothing that it has missed, so each period stands alone.
    tracks = isinstance(goal, Tracking)
    inventory = np.atleast_2d(result.output - result.demand if tracks else result.inventory)
    sizes, lines, periods = problem.typical_quantities, layout(problem.factory), problem.periods
    lots = np.array([one.lot_size or 0.0 for one in optimum.envelopes])
    notable = np.maximum(_UNMET * sizes, lots)
    if np.all(inventory.min(axis=1) >= -notable):
        return []
    releases = np.atleast_2d(result.releases)
    queued = np.maximum(lines.by_line(lines.work) @ releases, np.atleast_2d(result.work_done))
    # A line that is still working off a queue is busy, whatever it starts or finishes.
    factors = np.atleast_2d(problem.factory.capacity_factors(periods))
    uptimes = problem.factory.uptimes(periods)

    def carried(loads: HostArray) -> HostArray:
        rows = zip(lines.lines, loads / factors, strict=True)
        rates = np.array([load * line.speed(load) for line, load in rows])
        return np.asarray(rates * factors * uptimes * problem.period)

    peaks, limits = np.atleast_2d(result.peak_load), np.atleast_2d(problem.load_limits)
    queued, full = np.maximum(queued, carried(peaks)), peaks > 0.95 * limits
    limited = np.isfinite(limits)
    within_limit = np.where(limited, carried(np.where(limited, limits, 0)), np.inf)
    idle = np.fmin(_COMFORTABLE * np.atleast_2d(result.capacity), within_limit) - queued
    idle = np.where(full, 0, np.maximum(idle, 0))[lines.line_of] / lines.work[:, None]
    upper = np.array([one.upper[:periods] for one in optimum.envelopes])
    room = np.minimum(np.minimum(idle, upper - releases), 1e6 * sizes[:, None])
    could = np.pad(
        (room * yields(problem.factory, periods).through).cumsum(axis=1), ((0, 0), (1, 0))
    )
    running = np.atleast_2d(uptimes)[lines.line_of] > 0
    edges = np.pad((running * problem.period).cumsum(axis=1), ((0, 0), (1, 0)))
    lead_times, inputs = np.atleast_2d(result.cycle_time), bill(problem.factory)
    if inputs is not None:
        for _ in range(problem.factory.levels.max()):
            longest = np.max((inputs > 0) * lead_times.max(axis=1), axis=1, keepdims=True)
            lead_times = np.atleast_2d(result.cycle_time) + longest
    found = []
    for p in np.flatnonzero(inventory.min(axis=1) < -notable):
        in_time = np.interp(edges[p, 1:] - lead_times[p], edges[p], could[p])
        avoidable = np.minimum(-inventory[p], in_time)
        if avoidable.max() > notable[p]:
            found.append(
                (avoidable.max() * lines.work[p], p, int(avoidable.argmax()), avoidable.max())
            )
    if not found:
        return []
    _, p, k, short = max(found)
    which = ""
    dearer = "raise `backlog_cost` against the other costs, or " * isinstance(goal, Cost)
    if problem.is_plant:
        names = [repr(problem.factory.product_names[p])]
        which = (
            f" of {listed(names + [counted(len(found) - 1, 'other product')] * (len(found) > 1))}"
        )
    return [
        f"The plan leaves demand{which} unmet that the line had the capacity for: {amount(short)} "
        f"in period {k + 1}. By the objective, being late is cheaper than making it sooner. If it "
        f"is not, {dearer}loosen the smoothing and limits."
    ]


def beyond_capacity(result: Evaluation) -> Iterator[str]:
    """Warn where a line finishes more than it can, as the paper's model lets it."""
    problem, lines = result.problem, layout(result.problem.factory)
    done, most = (
        lines.by_line(lines.work) @ np.atleast_2d(result.output),
        np.atleast_2d(result.capacity),
    )
    for line, (finished, capacity) in enumerate(zip(done, most, strict=True)):
        if (above := (finished > _OVER_CAPACITY * capacity) & (capacity > 0)).any():
            k = int(np.argmax(np.where(above, finished - capacity, 0)))
            yield (
                f"In period {k + 1} the output{_on(problem, line)} is {amount(finished[k])}, above "
                f"the line's capacity of {amount(capacity[k])}"
                f"{f', as it is in {above.sum()} periods in all' * int(above.sum() > 1)}. With "
                "`local_share` below 1 a dense batch can leave at any rate, which no real line "
                "allows: set local_share = 1."
            )


def _slack(result: Evaluation) -> Iterator[tuple[str, str, HostArray, float, int]]:
    """Each limit's owner and name, its room (negative if broken), what counts as none, and the
    periods that are frozen."""
    problem, plant = result.problem, result.problem.is_plant
    lines, sizes = layout(problem.factory), problem.typical_quantities
    running = np.atleast_2d(problem.factory.uptimes(problem.periods))[lines.line_of] > 0
    previous = np.nan if problem.previous_release is None else problem.previous_release
    own_wip = product_wip_limits(problem)
    for p, (limits, releases) in enumerate(
        zip(problem.each_limits, np.atleast_2d(result.releases), strict=True)
    ):
        owner = f"products.{problem.factory.product_names[p]}." if plant else ""
        near = max(1e-4 * sizes[p], (limits.lot_size or 0.0) * (1 - 1e-6))
        room = {"min": releases - limits.min, "max": limits.max - releases}
        if limits.max_change is not None:
            last = np.broadcast_to(previous, len(sizes))[p]
            room["max_change"] = np.zeros(problem.periods)
            changes = np.diff(releases[running[p]], prepend=last)
            room["max_change"][running[p]] = limits.max_change - np.abs(changes)
        for name, values in room.items():
            yield owner, name, np.where(running[p], values, np.nan), near, len(limits.frozen)
        if np.isfinite(own_wip[p]):
            yield (
                owner,
                "max_wip",
                own_wip[p] - result.wip[p],
                max(near / 2, 3 * MARGIN * own_wip[p]),
                0,
            )
    lot = max(limits.lot_size or 0.0 for limits in problem.each_limits)
    for line, (most, peak) in enumerate(
        zip(np.atleast_2d(problem.load_limits), np.atleast_2d(result.peak_load), strict=True)
    ):
        owner = f"lines.{problem.factory.line_names[line]}." if plant else ""
        frozen = 0 if plant else len(problem.limits.frozen)
        yield owner, "max_wip", most - peak, max(3 * MARGIN * peak.max(), lot / 2), frozen


def _binding(result: Evaluation) -> dict[str, tuple[int, ...]]:
    binding = {}
    for owner, name, room, near, frozen in _slack(result):
        if name == "min":
            binding[f"{owner}frozen"] = tuple(range(1, frozen + 1))
        binding[owner + name] = tuple(
            int(k) + 1 for k in np.flatnonzero(room <= near) if k >= frozen
        )
    return {name: periods for name, periods in binding.items() if periods}


def breaches(result: Evaluation) -> tuple[str, ...]:
    """The limits that a given schedule breaks. The default WIP limit has its own warning."""
    problem, rows = result.problem, np.atleast_2d(result.releases)
    given = problem.max_load if problem.is_plant else problem.limits.max_wip
    slack = {
        owner + name: room
        for owner, name, room, *_ in _slack(result)
        if name != "max_wip" or given is not None or owner.startswith("products.")
    }
    uptimes = np.atleast_2d(problem.factory.uptimes(problem.periods))[
        layout(problem.factory).line_of
    ]
    for p, (limits, releases) in enumerate(zip(problem.each_limits, rows, strict=True)):
        owner = f"products.{problem.factory.product_names[p]}." if problem.is_plant else ""
        slack[f"{owner}frozen"] = -np.abs(releases[: len(limits.frozen)] - limits.frozen)
        slack[f"{owner}uptime, releasing into a closed line"] = -releases * (uptimes[p] == 0)
        if (lot := limits.lot_size) is not None:
            slack[f"{owner}lot_size"] = -np.abs(releases - np.round(releases / lot) * lot)
    broken = {name: room < -1e-6 * rows.max() for name, room in slack.items()}
    return (
        *(
            f"The schedule breaks {name}, first in period {int(where.argmax()) + 1}."
            for name, where in broken.items()
            if where.any()
        ),
        *_missing_components(problem, result._ledger),
        *beyond_capacity(result),
    )
