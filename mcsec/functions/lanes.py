"""How a value of one draw is held for a batch of draws, in the form that a CPU vectorises.

Each value is a tuple of real arrays, its parts, with the draws on a further, last axis. That axis
has length 1 where all draws share the value. A complex value has its real and imaginary parts, or
only the first if the second is zero. A Threefry key has its two 32-bit words.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.functions.program import Value

Parts = tuple[Array, ...]


def is_threefry(value: Value) -> bool:
    return value.is_key and str(value.dtype) == "key<fry>"


def parts_of(array: Array, value: Value) -> Parts:
    """Take apart an array that already has the draws' axis."""
    if is_threefry(value):
        return tuple(jnp.unstack(jax.random.key_data(array), axis=-1))
    return (array.real, array.imag) if value.is_complex else (array,)


def constant_parts(value: Value) -> Parts:
    data: Array = value.constant  # type: ignore[assignment]
    if is_threefry(value):
        return data[..., :1], data[..., 1:]
    if value.is_key:
        return (jax.random.wrap_key_data(data[..., None, :], dtype=value.dtype),)
    if value.is_complex and not data.imag.any():
        return (data.real[..., None],)
    return parts_of(data[..., None], value)


def completed(parts: Parts, value: Value, draws: int | None = None) -> Parts:
    """All of a value's parts in one shape: for so many `draws`, or for as few as they need."""
    shape = (*value.shape, lanes_of([parts]) if draws is None else draws)
    if value.is_complex and len(parts) == 1:
        parts = (*parts, np.zeros((), parts[0].dtype))  # type: ignore[assignment]
    return tuple(x if x.shape == shape else jnp.broadcast_to(x, shape) for x in parts)


def joined(parts: Parts, value: Value, draws: int | None = None) -> Array:
    """The value as one array of its own type, with the draws last."""
    parts = completed(parts, value, draws)
    if is_threefry(value):
        return jax.random.wrap_key_data(jnp.stack(parts, axis=-1), impl="threefry2x32")
    return lax.complex(*parts) if value.is_complex else parts[0]


def lanes_of(values: Sequence[Parts]) -> int:
    """The length of the draws' axis that all of them fit."""
    return max((x.shape[-1] for parts in values for x in parts), default=1)
