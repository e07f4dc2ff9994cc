"""examples/poisson.py in NumPy."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad


def exact(power_db, density):  # For 4 antennas and a target rate of 1.
    least, c = 10 ** (-power_db / 10), np.pi**1.5 * density / 2**0.5
    return 1 - quad(lambda g: g**3 / 6 * np.exp(-g - c / (g - least) ** 0.5), least, np.inf)[0]


rng, draws, powers = np.random.default_rng(0), 200_000, np.arange(-6, 13, 2)
h = rng.normal(size=(draws, 33, 8)).view(complex) / 2**0.5
gain = (abs(h[:, 0]) ** 2).sum(axis=1)
heard = abs(h[:, 1:] @ h[:, 0, :, None].conj())[..., 0] ** 2 / gain[:, None]
areas = rng.exponential(size=(draws, 32)).cumsum(axis=1)
for density in [1e-3, 1e-2, 1e-1]:
    leak = (heard * (np.pi * density / areas) ** 2).max(axis=1)
    outage = [np.mean(np.log2((1 + p * gain) / (1 + p * leak)) <= 1) for p in 10 ** (powers / 10)]
    (line,) = plt.semilogy(powers, outage, "o", label=f"density = {density}")
    fine = np.linspace(-6, 12, 82)
    plt.semilogy(fine, [exact(db, density) for db in fine], color=line.get_color())
plt.gca().set(xlabel="Transmit power (dB)", ylabel="Outage probability")
plt.legend()
plt.savefig("poisson.pdf")
