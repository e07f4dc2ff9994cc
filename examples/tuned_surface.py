"""A reflecting surface tuned for secrecy. Run it with: mcsec run examples/tuned_surface.toml"""

import jax
import jax.numpy as jnp

import mcsec


def room(key, antennas, elements, element_db):
    """Rayleigh fading on the direct paths, and on both hops through each element.

    An element's path has `element_db` of a direct path's mean power.
    """
    direct_key, first_key, second_key = jax.random.split(key, 3)
    direct = mcsec.fading.rayleigh(direct_key, (2, antennas))
    first = mcsec.fading.rayleigh(first_key, (elements, antennas))  # Shared by both listeners.
    via = 10 ** (element_db / 20) * mcsec.fading.rayleigh(second_key, (2, elements, 1)) * first
    return {"h_r": direct[0], "h_e": direct[1], "via_r": via[0], "via_e": via[1]}


def tuned(h_r, h_e, via_r, via_e, eps_r, eps_e, power, bits=None):
    """Only the channels are returned, so mcsec adds the robust beam for them."""
    phases = mcsec.best_phases(
        h_r, h_e, via_r, via_e, eps_r=eps_r, eps_e=eps_e, power=power, bits=bits
    )
    return {"h_r": h_r + phases @ via_r, "h_e": h_e + phases @ via_e}


def untuned(key, h_r, h_e, via_r, via_e):
    phases = jnp.exp(2j * jnp.pi * jax.random.uniform(key, (len(via_r),)))
    return {"h_r": h_r + phases @ via_r, "h_e": h_e + phases @ via_e}
