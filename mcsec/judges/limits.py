"""Turning a transmission down until it meets the limits on interference and on each antenna."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from mcsec.numerics.complexes import total
from mcsec.solver.conic import forgiven
from mcsec.solver.covariance import greatest_power
from mcsec.steps.arrays import Channels, PerDraw, Transmission


def backoff(transmission: Transmission, channels: Channels) -> Callable[[Array], PerDraw] | None:
    """Find the factor, at most 1, on all the transmission's powers, as a function of `noise_std`.

    Each primary user is taken at its worst case. None means that there is nothing to turn down.
    """
    users, most = channels.primary_users, channels.antenna_share
    if transmission.guarantee is not None or (users is None and most is None):
        return None
    beam = transmission.beam * jnp.sqrt(transmission.shares())[None]
    covariance = transmission.covariance()
    allowed = jnp.ones(beam.shape[1:])
    if most is not None:
        noise = 0 if covariance is None else jnp.einsum("nnd->nd", covariance.real)
        allowed = most / jnp.maximum(jnp.max(beam.square() + noise, axis=0), most)
    if users is None:
        return lambda noise_std: allowed

    if covariance is None:
        along = jnp.sqrt((beam.conj()[None] * users.h_p).total(1).square())
        heard = (along + users.eps_p * jnp.sqrt(total(beam.square(), 0))[None]) ** 2
    else:
        heard = greatest_power(beam, covariance, users.h_p, users.eps_p)
    heard, norms = jnp.sqrt(heard), jnp.sqrt(total(users.h_p.square(), 1))

    def factor(noise_std: Array) -> PerDraw:
        budget = jnp.sqrt(users.interference) * noise_std
        # Otherwise a limit of 0 would silence a beam that nulls the primary users to rounding.
        loudest = jnp.max(jnp.where(heard > forgiven(norms, budget), heard, 0), axis=0)
        return jnp.where(loudest * jnp.sqrt(allowed) > budget, (budget / loudest) ** 2, allowed)

    return factor


def turned_down(transmission: Transmission, factor: PerDraw) -> Transmission:
    """Scale the signal and the noise alike."""
    covariance = transmission.covariance()
    return transmission._replace(
        signal_share=transmission.shares() * factor,
        noise_covariance=None if covariance is None else covariance * factor[None, None],
        has_even_noise=False,
    )
