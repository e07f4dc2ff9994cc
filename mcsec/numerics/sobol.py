"""Scrambled Sobol points, any of which can be computed from its number alone.

Draw i is point `i // SEQUENCES` of sequence `i % SEQUENCES`. The sequences are one Sobol sequence,
with SciPy's direction numbers, under independent scrambles. So each draw is exactly uniform, the
draws of one sequence fill the cube evenly, and the spread between sequences measures the error.

The scramble is a nested one, as Owen's is: whether a digit flips depends on all the digits before
it. Here a keyed hash decides that, which costs five multiplications. It gives a point 32 digits,
and random ones follow. After 2³² points a sequence starts again under a new scramble,
so there is no limit to the draws, but beyond 2³⁷ their error falls only as that of random ones.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, UInt32
from scipy.special import ndtri

from mcsec.numerics.barriers import barrier
from mcsec.numerics.quantiles import fit_table, look_up
from mcsec.numerics.random import Draws, Words

SEQUENCES = 32
COORDINATES = 768

_SCRAMBLES = 6 << 13  # The first of the random streams that key the scrambles, one to a coordinate.
_DIGITS = 32
# How many primitive polynomials over GF(2) have degree 1, 2, ... Each coordinate takes the next.
_POLYNOMIALS = (1, 1, 2, 2, 6, 6, 18, 16, 48, 60, 176, 144, 630)

Coordinates = Int[Array | np.ndarray, " row"]


class SobolDraws(Draws):
    """Draws whose built-in fading comes from Sobol points. All else about them stays random."""

    __slots__ = ()


def uniform_words(draws: Draws, words: Words, coordinates: Coordinates) -> Words:
    """Make rows of random words stand for those coordinates, if the draws are Sobol points.

    The first word of each becomes the point's leading digits. A row whose coordinate is COORDINATES
    or more stays random.
    """
    if not isinstance(draws, SobolDraws):
        return words
    digits = sobol_digits(draws, jnp.minimum(coordinates, COORDINATES - 1))
    return barrier(jnp.where((coordinates < COORDINATES)[:, None], digits, words[0])), words[1]


def sobol_normals(
    draws: SobolDraws, words: Words, pairs: Coordinates, dtype: DTypeLike
) -> tuple[Float[Array, "row draw"], Float[Array, "row draw"]]:
    """Turn rows of random words into the real and imaginary parts of CN(0, 1).

    Pair k is the coordinates 2k and 2k + 1, through the inverse distribution function. With a
    Rician K of 5, that leaves a tenth of the variance that Box-Muller does.
    """
    # Each part's last digits are the other's random first ones.
    words = jnp.concatenate(words), jnp.concatenate(words[::-1])
    words = uniform_words(draws, words, jnp.concatenate([2 * pairs, 2 * pairs + 1]))
    parts = barrier(look_up(jnp.asarray(_normal_table()[None], dtype), words))
    return parts[: len(pairs)], parts[len(pairs) :]


@cache
def _normal_table() -> Float[np.ndarray, "piece power"]:
    return fit_table(lambda tail: ndtri(tail) / 2**0.5, lambda tail: -ndtri(tail) / 2**0.5)


def sobol_digits(draws: Draws, coordinates: Coordinates) -> UInt32[Array, "row draw"]:
    """Return the leading 32 binary digits of some coordinates of each draw's point."""
    point, coordinates = draws.index // SEQUENCES, jnp.asarray(coordinates)
    # The number of the first draw with this one's scramble.
    first = draws.index % SEQUENCES + (point >> _DIGITS << _DIGITS) * SEQUENCES
    offset, factor = Draws(draws.seed, first[None]).words(_SCRAMBLES + coordinates[:, None])

    # The digits are in reverse order until the end, so that carries run to the later ones.
    directions = _reversed(jnp.asarray(direction_numbers())[coordinates])
    directions = barrier(directions)
    point, digits = point.astype(jnp.uint32)[None], jnp.zeros_like(offset)
    for k in range(_DIGITS):
        digits ^= jnp.where(point & np.uint32(1 << k) != 0, directions[:, k, None], 0)
    # Each step changes a digit by a function of the earlier ones: the multipliers are even.
    digits ^= digits * np.uint32(0x3D20ADEA)
    digits = (digits + offset) * (factor | 1)
    digits ^= digits * np.uint32(0x05526C56)
    digits ^= digits * np.uint32(0x53A22864)
    return _reversed(digits)


def _reversed(words: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """Reverse the order of each word's bits."""
    for width in (1, 2, 4, 8, 16):
        mask = np.uint32(0xFFFFFFFF // (2**width + 1))
        words = (words >> width) & mask | (words & mask) << width
    return words


@cache
def direction_numbers() -> UInt32[np.ndarray, "coordinate digit"]:
    """Return v, such that point i is the exclusive or of v[:, k] over the bits k that i has.

    SciPy reaches a point only by passing all before it. So its first points give the first v, and
    the others follow from Sobol's recurrence for a primitive polynomial of degree s:

        v[k] = v[k - s] ^ (v[k - s] >> s) ^ a[1] v[k - 1] ^ ... ^ a[s - 1] v[k - s + 1]

    The last digit of v[k] is at place k, so the equation for v[s] gives the a one after another.
    """
    from scipy.stats.qmc import Sobol  # Slow to import.

    engine, known = Sobol(COORDINATES, scramble=False, bits=_DIGITS), []
    for k in range(len(_POLYNOMIALS) + 1):
        # SciPy's points come in Gray-code order, where point 2^(k + 1) - 1 is v[k] alone.
        engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated)
        known.append(engine.random(1)[0] * 2.0**_DIGITS)

    rows = [[1 << (_DIGITS - 1 - k) for k in range(_DIGITS)]]  # The first has no polynomial.
    degrees = np.repeat(range(1, len(_POLYNOMIALS) + 1), _POLYNOMIALS).tolist()
    for v, s in zip(np.array(known, np.int64).T[1:].tolist(), degrees, strict=False):
        rest, lags = v[s] ^ v[0] ^ (v[0] >> s), []
        for lag in range(1, s):
            if rest >> (_DIGITS - 1 - (s - lag)) & 1:
                rest ^= v[s - lag]
                lags.append(lag)
        assert rest == 0, "SciPy's Sobol sequence has changed."
        for k in range(len(v), _DIGITS):
            v.append(v[k - s] ^ (v[k - s] >> s))
            for lag in lags:
                v[k] ^= v[k - lag]
        rows.append(v)
    return np.array(rows, np.uint32)
