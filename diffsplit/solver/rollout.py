"""The time loop: a scan over intervals, checkpointed blocks and steps."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Shaped

from ..grid import MAX_STEPS, Grid
from ..parameters import PerInterval, Scalar, Tree
from ..status import Status
from ..tuning.devices import varying_like

_CACHED_CELLS = 40_000  # states of this many cells in all make a tape that stays in L2 cache
_SMALL_RUN = 250_000  # cell updates below which replaying costs more than the whole tape does
_KEPT_STATES = 20_000_000  # cell updates up to which every step's state is kept, in 160 MB


Sums = TypeVar("Sums")


class Rollout(NamedTuple, Generic[Sums]):
    """Results for each stretch between snapshots, `snapshots` of them to an interval."""

    states: PyTree[Float[Array, "stretches ..."]]
    totals: Sums
    trace: PyTree[Float[Array, "stretches steps ..."]]
    status: Int[Array, ""]


class Stepping(Protocol):
    """Steps of one length, on any pytree of state: what `march` runs between two snapshots."""

    def begin(self, state: PyTree) -> PyTree:
        """What the steps carry, from the state at a snapshot."""

    def step(self, carry: PyTree, t: Scalar, given: PyTree) -> tuple[PyTree, Array, PyTree]:
        """The carry after the step from `t`, the step's status, and what to keep of it."""

    def end(self, carry: PyTree) -> tuple[PyTree, PyTree]:
        """The state at the next snapshot, and totals over the steps since the last."""


def require_precision(grid: Grid) -> None:
    if not (grid.float32 or jax.config.jax_enable_x64):  # type: ignore[attr-defined, unused-ignore]
        raise ValueError(
            "JAX is in single precision, which would spoil gradients and the mass balance. Call "
            "`diffsplit.configure()` first, or ask for it with `Grid(float32=True)`."
        )


def in_precision(tree: Tree, grid: Grid) -> Tree:
    """Cast every array to the grid's precision, refusing single precision unless asked for."""
    require_precision(grid)
    dtype = np.float32 if grid.float32 else np.float64
    cast: Tree = jax.tree.map(
        lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree
    )
    return cast


def void_if_failed(results: Tree, status: Int[Array, ""]) -> Tree:
    """Turn a failed run's numbers, and so their gradients, to NaN. A jam's numbers are valid."""
    factor = jnp.where(status > Status.JAMMED.value, jnp.nan, 1.0)
    voided: Tree = jax.tree.map(
        lambda leaf: leaf * factor if eqx.is_inexact_array(leaf) else leaf, results
    )
    return voided


def is_per_interval(node: Any) -> bool:
    return isinstance(node, PerInterval)


def require_rows(equation: PyTree, intervals: int) -> None:
    for leaf in jax.tree.leaves(equation, is_leaf=is_per_interval):
        if is_per_interval(leaf) and leaf.values.shape[:1] != (intervals,):
            raise ValueError(
                f"A PerInterval needs one row for each of the {intervals} times "
                f"(got shape {leaf.values.shape})."
            )


