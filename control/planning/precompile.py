"""Do the later stages of a command on a second core while the first stage compiles and runs."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from ..model.problem import Problem, compiled_score
from ..optimizer.quasi_newton import MEMORY, lbfgs_product
from ..optimizer.search import takes_sparse_steps
from ..runtime import host_call
from .baselines import tuned_rules
from .results import Evaluation
from .verification import finer, reporting

Result = TypeVar("Result")

_LONG_RUN = 2e6  # cell updates


class SecondCore:
    """Jobs that run in turn, once the main thread's first stage has only to be compiled.

    Tracing holds Python's lock, so two threads that trace at once only delay each other.
    """

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self.started = pool, threading.Event()
        pool.submit(self.started.wait)

    def submit(self, job: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Gives a function that waits for the result. An error is dropped unless that is called."""
        pending = self._pool.submit(host_call()(job), *arguments)

        def result() -> Result:
            self.started.set()
            return pending.result()

        return result


@contextlib.contextmanager
def second_core() -> Iterator[SecondCore]:
    """Jobs that have not begun by the end are dropped."""
    pool = ThreadPoolExecutor(1)
    core = SecondCore(pool)

    def listen(event: str, *_: Any, **__: Any) -> None:
        if event.endswith("jaxpr_to_mlir_module_duration"):
            core.started.set()

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield core
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
        pool.shutdown(wait=False, cancel_futures=True)
        core.started.set()
        pool.shutdown()


def _reported(problem: Problem) -> Problem:
    """The problem on the grid of its plan, unless the check refines that."""
    return reporting(problem)[1] if takes_sparse_steps(problem, None) else problem


def prepare_check(problem: Problem) -> None:
    """Compile the run that checks a schedule."""
    _prepare_score(finer(problem))


def _prepare_score(problem: Problem) -> None:
    compiled_score.prepare(problem.without_limits(), np.zeros(problem.shape))


def prepare_plan(problem: Problem) -> None:
    """Compile what `optimize` needs after its first gradient."""
    reported, sparse = _reported(problem), takes_sparse_steps(problem, None)
    for variant in [reported, finer(reported)] if sparse else [finer(problem), problem]:
        _prepare_score(variant)
    if not sparse:
        path: Any = np.zeros((MEMORY + 1, problem.periods + problem.tail))
        lbfgs_product.prepare(path, path, False)


def baselines_ahead(problem: Problem) -> Callable[[Problem], dict[str, Evaluation]]:
    """As `tuned_rules`, with the rules already run on the grid that the plan is likely to have.

    They are tuned on a coarser one, if their runs outweigh compiling for it.
    """
    likely = _reported(problem)
    long = likely.demand.size * math.prod(likely.grid.shape) > _LONG_RUN
    run = tuned_rules(reporting(likely)[0] if long else likely)
    ready = run(likely)
    return lambda planned: ready if planned.grid == likely.grid else run(planned)
