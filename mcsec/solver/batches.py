"""Running the solver on NumPy arrays of any length, in float64, with few compilations."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from mcsec.solver.compilation import blocks_for, jit_for
from mcsec.solver.geometry import Wiretap, rate_at
from mcsec.solver.schemes import RULES

BATCH = 2048


def in_batches(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """`function` over the arrays' first axis, which it only ever sees as 1 or one larger size."""
    count = len(arrays[0])
    width = max(array[:1].size for array in arrays)
    size = 1 if count == 1 else BATCH >> (width // 64).bit_length() or 1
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
def compiled(function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    """`function`, with its first arguments fixed, compiled for the default device."""
    return jit_for(jax.default_backend(), partial(function, *static))


def tilts_and_rates(rule: str, wiretap: Wiretap, noise: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rule's tilt and its rate. Arguments are NumPy, and broadcast."""
    rows = np.stack(np.broadcast_arrays(*wiretap, noise), axis=-1, dtype=float)
    tilt, rate = in_batches(compiled(_solve_rows, rule), rows.reshape(-1, rows.shape[-1]))
    return tilt.reshape(rows.shape[:-1]), rate.reshape(rows.shape[:-1])


def _solve_rows(rule: str, rows: Array) -> tuple[Array, Array]:
    def solve_piece(columns: tuple[Array, ...]) -> tuple[Array, Array]:
        wiretap, noise = Wiretap(*columns[:5]), columns[5]
        tilt = RULES[rule](wiretap)(noise)
        return tilt, rate_at(tilt, wiretap, noise)

    size = min(len(rows), blocks_for(jax.default_backend()).companion)
    tilt, rate = lax.map(solve_piece, tuple(column.reshape(-1, size) for column in rows.T))
    return tilt.ravel(), rate.ravel()
