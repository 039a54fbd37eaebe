"""Run one schedule in many sampled factories, a chunk at a time."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from diffsplit import SolveError, Status
from diffsplit.parameters import HostArray
from diffsplit.tuning.dispatch import Compiled
from diffsplit.tuning.host import with_field

from ..model.parameters import ParameterMap
from ..model.problem import Problem, host_score
from ..optimizer.sparse.lagrangian import Defect, no_defect
from ..planning.results import Evaluation
from ..planning.verification import FLOW_TOLERANCE, reporting
from ..runtime import Progress
from ..sensitivity.adjoint import work_of
from . import workers
from .sampling import DemandFactors, Draws, Sampler

Counter = Callable[[int, int], None]
"""Told how many runs are done, and of how many."""

CHECKED = 16  # samples that are run again on a finer grid

_CHUNK_WORK = 1e7  # cell updates: long beside the cost of handing it out, short beside a wait
_MAX_CHUNK = 64
_SHORTCUT_TOLERANCE = FLOW_TOLERANCE / 2


def sampled(problem: Problem, parameter_map: ParameterMap, values: Any, factors: Any) -> Problem:
    """`problem` with one sample's parameters, and its demand times `factors`."""
    return with_field(parameter_map.problem(problem, values), "demand", problem.demand * factors)


def pure_components(problem: Problem) -> NDArray[np.bool_]:
    """Which products go into others and have no demand of their own."""
    if not problem.is_plant:
        return np.zeros((), dtype=bool)
    return np.asarray((problem.factory.levels > 0) & ~np.any(problem.demand, axis=1))


class Runs(NamedTuple):
    """A row for each sample: a number, or values by period as an `Evaluation` has them."""

    objective: Any
    status: Any
    output: Any
    inventory: Any
    wip: Any
    closing_load: Any
    peak_load: Any

    @property
    def total_output(self) -> HostArray:
        return np.asarray(self.output.reshape(len(self.output), -1).sum(axis=1))

    @property
    def worst_backlog(self) -> HostArray:
        """The greatest closing backlog, of all products together."""
        owed = np.maximum(-self.inventory, 0).reshape(len(self.output), -1, self.output.shape[-1])
        return np.asarray(owed.sum(axis=1).max(axis=1))


