"""The run and the exact gradient that steer the sparse step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from diffsplit.parameters import HostArray, Scalar
from diffsplit.tuning.dispatch import Compiled
from diffsplit.tuning.host import with_field

from ...model.constraints import AbstractConstraint
from ...model.layout import layout
from ...model.objectives import Ledger
from ...model.problem import Problem
from .response import Profile

_SNAPSHOTS = 4  # in each period, through which paths are traced
_MOST_CELLS = 100  # of a profile


class Multipliers(NamedTuple):
    """The slope of the objective at each closing inventory's kink, and each constraint's price."""

    inventory: Any
    constraints: tuple[Any, ...]


class Defect(NamedTuple):
    """What a finer grid adds to a ledger's fields: so a coarse run stands in for a fine one."""

    output: Any
    wip: Any
    inventory: Any
    step_wip: Any

    def added_to(self, ledger: Ledger) -> Ledger:
        return ledger._replace(**{k: getattr(ledger, k) + v for k, v in self._asdict().items()})


def no_defect(problem: Problem) -> Defect:
    zeros = np.zeros(problem.shape)
    return Defect(
        zeros, zeros, zeros, np.zeros((*problem.factory.uptimes(problem.periods).shape, 1))
    )


def defect_between(coarse: Ledger, fine: Ledger) -> Defect:
    """`fine` less `coarse`. Past the end of `fine`, the differences in stock and load stay."""
    periods = fine.releases.shape[-1]

    def padded(values: HostArray, mode: Any = "edge") -> HostArray:
        more = [(0, 0)] * (values.ndim - 1) + [(0, coarse.releases.shape[-1] - periods)]
        return np.asarray(np.pad(values, more, mode))

    output, wip, inventory = (
        np.asarray(getattr(fine, name) - getattr(coarse, name)[..., :periods])
        for name in Defect._fields[:3]
    )
    rough = coarse.step_wip[..., :periods, :]
    higher = fine.step_wip.max(axis=-1) - rough.max(axis=-1)
    load = np.maximum(higher, fine.step_wip[..., -1] - rough[..., -1])
    return Defect(
        padded(output, "constant"), padded(wip), padded(inventory), padded(load)[..., None]
    )


def lagrangian(
    problem: Problem,
    releases: Any,
    multipliers: Multipliers,
    constraints: tuple[AbstractConstraint, ...],
    defect: Defect,
    width: Any,
) -> tuple[Scalar, tuple[Scalar, Ledger, Profile]]:
    """The objective with each kink and constraint at its multiplier, and what the run shows."""
    run = problem.run(releases, _SNAPSHOTS)
    if problem.runs > 1:
        value, ledger = problem.score(releases, width)
        total = value
    else:
        ledger = defect.added_to(problem.ledger_of(run))
        if problem.has_kinks:
            held = jax.lax.stop_gradient(ledger.inventory)
            value = problem.value_of(ledger._replace(inventory=held))
            total = value + (multipliers.inventory * (ledger.inventory - held)).sum()
        else:
            total = value = problem.value_of(ledger, width)
    for constraint, prices in zip(constraints, multipliers.constraints, strict=True):
        total += (prices * constraint.excess(ledger)).sum()

    lines = layout(problem.factory)
    density = jax.lax.stop_gradient(run.density.reshape(-1, *run.density.shape[-2:]))
    load = jnp.tensordot(lines.by_line(lines.work * lines.pace), density, 1)
    cells = load.shape[-1]
    merged = next(n for n in range(-(-cells // _MOST_CELLS), cells + 1) if cells % n == 0)
    load = load.reshape(*load.shape[:2], -1, merged).mean(axis=-1)
    return total, (value, ledger, Profile(load, density[:, _SNAPSHOTS::_SNAPSHOTS, -1]))


def with_sizes(problem: Problem, sizes: Any) -> Problem:
    """`problem` with each line's capacity factor multiplied by `sizes`, lines × periods."""
    lines = tuple(
        with_field(line, "capacity_factor", line.capacity_factors(problem.periods) * size)
        for line, size in zip(layout(problem.factory).lines, sizes, strict=True)
    )
    factory = with_field(problem.factory, "factories", lines) if problem.is_plant else lines[0]
    return with_field(problem, "factory", factory)


@Compiled
def slopes(problem: Problem, releases: Any, overtime: Any, *terms: Any) -> tuple[Any, Any]:
    """The Lagrangian's gradient by releases, overtime and a share of capacity; and its run."""

    def total(releases: Any, overtime: Any, sizes: Any) -> Any:
        running = problem if overtime is None else problem.with_overtime(overtime)
        return lagrangian(with_sizes(running, sizes), releases, *terms)

    sizes = jnp.ones((len(layout(problem.factory).lines), problem.periods))
    found: tuple[Any, Any] = jax.grad(total, (0, 1, 2), has_aux=True)(releases, overtime, sizes)
    return found
