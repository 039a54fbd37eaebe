"""Speed laws: how fast material moves, in lines per unit time, at a given load."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from ..parameters import (
    HostArray,
    Scalar,
    as_parameter,
    known,
    namespace,
    non_negative,
    positive,
    require,
)
from ..tuning.fusion import stored
from ..tuning.host import host_method, with_field
from ..tuning.logarithm import logarithm

Loads = Float[Array, "*shape"]

ANY_LOAD = np.geomspace(1e-12, 1e15, 27 * 16 + 1)
"""Loads at which to sample a law whose scale is unknown."""


def peak_of(function: Callable[[HostArray], Any], loads: HostArray, zooms: int = 6) -> float | None:
    """Where `function` is greatest, or None if it is as great at the last of the `loads`."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.asarray(function(loads)), nan=-np.inf, posinf=-np.inf)
        if values[np.isfinite(values)][-1] >= values.max() * (1 - 1e-9):
            return None
        for _ in range(zooms):
            best = int(values.argmax())
            loads = np.linspace(loads[max(best - 1, 0)], loads[min(best + 1, len(loads) - 1)], 33)
            values = np.asarray(function(loads))
    return float(loads[values.argmax()])


class AbstractSpeed(eqx.Module):
    """A speed law v(W). Subclass it and define `__call__`; 1/v is the cycle time."""

    @abc.abstractmethod
    def __call__(self, load: Loads) -> Loads:
        """The speed at each load."""

    @host_method
    def _samples(self) -> tuple[HostArray, HostArray]:
        """Loads from 0 up, as far as the law means anything, and the speed at each.

        A formula such as (1 − W/10)² falls to a stop, and beyond that grows without bound.
        """
        loads = np.append(0.0, ANY_LOAD)
        with np.errstate(all="ignore"):
            speeds = np.nan_to_num(np.asarray(self(as_parameter(loads))), nan=0.0, posinf=0.0)
        best = np.maximum.accumulate(speeds)
        fallen = np.flatnonzero(speeds < best * (1 - 1e-6))
        if fallen.size and best[-1] > 10 * best[fallen[0]]:
            runaway = int(np.argmax(speeds > 10 * best[fallen[0]]))
            last = fallen[0] + int(speeds[fallen[0] : runaway].argmin())
            return loads[: last + 1], speeds[: last + 1]
        return loads, speeds

    @host_method
    def top_speed(self) -> float:
        """The greatest speed, which sets the time step."""
        return self.top_speed_to(np.inf)

    @host_method
    def top_speed_to(self, load: float) -> float:
        """The greatest speed that sampling finds, up to about this load."""
        loads, speeds = self._samples()
        return float(speeds[: np.searchsorted(loads, load) + 1].max(initial=0.0))

    @host_method
    def peak_load(self) -> float | None:
        """The WIP at which throughput W·v(W) peaks, or None if it never falls."""
        return peak_of(lambda load: load * self(as_parameter(load)), self._samples()[0][1:])

    @host_method
    def scaled(self, pace: Any, weight: Any) -> "AbstractSpeed":
        """The law W ↦ pace · v(weight · W)."""
        return _Scaled(self, pace, weight)


class _Scaled(AbstractSpeed):
    law: AbstractSpeed
    pace: Scalar = eqx.field(converter=as_parameter)
    weight: Scalar = eqx.field(converter=as_parameter)

    def __call__(self, load: Loads) -> Loads:
        return self.pace * self.law(self.weight * load)


def _with(law: AbstractSpeed, **fields: Any) -> AbstractSpeed:
    for name, value in fields.items():
        law = with_field(law, name, as_parameter(value))
    return law


