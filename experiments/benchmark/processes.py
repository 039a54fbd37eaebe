"""What only a fresh process shows: the cold start, and peak memory."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from .. import cases
from .timing import Row, best_times, run_fresh, seconds

_BARE_START = "import jax, optax, equinox; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
_LARGE_GRADIENT = """
import resource, sys, jax, numpy, diffsplit
from experiments.cases import season
diffsplit.configure()
problem = season(200, grid=diffsplit.Grid(2000, order={order}, steps=1000))
problem = problem.replace(period=0.45, demand=0.9 * problem.demand, grid=problem.grid)
assert numpy.isfinite(jax.grad(problem.objective)(problem.demand)).all()
# A child's ru_maxrss starts at its parent's size on Linux, where VmHWM does not.
if sys.platform == "linux":
    print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def cold_start() -> Iterator[Row]:
    scenario = {
        "time": {"period": cases.PERIOD},
        "factory": {
            "speed": {"law": "linear", "v0": cases.V0, "max_load": cases.MAX_LOAD},
            "initial_wip": cases.INITIAL_WIP,
        },
        "yield_loss": {"rate": cases.RATE},
        "demand": {"quantities": cases.season().demand.tolist()},
        "release": {"max": cases.MAX_RELEASE},
        "objective": {"kind": "tracking", "smoothing": cases.SMOOTHING, "end": "free"},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "season.toml")
        path.write_text(tomli_w.dumps(scenario))
        command = Path(sys.executable).with_name("diffsplit"), "plan", path, "--json"
        assert json.loads(run_fresh(*command))["status"] == "ok"
        ours, bare = best_times(
            lambda: run_fresh(*command),
            lambda: run_fresh(sys.executable, "-c", _BARE_START),
            budget=25,
        )
    beside = "importing jax, optax, equinox; one addition"
    yield Row(
        "`diffsplit plan --json`, cold",
        beside,
        seconds(ours),
        seconds(bare),
        ours / bare,
        at_most=4,
    )


def peak_memory() -> Iterator[Row]:
    for order in (1, 2):
        peak = int(run_fresh(sys.executable, "-c", _LARGE_GRADIENT.format(order=order)))
        work = f"peak memory, gradient at 2000 × 200,000, order {order}"
        yield Row(work, "", f"{peak / 1e6:.0f} MB", "", peak / 1e9, "{:.2f} GB", at_most=1)
