"""Where Newton's method starts: the GSVD's streams, with their powers by water-filling.

The generalised eigenvectors of (I + A, I + B) don't interfere with each other much, and only those
with an eigenvalue above 1 favour the receiver. The optimal covariance has at most that many
streams. Sending all of them at full power is optimal under the looser limit Q <= I (Liu and Shamai,
2009), so the logarithms of those eigenvalues add up to a first bound on the capacity.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import log2_1p
from mcsec.solver.linalg import (
    barrier,
    concatenate,
    largest,
    orthogonal_columns,
    scale_of,
    summed,
    where,
)
from mcsec.solver.mimo.whitening import heard, identity, whiten

_BISECTIONS = 6
# A stream that water-filling leaves dry still gets a little, since Newton's method may want it.
_DRY_SHARE = 0.05


def start(
    h_r: Complex[Split, "m_r d draw"], h_e: Complex[Split, "m_e d draw"]
) -> tuple[Complex[Split, "stream d draw"], Float[Array, " draw"]]:
    """Return min(m_r, d) streams, and the bound in nats. Where the capacity is 0, all are zeros."""
    count, dimensions, _ = h_r.shape
    eps = float(jnp.finfo(h_r.real.dtype).eps)
    # At a very low SNR every eigenvalue would round to 1. The streams hardly depend on it there.
    boost = jnp.minimum(scale_of(h_r) * 2.0 ** round(math.log2(eps) / 8), 1024 * scale_of(h_e))
    boost = barrier(jnp.maximum(boost, 1))[None, None]
    h_r, h_e = barrier((h_r * boost, h_e * boost))

    directions = _eigenvectors(h_r, h_e)
    size = barrier(1 / summed(directions.square(), 1))
    a, b = (barrier(summed(heard(h, directions).square(), 1) * size) for h in (h_r, h_e))
    excess = barrier(jnp.where(a - b > 32 * eps * (1 + a + b), (a - b) / (1 + b), 0))
    amplitudes = barrier(jnp.sqrt(_shares(a, b, excess > 0) * size))
    streams = directions * amplitudes[:, None]
    if count < dimensions:
        streams = _best(streams, excess, count)
    return barrier(streams), math.log(2) * summed(barrier(log2_1p(excess)))


def _eigenvectors(h_r: Split, h_e: Split) -> Complex[Split, "d d draw"]:
    """Make a basis orthonormal under I + B, and then turn it until it is orthogonal under I + A."""
    dimensions, zeros = h_r.shape[1], jnp.zeros_like(h_r.real[0, 0])
    basis, _ = whiten(identity(dimensions, dimensions, zeros), h_e)
    columns = concatenate([basis, heard(h_r, basis)], 1)
    return orthogonal_columns(columns, columns[:, :0], zeros)[0][:, :dimensions]


def _shares(a: Array, b: Array, is_useful: Bool[Array, "d draw"]) -> Float[Array, "d draw"]:
    """Share a power of about 1 among parallel channels, whose gains to the listeners are a and b.

    At the water level L, a channel in use has the share x with (1 + a x) (1 + b x) = L (a - b).
    The bisection is on the largest share, which settles L well even at a low SNR.
    """
    gain = barrier(jnp.where(is_useful, a - b, 0))

    def filled(top: Array) -> tuple[Array, Array]:
        level = barrier(1 / largest(gain / ((1 + a * top[None]) * (1 + b * top[None]))))
        depth = jnp.where(is_useful, gain * level[None], 0)
        above = jnp.maximum(depth - 1, 0)
        shares = 2 * above / (a + b + jnp.sqrt((a + b) ** 2 + 4 * a * b * above))
        return barrier(jnp.where(above > 0, shares, 0)), depth

    def halve(held: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
        shares, depth = filled(held[0])
        top = held[0] + jnp.where(summed(shares) > 1, -width, width)
        least = _DRY_SHARE * jnp.minimum(depth, 1) ** 2 / (1 + a + b)
        return (top, jnp.maximum(shares, least)), None

    widths = 0.25 / 2 ** jnp.arange(_BISECTIONS, dtype=a.dtype)
    return lax.scan(halve, (jnp.full_like(a[0], 0.5), jnp.zeros_like(a)), widths)[0][1]


def _best(streams: Split, merits: Float[Array, "d draw"], count: int) -> Split:
    """Keep the `count` streams of most merit."""
    order = jnp.arange(len(merits))[:, None]
    is_ahead = (merits[:, None] > merits[None]) | (
        (merits[:, None] == merits[None]) & (order[:, None] < order[None])
    )
    places = barrier(summed(is_ahead.astype(merits.dtype)))
    is_there = places[None, :, None] == jnp.arange(count, dtype=merits.dtype)[:, None, None, None]
    return where(is_there, streams[None]).map(lambda x: summed(x, 1))
