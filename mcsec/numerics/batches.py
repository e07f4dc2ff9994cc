"""Running a function on NumPy arrays of any length, in float64, with few compilations."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from mcsec.numerics.compilation import jit_for

BATCH = 2048


def in_batches(
    function: Callable[..., Any], *arrays: np.ndarray, width: int = 1, size: int | None = None
) -> Any:
    """Apply `function` along the arrays' first axis, in batches of one size, and return NumPy.

    The last batch is padded with zeros. The default `size` shrinks as the rows widen. If the
    results' rows are the wider ones, give their `width`.
    """
    count = len(arrays[0])
    width = max(width, *(math.prod(array.shape[1:]) for array in arrays))
    size = size or max(BATCH >> (width // 64).bit_length(), 128)
    parts = []
    with jax.enable_x64(True):
        for start in range(0, max(count, 1), size):
            batch = (_padded(array[start : start + size], size) for array in arrays)
            parts.append(jax.tree.map(np.asarray, function(*batch)))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    if len(array) == size:
        return array
    return np.concatenate([array, np.zeros((size - len(array), *array.shape[1:]), array.dtype)])


@cache
def compiled(
    function: Callable[..., Any], *static: Any, many_loops: bool = False
) -> Callable[..., Any]:
    """Compile `function` for the default device, with its first arguments fixed at `static`."""
    return jit_for(jax.default_backend(), partial(function, *static), many_loops=many_loops)
