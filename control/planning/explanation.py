"""What a plan's multipliers say: what capacity is worth, and why products are late."""

import numpy as np

from diffsplit.parameters import HostArray

from ..formatting import amount
from ..model.layout import bill, layout
from ..model.objectives import Cost
from ..optimizer.search import Optimum
from .results import Bottleneck, Evaluation, Lateness, Prices, Shortfall

_TIGHT = 0.8  # share of its capacity at which a line counts as crowded
_AT_ONCE = 0.25  # share of the first period: what entered by then could not have been sooner
_NOTABLE = 0.1  # share of the highest worth of capacity
_WORTHLESS = 1e-3  # share of the cost of a unit that misses one period


def prices(result: Evaluation, optimum: Optimum) -> Prices | None:
    if optimum.solved is None or optimum.solved.step is None:
        return None
    problem, (setting, point, *_) = result.problem, optimum.solved
    capacity = np.atleast_2d(result.capacity)
    saved = -point.by_size[:, : problem.periods]
    worth = np.divide(saved, capacity, out=np.zeros_like(saved), where=capacity > 0)
    least = _WORTHLESS * np.min(setting.units / setting.sizes / layout(problem.factory).work)
    inventory = point.multipliers.inventory + optimum.limit_prices.get("component", 0)
    return Prices(
        np.where(np.abs(worth) > least, worth, 0).reshape(result.capacity.shape),
        inventory[..., : problem.periods],
    )


def bottlenecks(result: Evaluation, priced: Prices) -> tuple[Bottleneck, ...]:
    """Stretches in which a line is crowded and more capacity would pay, the most valuable first."""
    problem, found = result.problem, []
    names = problem.factory.line_names if problem.is_plant else (None,)
    worth, capacity = np.atleast_2d(priced.capacity), np.atleast_2d(result.capacity)
    lines = layout(problem.factory)
    # Work takes up a line from its release to its finish.
    started = lines.by_line(lines.work) @ np.atleast_2d(result.releases)
    busy = np.maximum(started, np.atleast_2d(result.work_done)) >= _TIGHT * capacity
    for name, each, most, full in zip(names, worth, capacity, busy, strict=True):
        paying = each > _NOTABLE * max(each.max(), 0)
        edges = np.diff(paying | (most == 0), prepend=False, append=False)
        for first, end in np.flatnonzero(edges).reshape(-1, 2):
            periods = first + np.flatnonzero(paying[first:end])
            if full[periods].any():
                place = Bottleneck(name, tuple((periods + 1).tolist()), float(each[periods].mean()))
                found.append((each[periods] @ most[periods], place))
    return tuple(place for _, place in sorted(found, key=lambda pair: -pair[0]))


def lateness(result: Evaluation, optimum: Optimum, priced: Prices) -> tuple[Lateness, ...]:
    """Each shortfall, with what most stands in the way of the releases that would have met it."""
    problem = result.problem
    names = problem.factory.product_names if problem.is_plant else (None,)
    shortfalls = [(result if name is None else result.product(name)).shortfalls for name in names]
    if not any(shortfalls):
        return ()
    assert optimum.solved is not None
    entry = optimum.solved.point.paths(optimum.solved.setting.problem).entry
    obstacles = {name: np.atleast_2d(price) for name, price in optimum.limit_prices.items()}
    return tuple(
        Lateness(
            name,
            short.first,
            short.last,
            short.backlog,
            *_cause(result, entry[p], priced, obstacles, p, short),
        )
        for p, name in enumerate(names)
        for short in shortfalls[p]
    )


def _cause(
    result: Evaluation,
    entry: HostArray,
    priced: Prices,
    obstacles: dict[str, HostArray],
    p: int,
    short: Shortfall,
) -> tuple[str, str]:
    problem, lines = result.problem, layout(result.problem.factory)
    line, entered = lines.line_of[p], entry[short.worst - 1]
    where = f"The line {problem.factory.line_names[line]!r}" if problem.is_plant else "The line"
    if entered < _AT_ONCE:
        return "lead_time", "It is due before anything released now can be finished."
    # The releases that could have met it, and the periods in which they would be on the line.
    due = slice(max(int(entered - (short.worst - short.first)) - 1, 0), int(np.ceil(entered)))
    passing = slice(due.start, short.worst)
    limits = problem.each_limits[p]

    def highest(name: str, row: int, periods: slice) -> float:
        return (
            float(np.max(-obstacles[name][row, periods], initial=0)) if name in obstacles else 0.0
        )

    goal, holding, backlog = problem.goal.of_one_run, 0.0, 0.0
    if isinstance(goal, Cost):
        holding, backlog = (
            float(np.broadcast_to(cost, len(lines.work))[p])
            for cost in (goal.holding_cost, goal.backlog_cost)
        )
    crowded = np.atleast_2d(priced.capacity)[line, passing].max(initial=0) * lines.work[p]
    closed = not np.atleast_2d(problem.factory.uptimes(problem.periods))[line, passing].all()
    crowding = "making it sooner would cost more than being late"
    if entry[short.first - 1] < _AT_ONCE:
        crowding = "it fell behind before anything released now could be finished"
    causes = [
        (
            1e-300 + 0.1 * max(holding, backlog / 8),
            "cost",
            "Being late costs less than making it sooner and holding it.",
        ),
        (
            crowded,
            "capacity",
            f"{where} is {'closed for a time, and then ' * closed}crowded, and {crowding}.",
        ),
        (highest("max", p, due), "max", "Its releases are at their most (max)."),
        (highest("frozen", p, due), "frozen", "Its releases are already committed (frozen)."),
        (
            highest("max_change", p, due),
            "max_change",
            "Its releases cannot rise faster (max_change).",
        ),
        (highest("product_wip", p, passing), "max_wip", "Its WIP is at its limit (max_wip)."),
        (
            highest("max_wip", line, passing) * lines.work[p] * lines.pace[p],
            "max_wip",
            f"{where} is at its limit on WIP (max_wip).",
        ),
    ]
    if (inputs := bill(problem.factory)) is not None:
        names = problem.factory.product_names
        for part in np.flatnonzero(inputs[p]):
            # A component that is only made just in time has a price too, so it must be a high one.
            scarce = -obstacles["component"][part, due.start : due.stop + 1].sum() * inputs[p, part]
            causes.append(
                (
                    scarce * (scarce > backlog / 2),
                    "component",
                    f"It waits for {names[part]!r}, which is short.",
                )
            )
    if limits.lot_size is not None and short.backlog < limits.lot_size:
        return "lot_size", f"It is short by less than a lot of {amount(limits.lot_size)}."
    return max(causes)[1:]
