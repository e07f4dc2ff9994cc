"""One stream to a receiver that combines 4 antennas, under channel errors.

With the unit combiner v, the receiver is one antenna with the channel sum(conj(v[i]) rows[i]). An
error of spectral norm eps in the rows moves that channel by at most eps, so this is the paper's
problem. The best beam for v and the best v for a beam take turns, and neither lowers the rate.
"""

from functools import partial

import jax
import jax.numpy as jnp

import mcsec


def fading(key, antennas):
    h = mcsec.fading.rayleigh(key, (5, antennas))
    return {"rows": h[:4], "h_r": h[0], "h_e": h[4]}


def combining(rows, h_e, eps_r, eps_e, power, turns=8):
    def turn(_, h_r):
        beam = mcsec.best_beam(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power)
        heard = rows @ beam.conj()
        size = jnp.linalg.norm(heard)  # It is 0 if no beam has a positive rate.
        return jnp.where(size > 0, heard.conj() @ rows / size, h_r)

    strongest = jnp.linalg.svd(rows, full_matrices=False)[0][:, 0].conj() @ rows
    return {"h_r": jax.lax.fori_loop(0, turns, turn, strongest)}


schemes = {
    "Beam and combiner in turn": combining,
    "Strongest mode": partial(combining, turns=0),
    "One antenna": "robust",
}
results = mcsec.run(
    {"fading": fading, "scheme": schemes, "antennas": 2, "eps": 0.1, "draws": 20_000}
)
mcsec.plot.rate(results).figure.savefig("combining.pdf")
