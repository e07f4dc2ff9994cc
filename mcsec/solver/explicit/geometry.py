"""A channel pair as three lengths, and the worst-case rate of a beam in their plane.

h_R has a part of length p along h_E and a part of length q across it, and h_E has length g. The
best beam lies in that plane (Li and Petropulu, Lemma 1). At an angle psi from `across`, it gives

    X = q cos(psi) + p sin(psi) - eps_R,    Y = g sin(psi) + eps_E

Its *tilt* is t = tan(psi / 2), so 0 is zero-forcing. The lengths replace the paper's parameters
(8), where r = p / hypot(p, q) would lose the digits of q for nearly parallel channels.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, exponent, hypot, log2_1p, unit_scale

Vectors = Complex[Array, "*draw antenna"]


class Lengths(NamedTuple):
    """The lengths of h_R along h_E and across it, and the length of h_E."""

    p: Reals
    q: Reals
    g: Reals


class Geometry(NamedTuple):
    """Everything that the rate depends on, but the power."""

    p: Reals
    q: Reals
    g: Reals
    eps_r: Reals
    eps_e: Reals


class Plane(NamedTuple):
    """Unit vectors with h_R = p `along` + q `across`. Each is zero where it doesn't exist."""

    along: Vectors
    across: Vectors


def inner(u: Vectors, h: Vectors) -> Complex[Array, "*draw"]:
    """Return u^H h over the last axis."""
    return jnp.sum(jnp.conj(u) * h, axis=-1)


def polar(h: Vectors) -> tuple[Reals, Vectors]:
    """Return the norm and direction over the last axis, at any scale.

    A vector of zeros has zeros for its direction, and finite gradients.
    """
    scale = unit_scale(jnp.max(jnp.maximum(jnp.abs(h.real), jnp.abs(h.imag)), axis=-1))
    h = h * scale[..., None].astype(h.dtype)
    square = jnp.sum(h.real**2 + h.imag**2, axis=-1)
    norm = jnp.sqrt(jnp.where(square == 0, 1, square))
    direction = h * (1 / norm)[..., None].astype(h.dtype)
    return jnp.where(square == 0, 0, norm) * unit_scale(scale), direction


def decompose(h_r: Vectors, h_e: Vectors) -> tuple[Lengths, Plane]:
    """Split h_R along and across h_E. The arrays have one shape, antennas last."""
    g, eavesdropper = polar(h_e)
    overlap = inner(eavesdropper, h_r)[..., None]
    rest = h_r - overlap * eavesdropper
    # One pass leaves a nearly parallel remainder far from orthogonal.
    rest -= inner(eavesdropper, rest)[..., None] * eavesdropper
    lost = rounding(g) * jnp.maximum(jnp.abs(h_r.real), jnp.abs(h_r.imag))
    is_rounding = jnp.maximum(jnp.abs(rest.real), jnp.abs(rest.imag)) <= lost
    q, across = polar(jnp.where(jnp.all(is_rounding, axis=-1, keepdims=True), 0, rest))
    p, phase = polar(overlap)
    return settle_ties(Lengths(p, q, g)), Plane(phase * eavesdropper, across)


def rounding(x: Reals) -> float:
    """Return the relative error of a few operations in the precision of `x`.

    A sum over many antennas has several times more.
    """
    return 4 * float(jnp.finfo(x.dtype).eps)


def settle_ties(lengths: Lengths) -> Lengths:
    """Make p = g for identical channels, so that rounding can't give them a positive rate."""
    p, q, g = lengths
    return Lengths(jnp.where((q == 0) & (jnp.abs(p - g) <= 8 * rounding(g) * g), g, p), q, g)


def is_positive(geometry: Geometry) -> Bool[Array, "*draw"]:
    """Tell whether the optimal rate is positive, which doesn't depend on the power.

    This one condition is the same as (10) or (11) in the paper's Theorem 1.
    """
    p, q, g, eps_r, eps_e = geometry
    return hypot(q, jnp.maximum(p - g, 0)) > eps_r + eps_e


def tilt_towards(p: Reals, q: Reals) -> Reals:
    """Return the tilt of the beam that points at p `along` + q `across`."""
    return jnp.where(p > 0, p / jnp.where(p > 0, hypot(p, q) + q, 1), 0)


def beam_at(tilt: Reals, plane: Plane) -> Vectors:
    """Return the unit beam of a tilt. It is the paper's (12), without dividing by r or 1 - r²."""
    tilt = tilt[..., None].astype(plane.along.dtype)
    return polar((1 - tilt) * (1 + tilt) * plane.across + 2 * tilt * plane.along)[1]


def z_at(tilt: Reals, geometry: Geometry) -> Reals:
    """Return the paper's z = |u^H h_R| / norm(h_R), or 0 where no rate is positive."""
    reach = (geometry.q * (1 - tilt) * (1 + tilt) + geometry.p * 2 * tilt) / (1 + tilt * tilt)
    return jnp.where(
        is_positive(geometry), jnp.minimum(reach / hypot(geometry.p, geometry.q), 1), 0
    )


def margin_quadratic(geometry: Geometry) -> tuple[Reals, Reals, Reals]:
    """Return the coefficients of M(t) = (1 + t²)(X - Y), with the constant first."""
    p, q, g, eps_r, eps_e = geometry
    eps = eps_r + eps_e
    return q - eps, 2 * (p - g), -(q + eps)


def amplitudes_at(tilt: Reals, geometry: Geometry, noise_std: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the margin X - Y, the leak Y and the noise's amplitude, all times 1 + t²."""
    m0, m1, m2 = margin_quadratic(geometry)
    w = 1 + tilt * tilt
    return m0 + tilt * (m1 + tilt * m2), 2 * geometry.g * tilt + geometry.eps_e * w, noise_std * w


def rate_at(tilt: Reals, geometry: Geometry, noise_std: Reals) -> Reals:
    """Return the rate that the beam of a tilt guarantees, which is the paper's (13)."""
    return rate_of(*amplitudes_at(tilt, geometry, noise_std))


def rate_of(margin: Reals, leak: Reals, noise_std: Reals) -> Reals:
    """Compute `moderate_rate_of` for amplitudes of any size, even if their ratio overflows."""
    below = unit_scale(leak, noise_std)
    headroom = 2.0 ** (jnp.finfo(margin.dtype).maxexp // 4)
    above = jnp.minimum(below, headroom * unit_scale(jnp.maximum(margin, 0)))
    rate = moderate_rate_of(
        jnp.where(margin > 0, margin, 0) * above, leak * below, noise_std * below
    )
    return rate + 2 * (exponent(below) - exponent(above))


def moderate_rate_of(margin: Reals, leak: Reals, noise_std: Reals) -> Reals:
    """Return log2((noise_std² + X²) / (noise_std² + Y²)), or 0 if that is negative.

    It is computed from the margin X - Y and the leak Y, so a tiny rate keeps all its digits.
    """
    margin = jnp.where(margin > 0, margin, 0)
    return log2_1p(barrier(margin * (margin + 2 * leak) / (noise_std * noise_std + leak * leak)))
