"""examples/noma.py in NumPy."""

import matplotlib.pyplot as plt
import numpy as np

rng, powers = np.random.default_rng(0), np.arange(0, 51, 5)
heard = rng.exponential([1, 0.1, 0.001], (200_000, 3)).T[..., None] * 10 ** (powers / 10)
near = np.log2(1 + 0.1 * heard)
far = np.log2(1 + heard) - near
secret = np.maximum([near[0] - near[2], far[1] - far[2]], 0)
for name, values, scale, label in [
    ("rate", secret.mean(axis=1), "linear", "Mean user rate (bit/s/Hz)"),
    ("outage", (secret <= 0.5).mean(axis=1), "log", "Outage probability"),
]:
    figure, ax = plt.subplots()
    ax.plot(powers, values.T, "o-", label=["Near user", "Far user"])
    ax.set(xlabel="Transmit power (dB)", ylabel=label, yscale=scale)
    ax.legend()
    figure.savefig(f"noma-{name}.pdf")
