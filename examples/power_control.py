"""Power control for a fixed secrecy rate. Run it with: mcsec run examples/power_control.toml"""

import jax.numpy as jnp

import mcsec


def just_enough(h_r, h_e, eps_r, eps_e, power, secret_rate):
    """Send the least power that guarantees `secret_rate`, or nothing if that is over the limit."""
    # A rate equal to the target is an outage, so aim a little above it.
    needed = mcsec.least_power(h_r, h_e, rate=secret_rate + 1e-6, eps_r=eps_r, eps_e=eps_e)
    return {"signal_power": jnp.where(needed <= power, needed, 0)}
