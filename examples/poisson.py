"""A Poisson field of eavesdroppers, under a path-loss exponent of 4: the outage and its formula."""

import jax
import numpy as np
from scipy.integrate import quad

import mcsec


def fading(key, antennas, density):
    h_key, place_key = jax.random.split(key)
    h = mcsec.fading.rayleigh(h_key, (33, antennas))  # The receiver, at distance 1, and 32 others.
    squared_distance = jax.random.exponential(place_key, (32, 1)).cumsum(0) / (np.pi * density)
    return {"h_r": h[0], "field": h[1:] / squared_distance}


def matched(h_r, field, power):
    gain = (abs(h_r) ** 2).sum()
    leak = (abs(field @ h_r.conj()) ** 2).max() / gain
    return jax.numpy.log2((1 + power * gain) / (1 + power * leak))


def exact(power_db, density):  # For 4 antennas and a target rate of 1.
    least, c = 10 ** (-power_db / 10), np.pi**1.5 * density / 2**0.5
    return 1 - quad(lambda g: g**3 / 6 * np.exp(-g - c / (g - least) ** 0.5), least, np.inf)[0]


study = {"fading": fading, "scheme": matched, "parameters": {"density": [1e-3, 1e-2, 1e-1]}}
results = mcsec.run(study | {"power_db": range(-6, 13, 2), "target_rate": 1.0, "draws": 200_000})
mcsec.plot.outage(results, theory={"Analysis": exact}).figure.savefig("poisson.pdf")
