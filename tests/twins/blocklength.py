"""examples/blocklength.py in NumPy."""

import matplotlib.pyplot as plt
import numpy as np

rng, lengths = np.random.default_rng(0), np.array([30, 100, 300, 1000, 3000, 10_000])
for antennas in [1, 2, 4]:
    h = rng.normal(size=(2, 1_000_000, 2 * antennas)).view(complex) * [[[0.5**0.5]], [[0.05**0.5]]]
    snr = 10 * abs((h * h[0].conj()).sum(axis=2)) ** 2 / (abs(h[0]) ** 2).sum(axis=1)
    penalty = 3.09 * np.sqrt(1 - (1 + snr) ** -2).sum(axis=0) / np.log(2)
    rate = np.log2((1 + snr[0]) / (1 + snr[1])) - penalty / np.sqrt(lengths[:, None])
    plt.semilogx(lengths, rate.clip(0).mean(axis=1), "o-", label=f"N = {antennas}")
plt.gca().set(xlabel="Blocklength", ylabel="Mean secrecy rate (bit/s/Hz)")
plt.legend()
plt.savefig("blocklength.pdf")
