import gc
import os
from pathlib import Path

import jax
import pytest

import diffsplit

diffsplit.configure()
jax.config.update("jax_cpu_enable_async_dispatch", False)  # each result is read at once
gc.set_threshold(100_000)  # tracing makes many objects, and little garbage
# Commands that tests start inherit this, and so leave the user's own cache alone.
os.environ["DIFFSPLIT_CACHE"] = "off"

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The folders whose tests run their code too briefly to repay the optimising of it.
BRIEF = {
    "diagnostics",
    "equations",
    "factory",
    "model",
    "scheme",
    "sensitivity",
    "solver",
    "tuning",
}


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the outside data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """Half of the suite's time is compiling, so the workers of one run share what they compile."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def pytest_runtest_setup(item):
    brief = item.path.parent.name in BRIEF and "shared" not in item.fixturenames
    jax.config.update("jax_disable_most_optimizations", brief)


def pytest_runtest_logfinish():
    """What is still held is mostly JAX's caches, which each full collection would walk again."""
    gc.collect()
    gc.freeze()
