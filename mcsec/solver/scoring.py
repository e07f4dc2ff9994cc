"""The rates that a given beam guarantees, against any number of eavesdroppers.

A unit beam u is sent with power P. Each link's error is `eps * shape @ d`, for any d in the unit
ball. The receiver then hears at least the amplitude X, and no eavesdropper more than Y:

    X = max(|h_r^H u| - eps_r |shape_r^H u|, 0)
    Y = max over k of |G_k^H u| + eps_k |shape_e^H u|
    secrecy rate = max(log2(1 + P X²) - log2(1 + P Y²), 0)

The columns of G_k are the channels of eavesdropper k's antennas. Draws are on the last axis. This
module also holds `Rates`, which every way of judging a transmission returns.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import log2_1p, unit_scale
from mcsec.solver.explicit.geometry import moderate_rate_of, rounding


class Rates(NamedTuple):
    """What a transmission achieves, in bits. The compiler drops a field that nothing uses."""

    secrecy: Float[Array, " draw"]  # The difference of the other two, or 0 if that is negative.
    receiver: Float[Array, " draw"]  # log2(1 + SINR)
    eavesdropper: Float[Array, " draw"]  # The same, for the eavesdropper that hears best.


# 1 / sqrt(P), for all draws or for each. Infinity stands for silence.
NoiseStd = Float[Array, "*#draw"] | float
# A judge does once what all powers share, and returns the rest as such a function.
RatesAt = Callable[[NoiseStd], Rates]


def beam_rates(
    unit_beam: Complex[Split, "n draw"],
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
    eps_r: Float[Array, "#draw"],
    eps_e: Float[Array, " K #draw"],
    shape_r: Complex[Split, "n n #draw"] | None = None,
    shape_e: Complex[Split, "n n #draw"] | None = None,
) -> RatesAt:
    """Judge a unit beam, sent with no artificial noise, at the worst errors.

    A shape of None is the identity. All rates are 0 for a beam of zeros, and NaN for one of NaN.
    """
    if shape_r is not None:
        eps_r = eps_r * _reach(shape_r, unit_beam)
    if shape_e is not None:
        eps_e = eps_e * _reach(shape_e, unit_beam)[None]
    signal = root_of(barrier((unit_beam.conj() * h_r).total(0)).square())
    heard = barrier((unit_beam.conj()[None, None] * h_e).total(2))
    leak = jnp.max(root_of(total(heard.square(), 1)) + eps_e, axis=0)
    # A fast maximum may drop a NaN.
    leak = jnp.where(jnp.isnan(signal), jnp.nan, leak)
    margin, leak = barrier((margin_of(signal - eps_r, leak), leak))
    least = jnp.where(signal < eps_r, 0, signal - eps_r)
    most = jnp.where(total(unit_beam.square(), 0) == 0, 0, leak)
    return lambda noise_std: Rates(
        moderate_rate_of(margin, leak, jnp.asarray(noise_std)),
        _link_rate(least, noise_std),
        _link_rate(most, noise_std),
    )


def rates_of(
    signal: Float[Array, " draw"], leak: Float[Array, " draw"], noise_std: NoiseStd
) -> Rates:
    """The rates at which the receiver's SINR is (signal / noise_std)², and likewise the leak's."""
    return Rates(
        moderate_rate_of(margin_of(signal, leak), leak, jnp.asarray(noise_std)),
        _link_rate(jnp.where(signal < 0, 0, signal), noise_std),
        _link_rate(leak, noise_std),
    )


def margin_of(signal: Float[Array, " draw"], leak: Float[Array, " draw"]) -> Float[Array, " draw"]:
    """X - Y, or 0 where only rounding puts the receiver ahead, as with identical channels."""
    return jnp.where(signal - leak > 2 * rounding(leak) * leak, signal - leak, 0)


def _link_rate(amplitude: Float[Array, " draw"], noise_std: NoiseStd) -> Float[Array, " draw"]:
    return log2_1p((amplitude / noise_std) ** 2)


def _reach(
    shape: Complex[Split, "n n #draw"], beam: Complex[Split, "n draw"]
) -> Float[Array, " draw"]:
    """|shape^H beam|, the most that an error of radius 1 adds to what a link hears."""
    return root_of(total((shape.conj() * beam[:, None]).total(0).square(), 0))


@jax.custom_jvp
def root_of(square: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The square root, with a slope of 0 at 0, so that a nulled link spoils no gradient."""
    return jnp.sqrt(square)


root_of.defjvps(lambda change, root, _: change * jnp.where(root == 0, 0, 0.5 / root))


def polar(
    vector: Complex[Split, "*outer n draw"],
) -> tuple[Float[Array, "*outer draw"], Complex[Split, "*outer n draw"]]:
    """The norm and the direction of vectors of any scale. Zeros have the direction zero."""
    largest = jnp.max(jnp.maximum(jnp.abs(vector.real), jnp.abs(vector.imag)), axis=-2)
    scale = barrier(unit_scale(largest))
    scaled = vector * scale[..., None, :]
    norm = barrier(jnp.sqrt(total(scaled.square(), -2)))
    inverse = jnp.where(jnp.isfinite(norm), 1 / jnp.where(norm == 0, 1, norm), jnp.nan)
    return norm * unit_scale(scale), barrier(scaled * barrier(inverse)[..., None, :])


def unit(beam: Complex[Split, "*outer n draw"]) -> Complex[Split, "*outer n draw"]:
    """The direction of a beam. Zeros stay zeros, and a NaN or infinity gives all NaN."""
    return polar(beam)[1]
