"""A decode-and-forward relay. Run it with: mcsec run examples/relay.toml"""

import jax.numpy as jnp

import mcsec


def with_relay(key, antennas, relay_x, eavesdropper_x, eavesdropper_y, exponent):
    """Rayleigh fading in a plane, with the source at (0, 0) and the receiver at (1, 0).

    The relay stands between them. It listens with one antenna, and sends with `antennas`.
    """
    distances = {
        "h_r": 1.0,
        "h_e": jnp.hypot(eavesdropper_x, eavesdropper_y),
        "to_relay": relay_x,
        "relay_r": 1 - relay_x,
        "relay_e": jnp.hypot(eavesdropper_x - relay_x, eavesdropper_y),
    }
    links = zip(distances.items(), mcsec.fading.rayleigh(key, (5, antennas)), strict=True)
    return {name: mcsec.fading.attenuate(h, d, exponent, loss_db=0) for (name, d), h in links}


def relayed(to_relay, h_e, relay_r, relay_e, eps_r, eps_e, power):
    """Each hop has half the time, its own robust beam and its own codebook.

    The eavesdropper hears both hops but can't combine them, so the less secure one sets the rate.
    """
    first = mcsec.secrecy_rate(to_relay, h_e, eps_r=eps_r, eps_e=eps_e, power=power)
    second = mcsec.secrecy_rate(relay_r, relay_e, eps_r=eps_r, eps_e=eps_e, power=power)
    return jnp.minimum(first, second) / 2
