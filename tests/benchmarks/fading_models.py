"""The fading functions that `own_fading` times. The first two run on any release of mcsec."""

import jax
import jax.numpy as jnp

import mcsec


def normal(key, antennas):
    h = jax.random.normal(key, (2, antennas), complex)
    return h[0], h[1]


def gamma(key, antennas, m):
    power_key, phase_key = jax.random.split(key)
    power = jax.random.gamma(power_key, m, (2, antennas)) / m
    phase = jax.random.uniform(phase_key, (2, antennas), maxval=2 * jnp.pi)
    return tuple(jnp.sqrt(power) * jnp.exp(1j * phase))


def rayleigh(key, antennas):
    return tuple(mcsec.fading.rayleigh(key, (2, antennas)))


def nakagami(key, antennas, m):
    return tuple(mcsec.fading.nakagami(key, (2, antennas), m))
