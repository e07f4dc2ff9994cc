"""What a listener with several antennas gains from a transmission: log det(I + H Q H^H)."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import log2_1p
from mcsec.solver.linalg import barrier, summed


def whiten(
    rows: Complex[Split, "m d *more"], streams: Complex[Split, "stream d *#more"]
) -> tuple[Complex[Split, "m d *more"], Float[Array, "*more"]]:
    """Mix a listener's antennas so that the streams and its own noise add up to white noise.

    With A the sum of h h^H over the rows and Q that of w w^H over the streams, the new rows sum to
    (I + A Q)^-1 A. Return them and log det(I + A Q), in nats.

    This is Potter's square-root update, one stream at a time. It never forms A, and so loses digits
    only as the square root of the SNR.
    """

    def hear(rows: Split, stream: Split) -> tuple[Split, Array]:
        signal = barrier((rows * stream.conj()[None]).map(lambda x: summed(x, 1)))
        snr = barrier(summed(signal.square()))
        weight = barrier(1 / (1 + snr + jnp.sqrt(1 + snr)))
        along = barrier((rows * signal.conj()[:, None]).map(lambda x: summed(x) * weight[None]))
        return barrier(rows - signal[:, None] * along[None]), snr

    rows, snrs = lax.scan(hear, rows, streams)
    return rows, math.log(2) * summed(barrier(log2_1p(snrs)))


def packed_gram(rows: Complex[Split, "m d *more"]) -> Float[Array, "d d *more"]:
    """Return the sum of h h^H over the rows, packed as in `linalg`."""
    real, imag = rows.real, rows.imag
    both = real[:, :, None] * (real - imag)[:, None] + imag[:, :, None] * (real + imag)[:, None]
    return barrier(summed(both))


def heard(
    streams: Complex[Split, "stream d draw"], rows: Complex[Split, "m d draw"]
) -> Complex[Split, "m stream draw"]:
    """Return w^H h for each row h and stream w."""
    return barrier((streams.conj()[None] * rows[:, None]).map(lambda x: summed(x, 2)))


def combined(
    weights: Complex[Split, "sum k draw"], vectors: Complex[Split, "k d draw"]
) -> Complex[Split, "sum d draw"]:
    """Return the sum of the vectors under each row of weights."""
    return barrier((weights[:, :, None] * vectors[None]).map(lambda x: summed(x, 1)))


def identity(count: int, length: int, like: Float[Array, " draw"]) -> Complex[Split, "k d draw"]:
    """Return the first `count` unit vectors for each draw."""
    ones = jnp.eye(count, length, dtype=like.dtype)[..., None].repeat(len(like), -1)
    return Split(ones, jnp.zeros_like(ones))
