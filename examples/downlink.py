"""A downlink whose users overhear each other. Run it with: mcsec run examples/downlink.toml"""

import jax.numpy as jnp


def regularised(h_r, h_e, eps_r, power, loading):
    """Regularised zero-forcing to all users at equal powers, judged for the first user's message.

    The other streams are noise to that user, but the other users are taken to cancel them, as each
    can at least decode its own. So they weaken `h_r`: a `noise_covariance` would jam everyone.
    Each stream is taken at its worst, so the rate is a guarantee, and exact if `eps_r` is 0.
    """
    users = jnp.vstack([h_r, h_e.reshape(-1, len(h_r))])
    each = power / len(users)
    beams = jnp.linalg.solve(users @ users.conj().T + loading / each * jnp.eye(len(users)), users)
    beams /= jnp.linalg.norm(beams, axis=1, keepdims=True)
    interference = each * jnp.sum((abs(beams[1:].conj() @ h_r) + eps_r) ** 2)
    gain = (1 + interference) ** -0.5
    return {"beam": beams[0], "signal_power": each, "h_r": gain * h_r, "eps_r": gain * eps_r}


def sum_rate(rate, h_r, h_e):
    """Its mean is that of the secrecy sum rate, as long as all users fade alike."""
    return rate * (1 + h_e.size // len(h_r))
