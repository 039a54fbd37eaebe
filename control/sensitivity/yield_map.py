"""Where and when a point of yield is worth most.

Every stage is given a yield of its own in every period, all of them 1. One reverse pass then gives
the derivative by each: the adjoint of the density, times the flux.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

import diffsplit
from diffsplit.parameters import HostArray

from ..model.parameters import LINE_YIELD, leaves, named_parameters, usual
from ..model.problem import Problem
from ..planning.results import Evaluation
from ..runtime import host_call
from .adjoint import Adjoint
from .changes import POINT
from .gradients import as_evaluation

_PARTS = 10


class Place(NamedTuple):
    """The derivatives by the yield there, throughout the horizon, for each point of it.

    Attributes:
        name: The yield's scenario key, or the stretch of the line.
        position: Where it is, from 0 to 1; NaN for a whole line.
        objective: The change in the objective; negative is a gain.
        output: The change in total output.
    """

    name: str
    position: float
    objective: float
    output: float


@dataclasses.dataclass(frozen=True)
class YieldMap:
    """Derivatives by what one stage passes on in one period, for each 1%. The schedule is fixed.

    For a plant the two maps have a leading axis of products. For the effect of a whole point,
    which under linear costs can be quite another, see `what_if`.

    Attributes:
        positions: The middle of each stage, from 0 to 1; NaN for a whole line.
        objective: The change in the objective, by period and stage; negative is a gain.
        output: The change in total output, likewise.
        steps: The factory's `steps`, best first, each with its yield one point higher.
        stretches: Ten equal stretches of the line, best first, each passing on 1% more.
        products: A plant's products, best first, each with its `line_yield` one point higher.
    """

    positions: HostArray
    objective: HostArray
    output: HostArray
    steps: tuple[Place, ...]
    stretches: tuple[Place, ...]
    products: tuple[Place, ...] = ()


def _shares(stages: int) -> HostArray:
    """The share of each tenth of the line (rows) that lies in each stage."""
    fine = np.repeat(np.eye(stages), _PARTS, axis=0)
    return np.asarray(fine.reshape(_PARTS, stages, stages).mean(axis=1))


def _tenth(i: int, objective: float, output: float) -> Place:
    return Place(f"{i / _PARTS:g} to {(i + 1) / _PARTS:g}", (i + 0.5) / _PARTS, objective, output)


def _ranked(places: list[Place], problem: Problem) -> tuple[Place, ...]:
    scored = np.any(problem.demand) and any(place.objective < 0 for place in places)
    return tuple(sorted(places, key=lambda place: place.objective if scored else -place.output))


def yield_map(
    subject: Evaluation | Problem, releases: Any = None, *, verify: bool = True
) -> YieldMap:
    """The worth of a point of yield at every stage and time, and the steps ranked by it.

    The arguments are those of `sensitivities`. With `verify` the map is worked out on the second
    of its two grids, at up to 50 stages (10 in a plant). Places are ranked by the objective, or by
    output if there is no demand or none of them lowers it.
    """
    result = as_evaluation(subject, releases, verify)
    with host_call():
        return map_of(Adjoint(result, verify))


def map_of(adjoint: Adjoint) -> YieldMap:
    problem = adjoint.result.problem
    passes = [adjoint.slopes(total) for total in ("objective", "output")]
    maps = POINT * np.array([slopes.by_stage()[..., : problem.periods, :] for slopes in passes])
    stages, arrays = maps.shape[-1], leaves(passes[0].model)
    yields = [p for p in named_parameters(usual(problem)) if p.is_yield]
    points = POINT * np.transpose([slopes.by_parameter(yields) for slopes in passes])
    steps, products = [], []
    for parameter, changes in zip(yields, points.tolist(), strict=True):
        if parameter.name == LINE_YIELD:
            products += [Place(parameter.key, math.nan, *changes)] * problem.is_plant
        else:
            rows = arrays[parameter.leaf][parameter.row]
            position = float(rows[:, 0] @ np.asarray(parameter.move)[:, 1])
            steps.append(Place(parameter.key, position, *changes))
    by_tenth = _shares(stages) @ maps.reshape(2, -1, stages).sum(axis=1).T
    stretches = [_tenth(i, *changes) for i, changes in enumerate(by_tenth.tolist())]
    ranked = (_ranked(places, problem) for places in (steps, stretches, products))
    return YieldMap(diffsplit.cell_centres(stages), maps[0], maps[1], *ranked)


def simulated_stretches(adjoint: Adjoint) -> tuple[Place, ...]:
    """`YieldMap.stretches` with each change made in full, and not from its derivative."""
    before, places = adjoint.run(), []
    for i, shares in enumerate(_shares(adjoint.stages)):
        after = adjoint.with_gains((1 + POINT) ** shares)
        gained = float(after.output.sum() - before.output.sum())
        places.append(_tenth(i, after.objective - before.objective, gained))
    return _ranked(places, before.problem)
