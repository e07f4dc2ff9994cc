"""A beam along h_r with a share of the power, and the rest as noise spread evenly across it.

h_r is (n, draw) and h_e is (K, m, n, draw). An antenna of zeros is still an antenna, which an
error can bring to life: only whole eavesdroppers, with a radius of 0, may be padding.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import clamp, unit_scale
from mcsec.solver.bidiagonal import Bidiagonal, bidiagonal
from mcsec.solver.listening import best_gain, gain
from mcsec.solver.scoring import NoiseStd, Rates, RatesAt, polar, rates_of

Scalar = Float[Array, "*#draw"]


def worst_case_rates(
    h_r: Split,
    h_e: Split,
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "K draw"],
    share: Scalar,
) -> RatesAt:
    """The rate that holds for all channels in the balls. A share of 1 is maximum ratio."""
    norm = polar(h_r)[0]
    scale_r = unit_scale(norm, eps_r)
    norm, eps_r = barrier((norm * scale_r, eps_r * scale_r))
    is_sent = norm > 0
    lengths, scale_e = _scaled(bidiagonal(h_r, h_e), eps_e)

    def rate_at(noise_std: NoiseStd) -> Rates:
        level = _jamming_level(noise_std, share, h_r.shape[0])
        signal = _least_signal(norm, eps_r, _nu(level, scale_r)) / scale_r
        leak = jnp.sqrt(best_gain(lengths, eps_e * scale_e, _nu(level, scale_e))) / scale_e
        return _rate(is_sent, signal, leak, noise_std, share)

    return rate_at


def actual_rates(h_r: Split, true_r: Split, true_e: Split, share: Scalar) -> RatesAt:
    """The rate on the true channels, of the transmission designed on the estimate `h_r`."""
    is_sent = polar(h_r)[0] > 0
    links = [_scaled(bidiagonal(h_r, h)) for h in (true_r[None, None], true_e)]

    def rate_at(noise_std: NoiseStd) -> Rates:
        level = _jamming_level(noise_std, share, h_r.shape[0])
        signal, leak = (jnp.sqrt(gain(own, _nu(level, scale))) / scale for own, scale in links)
        return _rate(is_sent, jnp.where(is_sent, signal[0], 0), leak, noise_std, share)

    return rate_at


def _scaled(lengths: Bidiagonal, *radii: Array) -> tuple[Bidiagonal, Float[Array, "K draw"]]:
    """Each eavesdropper in its own unit, and the factor that took it there."""
    scale = barrier(unit_scale(jnp.max(jnp.maximum(*lengths), axis=0), *radii))
    return barrier(Bidiagonal(*(x * scale[None] for x in lengths))), scale


def _jamming_level(noise_std: NoiseStd, share: Scalar, antennas: int) -> Scalar:
    """The amplitude across the beam at which a link hears as much artificial noise as its own."""
    return noise_std * jnp.sqrt(max(antennas - 1, 1) / (1 - share))


def _nu(level: Scalar, scale: Array) -> Array:
    """Its square in a link's unit, kept finite. No artificial noise is heard at the upper end."""
    info = jnp.finfo(scale.dtype)
    return barrier(
        clamp(
            (jnp.broadcast_to(level, scale.shape) * scale) ** 2,
            float(info.tiny) * 2**16,
            float(info.eps) ** -2,
        )
    )


def _least_signal(norm: Array, eps: Array, nu: Array) -> Array:
    """The root of the receiver's worst SINR over the beam's power.

    Its error points against the beam, until turning across it lets in enough noise to do worse.
    """
    lead = norm - eps
    turned = jnp.sqrt(nu / (nu + eps * eps) * (lead * (norm + eps) - nu))
    return jnp.where(nu < eps * lead, turned, lead)


def _rate(
    is_sent: Array,
    signal: Float[Array, " draw"],
    leaks: Float[Array, "K draw"],
    noise_std: NoiseStd,
    share: Scalar,
) -> Rates:
    rates = rates_of(barrier(signal), barrier(jnp.max(leaks, axis=0)), noise_std / jnp.sqrt(share))
    return rates._replace(eavesdropper=jnp.where(is_sent, rates.eavesdropper, 0))
