"""Compile the later stages of a plan on a second core while the first stage compiles."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ..model.problem import Problem, compiled_score
from ..optimizer.quasi_newton import MEMORY, lbfgs_product
from ..optimizer.search import takes_sparse_steps
from .conwip import runs_unit_by_unit, true_rule
from .verification import finer, reporting

_LONG_RUN = 2e6  # cell updates


def tuning_problem(problem: Problem) -> Problem:
    """The problem on a coarser grid, where the baselines' runs outweigh compiling for it."""
    cells, steps = problem.grid.shape
    return reporting(problem)[0] if problem.demand.size * cells * steps > _LONG_RUN else problem


def _compile(problem: Problem, with_baselines: bool) -> None:
    sparse = takes_sparse_steps(problem, None)
    with jax.enable_x64(True):
        reported = reporting(problem)[1] if sparse else problem
        variants = [reported, finer(reported)] if sparse else [finer(problem), problem]
        for variant in variants + [tuning_problem(reported)] * with_baselines:
            compiled_score.prepare(variant.without_limits(), np.zeros(problem.shape))
        if not sparse:
            path: Any = np.zeros((MEMORY + 1, problem.periods + problem.tail))
            lbfgs_product.prepare(path, path, False)
        if with_baselines and runs_unit_by_unit(problem):
            for variant in (tuning_problem(reported), reported):
                compiled_score.prepare(variant.without_limits(), true_rule(variant, 1.0))


@contextlib.contextmanager
def compiling_ahead(problem: Problem, with_baselines: bool) -> Iterator[None]:
    """For a fresh process. An error here is dropped, as the plan will meet it and report it."""
    lowered, finished = threading.Event(), threading.Event()

    def listen(event: str, *_: Any, **__: Any) -> None:
        if event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.set()

    def later() -> None:
        # Tracing holds Python's lock, so it waits until the first stage has only to be compiled.
        lowered.wait()
        if not finished.is_set():
            _compile(problem, with_baselines)

    jax.monitoring.register_event_duration_secs_listener(listen)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(later)
        try:
            yield
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)
            finished.set()
            lowered.set()
