"""One search for every policy's settings."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Settings = dict[str, float]


class Dial(NamedTuple):
    """The values that a setting may take, in order, and the one to begin at."""

    values: Sequence[float]
    start: float


def tune(dials: Mapping[str, Dial], cost: Callable[[Settings], float]) -> tuple[Settings, int]:
    """Turn each dial while the cost falls, until none helps. Also counts the settings tried."""

    def settings(position: tuple[int, ...]) -> Settings:
        return {name: dials[name].values[k] for name, k in zip(dials, position, strict=True)}

    cost_at = functools.cache(lambda position: cost(settings(position)))
    best, before = tuple(dial.values.index(dial.start) for dial in dials.values()), None
    while best != before:
        before = best
        for axis, dial in enumerate(dials.values()):
            for turn in (1, -1):
                while 0 <= best[axis] + turn < len(dial.values):
                    trial = (*best[:axis], best[axis] + turn, *best[axis + 1 :])
                    if cost_at(trial) >= cost_at(best):
                        break
                    best = trial
    return settings(best), cost_at.cache_info().currsize
