"""A sparse linear model of how a plant's run responds to a change in releases and overtime.

It is the linear response of `linearisation`, for products that share lines, and traced through the
run's own density. Let G be cumulative releases times their yield, and O cumulative output. What
leaves at time t entered at a(t), while the wave that leaves with it entered earlier, at c(t). Then

    δO_p(t) = δG_p(a_p) + σ_p H(t) + ρ_p [δX(t) − δX(c_p)],
    H(t) = Σ_q work_q [δG_q(c_q) − δG_q(a_q)].

H is the work that a crowded line holds back, which products share as they do the outflux (σ). X is
the distance that the line has run, which overtime adds to and a higher total load takes from, and
ρ is the outflux for each unit of it. A row has about six entries, but for H's.
"""

from typing import Any, NamedTuple

import numpy as np

from diffsplit import Factory
from diffsplit.parameters import HostArray, as_parameter

from ...model.constraints import Change
from ...model.layout import bill, layout, yields
from ...model.problem import Problem
from ...model.rows import Rows, earlier, in_each_period, picking, rises
from .programme import Programme

_SLOWEST = 1e-4  # of the empty line's speed
_SLOWEST_WAVE = 5  # its time to cross the line, over that of the material
_TRACED_AT_ONCE = 12  # stretches, after which the paths that have entered are set aside
_CROWDING = 3.0  # 1 + the sharpness of a usual queue law


class Profile(NamedTuple):
    """What the model needs of a run's density.

    Attributes:
        load: Each line's Σ work · pace · density, by snapshot and cell.
        leaving: Each product's density at the exit at the end of each period.
    """

    load: Any
    leaving: Any


class Paths(NamedTuple):
    """What leaves as each period ends, by product and period, with times counted in periods.

    Attributes:
        entry: When the material entered; 0 if it was there at the start.
        wave: When the wave entered.
        share: The product's outflux over its line's outflux of work, σ.
        by_distance: Its outflux for each unit of distance, ρ.
        running: By line, the distance that a unit of uptime adds in each period.
        slowing: By line, the distance that a unit of mean load takes away.
        passing: The share of each period's release that will be finished.
    """

    entry: HostArray
    wave: HostArray
    share: HostArray
    by_distance: HostArray
    running: HostArray
    slowing: HostArray
    passing: HostArray


def _speeds(line: Factory, load: HostArray) -> tuple[HostArray, HostArray]:
    """The speed v at each load, and −v′/v."""
    load = np.maximum(load, 0) + 1e-9 * (load.max() or 1.0)
    loads = as_parameter(np.stack([load, load * (1 - 1e-4)]))
    speed, faster = np.maximum(np.asarray(line.speed(loads)), _SLOWEST * line.speed.top_speed())
    return speed, np.clip((faster / speed - 1) * 1e4, 0, 1) / load


