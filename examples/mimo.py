"""The MIMO secrecy capacity against three precoders, with 4, 4 and 3 antennas."""

import jax.numpy as jnp

import mcsec
from mcsec import mimo_capacity, mimo_rate


def fading(key):
    h = mcsec.fading.rayleigh(key, (7, 4))
    return {"r": h[:4], "e": h[4:]}


def gsvd(r, e, power):  # Its beams make parallel channels, among which the power is shared best.
    q, triangle = jnp.linalg.qr(jnp.vstack([r, e]))
    beams = jnp.linalg.solve(triangle, jnp.linalg.svd(q[:4])[2].conj().T)
    gains = (jnp.linalg.norm(h @ beams, axis=0) / jnp.linalg.norm(beams, axis=0) for h in (r, e))
    return mimo_capacity(*map(jnp.diag, gains), power=power).rate


schemes = {
    "Capacity": lambda r, e, power: mimo_capacity(r, e, power=power).rate,
    "GSVD": gsvd,
    "Water-filling": lambda r, e, power: mimo_rate(mimo_capacity(r, 0 * e, power=power)[2], r, e),
    "Even split": lambda r, e, power: mimo_rate(power / 4 * jnp.eye(4), r, e),
}
results = mcsec.run({"fading": fading, "scheme": schemes, "target_rate": 3.0, "draws": 20_000})
mcsec.plot.rate(results).figure.savefig("mimo-rate.pdf")
mcsec.plot.outage(results).figure.savefig("mimo-outage.pdf")
