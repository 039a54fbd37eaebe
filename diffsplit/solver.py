"""Solve a general balance law."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .equation import BalanceLaw
from .grid import Grid, cell_averages, cell_centres, hidden_speed_error
from .parameters import Cells, Scalar, as_parameter, known_tree, namespace, require
from .rollout import Flows, in_precision, is_per_interval, rollout, void_if_failed
from .scheme import Step, Stepper, face_states
from .status import Outcome, announce

_DEFAULT_CELLS = 200
_PROBES = 32  # times in each interval at which boundary data and source growth are sampled

Observer = Callable[[Stepper, Step], PyTree[Array]]


class Solution(Outcome):
    """The states at the requested times, and the mass that moved between them.

    Attributes:
        times: The start, then each requested time.
        x: Cell centres.
        u: Cell averages at `times`; `u[0]` is the initial state and `u[-1]` the last.
        inflow: Mass in through the left end during each interval.
        outflow: Mass out through the right end.
        gain: Mass added by the source.
        observed: What `observe` returned, with leading axes (intervals, steps).
        grid: The resolved grid.
    """

    times: Float[Array, " intervals+1"]
    x: Cells
    u: Float[Array, "intervals+1 cells"]
    inflow: Float[Array, " intervals"]
    outflow: Float[Array, " intervals"]
    gain: Float[Array, " intervals"]
    observed: PyTree[Array]
    grid: Grid


def solve(
    equation: BalanceLaw,
    initial: Any,
    times: Any,
    grid: Grid | None = None,
    *,
    start: Any = 0.0,
    observe: Observer | None = None,
    throw: bool = True,
) -> Solution:
    """Solve u_t + f(u)_x = g from `start` to each of `times`.

    Args:
        equation: The law, source, numerical flux and boundaries.
        initial: Cell averages, or a function of x to average over each cell.
        times: The final time, or increasing times at which to keep the state. Every interval
            between them takes the same number of steps.
        grid: Cells, order and time step.
        start: The time of `initial`.
        observe: A function of (stepper, step) to record at every step.
        throw: Make failure loud: raise `SolveError`, or, where `jit` or `vmap` hides the status,
            return NaN. With False, check `status` yourself.
    """
    grid = resolve_grid(equation, initial, times, grid, start=start)
    state = _initial_state(equation, initial, grid)
    solution: Solution = _solve(
        *in_precision((equation, state, _edges(start, times)), grid), grid, observe, throw
    )
    if throw:
        announce(solution)
    return solution


def resolve_grid(
    equation: BalanceLaw, initial: Any, times: Any, grid: Grid | None = None, *, start: Any = 0.0
) -> Grid:
    """`grid` with its cells and steps fixed, for use where `jit` or `vmap` hides the data.

    The step allows for the initial state, the boundary states and the source's growth of them.
    """
    grid = Grid() if grid is None else grid
    if grid.cells is None:
        from_data = not callable(initial) and np.ndim(as_parameter(initial)) == 1
        grid = dataclasses.replace(grid, cells=len(initial) if from_data else _DEFAULT_CELLS)
    if grid.steps is not None:
        return grid
    with jax.ensure_compile_time_eval():
        data = known_tree((equation, _initial_state(equation, initial, grid), _edges(start, times)))
        crossed = None if data is None else known_tree(_cells_crossed(*in_precision(data, grid)))
    if crossed is None:
        raise hidden_speed_error("diffsplit.resolve_grid(equation, initial, times, grid)")
    # A NaN or runaway here is for the run itself to report, with its status.
    return grid.stepping(float(np.nan_to_num(crossed, nan=0.0, posinf=0.0)))


def _edges(start: Any, times: Any) -> Float[Array, " intervals+1"]:
    start, times = as_parameter(start), as_parameter(times)
    xp = namespace(start, times)
    edges: Array = xp.concatenate([xp.atleast_1d(start), xp.atleast_1d(times)])
    require(
        edges,
        lambda t: len(t) > 1 and np.all(np.isfinite(t)) and np.all(np.diff(t) > 0),
        "The times must increase from the start, which is not itself one of them",
    )
    return edges


def _initial_state(equation: BalanceLaw, initial: Any, grid: Grid) -> Cells:
    assert grid.cells is not None
    if callable(initial):
        return as_parameter(cell_averages(initial, grid.cells, equation.domain))
    state = as_parameter(initial)
    if state.shape not in ((), (grid.cells,)):
        raise ValueError(
            f"The initial state has shape {state.shape}, but the grid has {grid.cells} cells."
        )
    return state + np.zeros(grid.cells)


@eqx.filter_jit
def _cells_crossed(equation: BalanceLaw, initial: Cells, edges: Array) -> Scalar:
    """How many cells the fastest wave can cross in one interval.

    The source alone is applied to a pair of bounding states, which by the comparison principle
    enclose the solution.
    """
    cells = len(initial)
    varying, fixed = eqx.partition(equation, is_per_interval, is_leaf=is_per_interval)
    varying = jax.tree.map(lambda node: node.values, varying, is_leaf=is_per_interval)

    def over_interval(bounds: Array, interval: Any) -> tuple[Array, Scalar]:
        opening, length, parameters = interval
        current = eqx.combine(parameters, fixed)
        stepper = Stepper(current, cells, length / _PROBES)

        def probe(bounds: Array, t: Scalar) -> tuple[Array, Scalar]:
            seen = jnp.concatenate([bounds, *face_states(current, initial, initial, t)])
            for bound in bounds:
                grown, converged = stepper.source_step(jnp.full_like(initial, bound), t)
                seen = jnp.concatenate([seen, jnp.where(converged, grown, bound)])
            bounds = jnp.stack([seen.min(), seen.max()])
            law = current.local_law(initial)
            return bounds, current.flux.signal_speed(law, bounds, bounds[::-1])

        times = opening + stepper.dt * jnp.arange(_PROBES, dtype=initial.dtype)
        bounds, speeds = jax.lax.scan(probe, bounds, times + stepper.dt / 2)
        return bounds, speeds.max() * length

    bounds = jnp.stack([initial.min(), initial.max()])
    _, distances = jax.lax.scan(over_interval, bounds, (edges[:-1], jnp.diff(edges), varying))
    return distances.max() * cells / equation.length


@eqx.filter_jit
def _solve(
    equation: BalanceLaw,
    initial: Cells,
    edges: Array,
    grid: Grid,
    observe: Observer | None,
    throw: bool,
) -> Solution:
    def rates(stepper: Stepper, step: Step) -> Flows:
        fluxes = step.transport.fluxes
        return Flows(fluxes[0], fluxes[-1], step.gained.sum() / stepper.ratio)

    run = rollout(
        equation, initial, edges[0], jnp.diff(edges), grid, 1, rates, observe or (lambda *_: None)
    )
    if throw:
        run = void_if_failed(run, run.status)
    x = jnp.asarray(cell_centres(len(initial), equation.domain), dtype=initial.dtype)
    states = jnp.concatenate([initial[None], run.states])
    return Solution(run.status, edges, x, states, *run.totals, run.trace, grid)
