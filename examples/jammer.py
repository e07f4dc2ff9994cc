"""A friendly jammer. Run it with: mcsec run examples/jammer.toml"""

import jax.numpy as jnp

import mcsec


def with_jammer(key, antennas, jammer_antennas):
    """Rayleigh fading from the transmitter and from the jammer, to both listeners."""
    h = mcsec.fading.rayleigh(key, (antennas + jammer_antennas, 2)).T
    direct, jamming = h[:, :antennas], h[:, antennas:]
    return {"h_r": direct[0], "h_e": direct[1], "jam_r": jamming[0], "jam_e": jamming[1]}


def jammed(h_r, h_e, jam_r, jam_e, eps_r, eps_e, power, jammer_share, eps_jammer):
    """The jammer spends a share of the power on noise, aimed at the eavesdropper past the receiver.

    Its own channels err by up to `eps_jammer`, so at worst some noise reaches the receiver and less
    the eavesdropper. More noise is the same as a weaker channel, and mcsec adds the robust beam.
    """
    aim = jam_e - jam_r * (jnp.vdot(jam_r, jam_e) / jnp.vdot(jam_r, jam_r).real)
    at_eavesdropper = jnp.maximum(jnp.linalg.norm(aim) - eps_jammer, 0)
    gain_r = 1 / jnp.sqrt(1 + jammer_share * power * eps_jammer**2)
    gain_e = 1 / jnp.sqrt(1 + jammer_share * power * at_eavesdropper**2)
    weakened = {
        "h_r": gain_r * h_r,
        "eps_r": gain_r * eps_r,
        "h_e": gain_e * h_e,
        "eps_e": gain_e * eps_e,
    }
    return weakened | {"signal_power": (1 - jammer_share) * power}
