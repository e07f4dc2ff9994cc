"""Secrecy energy efficiency. Run it with: mcsec run examples/energy_efficiency.toml"""

import jax.numpy as jnp

import mcsec


def secret_bits_per_joule(rate, signal_power, circuit_mw, amplifier_efficiency):
    """A metric, for 1 Hz of bandwidth. Powers are in units of the noise, which is 1 mW here."""
    return 1000 * rate / (signal_power / amplifier_efficiency + circuit_mw)


def most_efficient(h_r, h_e, eps_r, eps_e, power, circuit_mw, amplifier_efficiency):
    """The most efficient of the powers down to 40 dB below the limit, in steps of 0.5 dB."""
    powers = power * jnp.logspace(-4, 0, 81)
    rates = mcsec.secrecy_rate(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=powers)
    efficiencies = secret_bits_per_joule(rates, powers, circuit_mw, amplifier_efficiency)
    return {"signal_power": powers[jnp.argmax(efficiencies)]}
