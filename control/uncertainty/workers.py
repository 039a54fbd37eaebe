"""Run the chunks of a job, in order and a few at a time, on local threads or a Dask cluster."""

import contextlib
import functools
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import diffsplit

_CONNECT_SECONDS = 3
_WORKER_SECONDS = 20  # how long a cluster may stand without a worker
_AHEAD = 3  # chunks in hand for each thread: enough to keep it busy, and all the memory needed


class ClusterError(RuntimeError):
    """A Dask cluster could not be reached, or could not do the work."""


def local_cores() -> int:
    """The cores that this process may use."""
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def _in_order(
    chunks: Sequence[Any], submit: Callable[[Any], Any], threads: Callable[[], int]
) -> Generator[Any]:
    """Each chunk's future. More are submitted only as the caller takes them."""
    pending: deque[Any] = deque()
    try:
        for chunk in chunks:
            pending.append(submit(chunk))
            while len(pending) >= _AHEAD * threads():
                yield pending.popleft()
        while pending:
            yield pending.popleft()
    finally:
        for future in pending:
            with contextlib.suppress(Exception):  # the cause of the failure is on its way up
                future.cancel()


def on_threads(job: Callable[[Any], Any], chunks: Sequence[Any], threads: int) -> Generator[Any]:
    """Compiled code releases the interpreter's lock, so threads share one compilation."""
    yield job(chunks[0])  # alone, or every thread would compile it
    with ThreadPoolExecutor(threads) as pool:
        futures = _in_order(chunks[1:], lambda chunk: pool.submit(job, chunk), lambda: threads)
        with contextlib.closing(futures):
            for future in futures:
                yield future.result()


@functools.lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Any:
    """One copy of the job for each worker: a user's function would compile again with each."""
    diffsplit.configure()
    return pickle.loads(payload)


def _run_on_worker(payload: bytes, chunk: Any) -> Any:
    return _unpacked(payload)(chunk)


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address. None, or a client of the caller's, is passed through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise ClusterError(
            'A scheduler needs Dask. Install it with: pip install "diffsplit[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        cause = error.__cause__ or error
        raise ClusterError(
            f"No Dask scheduler answers at {scheduler} ({str(cause).rpartition(': ')[2]}). Start "
            "one with `dask scheduler` and use the address that it prints, or leave the "
            "scheduler out to run on this machine."
        ) from None
    with client:
        yield client


def on_cluster(job: Callable[[Any], Any], chunks: Sequence[Any], client: Any) -> Generator[Any]:
    """Each task carries the whole job, so Dask can run it again if its worker dies."""
    import cloudpickle
    from distributed import KilledWorker

    payload, address = cloudpickle.dumps(job), client.scheduler.address
    threads, counted, staffed = 1, -float("inf"), time.monotonic()

    def count_threads() -> int:
        nonlocal threads, counted, staffed
        if (now := time.monotonic()) > counted + 1:
            if client.status != "running":
                raise CancelledError
            threads, counted = sum(client.nthreads().values()), now
            if threads:
                staffed = now
            elif now > staffed + _WORKER_SECONDS:
                raise ClusterError(
                    f"The Dask scheduler at {address} has had no workers for {_WORKER_SECONDS} "
                    f"seconds. Start some with `dask worker {address}`."
                )
        return max(threads, 1)

    def result(future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                count_threads()

    submit = functools.partial(client.submit, _run_on_worker, payload, pure=False)
    try:
        futures = _in_order(chunks, submit, count_threads)
        with contextlib.closing(futures):
            yield from map(result, futures)
    except ImportError as error:
        raise ClusterError(
            f"A Dask worker could not load the job ({error}). Install the same diffsplit, and any "
            "module of your own that the model uses, wherever the workers run."
        ) from error
    except KilledWorker as error:
        raise ClusterError(
            "Several Dask workers died on the same chunk. See their logs: they may need more "
            "memory, or the same diffsplit as this machine."
        ) from error
    except (CancelledError, OSError) as error:
        raise ClusterError(
            f"The Dask scheduler at {address} was lost, or dropped the work. See its log, and run "
            "again: the same seed gives the same results."
        ) from error
