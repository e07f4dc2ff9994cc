"""examples/gain.py in NumPy, with a jackknife over 32 groups."""

import matplotlib.pyplot as plt
import numpy as np

rng, powers = np.random.default_rng(0), np.arange(-8, 13)
p = 10 ** (powers / 10)
for antennas in [3, 4, 5, 6, 8]:
    h_r, h_e = rng.normal(size=(2, 32, 1250, 1, 2 * antennas)).view(complex) / 2**0.5
    a, b = (abs(h_r) ** 2).sum(axis=-1), (abs(h_e) ** 2).sum(axis=-1)
    c = abs((h_r * h_e.conj()).sum(axis=-1)) ** 2
    hits = (np.log2([(1 + p * a) / (1 + p * c / a / 100), 1 + p * (a - c / b)]) <= 1).mean(axis=2)
    outages = [hits.mean(axis=1), *(np.delete(hits, g, axis=1).mean(axis=1) for g in range(32))]
    needed = [[np.interp(2, -np.log10(one + 1e-99), powers) for one in two] for two in outages]
    gain, *others = np.diff(needed).ravel()
    plt.errorbar(antennas, gain, 2.04 * np.sqrt(31) * np.std(others), fmt="C0o")
plt.gca().set(xlabel="Transmit antennas", ylabel="Power saved (dB)")
plt.savefig("gain.pdf")
