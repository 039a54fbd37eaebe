"""What only a fresh process shows: whole commands, and peak memory."""

import functools
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w

from .. import cases
from .timing import SHARED, Row, run_fresh, seconds

_BARE_START = "import jax, optax, equinox; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
_COMMAND = Path(sys.executable).with_name("diffsplit")
_FLOOR = "the floor"
_UNCERTAINTY = """
[uncertainty]
yield_loss.line_yield = [0.92, 0.98]
demand.noise = 0.05
"""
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
        yield _row("first `plan` of `season`", 4, *_floors("plan", path))


def _floors(*words: str | Path, cache: str = "off", rounds: int = 1) -> tuple[float, float]:
    """The best times of a command and of the floor, which take turns."""
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        run_fresh(sys.executable, "-c", _BARE_START)
        between = time.perf_counter()
        document = run_fresh(_COMMAND, *words, "--json", cache=cache)
        times.append((time.perf_counter() - between, between - began))
        assert json.loads(document)["status"] == "ok", words
    spent, floor = np.min(times, axis=0)
    return spent, floor


def _row(work: str, at_most: float, ours: float, floor: float) -> Row:
    return Row(work, _FLOOR, seconds(ours), seconds(floor), ours / floor, at_most=at_most)


def first_plans() -> Iterator[Row]:
    for name in ("year", "shutdown", "mix", "chain"):
        yield _row(
            f"first `plan` of `{name}`", 6, *_floors("plan", SHARED / "cases" / f"{name}.toml")
        )
    for path in sorted((SHARED / "faults").glob("*.toml")):
        yield _row(f"first `plan` of `faults/{path.stem}`", 6, *_floors("plan", path))


def real_orders() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        timed = _floors("plan", SHARED / "cases" / "goods.toml", "--out", folder)
    yield _row("first `plan --out` of `goods`", 30, *timed)


def calibrated_fab() -> Iterator[Row]:
    """650 days of the log's own releases, on the factory that `calibrate` fits to it."""
    log = SHARED / "data" / "logs" / "smt2020_hvlm.csv"
    fitted = json.loads(run_fresh(_COMMAND, "calibrate", log, "--json"))
    releases = np.loadtxt(log, delimiter=",", skiprows=1, usecols=1, max_rows=650)
    scenario = {key: fitted[key] for key in ("factory", "yield_loss") if fitted.get(key)}
    scenario |= {"time": {"period": 1}, "release": {"quantities": releases.tolist()}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fab.toml").write_text(tomli_w.dumps(scenario))
        yield _row(
            "first `simulate` of a fitted fab", 4, *_floors("simulate", Path(folder, "fab.toml"))
        )


def example() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), f"{name}/cache"
        run_fresh(_COMMAND, "init", folder)
        scenario, results = folder / "scenario.toml", folder / "results"
        text = scenario.read_text(encoding="utf-8")
        timed = functools.partial(_floors, rounds=3)
        yield _row("first `sensitivity` of the example", 8, *timed("sensitivity", scenario))
        uncertain = folder / "uncertain.toml"
        uncertain.write_text(text + _UNCERTAINTY, encoding="utf-8")
        yield _row("first robust `plan` of the example", 8, *timed("plan", uncertain))

        run_fresh(_COMMAND, "plan", scenario, "--out", results, cache=cache)
        assert "initial_inventory = 60" in text
        scenario.write_text(
            text.replace("initial_inventory = 60", "initial_inventory = 90"), "utf-8"
        )
        yield _row("`plan` again, with new numbers", 2, *timed("plan", scenario, cache=cache))
        run_fresh(
            _COMMAND, "replan", results, "--released", "380", "--inventory", "40", cache=cache
        )
        again = timed("replan", results, "--released", "400", "--inventory", "10", cache=cache)
        yield _row("`replan` again, with new numbers", 2, *again)


def peak_memory() -> Iterator[Row]:
    for order in (1, 2):
        peak = int(run_fresh(sys.executable, "-c", _LARGE_GRADIENT.format(order=order)))
        work = f"peak memory, gradient at 2000 × 200,000, order {order}"
        yield Row(work, "", f"{peak / 1e6:.0f} MB", "", peak / 1e9, "{:.2f} GB", at_most=1)
