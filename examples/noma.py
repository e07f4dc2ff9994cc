"""A NOMA pair and an eavesdropper: each user's mean secrecy rate, and each user's outage."""

import jax.numpy as jnp

import mcsec


def fading(key):  # The near user, the far user and the eavesdropper.
    return {"gain": abs(mcsec.fading.rayleigh(key, 3)) ** 2 * jnp.array([1, 0.1, 0.001])}


def noma(gain, power):
    near = jnp.log2(1 + 0.1 * power * gain)  # A tenth of the power, heard after cancellation.
    far = jnp.log2(1 + power * gain) - near
    secret = jnp.maximum(jnp.array([near[0] - near[2], far[1] - far[2]]), 0)
    return {"rate": secret.sum(), "user_rate": secret}


study = {"fading": fading, "scheme": noma, "metrics": "user_rate", "distributions": "user_rate"}
results = mcsec.run(study | {"power_db": range(0, 51, 5), "target_rate": 0.5, "draws": 200_000})
results = results.assign_coords(user_rate_axis_0=["Near user", "Far user"])
results.user_rate_mean.attrs["units"] = "bit/s/Hz"
mcsec.plot.curve(results, "user_rate").figure.savefig("noma-rate.pdf")
mcsec.plot.outage(results, "user_rate").figure.savefig("noma-outage.pdf")
