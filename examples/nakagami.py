"""Nakagami-m fading. Run it with: mcsec run examples/nakagami.toml"""

import jax
import jax.numpy as jnp

import mcsec


def nakagami(key, antennas, m):
    """Each entry has mean power 1 and a uniform phase. m = 1 is Rayleigh, and more fades less."""
    power_key, phase_key = jax.random.split(key)
    power = jax.random.gamma(power_key, m, (2, antennas)) / m
    phase = jax.random.uniform(phase_key, (2, antennas), maxval=2 * jnp.pi)
    h_r, h_e = jnp.sqrt(power) * jnp.exp(1j * phase)
    return h_r, h_e


def quick_nakagami(key, antennas, m):
    """The same law from mcsec's own sampler, which is faster and gives other draws."""
    return mcsec.fading.nakagami(key, (2, antennas), m)