def _block_length(steps: int, stretches: int, cells: int) -> int:
    """A divisor of `steps` whose tape fits the cache, or is √steps long on the longest runs."""
    ideal = max(_CACHED_CELLS / cells, math.sqrt(steps * stretches) / 8)
    small = [n for n in range(1, math.isqrt(steps) + 1) if steps % n == 0]
    return min(small + [steps // n for n in small], key=lambda n: abs(math.log(n / ideal)))


def require_steps(grid: Grid, intervals: int, snapshots: int) -> None:
    steps = grid.shape[1]
    if snapshots < 1 or steps % snapshots:
        raise ValueError(
            f"`snapshots` ({snapshots}) must be at least 1 and divide the grid's steps ({steps}). "
            "Leave the grid's `steps` as None to have it chosen to fit."
        )
    if steps * intervals > MAX_STEPS:
        raise ValueError(
            f"This run needs {steps * intervals:,} time steps, and the limit is "
            f"{MAX_STEPS:,}. Use fewer cells or a shorter horizon."
        )


def march(
    stepping: Callable[[Tree, Scalar], Stepping],
    model: Tree,
    initial: PyTree[Array],
    start: Scalar,
    durations: Float[Array, " intervals"],
    grid: Grid,
    snapshots: int,
    by_step: PyTree[Shaped[Array, "intervals steps ..."]] = None,
) -> Rollout[Any]:
    """Advance through consecutive intervals, each in `grid.steps` equal steps.

    Whatever the caller does not use of the result, the compiler drops from the loop.

    Args:
        stepping: Makes the steps of a given length from `model`, in which each `PerInterval` has
            become its row for the interval at hand.
        model: The parameters.
        initial: The state at `start`.
        start: The time at which the first interval begins.
        durations: The length of each interval.
        grid: A resolved grid.
        snapshots: The number of equal stretches in each interval.
        by_step: Values of which each step is given its own.
    """
    require_steps(grid, len(durations), snapshots)
    require_rows(model, len(durations))
    steps, size = grid.shape[1] // snapshots, sum(leaf.size for leaf in jax.tree.leaves(initial))
    lengths = jnp.repeat(durations / snapshots, snapshots)
    updates = size * steps * len(lengths)
    # A limited step has a dozen arrays to tape, and is quicker to work out again from its state.
    replays_steps = grid.order == 2 and updates <= _KEPT_STATES
    block = steps if replays_steps else _block_length(steps, len(lengths), size)
    on_devices = varying_like((model, initial, start, durations, by_step))

    varying, fixed = eqx.partition(model, is_per_interval, is_leaf=is_per_interval)
    varying = jax.tree.map(
        lambda leaf: jnp.repeat(leaf.values, snapshots, axis=0), varying, is_leaf=is_per_interval
    )
    by_step = jax.tree.map(
        lambda leaf: leaf.reshape(len(lengths), steps // block, block, *leaf.shape[2:]), by_step
    )

    def run_stretch(carry: Any, stretch: Any) -> Any:
        (state, status), (opening, length, parameters, given) = carry, stretch
        dt = length / steps
        stepper = stepping(eqx.combine(parameters, fixed), dt)

        def take_step(carry: Any, given: Any) -> Any:
            inner, status, count = carry
            inner, found, traced = stepper.step(inner, opening + count.astype(dt.dtype) * dt, given)
            status = jnp.where(status == Status.OK.value, found, status)
            return (on_devices(inner), status, count + 1), traced

        def run_block(carry: Any, given: Any) -> Any:
            return jax.lax.scan(take_step, carry, given, length=block)

        first = on_devices(stepper.begin(state)), status, jnp.int32(0)
        if replays_steps:
            take_step = jax.checkpoint(take_step, prevent_cse=False)
            (inner, status, _), traced = run_block(first, jax.tree.map(lambda x: x[0], given))
        else:
            if updates > _SMALL_RUN:
                run_block = jax.checkpoint(run_block, prevent_cse=False)
            (inner, status, _), traced = jax.lax.scan(run_block, first, given, steps // block)
            traced = jax.tree.map(lambda leaf: leaf.reshape(steps, *leaf.shape[2:]), traced)
        state, totals = stepper.end(inner)
        return (on_devices(state), status), (state, totals, traced)

    openings = start + jnp.cumsum(lengths) - lengths
    (final, status), (states, totals, traced) = jax.lax.scan(
        run_stretch,
        on_devices((initial, jnp.int32(Status.OK))),
        (openings, lengths, varying, by_step),
    )
    # A NaN never leaves the state, so one look at the end is enough.
    finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(final)]).all()
    status = jnp.where((status == Status.OK.value) & ~finite, Status.NOT_FINITE.value, status)
    return Rollout(states, totals, traced, status)
