"""A Poisson field of eavesdroppers around the transmitter, and two beams: outage against power."""

import jax
import jax.numpy as jnp

import mcsec


def fading(key, antennas):
    a, b, c = jax.random.split(key, 3)
    h = mcsec.fading.rayleigh(a, (33, antennas))
    present = jnp.arange(32) < jax.random.poisson(b, 8.0)
    amplitude = present * (1 + 99 * jax.random.uniform(c, (32,))) ** -1
    return {"h_r": h[0], "h_e": h[1], "field": amplitude[:, None] * h[1:]}


def secrecy(beam, h_r, field, power):
    leak = jnp.max(abs(field @ beam.conj()) ** 2)
    return jnp.log2((1 + power * abs(jnp.vdot(beam, h_r)) ** 2) / (1 + power * leak))


def matched(h_r, field, power):
    return secrecy(h_r / jnp.linalg.norm(h_r), h_r, field, power)


def selected(h_r, field, power):
    return secrecy(jax.nn.one_hot(jnp.argmax(abs(h_r)), len(h_r)), h_r, field, power)


study = {"fading": fading, "scheme": [matched, selected], "antennas": [2, 4, 8], "target_rate": 1.0}
results = mcsec.run(study | {"power_db": range(0, 31, 5), "draws": 50_000})
mcsec.plot.outage(results).figure.savefig("scattered.pdf")
