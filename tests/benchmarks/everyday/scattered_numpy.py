"""The study of scattered.py, as a researcher writes it in NumPy."""

import matplotlib.pyplot as plt
import numpy as np

rng, draws, powers = np.random.default_rng(0), 50_000, np.arange(0, 31, 5)
for antennas in [2, 4, 8]:
    h = rng.normal(size=(draws, 33, 2 * antennas)).view(complex) / 2**0.5
    present = np.arange(32) < rng.poisson(8.0, (draws, 1))
    h_r, field = h[:, 0], h[:, 1:] * (present / (1 + 99 * rng.random((draws, 32))))[..., None]
    matched = h_r / np.linalg.norm(h_r, axis=1, keepdims=True)
    for name, beam in [
        ("matched", matched),
        ("selected", np.eye(antennas)[abs(h_r).argmax(axis=1)]),
    ]:
        gain = abs((beam.conj() * h_r).sum(axis=1)) ** 2
        leak = (abs(field @ beam.conj()[..., None]) ** 2).max(axis=(1, 2))
        outage = [
            np.mean(np.log2((1 + p * gain) / (1 + p * leak)) <= 1) for p in 10 ** (powers / 10)
        ]
        plt.semilogy(powers, outage, "o-", label=f"N = {antennas}, {name}")
plt.legend()
plt.savefig("scattered.pdf")
