"""The same work on a real Dask cluster of processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

from diffsplit import control
from diffsplit.control.uncertainty import workers

distributed = pytest.importorskip("distributed")


class Cluster(NamedTuple):
    address: str
    start_worker: Any
    scheduler: subprocess.Popen


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """`dask scheduler` and a function that starts a `dask worker`, as a user would."""
    folder, started = tmp_path_factory.mktemp("dask"), []

    def start(*words, cwd=folder):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with open(folder / f"{len(started)}.log", "w") as log:
            started.append(subprocess.Popen(command, cwd=cwd, stdout=log, stderr=log))
        return started[-1]

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address, deadline = None, time.monotonic() + 120
        while address is None:
            assert time.monotonic() < deadline, (folder / "0.log").read_text()
            try:
                address = json.loads((folder / "scheduler.json").read_text())["address"]
            except (OSError, ValueError):
                time.sleep(0.05)
        worker = "worker", address, "--nthreads", "1", "--no-nanny"
        yield Cluster(address, lambda **options: start(*worker, **options), started[0])
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_equals_this_machine_though_a_worker_is_killed(
    cluster, schedule, risky, monkeypatch
):
    address, start_worker, _ = cluster
    options = {"samples": 1536, "verify": False}
    with monkeypatch.context() as patch:
        patch.setattr(workers, "_WORKER_SECONDS", 0)
        with pytest.raises(control.ClusterError, match=f"Start some with `dask worker {address}`"):
            control.ensemble(schedule, risky, scheduler=address, **options)

    victim, _ = start_worker(), start_worker()
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

        def kill_one(done, total):
            if done == 512:
                assert all(client.processing().values()) or all(client.has_what().values())
                victim.kill()

        remote = control.ensemble(schedule, risky, scheduler=address, progress=kill_one, **options)
        assert victim.wait() != 0 and len(client.nthreads()) == 1
        indices = control.sobol_indices(schedule, risky, samples=32, scheduler=client)
    local = control.ensemble(schedule, risky, **options)
    assert remote.objective.dtype == np.float64 and remote.jammed.any()
    jax.tree.map(np.testing.assert_array_equal, vars(remote), vars(local))
    assert indices == control.sobol_indices(schedule, risky, samples=32)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="Windows cannot freeze a process")
@pytest.mark.parametrize(
    ("when", "message"), [("before", r"answers at .* \(it is silent"), ("during", "not answered")]
)
def test_a_frozen_scheduler_is_an_error(cluster, schedule, risky, when, message):
    def freeze(*_):
        cluster.scheduler.send_signal(signal.SIGSTOP)

    with distributed.Client(cluster.address, set_as_default=False) as client:
        if not client.nthreads():
            cluster.start_worker()
        client.wait_for_workers(1, timeout=120)
    if when == "before":
        freeze()
        os.waitpid(cluster.scheduler.pid, os.WUNTRACED)  # a signal takes time to arrive
    try:
        with pytest.raises(control.ClusterError, match=message):
            options = {"samples": 1536, "verify": False, "progress": freeze}
            control.ensemble(schedule, risky, scheduler=cluster.address, **options)
    finally:
        cluster.scheduler.send_signal(signal.SIGCONT)


def test_a_worker_with_another_release_is_refused(cluster, schedule, risky, tmp_path):
    """`python -m` finds this stand-in first, as it is in the worker's own folder."""
    (tmp_path / "diffsplit").mkdir()
    (tmp_path / "diffsplit" / "__init__.py").write_text("__version__ = '0.0.9'")
    (tmp_path / "diffsplit-0.0.9.dist-info").mkdir()
    (tmp_path / "diffsplit-0.0.9.dist-info" / "METADATA").write_text(
        "Name: diffsplit\nVersion: 0.0.9"
    )
    with distributed.Client(cluster.address, set_as_default=False) as client:
        before = set(client.nthreads())
        stranger = cluster.start_worker(cwd=tmp_path)
        try:
            client.wait_for_workers(len(before) + 1, timeout=120)
            (name,) = set(client.nthreads()) - before
            message = f"worker at {name} has diffsplit 0.0.9 .* this machine has diffsplit"
            with (
                pytest.raises(control.ClusterError, match=message),
                workers.connected(cluster.address),
            ):
                pass
            with pytest.raises(control.ClusterError, match=message):  # as if it had joined late
                control.ensemble(schedule, risky, samples=1536, verify=False, scheduler=client)
        finally:
            stranger.kill()


def test_a_port_that_accepts_and_says_nothing_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with (
            pytest.raises(control.ClusterError, match="not its dashboard's"),
            workers.connected(address),
        ):
            pass


def test_an_unreachable_scheduler_is_named(schedule, risky, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:  # bound, so that nothing else takes the port, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(control.ClusterError, match=f"No Dask scheduler answers at {address}"):
            control.ensemble(schedule, risky, verify=False, scheduler=address)


def test_without_dask_the_extra_is_named(schedule, risky, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(control.ClusterError, match=r"diffsplit\[dask\]"):
        control.ensemble(schedule, risky, verify=False, scheduler="tcp://127.0.0.1:0")
