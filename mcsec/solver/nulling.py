"""Zero-forcing: the beam nearest to h_r that no antenna of any eavesdropper hears.

It is the projection of h_r onto the complement of the eavesdroppers' span, normalised. Draws are on
the last axis.
"""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Complex

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.solver.explicit.geometry import rounding
from mcsec.solver.scoring import unit

_UNROLLED_STEPS = 3


def zero_forcing(
    h_r: Complex[Split, "n draw"], h_e: Complex[Split, "K m n draw"]
) -> Complex[Split, "n draw"]:
    """Find the unit beam along the part of h_r that the eavesdroppers don't hear.

    It is all zeros where h_r lies in their span, to rounding. This is Gram-Schmidt with pivots, on
    directions alone, so that a weak eavesdropper is nulled like a strong one.
    """
    antennas = h_r.shape[0]
    listening = unit(h_e.map(lambda x: x.reshape(-1, *h_r.shape)))
    steps = min(listening.shape[0], antennas)
    unroll = steps <= _UNROLLED_STEPS
    floor = (rounding(h_r.real) * (4 + math.sqrt(antennas))) ** 2

    def take_longest(rests: Split, _: None) -> tuple[Split, Split]:
        squares = barrier(total(rests.square(), 1))
        is_longest = jnp.arange(len(squares))[:, None] == jnp.argmax(squares, axis=0)[None]
        longest = rests.map(lambda x: total(jnp.where(is_longest[:, None], x, 0), 0))
        square = jnp.max(squares, axis=0)
        direction = barrier(
            longest * barrier(jnp.where(square > floor, lax.rsqrt(square), 0))[None]
        )
        return _without(rests, direction[None]), direction

    def remove(rest: Split, direction: Split) -> tuple[Split, None]:
        return _without(rest, direction), None

    basis = lax.scan(take_longest, listening, length=steps, unroll=unroll)[1]
    rest = unit(h_r)
    # The second pass runs backwards, since the first directions are the most accurate.
    for reverse in (False, True):
        rest = lax.scan(remove, rest, basis, reverse=reverse, unroll=unroll)[0]
    has_room = total(rest.square(), 0) > floor
    if steps == antennas:
        has_room &= total(basis[-1].square(), 0) == 0
    return unit(rest.map(lambda x: jnp.where(has_room[None], x, 0)))


def _without(vectors: Split, direction: Split) -> Split:
    overlap = barrier((direction.conj() * vectors).total(-2))
    return barrier(vectors - direction * overlap[..., None, :])
