"""The one hint that array code gives the compiler. It never changes a value."""

from typing import TypeVar

import jax
import numpy as np
from jax import Array, lax

Arrays = TypeVar("Arrays")


def barrier(arrays: Arrays, *, fused: bool = False) -> Arrays:
    """Return the same arrays, and have a CPU compute them once and keep them in memory.

    XLA's CPU loops have one result each, and each repeats all the cheap work that leads up to it.
    So a value that several loops use belongs behind a barrier. Other devices ignore the hint.

    With `fused`, all the arrays come from one loop into fresh memory, and so share its work and
    its compilation. They must then have one shape, and the floats among them one real type.
    """
    if not fused:
        return lax.platform_dependent(arrays, cpu=lax.optimization_barrier, default=lambda x: x)
    leaves, structure = jax.tree.flatten(arrays)
    leaves = lax.platform_dependent(leaves, cpu=_in_one_loop, default=lambda x: x)
    return jax.tree.unflatten(structure, leaves)


def _in_one_loop(arrays: list[Array | np.ndarray]) -> list[Array]:
    """Add a row of zeros to each array, as XLA's only CPU loop with several results is a sum."""
    # Only the negative zero leaves every float as it is, and so costs no instruction.
    zeros = [np.array(-0.0).astype(x.dtype) for x in arrays]
    one_more_row = [(1, 0, 0)] + [(0, 0, 0)] * arrays[0].ndim
    rows = [
        lax.pad(lax.expand_dims(x, [0]), zero, one_more_row)
        for x, zero in zip(arrays, zeros, strict=True)
    ]

    def add(a: Array, b: Array) -> Array:
        return lax.bitwise_or(a, b) if a.dtype == bool else lax.add(a, b)

    return lax.reduce(rows, zeros, lambda a, b: list(map(add, a, b)), [0])
