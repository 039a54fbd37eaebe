"""Operations that change no value, but steer how XLA compiles a time step."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from ..config import OLDER_XLA

# A primitive, so that derivatives of every kind and order are stored in the same places.
_stored = Primitive("stored")


def stored(values: Array, *, forwards: bool = True, backwards: bool = True) -> Array:
    """`values`, worked out once and kept in memory; and likewise their cotangent in a gradient.

    XLA copies arithmetic into every operation that reads its result. Left alone, it evaluates the
    limiter four times in each step, and twice as often in a gradient. Storing what is cheap
    to copy only adds a pass, so either way can be turned off: measure before you choose.
    """
    kept: Array = _stored.bind(values, forwards=forwards, backwards=backwards)
    return kept


def storing(step: Callable[..., tuple[Array, Array]]) -> Callable[..., tuple[Array, Array]]:
    """`step`, with the first of its two results `stored` on the way forwards."""

    def stored_step(*arguments: Array) -> tuple[Array, Array]:
        state, flag = step(*arguments)
        return stored(state, backwards=False), flag

    return stored_step


def neighbours(values: Array, periodic: bool) -> tuple[Array, Array]:
    """The value behind each one and the value ahead. An open end is its own neighbour."""
    first, inner, last = jax.lax.split(values, (1, len(values) - 2, 1))
    before, after = (last, first) if periodic else (first, last)
    concatenate = jax.numpy.concatenate
    return concatenate([before, first, inner]), concatenate([inner, last, after])


def split_first(values: Array) -> tuple[Array, Array]:
    """The first value, and the others: see `split_last`."""
    first, others = jax.lax.split(values, (1, len(values) - 1))
    return first[0], others


def split_last(values: Array) -> tuple[Array, Array]:
    """All but the last value, and that one. A slice's gradient would be a slow, padded copy."""
    others, last = jax.lax.split(values, (len(values) - 1, 1))
    return others, last[0]


def _store_back(values: Array, _: Any, *, forwards: bool, backwards: bool) -> list[Array]:
    return [stored(values, forwards=backwards, backwards=forwards)]


def _barrier(values: Array, *, forwards: bool, backwards: bool) -> Array:
    if not forwards:
        return values
    if not OLDER_XLA:
        kept: Array = jax.lax.optimization_barrier(values)
        return kept
    # The older compiler drops barriers before it fuses, but an update in place holds.
    corner = (0,) * values.ndim
    first = jax.lax.slice(values, corner, [min(size, 1) for size in values.shape])
    return jax.lax.dynamic_update_slice(values, first, corner)


def shifted(values: Array, entering: Array, forwards: bool = True) -> tuple[Array, Array]:
    """`values` moved one place, with `entering` in the place that is left; and the one pushed out.

    Its gradient is the same move backwards. That of slices would be fused into slow, masked loops.
    """
    moved: tuple[Array, Array] = _shifted.bind(values, entering, forwards=forwards, axis=0)
    return moved


def _shift(values: Array, entering: Array, *, forwards: bool, axis: int) -> tuple[Array, Array]:
    count, entering = values.shape[axis], jax.numpy.expand_dims(entering, axis)
    head, tail = jax.lax.split(values, (count - 1, 1) if forwards else (1, count - 1), axis)
    moved = jax.lax.concatenate([entering, head] if forwards else [tail, entering], axis)
    return moved, (tail if forwards else head).squeeze(axis)


def _shift_apart(*arrays: Array, **way: Any) -> Any:
    with set_xla_metadata(inlineable="false"):
        return jax.jit(functools.partial(_shift, **way))(*arrays)


def _shift_back(cotangents: Any, *_: Any, forwards: bool, axis: int) -> Any:
    return _shifted.bind(*map(ad.instantiate_zeros, cotangents), forwards=not forwards, axis=axis)


def _shift_batched(arrays: Any, axes: Any, *, forwards: bool, axis: int) -> Any:
    size = next(x.shape[at] for x, at in zip(arrays, axes, strict=True) if at is not None)
    leading = (batching.bdim_at_front(x, at, size) for x, at in zip(arrays, axes, strict=True))
    return _shifted.bind(*leading, forwards=forwards, axis=axis + 1), (0, 0)


_shifted = Primitive("shifted")
_shifted.multiple_results = True
_shifted.def_impl(_shift)
_shifted.def_abstract_eval(lambda values, entering, **_: (values, entering))
ad.deflinear2(_shifted, _shift_back)
batching.primitive_batchers[_shifted] = _shift_batched
mlir.register_lowering(_shifted, mlir.lower_fun(_shift_apart))

_stored.def_impl(lambda values, **_: values)
_stored.def_abstract_eval(lambda values, **_: values)
ad.deflinear2(_stored, _store_back)
batching.defvectorized(_stored)
mlir.register_lowering(_stored, mlir.lower_fun(_barrier, multiple_results=False))
