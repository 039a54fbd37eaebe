"""Steady states of a factory. These are host calculations in NumPy, and not differentiable."""

import dataclasses
from typing import Any

import numpy as np

from .factory import Factory
from .grid import cell_centres
from .parameters import HostArray
from .speed import ANY_LOAD, peak_of

_SEARCH_STAGES = 50


@dataclasses.dataclass(frozen=True)
class SteadyState:
    """A factory in equilibrium. `stage_wip` can be a factory's `initial_wip`."""

    wip: float
    influx: float
    output: float
    cycle_time: float
    stage_wip: HostArray


def _loads_to(top: float) -> HostArray:
    """Loads of every size up to `top`. One lies just short of it, to show a fall at the end."""
    sparse, nearly = ANY_LOAD[::8], 0.9999 * top
    return np.append(sparse[sparse < nearly], [nearly, top])


class _Equilibria:
    """The steady state at any WIP. Unlike the influx, the WIP names just one."""

    def __init__(self, factory: Factory, stages: int) -> None:
        self.factory = factory
        self.x = cell_centres(stages)
        survival, rates = factory.loss.cell_survival(stages), factory.loss.cell_rates(stages)
        self.survival = np.ones(stages) if survival is None else np.asarray(survival)
        self.rates = np.zeros(stages) + (0 if rates is None else np.asarray(rates))
        self.exit_share = float(factory.loss.survival(np.ones(())))

    def at(self, wip: Any) -> tuple[HostArray, HostArray, HostArray, HostArray]:
        """Influx, output, cycle time and density for each WIP."""
        factory, wip = self.factory, np.asarray(wip)[..., None]
        share = 0.0 if factory.local_share is None else float(factory.local_share)
        function: Any = factory.loss.function
        density = wip * np.ones_like(self.x)
        with np.errstate(all="ignore"):
            for _ in range(200):
                load: Any = share * density + (1 - share) * wip if share else wip
                dwell = np.ones_like(density) / np.asarray(factory.speed(load)) / len(self.x)
                rates = self.rates
                if function is not None:
                    lost = [function(self.x, 0.0, u) / u for u in np.atleast_2d(density)]
                    rates = rates + np.reshape(lost, density.shape)
                decay = rates * dwell
                # The mean of the exponential decay over each stage, not its value at the centre.
                within = np.where(decay != 0, -np.expm1(-decay) / decay, 1)
                held = self.survival * np.exp(decay - decay.cumsum(axis=-1)) * within * dwell
                influx = wip[..., 0] / held.sum(axis=-1)
                previous, density = density, influx[..., None] * held * len(self.x)
                if (not share and function is None) or not np.any(
                    np.abs(density - previous) > 1e-11 * wip
                ):
                    break
            output = influx * self.exit_share * np.exp(-decay.sum(axis=-1))
        return np.nan_to_num(influx), np.nan_to_num(output), dwell.sum(axis=-1), density

    def stable_loads(self, max_wip: float) -> HostArray:
        """Loads up to the one of greatest output."""
        top = min(self.factory.speed.peak_load() or np.inf, max_wip, ANY_LOAD[-1])
        return _loads_to(peak_of(lambda wip: self.at(wip)[1], _loads_to(top), 3) or top)


def capacity(factory: Factory, max_wip: float = np.inf) -> float:
    """The greatest rate of good output that `factory` can keep up, with at most `max_wip`."""
    equilibria = _Equilibria(factory, _SEARCH_STAGES)
    return float(equilibria.at(equilibria.stable_loads(max_wip)[-1])[1])


def steady_state(
    factory: Factory, *, output: float | None = None, influx: float | None = None, stages: int = 800
) -> SteadyState:
    """The stable equilibrium with a given rate of `output`, or of `influx`.

    A loss function is taken at t = 0. Raises `ValueError` if the factory cannot keep up the rate.
    """
    if (output is None) == (influx is None):
        raise ValueError("Give exactly one of `output` and `influx`.")
    which, rate = (0, influx) if output is None else (1, output)
    assert rate is not None
    if not 0 <= rate < np.inf:
        raise ValueError(f"A steady rate must be 0 or more (got {rate}).")
    loads = _Equilibria(factory, _SEARCH_STAGES).stable_loads(np.inf)
    equilibria = _Equilibria(factory, stages)
    if which == 0:  # influx goes on rising past the load at which losses turn output down
        loads = _loads_to(factory.speed.peak_load() or ANY_LOAD[-1])
    rates = equilibria.at(loads)[which]
    if rate > rates.max() * (1 + 1e-9):
        raise ValueError(
            f"The factory has no steady state at a rate of {rate:g}: the most it can keep up is "
            f"{rates.max():g}."
        )
    above = int(np.argmax(rates >= min(rate, rates.max())))
    low, high = loads[max(above - 1, 0)], loads[above]
    pieces = max(2, 2000 // stages)  # on few stages, many loads cost no more than one
    while high - low > 1e-6 * high:
        loads = np.linspace(low, high, pieces + 1)
        above = 1 + int(np.argmax(np.append(equilibria.at(loads[1:-1])[which] >= rate, True)))
        low, high = loads[above - 1], loads[above]
    wip = np.interp(rate, equilibria.at([low, high])[which], [low, high])
    released, finished, cycle_time, density = equilibria.at(wip)
    present = float(rate > 0)
    return SteadyState(
        wip=present * float(wip),
        influx=present * float(released),
        output=present * float(finished),
        cycle_time=float(cycle_time),
        stage_wip=present * density / stages,
    )
