"""A small system that the tests of links, transmissions and metrics share, and a NumPy judge."""

import jax
import jax.numpy as jnp
import numpy as np


def room(key, antennas, elements):
    keys = jax.random.split(key, 3)
    direct = jax.random.normal(keys[0], (2, antennas), complex)
    via = jax.random.normal(keys[1], (2, elements, antennas), complex) / 2
    place = jax.random.uniform(keys[2])
    return {"h_r": direct[0], "h_e": direct[1], "via_r": via[0], "via_e": via[1], "place": place}


def mirrored(h_r, h_e, via_r, via_e, sign=1.0):
    h_r, h_e = h_r + sign * via_r.sum(0), h_e + sign * via_e.sum(0)
    return {"h_r": h_r, "h_e": h_e, "beam": 3 * h_r, "strength": jnp.linalg.norm(h_r)}


def link_rates(beam, h_r, h_e, eps_r, eps_e, power):
    """The receiver's least and the eavesdroppers' greatest rate, for h_e (draw, K, m, n)."""
    beam = beam / np.linalg.norm(beam, axis=1, keepdims=True)
    signal = np.maximum(abs(np.sum(beam.conj() * h_r, axis=1)) - eps_r, 0)
    leaks = np.linalg.norm(np.einsum("dn,dkmn->dkm", beam.conj(), h_e), axis=2) + eps_e
    return np.log2(1 + power * signal**2), np.log2(1 + power * leaks.max(axis=1) ** 2)


def secrecy(*arguments):
    return np.maximum(np.subtract(*link_rates(*arguments)), 0)


def outer(beam):
    return beam[..., :, None] * beam[..., None, :].conj()
