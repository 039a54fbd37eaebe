"""Free runs of a candidate over the log, with their derivatives, on a grid made for fitting."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

import diffsplit
from diffsplit.parameters import HostArray, namespace
from diffsplit.tuning.dispatch import Compiled

from .forms import LOCAL_SHARE, Law, full_form, load_weights
from .log import Log, Scales

SERIES = ("wip", "output", "loss")

_WORK_ALLOWED = {32: 5e4, 16: 1e6, 8: math.inf}  # by cells: cell updates in one run
_MOST_LEAD_TIMES = 5000
_MAX_WORK = 5e6
_HEADROOM = 4.0  # the speed that the first time step allows, over the typical speed
_MAX_HEADROOM = 64.0
_TOP_SPEED = 100.0  # v0 over the typical speed: beyond it, plans would take too many steps


class Prediction(NamedTuple):
    """Rows of `SERIES`, their derivatives by the coordinates, and the greatest Courant number."""

    values: HostArray
    slopes: HostArray
    courant: float


def rows(run: diffsplit.FactoryRun) -> Any:
    """A run's `SERIES`, one to a row, for each product in turn."""
    stack = namespace(run.wip).stack([getattr(run, name) for name in SERIES], axis=-2)
    return stack.reshape(-1, stack.shape[-1])


def by_product(values: HostArray) -> HostArray:
    """From `rows` to products × `SERIES` × periods."""
    return values.reshape(-1, len(SERIES), *values.shape[1:])


@Compiled
def _predict(
    law: Law,
    point: Array,
    scales: Scales,
    releases: Array,
    period: Array,
    uptime: Array | None,
    grid: diffsplit.Grid,
) -> tuple[Array, tuple[Array, Array, Array, Array]]:
    def series(point: Array) -> tuple[Array, tuple[Array, Array, Array, Array]]:
        factory = full_form(law, len(releases)).factory(point, scales, uptime)
        (line, paces), share = factory.paced_lines()[0], point[LOCAL_SHARE]
        run = diffsplit.simulate(
            factory, releases if len(releases) > 1 else releases[0], period, grid, throw=False
        )
        densities = run.density.reshape(len(releases), *run.density.shape[-2:])
        load: Any = sum(w * densities[p] for p, w in enumerate(load_weights(point, scales)))
        lightest = (share * load + (1 - share) * load.mean(axis=1)[:, None]).min()
        fastest = line.speed(lightest) * jax.numpy.max(paces) * (1 + share * line.congests)
        values = rows(run)
        return values, (values, run.status, fastest, line.speed(0 * lightest))

    return jax.jacfwd(series, has_aux=True)(point)  # type: ignore[no-any-return]


class Simulator:
    """Runs any point of either law. Each law compiles once, and again if its steps must shorten."""

    def __init__(self, logs: Sequence[Log], scales: Scales) -> None:
        self.log = log = logs[0]
        self.releases = np.stack([each.releases for each in logs])
        self.scales = Scales(*map(np.asarray, scales))
        # Of the line, in a period, by the quickest product.
        self._crossings = float(log.running.max() / scales.lead_time * scales.paces.max())
        # The lag of the completions overstates the lead time of a busy line.
        headroom = _HEADROOM * (2 if log.wip is None else 1)
        self._headroom = {"linear": headroom, "queue": headroom}
        self._remembered = functools.lru_cache(maxsize=32)(self._run)
        runs = len(logs) ** 2  # each product has its own cells, and its own derivatives
        self.cells = next(
            n for n, w in _WORK_ALLOWED.items() if runs * self._work(n, headroom) <= w
        )
        if self._crossings * len(log) > _MOST_LEAD_TIMES:
            raise ValueError(
                f"The log spans {log.duration / scales.lead_time:,.0f} lead times, which is too "
                "many to simulate. Check that the WIP is in the same unit as the releases, or "
                "fit a shorter part of the log."
            )

    def _steps(self, cells: int, headroom: float) -> int:
        # Powers of two let logs of one length share their compiled code.
        return int(2 ** max(math.ceil(math.log2(cells * headroom * self._crossings) - 0.3), 0))

    def _work(self, cells: int, headroom: float) -> float:
        return float(cells * self._steps(cells, headroom) * len(self.log))

    def shorten_steps(self, law: Law) -> bool:
        """Allow `law` higher speeds from now on, if that is affordable."""
        headroom = 4 * self._headroom[law]
        if headroom > _MAX_HEADROOM or self._work(self.cells, headroom) > _MAX_WORK:
            return False
        self._headroom[law] = headroom
        return True

    def __call__(self, law: Law, point: HostArray) -> Prediction | None:
        """The run, or None if it fails. A jam is no failure: its numbers are right."""
        return self._remembered(law, tuple(point), self._steps(self.cells, self._headroom[law]))

    def _run(self, law: Law, coordinates: tuple[float, ...], steps: int) -> Prediction | None:
        log, point = self.log, np.array(coordinates)
        grid = diffsplit.Grid(cells=self.cells, steps=steps)
        slopes, (values, status, fastest, top_speed) = jax.device_get(
            _predict(law, point, self.scales, self.releases, log.period, log.uptime, grid)
        )
        if (
            status > diffsplit.Status.JAMMED
            or top_speed * self.scales.lead_time / self.scales.paces[0] > _TOP_SPEED
            or not (np.isfinite(values).all() and np.isfinite(slopes).all())
        ):
            return None
        return Prediction(values, slopes, float(fastest * log.running.max() / steps * self.cells))
