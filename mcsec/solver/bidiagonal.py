"""An eavesdropper's channels as a few lengths, by Golub and Kahan's reflections. Draws are last.

Turn the transmit space so that the beam is its first axis, and mix the eavesdropper's antennas
unitarily. Neither changes an SINR or a Frobenius ball. Antenna j then hears only axis j, with
amplitude `own[j]`, and axis j + 1, with `next[j]`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.solver.scoring import polar

_UNROLLED_STEPS = 3


class Bidiagonal(NamedTuple):
    own: Float[Array, "rank K draw"]
    next: Float[Array, "rank K draw"]


def bidiagonal(beam: Split, h_e: Split) -> Bidiagonal:
    """For a beam (n, draw) of any norm, and h_e (K, m, n, draw). The rank is min(m, n)."""
    _, m, n, _ = h_e.shape
    rank = min(m, n)
    _, *remaining = _reflect(beam[None], h_e)
    if rank <= _UNROLLED_STEPS:
        lengths = []
        for _ in range(rank):
            remaining, pair = _next_antenna(*remaining)
            lengths.append(pair)
        return Bidiagonal(*(jnp.stack(column) for column in zip(*lengths, strict=True)))

    def step(before: list[Split], _: None) -> tuple[list[Split], tuple[Array, Array]]:
        after, pair = _next_antenna(*before)
        return [_padded(new, old.shape) for new, old in zip(after, before, strict=True)], pair

    return Bidiagonal(*lax.scan(step, remaining, length=rank)[1])


def _next_antenna(row: Split, rest: Split) -> tuple[list[Split], tuple[Array, Array]]:
    own, column, rest = _reflect(row, rest)
    following, row, rest = _reflect(column, rest)
    return [row, rest], (own, following)


def _reflect(vector: Split, matrix: Split) -> tuple[Float[Array, "K draw"], Split, Split]:
    """Reflect `vector` (K, p, draw) onto its first axis, and the rows of `matrix` (K, q, p, draw).

    Returns the vector's norm, the first column (K, q, draw), and the others as (K, p - 1, q, draw).
    """
    if vector.shape[1] == 0:
        vector = _padded(vector, (vector.shape[0], 1, vector.shape[2]))
        matrix = _padded(matrix, (*matrix.shape[:2], 1, matrix.shape[3]))
    norm, direction = polar(vector)
    head, tail = direction[:, 0], direction[:, 1:]
    size = jnp.sqrt(head.square())
    has_phase = size > float(jnp.finfo(size.dtype).eps) ** 2
    stretched = head * (1 + 1 / size)
    head = barrier(
        Split(jnp.where(has_phase, stretched.real, 1), jnp.where(has_phase, stretched.imag, 0))
    )
    weight = barrier(2 / (head.square() + total(tail.square(), 1)))
    first, others = matrix[:, :, 0], matrix[:, :, 1:]
    overlap = head.conj()[:, None] * first + (tail.conj()[:, None] * others).total(2)
    overlap = barrier(overlap * weight[:, None])
    others = others.map(lambda x: x.swapaxes(1, 2)) - tail[:, :, None] * overlap[:, None]
    return norm, *barrier((first - head[:, None] * overlap, others))


def _padded(array: Split, shape: tuple[int, ...]) -> Split:
    widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=True)]
    return array.map(lambda x: jnp.pad(x, widths))
