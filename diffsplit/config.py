"""Process-wide JAX settings, applied only when asked for."""

import os
import warnings

import jax
from jax._src import xla_bridge

OLDER_XLA = jax.__version_info__ < (0, 12)

_BACKEND = "--xla_backend_extra_options"
# An XLA option, and an entry that we add to its comma-separated list.
_XLA_OPTIONS = (
    # Older jaxlibs dispatch each operation of a loop by itself unless the loop counts as small.
    (_BACKEND, "xla_cpu_small_while_loop_byte_threshold=100000000000"),
    # This pass turns a sum over cells into scalar loops; without it the sum is vectorised.
    ("--xla_disable_hlo_passes", "tree_reduction_rewriter"),
    # Unrolled whole, a sum over a few dozen cells becomes one long chain of scalar additions.
    (_BACKEND, "-unroll-full-max-count=8" if OLDER_XLA else "xla_cpu_disable_loop_unrolling=1"),
)


def configure() -> None:
    """Switch JAX to float64 and to the fast CPU loop. Call it before making any JAX array.

    It adds to `XLA_FLAGS`, keeping what is already there, so child processes inherit the fast
    loop. They do not inherit float64: call this in each of them too.
    """
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "").split()
    tuned = list(flags)
    for option, entry in _XLA_OPTIONS:
        if any(entry.partition("=")[0] in flag for flag in flags):
            continue
        given = [flag for flag in tuned if flag.startswith(f"{option}=")]
        tuned = [flag for flag in tuned if flag not in given]
        tuned.append(f"{given[-1]},{entry}" if given else f"{option}={entry}")
    if tuned == flags:
        return
    os.environ["XLA_FLAGS"] = " ".join(tuned)
    if xla_bridge.backends_are_initialized():
        warnings.warn(
            "JAX was already running when diffsplit.configure() was called, so the fast CPU loop "
            "is off (results are the same). Call it before making any JAX array.",
            stacklevel=2,
        )