class LinearSpeed(AbstractSpeed):
    """v = v0 · max(1 − W/max_load, 0). Throughput peaks at half of `max_load`."""

    v0: Scalar = eqx.field(converter=as_parameter)
    max_load: Scalar = eqx.field(converter=as_parameter)

    def __check_init__(self) -> None:
        require(self.v0, positive, "v0 must be above 0")
        require(self.max_load, positive, "max_load must be above 0")

    def __call__(self, load: Loads) -> Loads:
        room = 1 - load * (1 / self.max_load)
        speed: Loads = self.v0 * namespace(room).where(room < 0, 0, room)
        return speed

    @host_method
    def top_speed(self) -> float:
        return float(self.v0)

    @host_method
    def peak_load(self) -> float:
        return float(self.max_load) / 2

    @host_method
    def scaled(self, pace: Any, weight: Any) -> AbstractSpeed:
        return _with(self, v0=self.v0 * pace, max_load=self.max_load / weight)


class QueueSpeed(AbstractSpeed):
    """v = v0 / (1 + (v0·W/capacity)^s)^(1/s), with s the `sharpness`.

    Throughput rises towards `capacity` and never falls, so the line cannot jam.
    """

    v0: Scalar = eqx.field(converter=as_parameter)
    capacity: Scalar = eqx.field(converter=as_parameter)
    sharpness: Scalar = eqx.field(converter=as_parameter, default=1.0)

    def __check_init__(self) -> None:
        require(self.v0, positive, "v0 must be above 0")
        require(self.capacity, positive, "capacity must be above 0")
        require(self.sharpness, positive, "sharpness must be above 0")

    def __call__(self, load: Loads) -> Loads:
        xp = namespace(self, load)
        pressure = xp.where(load < 0, 0, load) * (self.v0 / self.capacity)
        # The offset keeps the first and second derivatives finite on an empty line.
        pressure = pressure + float(np.finfo(pressure.dtype).tiny) ** 0.15
        if xp is np:
            return self.v0 * _FORMS[_form_index(self.sharpness)](pressure, self.sharpness)[0]
        sharpness = jnp.asarray(self.sharpness, pressure.dtype)
        pressure = pressure + 0 * jax.lax.stop_gradient(sharpness)  # batched wherever that is
        speed: Loads = self.v0 * _slowing.bind(pressure, sharpness)[0]
        return speed

    @host_method
    def top_speed(self) -> float:
        return float(self.v0)

    @host_method
    def peak_load(self) -> None:
        return None

    @host_method
    def scaled(self, pace: Any, weight: Any) -> AbstractSpeed:
        if np.all(known(pace) == 0):  # v0 over the capacity would be 0/0
            return _Scaled(self, pace, weight)
        return _with(self, v0=self.v0 * pace, capacity=self.capacity * pace / weight)


def _any_sharpness(r: Loads, s: Scalar) -> tuple[Loads, Loads]:
    xp = namespace(r, s)
    log: Any
    keep: Any
    log, keep = (np.log, np.asarray) if xp is np else (logarithm, stored)
    power = keep(s * log(r))  # in logarithms, which keep a sharp law from overflowing
    lesser = keep(xp.exp(-xp.abs(power)))
    share = xp.exp(keep((xp.where(power > 0, power, 0) + log(1 + lesser)) * (-1 / s)))
    return share, xp.where(power > 0, 1, lesser) / ((1 + lesser) * r)


def _sharpness_one(r: Loads, s: Scalar) -> tuple[Loads, Loads]:
    share = 1 / (1 + r)
    return share, share


def _sharpness_two(r: Loads, s: Scalar) -> tuple[Loads, Loads]:
    square = 1 / (1 + r * r)
    return namespace(r).sqrt(square), r * square


_FORMS = _any_sharpness, _sharpness_one, _sharpness_two


def _form_index(s: Scalar) -> Any:
    return (s == 1).all() + 2 * (s == 2).all().astype(np.int32)


def _cheapest_form(r: Loads, s: Scalar) -> tuple[Loads, Loads]:
    both: tuple[Loads, Loads] = jax.lax.switch(_form_index(s), _FORMS, r, s)
    return both


def _slowing_jvp(values: Any, tangents: Any) -> Any:
    (r, s), (dr, ds) = values, tangents
    m, k = _slowing.bind(r, s)
    changes = []
    if not isinstance(dr, ad.Zero):
        changes.append((-m * k * dr, k * ((s - 1) / r - s * k) * dr))
    if not isinstance(ds, ad.Zero):
        log = jnp.log(r)
        changes.append((-m * (jnp.log(m) + r * k * log) / s * ds, k * log * (1 - r * k) * ds))
    return (m, k), tuple(sum(parts[1:], parts[0]) for parts in zip(*changes, strict=True))


