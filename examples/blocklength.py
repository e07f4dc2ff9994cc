"""Short packets: the mean secrecy rate against the blocklength, by the normal approximation."""

import jax.numpy as jnp

import mcsec


def short_packets(h_r, h_e, power, blocklength):
    snr = power * abs(jnp.stack([h_r, h_e]) @ h_r.conj()) ** 2 / jnp.sum(abs(h_r) ** 2)
    # 3.09 standard deviations each, for an error probability and a leakage of 1e-3.
    penalty = 3.09 * jnp.sqrt((1 - (1 + snr) ** -2) / blocklength).sum() / jnp.log(2)
    return jnp.log2((1 + snr[0]) / (1 + snr[1])) - penalty


study = {"scheme": short_packets, "antennas": [1, 2, 4], "power_db": 10, "gain_e_db": -10}
results = mcsec.run(study | {"parameters": {"blocklength": [30, 100, 300, 1000, 3000, 10_000]}})
mcsec.plot.rate(results).figure.savefig("blocklength.pdf")
