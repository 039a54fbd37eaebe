"""Process-wide JAX settings, applied only when asked for."""

import itertools
import os
import re
import warnings

import jax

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
# A sixth quicker to compile. XLA aborts on a flag that it lacks, so only where that is known.
_LEGACY_EMITTERS = ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
# As XLA reads a flag: its value may stand in quotes, and then hold spaces.
_FLAG = re.compile(r"""-[\w-]*=(?:"(?:\\.|[^"\\])*"|'[^']*')|\S+""")


def configure() -> None:
    """Switch JAX to float64 and to the fast CPU loop. Call it before making any JAX array.

    It adds to `XLA_FLAGS`, keeping what is already there, so child processes inherit the fast
    loop. They do not inherit float64: call this in each of them too. Where `XLA_FLAGS` names a
    file, the file's flags take the place of its name.

    Raises:
        ValueError: If `XLA_FLAGS` names a file that cannot be read, on which XLA would abort.
    """
    jax.config.update("jax_enable_x64", True)
    words = _FLAG.findall(_given_flags())
    # XLA stops at the first word that is no flag, so ours must stand before it.
    flags = list(itertools.takewhile(lambda word: word.startswith("-"), words))
    named = {flag.partition("=")[0] for flag in flags}
    tuned = flags + [flag for flag in _LEGACY_EMITTERS if flag.partition("=")[0] not in named]
    for option, entry in _XLA_OPTIONS:
        if not any(entry.partition("=")[0] in flag for flag in flags):
            tuned = _with_entry(tuned, option, entry)
    if tuned == flags:
        return
    os.environ["XLA_FLAGS"] = " ".join(tuned + words[len(flags) :])
    if _jax_is_running():
        warnings.warn(
            "JAX was already running when diffsplit.configure() was called, so the fast CPU loop "
            "is off (results are the same). Call it before making any JAX array.",
            stacklevel=2,
        )


def _given_flags() -> str:
    given = os.environ.get("XLA_FLAGS", "")
    if not given.strip() or given.lstrip().startswith("-"):
        return given
    try:
        with open(given, "rb") as file:
            return os.fsdecode(file.read())
    except OSError as error:
        raise ValueError(
            f"XLA_FLAGS is {given!r}, which is neither flags nor a file that can be read "
            f"({error.strerror}). Start each flag with --, correct the file's name, or unset it."
        ) from None


def _with_entry(flags: list[str], option: str, entry: str) -> list[str]:
    """`flags` with `entry` in the list of `option`. Of a repeated option, XLA keeps the last."""
    given = [flag for flag in flags if flag.startswith(f"{option}=")]
    value = given[-1].partition("=")[2] if given else ""
    quote = value[0] if value.startswith(('"', "'")) else ""
    entries = ",".join(filter(None, [value.removeprefix(quote).removesuffix(quote), entry]))
    return [*(flag for flag in flags if flag not in given), f"{option}={quote}{entries}{quote}"]


def _jax_is_running() -> bool:
    """JAX has no public way to ask, but once it runs it refuses another count of devices."""
    option = "jax_num_cpu_devices"
    count = jax.config.values[option]
    try:
        jax.config.update(option, abs(count) + 1)
    except RuntimeError:
        return True
    jax.config.update(option, count)
    return False