def _trace(speeds: HostArray, durations: HostArray, paces: HostArray, periods: int) -> HostArray:
    """For each field of `speeds` and each pace, when what leaves as each period ends entered.

    Times are counted in stretches. Each has its own speed in each cell, through which the motion
    is exact.
    """
    fields, stretches, cells = speeds.shape
    crossing = np.pad((1 / (cells * speeds)).reshape(-1, cells).cumsum(axis=1), ((0, 0), (1, 0)))
    # With all the stretches laid end to end, one interpolation moves every path at once.
    origins = np.append(0, np.cumsum(2 * crossing[:-1, -1]))
    clock = (origins[:, None] + crossing).ravel()
    places = (2 * np.arange(len(crossing))[:, None] + np.linspace(0, 1, cells + 1)).ravel()
    field, kind, period = np.indices((fields, len(paces), periods)).reshape(3, -1)
    last, pace = (period + 1) * (stretches // periods) - 1, paces[kind]
    x, paths, entered = np.ones(len(last)), np.arange(len(last)), np.zeros(len(last))
    while len(paths):
        stretch = last - np.arange(_TRACED_AT_ONCE)[:, None]
        at = field * stretches + np.maximum(stretch, 0)
        time, reading = pace * durations[at % stretches], np.empty(at.shape)
        for k, (place, passed) in enumerate(zip(2.0 * at, time, strict=True)):
            reading[k] = np.interp(place + x, places, clock)
            x = np.interp(reading[k] - passed, clock, places) - place
        behind = reading - origins[at]
        enters = (behind < time) & (stretch >= 0)
        done = enters.any(axis=0)
        first = enters.argmax(axis=0)[done], done
        entered[paths[done]] = stretch[first] + 1 - behind[first] / time[first]
        going = ~done & (stretch[-1] > 0)
        field, last, pace, x, paths = (v[going] for v in (field, stretch[-1] - 1, pace, x, paths))
    return entered.reshape(fields, len(paces), periods)


def trace_paths(problem: Problem, profile: Profile) -> Paths:
    lines, periods, lengths = layout(problem.factory), problem.periods, np.asarray(problem.period)
    entry, wave, share, by_distance = np.zeros((4, len(lines.line_of), periods))
    running, slowing = np.zeros((2, len(lines.lines), periods))
    each = (profile.load.shape[1] - 1) // periods
    for index in np.unique(lines.line_of):
        line, members = lines.lines[index], lines.line_of == index
        local = 0.0 if line.local_share is None else float(line.local_share)
        uptime, size = np.asarray(line.uptimes(periods)), np.asarray(line.capacity_factors(periods))
        load = profile.load[index]
        midway = (load[1:] + load[:-1]) / (2 * np.repeat(size, each)[:, None])
        total = midway.mean(axis=1, keepdims=True)
        speed, drag = _speeds(line, local * midway + (1 - local) * total)
        durations = np.repeat(uptime * lengths / each, each)
        paces, which = np.unique(lines.pace[members], return_inverse=True)
        waves = [speed * np.maximum(1 - local * midway * drag, _SLOWEST)] if local else []
        entered = _trace(np.stack([speed, *waves]), durations, paces, periods)[:, which] / each
        entry[members], wave[members] = entered[0], entered[-1]

        closing = load[each::each] / size[:, None]
        closing_total = closing.mean(axis=1)
        at_exit = local * closing[:, -1] + (1 - local) * closing_total
        overall = _speeds(line, np.concatenate([at_exit, closing_total, total[:, 0]]))[0]
        exit_speed, closing_speed, mean_speed = np.split(overall, [periods, 2 * periods])
        outflux = lines.pace[members, None] * np.maximum(profile.leaving[members], 0) * exit_speed
        # An empty exit has no mix of its own, and holds nothing back.
        mix = outflux + 1e-6 * (outflux.max() or 1.0)
        share[members] = mix / (lines.work[members] @ mix)
        by_distance[members] = outflux / closing_speed ** (1 - local)
        pace = mean_speed ** (1 - local)
        mean_drag = (drag * midway).sum(axis=1) / np.maximum(midway.sum(axis=1), 1e-300)
        running[index] = lengths * pace.reshape(periods, each).mean(axis=1)
        drags = (pace * mean_drag).reshape(periods, each).mean(axis=1)
        slowing[index] = (1 - local) * uptime * lengths * drags / size

    losses, ends = yields(problem.factory, periods), np.arange(1.0, periods + 1)
    edges, middles = np.append(0, np.cumsum(lengths)), ends - 0.5
    passing = np.empty_like(entry)
    for p, (begun, through) in enumerate(zip(entry, losses.through, strict=True)):
        stay = np.interp(middles, begun, ends - begun)
        passing[p] = np.interp(middles + stay / 2, middles, through)
        passing[p] *= np.exp(-np.minimum(losses.rate[p] * stay * edges[-1] / periods, 5))
    return Paths(entry, wave, share, by_distance, running, slowing, passing)


def crowding(problem: Problem, paths: Paths, by_size: HostArray) -> HostArray:
    """The objective's curvature in the work that each line starts in each period, as a share.

    A line whose stages slow with their own load passes less of an uneven flow than of a level one.
    That costs what its capacity is worth while the wave crosses it, and more for a slower wave.
    `by_size` is the objective's slope by a share more of each line's capacity.
    """
    bends, edges = np.zeros(by_size.shape), np.arange(problem.periods + 1.0)
    for line, p in zip(*np.unique(layout(problem.factory).line_of, return_index=True), strict=True):
        if np.any(paths.wave[p] != paths.entry[p]):
            done, felt = (np.interp(edges[1:] - 0.5, x[p], edges[1:]) for x in paths[:2])
            slower = np.minimum((felt - edges[:-1]) / (done - edges[:-1]), _SLOWEST_WAVE)
            worth = np.append(0, np.maximum(-by_size[line], 0).cumsum())
            bends[line] = _CROWDING * slower * (np.interp(felt, edges, worth) - worth[:-1])
    return bends


def _split(times: HostArray) -> tuple[Any, HostArray]:
    """The period in which each time lies, and the share of it that has passed."""
    period = np.minimum(times.astype(int), times.shape[-1] - 1)
    return period, times - period


def at_times(times: HostArray) -> Rows:
    """The matrix from each product's closing values to its values at `times`."""
    (period, late), first = _split(times), np.arange(len(times))[:, None] * times.shape[1]
    opening = picking(first + np.maximum(period - 1, 0), (1 - late) * (period > 0))
    return opening + picking(first + period, late)


class Response(NamedTuple):
    """The model within a programme: expressions in its variables.

    Attributes:
        supply: The change in G.
        finished: The change in O.
        longer: The change in overtime so far, or None.
        overtime: The change in overtime, or None.
        change: The rest.
    """

    supply: Rows
    finished: Rows
    longer: Rows | None
    overtime: Rows | None
    change: Change


def add_response(
    programme: Programme, problem: Problem, paths: Paths, sizes: HostArray, reach: Any
) -> Response:
    """Give `programme` the model's variables and equations. `sizes` scale each product's."""
    lines, periods = layout(problem.factory), problem.periods
    count, by_period = len(lines.lines), np.ones(periods)
    line_starts = lines.line_of[:, None] * periods
    own_line = (line_starts + np.arange(periods)).ravel()

    def over_lines(weights: HostArray) -> tuple[Rows, HostArray]:
        """The matrix that sums each line's products, and the size of each sum."""
        summing = lines.by_line(weights)
        return in_each_period(summing, periods), np.outer(summing @ sizes + 1e-300, by_period)

    size = np.outer(sizes, by_period)
    supply = programme.variables(size, -reach * size, reach * size)
    releases = rises(supply, periods) / paths.passing
    longer = overtime = None
    if problem.overtime is not None:
        usual = np.atleast_2d(problem.factory.uptimes(periods)).mean(axis=1, keepdims=True)
        usual = np.where(usual > 0, usual, 1) * by_period
        longer = programme.variables(usual, -reach * usual, reach * usual)
        overtime = rises(longer, periods)
    finished = at_times(paths.entry) @ supply
    if np.any(paths.wave != paths.entry):
        summing, scale = over_lines(lines.work)
        held = programme.variables(scale)
        programme.equate((held - summing @ (at_times(paths.wave) @ supply - finished)) / scale)
        finished = finished + paths.share * held[own_line]

    summing, scale = over_lines(lines.work * lines.pace)
    load = None
    if overtime is not None or paths.slowing.any():
        load = programme.variables(scale)
        unit = paths.running.mean(axis=1, keepdims=True) * by_period + 1e-300
        distance, opening = programme.variables(unit), earlier(count, periods) @ load
        run = -paths.slowing / 2 * (load + opening)
        run = run if overtime is None else run + paths.running * overtime
        programme.equate((rises(distance, periods) - run) / unit)
        period, late = _split(paths.wave)
        then = (line_starts + period).ravel()
        # The load changes linearly within a period, so the distance lost by it is quadratic.
        bend = paths.slowing[lines.line_of[:, None], period] * late * (1 - late) / 2
        before = late * distance[then] + (1 - late) * (earlier(count, periods) @ distance)[then]
        before = before + bend * (load - opening)[then]
        finished = finished + paths.by_distance * (distance[own_line] - before)

    wip = (1 + paths.passing) / (2 * paths.passing) * (supply - finished)
    if load is None:
        load = summing @ wip
    else:
        programme.equate((load - summing @ wip) / scale)
    inventory = finished
    if (inputs := bill(problem.factory)) is not None:
        users = np.flatnonzero(inputs.any(axis=1))
        started = programme.variables(size[users])
        theirs = releases[(users[:, None] * periods + np.arange(periods)).ravel()]
        programme.equate((rises(started, periods) - theirs) / size[users])
        inventory = finished - in_each_period(inputs[users].T, periods) @ started
    return Response(supply, finished, longer, overtime, Change(releases, inventory, wip, load))