def _slowing_batched(values: Any, axes: Any) -> Any:
    (r, s), (r_axis, s_axis) = values, axes
    r = jnp.moveaxis(r, r_axis, 0)
    if s_axis is not None:
        s = jnp.expand_dims(jnp.moveaxis(s, s_axis, 0), tuple(range(1, 1 + r.ndim - s.ndim)))
    return _slowing.bind(r, s), (0, 0)


# m = (1 + r^s)^(−1/s), and k = −m'/m. The usual sharpnesses need no logarithm, and every derivative
# is algebra in m and k, so the form is chosen once, as the code runs. It is a primitive because a
# loop drops a custom derivative after its first use, which would lose the second ones by s.
_slowing = Primitive("slowing")
_slowing.multiple_results = True
_slowing.def_impl(jax.jit(_cheapest_form))
_slowing.def_abstract_eval(lambda r, s: (r, r))
ad.primitive_jvps[_slowing] = _slowing_jvp
batching.primitive_batchers[_slowing] = _slowing_batched
mlir.register_lowering(_slowing, mlir.lower_fun(_cheapest_form))


class TableSpeed(AbstractSpeed):
    """The inverse of a smooth, monotone cycle time through measured points.

    The curve is a shape-preserving cubic (Fritsch and Butland's slopes). It is flat below the
    first point, and goes on beyond the last with the slope of the last pair.
    """

    wip: Float[Array, " points"] = eqx.field(converter=as_parameter)
    cycle_time: Float[Array, " points"] = eqx.field(converter=as_parameter)

    def __check_init__(self) -> None:
        if self.wip.ndim != 1 or self.wip.shape != self.cycle_time.shape or len(self.wip) < 2:
            raise ValueError("wip and cycle_time must be lists of one length, with two or more.")
        require(self.wip, non_negative, "wip must be 0 or more")
        require(self.wip, lambda w: np.diff(w) > 0, "wip must rise from each point to the next")
        require(self.cycle_time, positive, "cycle_time must be above 0")
        require(self.cycle_time, lambda c: np.diff(c) >= 0, "cycle_time must not fall as wip rises")

    def __call__(self, load: Loads) -> Loads:
        xp = namespace(self, load)
        widths, rises = xp.diff(self.wip), xp.diff(self.cycle_time)
        secants = rises / widths
        before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
        mixed = before * secants[1:] + after * secants[:-1]
        inner = (before + after) * secants[:-1] * secants[1:] / xp.where(mixed > 0, mixed, 1)
        first = xp.where(self.wip[0] > 0, 0, secants[:1])
        slopes = xp.concatenate([first, inner, secants[-1:]])

        # Summing every piece avoids a gather, whose gradient would break up the compiled loop.
        s = (xp.asarray(load)[..., None] - self.wip[:-1]) / widths
        s = xp.where(s < 0, 0, xp.where(s >= 1, 1, s))
        pieces = rises * s**2 * (3 - 2 * s) + widths * s * (1 - s) * (
            slopes[:-1] * (1 - s) - slopes[1:] * s
        )
        beyond = xp.where(load >= self.wip[-1], load - self.wip[-1], 0) * slopes[-1]
        speed: Loads = 1 / (self.cycle_time[0] + pieces.sum(axis=-1) + beyond)
        return speed

    @host_method
    def scaled(self, pace: Any, weight: Any) -> AbstractSpeed:
        return _with(self, wip=self.wip / weight, cycle_time=self.cycle_time / pace)


class Speed(AbstractSpeed):
    """Any non-negative function of the load. A plain function given to `Factory` becomes one."""

    function: Callable[[Loads], Loads]

    def __call__(self, load: Loads) -> Loads:
        return self.function(load) + 0 * load  # a constant law still has the load's shape
