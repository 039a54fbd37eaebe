"""Choose the finite changes that are worth showing, and make them."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model.limits import LimitsConflict
from ..model.parameters import RATE, Parameter, absent
from ..planning.results import Plan
from ..runtime import Progress
from .changes import POINT, Changes, Replanned, limit_step, steps_about
from .gradients import Sensitivity, greatest
from .totals import Totals

_REPLANNED_RELEASES = 5000  # over all warm plans: about half a minute's work
_LEAST, _MOST = 3, 10  # changes of each kind that are planned again


class Trial(NamedTuple):
    """One change, made with the schedule kept and, for a plan, with it made again.

    Attributes:
        step: What was added to the parameter or limit `key`.
        replanned: Before rounding to lots.
    """

    key: str
    step: float
    kept: Totals | None = None
    replanned: Replanned | None = None


@dataclasses.dataclass(frozen=True)
class Trials:
    """The changes that were made. Each list has the best or the greatest first.

    Attributes:
        percents: A rise and a fall of 1% in each parameter, as far as they are possible.
        points: A point more of each yield, or as much as it can have.
        losses: Each product's yield loss taken away.
        parameters: The other parameters' rises and falls, planned again; `local_share` last.
        limits: Each limit that binds, loosened.
        in_lots: The first of each of the last four, as the plan would be reported: in its lots.
    """

    percents: list[Trial]
    points: list[Trial]
    losses: list[Trial]
    parameters: list[Trial]
    limits: list[Trial]
    in_lots: dict[tuple[str, float], Replanned]


class Choice(NamedTuple):
    """The keys for which a plan is made again."""

    points: list[str]
    losses: list[str]
    parameters: list[str]


def _present(changes: Changes) -> list[Parameter]:
    return [p for p in changes.parameters.values() if not absent(changes.model, p)]


def candidates(changes: Changes) -> Choice:
    """Every key that could be planned again."""
    present = [p for p in _present(changes) if not p.places_a_step]
    lossy = {p.prefix for p in present if _lost(p) > 0}
    return Choice(
        [p.key for p in present if p.is_yield and steps_about(p)[0] > 1e-9],
        [key for key in changes.losses if key.removesuffix("yield_loss") in lossy],
        [p.key for p in present if not p.is_yield],
    )


def _lost(parameter: Parameter) -> float:
    """The change that takes a loss away, in size; 0 for other parameters."""
    return 1 - parameter.value if parameter.is_yield else parameter.value * (parameter.name == RATE)


def affordable(changes: Changes) -> int:
    """How many changes of each kind may be planned again."""
    return int(np.clip(_REPLANNED_RELEASES / 6 / changes.result.releases.size, _LEAST, _MOST))


def chosen(changes: Changes, slopes: dict[str, float], most: int) -> Choice:
    """The `most` of each kind that these derivatives of the objective make the most promising."""
    every, named = candidates(changes), changes.parameters
    costs = dict.fromkeys(every.losses, 0.0)
    for key, p in named.items():
        if _lost(p) > 0 and f"{p.prefix}yield_loss" in costs:
            costs[f"{p.prefix}yield_loss"] += slopes[key] * _lost(p) * (-1 if p.is_yield else 1)
    return Choice(
        sorted(every.points, key=lambda key: slopes[key] * steps_about(named[key])[0])[:most],
        sorted(costs, key=lambda key: -costs[key])[:most],
        sorted(every.parameters, key=lambda key: -abs(slopes[key] * named[key].value))[:most],
    )


def steps_of(changes: Changes, choice: Choice) -> list[list[tuple[str, float]]]:
    """The changes of each kind in a `Choice`."""
    about = {key: steps_about(changes.parameter(key)) for key in choice.points + choice.parameters}
    return [
        [(key, about[key][0]) for key in choice.points],
        [(key, -1.0) for key in choice.losses],
        [(key, step) for key in choice.parameters for step in about[key] if step],
    ]


def _percents(changes: Changes, found: Sensitivity) -> list[Trial]:
    present = [p for p in _present(changes) if p.value]
    if not present:
        return []
    by_value = [p._replace(scale=p.value) for p in present]
    slopes = np.nan_to_num([found.gradient[p.key] for p in present]).T
    return [
        Trial(p.key, step, changes.kept({p.key: step}))
        for p in (present[i] for i in greatest(slopes, by_value))
        for step in (POINT * abs(p.value), -POINT * abs(p.value))
        if p.low <= p.value + step <= p.high
    ]


def make_trials(
    fixed: Changes,
    found: Sensitivity,
    again: Changes | None,
    choice: Choice,
    limits: Iterable[str],
    say: Progress,
) -> Trials:
    """Make the changes in `choice` and to `limits`, under `fixed`'s schedule and `again`'s plan."""
    points, losses, parameters = steps_of(fixed, choice)
    loosened = []
    if again is not None:
        assert isinstance(again.result, Plan)
        steps = ((key, limit_step(again.result, again.limits[key])) for key in limits)
        loosened = [(key, step) for key, step in steps if again.limits[key].loosened_by(step)]

    def trial(key: str, step: float) -> Trial:
        kept = None if key in fixed.limits else fixed.kept({key: step})
        if again is None:
            return Trial(key, step, kept)
        say(f"Planning again after a change in {key}")
        try:
            return Trial(key, step, kept, again.replanned({key: step}, in_lots=False))
        except LimitsConflict:
            return Trial(key, step, kept)

    def merit(trial: Trial) -> tuple[float, float]:
        kept = trial.kept or Totals(0, 0, 0)
        change = trial.replanned.objective if trial.replanned else kept.objective
        return min(change, 0) if fixed.result.demand.any() else 0, -kept.output

    kinds = points, losses, parameters if again else [], loosened
    made = [sorted((trial(*change) for change in kind), key=merit) for kind in kinds]
    made[3] = [trial for trial in made[3] if trial.replanned]
    # `local_share` chooses the model, and is nothing that an engineer could change in the line.
    made[2].sort(key=lambda trial: trial.key.endswith(".local_share"))
    # A factory's whole loss is only in a table, so it is not rounded.
    leading = [
        kind[0] for kind in made if kind and kind[0].replanned and kind[0].key != "yield_loss"
    ]
    in_lots = {t[:2]: again.replanned({t.key: t.step}) for t in leading if again is not None}
    return Trials(_percents(fixed, found), made[0], made[1], made[2], made[3], in_lots)
