"""A logarithm that XLA can vectorise. Its own, in float64, calls the C library for each number."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_FRACTION_BITS = 52
_LEAST_MANTISSA = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TERMS = 10  # z² is below 0.03, so the next is below the rounding


def logarithm(x: Array) -> Array:
    """log x to rounding, for finite x above 1e-307. It is not to be differentiated.

    With x = 2^e · m and m between √½ and √2, log m = 2 artanh z, where z = (m − 1)/(m + 1).
    """
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _LEAST_MANTISSA) >> _FRACTION_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    square, series = z * z, jnp.zeros_like(z)
    for term in reversed(range(_TERMS)):
        series = series * square + 2 / (2 * term + 1)
    # AVX2 converts only 32-bit integers.
    found = exponent.astype(np.int32).astype(np.float64) * math.log(2) + z * series
    return jnp.where(x > 0, found, jnp.nan)  # the bits of a NaN would read as a large number
