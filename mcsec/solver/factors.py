"""Factorisations of small complex matrices, for many draws at once.

They stand in for LAPACK, whose batched calls can deadlock and don't lower for every device. Each is
one rolled loop, so it compiles in the same time at any size. Draws are on the last axis, and a
draw's digits depend on no other draw.
"""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import unit_scale

Arrays = TypeVar("Arrays")
_MOST_SWEEPS = 30


def kept(arrays: Arrays) -> Arrays:
    """`barrier`, but for a few draws, where it gains nothing and XLA may refuse it."""
    return barrier(arrays) if jax.tree.leaves(arrays)[0].shape[-1] >= 32 else arrays


def where(condition: Array, chosen: Split, other: Split | None = None) -> Split:
    """`jnp.where` for complex arrays. The other value is 0 unless it is given."""
    if other is None:
        return chosen.map(lambda x: jnp.where(condition, x, 0))
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), chosen, other)


def concatenate(parts: Sequence[Split], axis: int = 0) -> Split:
    return jax.tree.map(lambda *x: jnp.concatenate(x, axis), *parts)


def inner(left: Split, right: Split, axis: int) -> Split:
    """left^H right, along one axis."""
    return (left.conj() * right).total(axis)


def scale_of(z: Split, *others: Array | float, axes: int | None = None) -> Array:
    """The power of two that brings the largest entry near 1, or one of `others` if that is larger.

    The entries are those along the first `axes` axes: by default, all but the draws'.
    """
    over = tuple(range(len(z.shape) - 1 if axes is None else axes))
    top = jnp.max(lax.stop_gradient(jnp.maximum(jnp.abs(z.real), jnp.abs(z.imag))), axis=over)
    return unit_scale(top, *(jnp.asarray(other, top.dtype) for other in others))


def reflector(vector: Split, index: Array | int) -> Split:
    """Householder's y, for which I - y y^H turns `vector` onto one entry of its first axis."""
    here = jnp.arange(vector.shape[0]).reshape(-1, *[1] * (len(vector.shape) - 1)) == index
    vector = kept(vector * scale_of(vector, axes=1)[None])
    pivot = vector[index]
    length, height = jnp.sqrt(total(vector.square(), 0)), jnp.sqrt(pivot.square())
    has_phase = height > float(jnp.finfo(height.dtype).eps) ** 2
    shift = where(has_phase, pivot * (length / height), Split(length, 0 * length))
    weight = jnp.where(length > 0, 1 / jnp.sqrt(length * (length + height)), 0)
    return kept((vector + where(here, shift[None])) * weight[None])


def reflected(vectors: Split, mirror: Split) -> Split:
    """(I - y y^H) `vectors` along the first axis, for y from `reflector`."""
    return vectors - mirror * kept(inner(mirror, vectors, 0))[None]


@jax.jit
def cholesky_root(
    matrix: Complex[Split, "n n draw"],
) -> tuple[Complex[Split, "n n draw"], Complex[Split, "n n draw"]]:
    """The columns of V, along the first axis, and what is left of `matrix` after V V^H.

    This is Cholesky's method with pivots. A pivot that is only rounding gives a column of zeros,
    so that a singular matrix has an exactly singular root. Only rounding is left of a Hermitian,
    positive semidefinite matrix.
    """
    n = matrix.shape[0]
    order = jnp.arange(n)[:, None]

    def diagonal(z: Split) -> Array:
        return z.real.reshape(n * n, -1)[:: n + 1]

    floor = (8 + n) * float(jnp.finfo(matrix.real.dtype).eps) * jnp.abs(diagonal(matrix))

    def take_largest(rest: Split, _: None) -> tuple[Split, Split]:
        pivots = kept(jnp.where(diagonal(rest) > floor, diagonal(rest), 0))
        pivot = jnp.max(pivots, axis=0)
        is_pivot = kept(order == jnp.argmax(pivots, axis=0)[None])
        column = kept(where(is_pivot[None], rest).total(1))
        # No entry passes the pivot but by rounding, which mustn't grow.
        size = jnp.maximum(jnp.sqrt(column.square()), pivot[None])
        column = kept(column * jnp.where(pivot[None] > 0, jnp.sqrt(pivot)[None] / size, 0))
        return rest - column[:, None] * column.conj()[None], column

    rest, root = lax.scan(take_largest, matrix, length=n)
    return root, rest


@jax.jit
def orthogonal_columns(
    columns: Complex[Split, "column n draw"],
    passengers: Complex[Split, "column more draw"],
    size: Float[Array, " draw"],
) -> tuple[Complex[Split, "column n draw"], Complex[Split, "column more draw"]]:
    """Mix the columns unitarily until they are orthogonal, and mix `passengers` in the same way.

    This is the one-sided Jacobi method for the singular values, with all pairs of a round at once.
    A column whose square is only rounding beside `size` becomes zero.
    """
    count, n, _ = columns.shape
    half = (count + 1) // 2
    eps = float(jnp.finfo(size.dtype).eps)
    floor = ((4 * eps) ** 2 * size)[None]
    both = concatenate([columns, passengers], 1)
    both = both.map(lambda x: jnp.pad(x, [(0, count % 2), (0, 0), (0, 0)]))

    def rotate(_: Array, state: tuple[Split, Split, Array]) -> tuple[Split, Split, Array]:
        left, right, has_moved = state
        a, b = (total(z[:, :n].square(), 1) for z in (left, right))
        a, b, overlap = kept((a, b, inner(left[:, :n], right[:, :n], 1)))
        moves = (overlap.square() > (16 + n) * eps * eps * a * b) & (jnp.minimum(a, b) > floor)
        middle = (b - a) / 2
        radical = jnp.sqrt(middle * middle + overlap.square())
        tangent = where(moves, overlap * (1 / (middle + jnp.where(middle < 0, -radical, radical))))
        cosine = 1 / jnp.sqrt(1 + tangent.square())
        cosine, sine = kept((cosine[:, None], (tangent * cosine)[:, None]))
        left, right = left * cosine - right * sine.conj(), right * cosine + left * sine
        if half > 1:  # A round-robin tournament, after which each column is back in its place.
            left, right = (
                concatenate([left[:1], right[:1], left[1:-1]]),
                concatenate([right[1:], left[-1:]]),
            )
        return left, right, has_moved | moves.any()

    def sweep(state: tuple[Split, Split, Array, Array]) -> tuple[Split, Split, Array, Array]:
        start = state[0], state[1], jnp.bool_(False)
        return *lax.fori_loop(0, 2 * half - 1, rotate, start), state[3] + 1

    start = both[:half], both[half:], jnp.bool_(True), jnp.int32(0)
    left, right, _, _ = lax.while_loop(lambda s: s[2] & (s[3] < _MOST_SWEEPS), sweep, start)
    both = concatenate([left, right])[:count]
    return where((total(both[:, :n].square(), 1) > floor)[:, None], both[:, :n]), both[:, n:]
