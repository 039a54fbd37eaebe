"""The commands, one to a module.

Each has a docstring (its help), `add_arguments(parser)` and `run(args, say) -> Outcome`, where
`say` takes a line of progress. All are imported for `--help`, so each imports JAX and the report
inside `run`, after its input has been checked.
"""

import argparse
import atexit
import dataclasses
import gc
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..compile_cache import folder_in_use
from ..errors import InputError

Say = Callable[[str], None]
Files = Mapping[str, str | bytes]


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What a command found.

    Attributes:
        document: The JSON document. A `status` other than "ok" makes the exit status 3, and
            `warnings` follow the summary. NumPy values and dates may stand in it.
        summary: Lines for a person.
        files: Makes the files for `--out`, by name. `result.json` is added to them.
        inputs: The files that were read, which no result may replace.
    """

    document: dict[str, Any]
    summary: list[str]
    files: Callable[[], Files] = dict
    inputs: tuple[Path, ...] = ()


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, help="a scenario file, or a result.json to repeat")


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write the tables and report.html in this folder"
    )


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run the [uncertainty] samples on this Dask cluster"
    )


def start_jax() -> None:
    """Load and configure JAX. Call it once the input is checked, and before any array is made."""
    import diffsplit

    gc.set_threshold(100_000)  # loading and tracing make many objects, and little garbage
    sys.setswitchinterval(1e-3)  # or each of NumPy's calls waits 5 ms for the second core's thread
    try:
        diffsplit.configure()
    except ValueError as error:
        raise InputError(str(error)) from None
    import jax

    # The commands wait for each result, so handing the work to another thread only delays it.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if folder := folder_in_use():
        from ..trace_cache import keep_traces

        keep_traces(folder)
    atexit.register(gc.freeze)  # spares a last, slow collection of all JAX's objects
