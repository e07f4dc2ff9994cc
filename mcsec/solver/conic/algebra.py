"""Small dense linear algebra for many draws at once, in loops that vectorise over the draws.

A complex vector of d entries is held as 2 d real ones: re, im, re, im. A complex matrix is the real
one that acts on those, so each product is one real loop.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from mcsec.numerics import barriers
from mcsec.numerics.barriers import Arrays
from mcsec.numerics.compilation import HAS_OLDER_GENERATOR
from mcsec.numerics.complexes import Split

# XLA's CPU back end vectorises a sum over the draws only if it can write out all its terms.
_SHORT_SUM = 34
# An elimination of up to this many steps is written out, so that it can drop finished columns.
_WRITTEN_OUT = 8


# The solver has hundreds of barriers. Under `jit`, each shape's is traced and lowered only once.
barrier = jax.jit(barriers.barrier, static_argnames="fused")


@jax.custom_jvp
def inverse_root(x: Array) -> Array:
    """Return 1 / sqrt(x), with one division for the value and its slope together.

    Adding a tiny number keeps XLA from using its own rsqrt, which is not vectorised.
    """
    return 1 / (jnp.sqrt(x) + float(jnp.finfo(x.dtype).tiny))


inverse_root.defjvps(lambda dx, root, _: -0.5 * dx * root * root * root)


def summed(x: Array, axis: int = 0) -> Array:
    """Sum over an axis other than the last, in loops short enough to be vectorised."""
    return _folded(jnp.sum, 0, x, axis)


def largest(x: Array) -> Array:
    """Take the maximum over the first axis, in loops short enough to be vectorised."""
    return _folded(jnp.max, -np.inf, x, 0)


def _folded(fold: Callable[[Array, int], Array], neutral: float, x: Array, axis: int) -> Array:
    count = x.shape[axis]
    if count <= _SHORT_SUM:
        return fold(x, axis)
    terms = max(range(_SHORT_SUM // 4, _SHORT_SUM // 2), key=lambda n: (-(-count % n), n))
    padding = [(0, -count % terms)] + [(0, 0)] * (x.ndim - 1)
    x = jnp.pad(jnp.moveaxis(x, axis, 0), padding, constant_values=neutral)
    return _folded(fold, neutral, barrier(fold(x.reshape(-1, terms, *x.shape[1:]), 1)), 0)


def length(x: Array, axis: int = 0) -> Array:
    return barrier(jnp.sqrt(summed(x * x, axis)))


def select(chosen: Bool[Array, " draw"], one: Arrays, other: Arrays) -> Arrays:
    """Take the chosen draws of every array from `one`, and the remaining draws from `other`."""
    return jax.tree.map(
        lambda x, y: lax.select(lax.broadcast(chosen, x.shape[:-1]), x, y), one, other
    )


def as_real(z: Split) -> Array:
    """Interleave the real and imaginary parts, from (..., d, draw) to (..., 2 d, draw)."""
    return jnp.stack([z.real, z.imag], -2).reshape(*z.shape[:-2], -1, z.shape[-1])


def as_complex(x: Array) -> Split:
    return Split(x[..., ::2, :], x[..., 1::2, :])


def real_matrix(z: Split) -> Array:
    """Return the real matrix that acts on interleaved vectors as `z` does on complex ones.

    The shape goes from (..., rows, columns, draw) to (..., 2 rows, 2 columns, draw).
    """
    *outer, rows, columns, draws = z.shape
    real, imag = z.real[..., None, :, None, :], z.imag[..., None, :, None, :]
    turn = np.array([[0, -1], [1, 0]], real.dtype).reshape(*[1] * len(outer), 1, 2, 1, 2, 1)
    return jnp.where(turn == 0, real, turn * imag).reshape(*outer, 2 * rows, 2 * columns, draws)


def hermitian_inverse(packed: Float[Array, "d d draw"]) -> Float[Array, "2*d 2*d draw"]:
    """Invert a positive definite matrix, given as the sum of its real and imaginary parts.

    One is symmetric and the other antisymmetric, so the sum holds both, and halves the work.
    """
    order = jnp.arange(len(packed))[:, None]

    def sweep(index: Array, a: Array) -> Array:
        here = order == index
        row, column = (jnp.where(here, -1, _at(a, index, axis)) for axis in (0, 1))
        half = 0.5 / _at(_at(a, index, 0), index, 0)[None]
        real, imag = (column + row) * half, (column - row) * half
        # Only with this does newer JAX vectorise the update. It would slow older JAX threefold.
        if not HAS_OLDER_GENERATOR:
            row, column, real, imag = barrier((row, column, real, imag), fused=True)
        rest = jnp.where(here[:, None] | here[None], 0, a)
        return barrier(rest - real[:, None] * row[None] - imag[:, None] * column[None])

    swept = -0.5 * _repeat(sweep, packed)
    return barrier(real_matrix(Split(swept + swept.swapaxes(0, 1), swept - swept.swapaxes(0, 1))))


def eliminate(system: Float[Array, "K columns draw"]) -> Float[Array, "K sides draw"]:
    """Solve [matrix, right-hand sides] by Gauss and Jordan, without pivoting."""
    count = len(system)
    order = jnp.arange(count)[:, None, None]

    def cleared(a: Array, index: Array | int, column: Array) -> Array:
        row = (_at(a, index, 0) * (1 / _at(column, index, 0))[None])[None]
        return barrier(jnp.where(order == index, row, a - column[:, None] * row))

    if count > _WRITTEN_OUT:
        return _repeat(lambda index, a: cleared(a, index, _at(a, index, 1)), system)[:, count:]
    system = barrier(system)
    for index in range(count):
        system = cleared(system[:, 1:], index, system[:, 0])
    return system


def _repeat(step: Callable[[Array, Array], Array], matrix: Array) -> Array:
    """Apply `step` for each row. Unrolled steps alternate two buffers, which spares a copy."""
    return lax.fori_loop(0, len(matrix), step, barrier(matrix), unroll=3 if len(matrix) == 3 else 2)


def _at(x: Array, index: Array | int, axis: int) -> Array:
    return lax.dynamic_index_in_dim(x, index, axis, keepdims=False, allow_negative_indices=False)
