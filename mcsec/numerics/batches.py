"""Running a function on any number of draws, a batch at a time: in a program, or from NumPy."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mcsec.numerics.compilation import jit_for, target_platform

Given = TypeVar("Given")
Results = TypeVar("Results")
BATCH = 2048


def map_batches(work: Callable[[Given], Results], given: Given, size: int, axis: int) -> Results:
    """Return `work(given)`, computed `size` draws at a time, so that it stays in a cache.

    The draws lie on `axis`, 0 or -1, of every array in both pytrees. No draw may affect another,
    since the last batch overlaps the one before it.
    """
    draws = jax.tree.leaves(given)[0].shape[axis]
    if 0 < draws <= size:
        return work(given)
    work = jax.jit(work)  # Its shapes and its loop then share one trace.

    def zeros(count: int, arrays: Any) -> Any:
        def shape(x: Any) -> tuple[int, ...]:
            return (*x.shape[:-1], count) if axis else (count, *x.shape[1:])

        return jax.tree.map(lambda x: jnp.zeros(shape(x), x.dtype), arrays)

    def fill(number: jax.Array, results: Results) -> Results:
        start = number * size
        found = work(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, size, axis), given))
        update = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=axis)
        return jax.tree.map(update, results, found)

    results = zeros(draws, jax.eval_shape(lambda: work(zeros(size, given))))
    return lax.fori_loop(0, -(-draws // size), fill, results) if draws else results


def in_batches(
    function: Callable[..., Any], *arrays: np.ndarray, width: int = 1, size: int | None = None
) -> Any:
    """Apply a compiled `function` in float64 to batches of one size, from NumPy to NumPy.

    The draws are first, and the last batch is padded with zeros. The default `size` shrinks as the
    rows widen. If the results' rows are the wider ones, give their `width`.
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


def compiled(
    function: Callable[..., Any], *static: Any, many_loops: bool = False
) -> Callable[..., Any]:
    """Compile `function` for the default device, with its first arguments fixed at `static`."""
    return _compiled(target_platform(), function, static, many_loops)


@cache
def _compiled(
    platform: str, function: Callable[..., Any], static: tuple[Any, ...], many_loops: bool
) -> Callable[..., Any]:
    return jit_for(platform, partial(function, *static), many_loops=many_loops)
