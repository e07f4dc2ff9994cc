"""examples/selection.py in NumPy."""

from math import comb, exp, perm

import matplotlib.pyplot as plt
import numpy as np


def exact(power_db, antennas, target_rate):
    a, b = (x / 10 ** (power_db / 10) for x in (2 * 2**target_rate - 2, 3 * 2**target_rate))
    return sum(
        comb(antennas, k) * perm(k, j) * (j + 1) * (-exp(-a)) ** k * (1 + a) ** (k - j) * b**j
        / (1 + k * b) ** (j + 2)
        for k in range(antennas + 1) for j in range(k + 1)
    )  # fmt: skip


rng, draws, powers = np.random.default_rng(0), 2_000_000, np.arange(0, 21, 2)
for antennas in [1, 2, 3]:
    gain = rng.gamma(2.0, 0.5, (2, draws, antennas))
    r, e = gain[:, np.arange(draws), gain[0].argmax(axis=1)]
    outage = [np.mean(np.log2((1 + p * r) / (1 + 3 * e)) <= 1) for p in 10 ** (powers / 10)]
    (line,) = plt.semilogy(powers, outage, "o", label=f"N = {antennas}")
    fine = np.linspace(0, 20, 81)
    plt.semilogy(fine, [exact(db, antennas, 1.0) for db in fine], color=line.get_color())
plt.gca().set(xlabel="Transmit power (dB)", ylabel="Outage probability")
plt.legend()
plt.savefig("selection.pdf")