@Compiled
def _run(
    problem: Problem, parameter_map: ParameterMap, defect: Defect, releases: Any, samples: Any
) -> Runs:
    def one(sample: Any) -> Runs:
        drawn = sampled(problem, parameter_map, *sample)
        ledger = defect.added_to(drawn.ledger(releases))
        flows = jnp.maximum(ledger.output, 0), ledger.inventory, jnp.maximum(ledger.wip, 0)
        loads = ledger.step_wip[..., -1], ledger.step_wip.max(axis=-1)
        return Runs(drawn.value_of(ledger), ledger.status, *flows, *loads)

    # One run fills the vector units by itself, and a batch would spill out of the cache.
    runs: Runs = jax.lax.map(one, samples)
    return runs


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a worker needs to run a chunk of draws. `defect` is added to every run."""

    problem: Problem
    parameter_map: ParameterMap
    demand: DemandFactors
    defect: Defect
    releases: HostArray
    size: int

    def __call__(self, draws: Draws) -> Runs:
        with jax.enable_x64(True):  # it holds for one thread only
            runs = _run(*self._arguments(draws))
            return Runs(*(np.array(part)[: len(draws.values)] for part in runs))

    def prepare(self, draws: Draws) -> None:
        _run.prepare(*self._arguments(draws))

    def _arguments(self, draws: Draws) -> tuple[Any, ...]:
        padded = np.minimum(np.arange(self.size), len(draws.values) - 1)  # so one compilation
        samples = draws.values[padded], self.demand(draws, self.problem.periods)[padded]
        return self.problem, self.parameter_map, self.defect, self.releases, samples


def job_for(sampler: Sampler, problem: Problem, releases: HostArray) -> Job:
    """The job on the grid of `problem`, with as many steps as the fastest sample needs."""
    problem = sampler.stepped(problem)
    size = 2 ** int(math.log2(min(max(_CHUNK_WORK / work_of(problem), 1), _MAX_CHUNK)))
    parts = sampler.parameter_map, sampler.demand, no_defect(problem), releases
    return Job(problem.without_limits(), *parts, size)


def coarsest(problem: Problem) -> Problem:
    """`problem` on the default grid, if its own is a refinement of that."""
    return reporting(problem)[0]


def checked_job(sampler: Sampler, result: Evaluation, draws: Draws) -> tuple[Job, float]:
    """The cheapest job that the first `draws` bear out on a finer grid, and by what difference.

    Most of a grid's error is the same in every sample. So where `result` was refined, samples run
    on the default grid, each corrected by what the finer one adds to the nominal run.
    """
    problem, first = result.problem, draws.rows(slice(CHECKED))
    if (coarse := coarsest(problem)).grid.shape != problem.grid.shape:
        job = job_for(sampler, coarse, result.releases)
        quiet = dataclasses.replace(job, demand=job.demand._replace(deviation=0.0))
        rough = Runs(*(part[0] for part in quiet(sampler.nominal)))
        flows = (getattr(result, name) - getattr(rough, name) for name in Defect._fields[:3])
        defect = Defect(*flows, (result.peak_load - rough.peak_load)[..., None])  # type: ignore[call-arg]
        job = dataclasses.replace(job, defect=defect)
        difference = _difference(job, sampler.stepped(problem), first)
        if difference <= _SHORTCUT_TOLERANCE:
            return job, difference
    job = job_for(sampler, problem, result.releases)
    return job, _difference(
        job, with_field(job.problem, "grid", job.problem.grid.refined(2)), first
    )


def _difference(job: Job, finer: Problem, draws: Draws) -> float:
    """The third quartile over the samples: one on the edge of a jam magnifies any difference."""
    output = np.concatenate([runs.output for _, runs in run_all(job, draws, threads=1)])
    with jax.enable_x64(True):
        drawn = (job.parameter_map.problem(finer, values) for values in draws.values)
        fine = np.array([host_score(each, job.releases)[1].output for each in drawn])
    shares = np.abs(fine - output).max(axis=-1) / np.maximum(fine.max(axis=(0, -1)), 1e-300)
    return float(np.quantile(shares, 0.75, axis=0).max())


def progress_bar(say: Progress, doing: str) -> Counter:
    """A counter that words its count as a line of progress."""
    from tqdm import tqdm

    started = time.monotonic()
    layout = "{desc} |{bar:16}| {n:,} of {total:,} runs, {remaining} left"
    return lambda done, total: say(
        tqdm.format_meter(
            done, total, time.monotonic() - started, None, doing, True, bar_format=layout
        )
    )


@contextlib.contextmanager
def _counting(progress: bool | Counter, total: int) -> Iterator[Callable[[int], Any]]:
    if progress is not True:
        yield (lambda done: progress(done, total)) if progress else (lambda done: None)
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="run", leave=False, disable=None) as bar:
        yield lambda done: bar.update(done - bar.n)


def run_all(
    job: Job,
    draws: Draws,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool | Counter = False,
) -> Iterator[tuple[slice, Runs]]:
    """The rows of each chunk, and their runs. Any failure but a jam is raised."""
    if threads is not None and threads < 1:
        raise ValueError(f"threads must be 1 or more (got {threads}).")
    total = len(draws.values)
    rows = [slice(start, min(start + job.size, total)) for start in range(0, total, job.size)]
    chunks = [draws.rows(which) for which in rows]
    with workers.connected(scheduler) as client, _counting(progress, total) as count:
        results = (
            workers.on_threads(job, chunks, threads or workers.local_cores())
            if client is None
            else workers.on_cluster(job, chunks, client)
        )
        with contextlib.closing(results):
            for which, runs in zip(rows, results, strict=True):
                if runs.status.max() > Status.JAMMED:
                    raise SolveError(Status(int(runs.status.max())))
                count(which.stop)
                yield which, runs
