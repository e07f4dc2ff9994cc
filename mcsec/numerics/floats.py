"""Floating-point functions that don't overflow, and that XLA can vectorise on a CPU."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

Reals = Float[Array, "*#draw"]
Bits = Int[Array, "*#draw"]


def to_bits(x: Reals) -> Bits:
    """Return the bits of `x` as a signed integer. Non-negative floats keep their order."""
    return lax.bitcast_convert_type(x, jnp.dtype(f"int{jnp.finfo(x.dtype).bits}"))


def from_bits(bits: Bits) -> Reals:
    return lax.bitcast_convert_type(bits, jnp.dtype(f"float{jnp.iinfo(bits.dtype).bits}"))


def binary_floor(x: Reals) -> Reals:
    """Round `x >= 0` down to a power of two, within the range that has normal reciprocals."""
    info = jnp.finfo(x.dtype)
    x = jnp.clip(lax.stop_gradient(x), float(info.tiny), 1 / float(info.tiny))
    return from_bits(to_bits(x) & -(1 << info.nmant))


def unit_scale(*values: Reals) -> Reals:
    """Return the power of two that brings the largest magnitude into [1, 2).

    Scaling by it is exact. Applied to a power of two, it gives the reciprocal without a division.
    """
    largest = jnp.abs(values[0])
    for value in values[1:]:
        largest = jnp.maximum(largest, jnp.abs(value))
    info = jnp.finfo(largest.dtype)
    return from_bits((2 * (info.maxexp - 1) << info.nmant) - to_bits(binary_floor(largest)))


def exponent(x: Reals) -> Reals:
    """Return floor(log2(x)) as a float, for a normal `x > 0`."""
    info = jnp.finfo(x.dtype)
    # The exponent's bits become the last digits of a large float: a conversion would be slower.
    large = 2.0**info.nmant
    biased = lax.shift_right_logical(to_bits(x), np.array(info.nmant, f"int{info.bits}"))
    return from_bits(biased | to_bits(jnp.full((), large, x.dtype))) - (large + info.maxexp - 1)


def hypot(x: Reals, y: Reals) -> Reals:
    scale = unit_scale(x, y)
    return jnp.sqrt((x * scale) ** 2 + (y * scale) ** 2) * unit_scale(scale)


def clamp(x: Reals, low: Reals | int | float, high: Reals | int | float) -> Reals:
    """Clip `x` in two instructions. A NaN becomes `high`."""
    x = jnp.where(x < high, x, high)
    return jnp.where(x > low, x, low)


def log2_1p(x: Reals) -> Reals:
    """Return log2(1 + x) for `x > -1`, to a few units in the last place.

    XLA's own float64 logarithm is a scalar library call on the CPU. Here 1 + x = 2^k m with m near
    1, and ln m = 2 atanh(s) with s = (m - 1) / (m + 1), formed without rounding 1 + x.
    """
    octave = binary_floor((1 + x) * math.sqrt(2))
    s = (x + (1 - octave)) / (x + (1 + octave))
    terms = 10 if x.dtype == jnp.float64 else 5
    atanh = [2 / math.log(2) / (2 * k + 1) for k in range(terms)]
    return exponent(octave) + s * power_series(atanh, s * s)


def cosine_and_sinc(x: Reals, terms: int) -> tuple[Reals, Reals]:
    """Return cos(x) and sin(x) / x by Taylor series. XLA's own are scalar calls on the CPU."""
    cosine, sinc = (
        power_series([(-1) ** k / math.factorial(2 * k + odd) for k in range(terms)], x * x)
        for odd in (0, 1)
    )
    return cosine, sinc


def power_series(coefficients: list[float], x: Reals) -> Reals:
    """Sum `coefficients[k] x^k` by Estrin's scheme, whose chain is shorter than Horner's."""
    terms = [jnp.full_like(x, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        paired = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = paired + terms[2 * len(paired) :], x * x
    return terms[0]
