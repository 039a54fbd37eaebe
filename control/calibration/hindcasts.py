"""How far plans would have strayed: forecasts from many counts of the WIP, against the log."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

import diffsplit
from diffsplit.parameters import HostArray

from ..model.forecast_error import OutputError
from .fitting import Fitter

_LEAD_TIMES, _PERIODS = 8, 26  # the look-ahead is the longer of the two
_MOST_ORIGINS = 100
_NEGLIGIBLE = 0.005  # of the WIP
_USUAL_GROWTH, _GROWTH_DOUBT = 0.75, 0.4  # between counting noise (1/2) and a common delay (1)
_MOST_GROWTH = 2.0


class _Hindcasts(NamedTuple):
    """Forecasts from each origin, as products × origins × periods ahead."""

    wip: HostArray
    output: HostArray
    running: HostArray
    miss: HostArray


def output_errors(fitter: Fitter, factory: Any, free_run: Any) -> list[OutputError | None]:
    """For each product, the error model that makes the misses of its output so far most likely."""
    found, lost = _hindcasts(fitter, factory, free_run), np.atleast_2d(free_run.loss)
    # Forecasts overlap, so the log holds far fewer independent misses than it has periods.
    readings = fitter.log.duration / fitter.scales.lead_time / 2
    return [
        _likeliest(_Hindcasts(*own), fitter.scales.lead_time, readings, bool(lost[p].any()))
        for p, own in enumerate(zip(*found, strict=True))
    ]


def _hindcasts(fitter: Fitter, factory: Any, free_run: Any) -> _Hindcasts:
    """Each starts as `replan` does: from the logged WIP, spread as the model has it by then.

    They are the whole fit's. One that has not seen a quarter of the log lacks whole levels of load,
    and would overstate the error of the fit that is used.
    """
    log, scales = fitter.log, fitter.scales
    ahead = math.ceil(_LEAD_TIMES * scales.lead_time / log.running.mean())
    ahead = int(min(max(ahead, _PERIODS), len(log) // 3))
    first = max(int(fitter.settled.argmax()), 1)
    origins = np.unique(np.linspace(first, len(log) - ahead, _MOST_ORIGINS).round().astype(int))
    densities = np.maximum(free_run.density, 0).reshape(-1, *free_run.density.shape[-2:])
    shape, completions = free_run.initial_wip.shape, np.array([x.completions for x in fitter.logs])
    grid, rows = free_run.grid, []
    for origin in origins:
        window, density = slice(origin, origin + ahead), densities[:, origin].copy()
        for row, own in zip(density, fitter.logs, strict=True):
            if own.wip is not None:
                row[:] = own.wip[origin - 1] * (row / row.mean() if row.any() else 1)
        nothing: Any = np.zeros(shape)
        state = diffsplit.FactoryState(np.zeros(()), density.reshape(*shape, -1), nothing, nothing)  # type: ignore[arg-type]
        releases = fitter.simulator.releases[:, window].reshape(*shape, -1)
        model = factory.over(window)
        run = diffsplit.simulate(
            model, releases, log.period[window], grid, state=state, throw=False
        )
        wip, output = map(np.atleast_2d, jax.device_get((run.wip, run.output)))
        if run.status <= diffsplit.Status.JAMMED:
            miss = (completions[:, window] - output).cumsum(axis=1)
            rows.append((wip, output, log.running[window] + 0 * wip, miss))
    return _Hindcasts(*np.reshape(rows, (-1, 4, len(densities), ahead)).transpose(1, 2, 0, 3))


def _likeliest(
    found: _Hindcasts, lead_time: float, readings: float, loses: bool
) -> OutputError | None:
    from scipy.optimize import minimize

    if not found.miss.size:
        return None
    wip, size = float(found.wip.mean()), float(np.sqrt(np.mean(found.miss**2)))
    if not size > _NEGLIGIBLE * wip > 0:
        return None
    # The next lead time sets the stock, and the far ones the cost: each doubling counts alike.
    weights = 1 / np.arange(1, found.miss.shape[1] + 1)
    weights *= readings / weights.sum()
    drift = loses * size**2 / max(found.output.sum(axis=1).mean(), wip)

    def error(x: HostArray) -> OutputError:
        fields: Any = size * np.exp(x[0]), wip, lead_time * np.exp(x[1]), x[2], drift * x[3]
        return OutputError(*fields)

    def unlikeliness(x: HostArray) -> float:
        variance = error(x).variance(*found[:3]) + (0.01 * size) ** 2
        each = (np.log(variance / size**2) + found.miss**2 / variance).mean(axis=0)
        return float(weights @ each + ((x[2] - _USUAL_GROWTH) / _GROWTH_DOUBT) ** 2)

    bounds = (-4, 2), (-4, 3), (0, _MOST_GROWTH), (0, 4)
    return error(minimize(unlikeliness, [0, 0, _USUAL_GROWTH, 0.3], bounds=bounds).x)
