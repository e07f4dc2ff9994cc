"""Antenna selection under Nakagami fading with m = 2: the outage, and its closed form."""

from math import comb, exp, perm

import jax.numpy as jnp

import mcsec


def fading(key, antennas):
    return {"gain": abs(mcsec.fading.nakagami(key, (2, antennas), 2.0)) ** 2}


def selection(gain, power):
    receiver, eavesdropper = gain[:, gain[0].argmax()]  # The eavesdropper's mean SNR is 3.
    return jnp.log2((1 + power * receiver) / (1 + 3 * eavesdropper))


def exact(power_db, antennas, target_rate):
    a, b = (x / 10 ** (power_db / 10) for x in (2 * 2**target_rate - 2, 3 * 2**target_rate))
    return sum(
        comb(antennas, k) * perm(k, j) * (j + 1) * (-exp(-a)) ** k * (1 + a) ** (k - j) * b**j
        / (1 + k * b) ** (j + 2)
        for k in range(antennas + 1) for j in range(k + 1)
    )  # fmt: skip


study = {"fading": fading, "scheme": selection, "antennas": [1, 2, 3], "target_rate": 1.0}
results = mcsec.run(study | {"power_db": range(0, 21, 2), "draws": 2_000_000})
mcsec.plot.outage(results, theory={"Closed form": exact}).figure.savefig("selection.pdf")
