"""The value and gradient of `season`, beside a C adjoint and diffrax."""

import ctypes
import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from diffsplit import Grid, control

from .. import cases
from .timing import FASTER, Row, best_times, run_fresh, seconds

C_TARGETS = {50: 3.0, 200: 2.5, 1000: 1.5}
# XLA's flags hold for a whole process, so diffrax as its users run it needs one of its own.
_STOCK_DIFFRAX = """
import jax; jax.config.update("jax_enable_x64", True)
from experiments.benchmark.gradients import *
problem = cases.season(grid=Grid({cells}, order=1))
gradient, releases = diffrax_gradient(problem), 1.04 * problem.demand
print(*best_times(lambda: gradient(releases)))
"""
Gradient = Callable[[Any], tuple[Any, Any]]


class _Line(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("cells", "steps")),
        *((name, ctypes.c_double) for name in ("dt", "v0", "max_load", "rate")),
    )


def c_gradient(problem: control.Problem) -> Gradient:
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/adjoint.so", Path(__file__).with_name("adjoint.c")
        flags = ["-O3", "-march=native", "-fopenmp-simd", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library], check=True)
        function = ctypes.CDLL(library).value_and_gradient
    function.restype = number = ctypes.c_double
    function.argtypes = [
        ctypes.POINTER(_Line),
        ctypes.c_int,
        number,
        number,
        *[ctypes.c_void_p] * 3,
    ]
    cells, steps = problem.grid.shape
    line = _Line(cells, steps, cases.PERIOD / steps, cases.V0, cases.MAX_LOAD, cases.RATE)

    def evaluate(releases: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty_like(releases)
        arrays = (array.ctypes.data for array in (releases, problem.demand, gradient))
        value = function(line, len(releases), cases.INITIAL_WIP, cases.SMOOTHING, *arrays)
        return value, gradient

    return evaluate


def diffrax_gradient(problem: control.Problem) -> Gradient:
    """The same scheme as a diffrax solver, with the default adjoint."""
    import diffrax

    cells, steps = problem.grid.shape
    dt = cases.PERIOD / steps

    class Splitting(diffrax.Euler):
        def step(self, terms, t0, t1, y0, args, solver_state, made_jump):  # type: ignore[no-untyped-def]
            y1 = terms.vf((t0 + t1) / 2, y0, args)
            return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def advance(t: jax.Array, state: Any, releases: jax.Array) -> Any:
        u, finished = state
        u = u / (1 + dt * cases.RATE)
        flux = cases.V0 * jnp.maximum(1 - u.mean() / cases.MAX_LOAD, 0) * u
        influx = releases[(t / cases.PERIOD).astype(int)] / cases.PERIOD
        entering = jnp.concatenate([influx[None], flux[:-1]])
        return u - dt * cells * (flux - entering), finished + dt * flux[-1]

    def objective(releases: jax.Array) -> jax.Array:
        ends = cases.PERIOD * np.arange(1, problem.periods + 1)
        finished = diffrax.diffeqsolve(
            diffrax.ODETerm(advance),
            Splitting(),
            0.0,
            ends[-1],
            dt,
            (jnp.full(cells, cases.INITIAL_WIP), jnp.zeros(())),
            releases,
            saveat=diffrax.SaveAt(ts=ends, fn=lambda t, state, args: state[1]),
            max_steps=steps * problem.periods + 1,
        ).ys
        miss = jnp.diff(finished, prepend=0.0) - problem.demand
        return (miss**2).sum() + cases.SMOOTHING * (jnp.diff(releases) ** 2).sum()

    return jax.jit(jax.value_and_grad(objective))


def our_gradient(problem: control.Problem) -> Gradient:
    return jax.jit(jax.value_and_grad(problem.objective))


def _beside(cells: int, *peers: Callable[[control.Problem], Gradient]) -> tuple[str, list[float]]:
    problem = cases.season(grid=Grid(cells, order=1))
    releases = 1.04 * problem.demand
    ours, *others = (functools.partial(make(problem), releases) for make in (our_gradient, *peers))
    for theirs in others:
        for mine, other in zip(ours(), theirs(), strict=True):
            np.testing.assert_allclose(mine, other, rtol=1e-7, atol=1e-10)
    work = f"value and gradient, order 1, {cells} × {problem.grid.shape[1] * problem.periods}"
    return work, best_times(ours, *others)


def beside_c() -> Iterator[Row]:
    for cells, target in C_TARGETS.items():
        work, (ours, theirs) = _beside(cells, c_gradient)
        yield Row(work, "C adjoint", seconds(ours), seconds(theirs), ours / theirs, at_most=target)


def beside_diffrax() -> Iterator[Row]:
    for cells in C_TARGETS:
        work, (ours, theirs, c) = _beside(cells, diffrax_gradient, c_gradient)
        stock = float(run_fresh(sys.executable, "-c", _STOCK_DIFFRAX.format(cells=cells)))
        for beside, other in (("diffrax, as installed", stock), ("diffrax, our XLA flags", theirs)):
            yield Row(work, beside, seconds(ours), seconds(other), other / ours, FASTER, at_least=5)
        work = work.replace("value and gradient", "the C adjoint")
        yield Row(work, "diffrax, as installed", seconds(c), seconds(stock), stock / c, FASTER)


def longer_horizon() -> Iterator[Row]:
    problems = cases.season(520), cases.season(52)
    jobs = [jax.tree_util.Partial(our_gradient(p), 1.04 * p.demand) for p in problems]
    long, usual = best_times(*jobs)
    yield Row(
        "gradient, 520 periods",
        "52 periods",
        seconds(long),
        seconds(usual),
        long / usual,
        at_most=12,
    )
