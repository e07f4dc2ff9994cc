"""The sure way: the problem as a cone program, for the interior-point method.

With the channels and radii times `boost`, over complex w and real omega, Y, a and b:

    maximise    Re(h_r^H w) - eps_r omega - a
    subject to  |w| <= omega          |G_k^H w| <= Y - eps_k omega
                (omega ± b)² <= p (2 - weak p),  where p = a ∓ Y

For a unit h_r, boost² = max(P, 1) and weak = min(P, 1), and then 2^(rate / 2) is 1 + weak times the
optimum. So the program stays well scaled as the power falls to 0.
"""

import jax
import jax.numpy as jnp
from jax import Array

from mcsec.solver.conic.bounds import Guess
from mcsec.solver.conic.cones import Cones, follow_path
from mcsec.solver.conic.problem import Wiretaps


def interior_point(wiretaps: Wiretaps) -> Guess:
    return jax.vmap(_one_draw, in_axes=-1, out_axes=-1)(wiretaps)


def _one_draw(wiretaps: Wiretaps) -> Guess:
    count, each, span = wiretaps.hears.shape
    size, noise_std = len(wiretaps.h_r), wiretaps.noise_std
    cones = Cones(count + 2, each, size)
    length = jnp.sqrt((wiretaps.h_r**2).sum())
    length = jnp.where(length > 0, length, 1)
    precision, widest = float(jnp.finfo(noise_std.dtype).eps), wiretaps.eps_e.max()
    # Noise far below a radius no longer moves the optimum, and would only cost digits.
    least = precision**0.32 * jnp.minimum(widest, length)
    boost = jnp.clip(length / jnp.maximum(noise_std, least), 1, 1 / precision)
    weak = jnp.minimum(length / noise_std, 1) ** 2
    h_r = wiretaps.h_r * (boost / length)
    hears = wiretaps.hears.swapaxes(0, 1) * (boost / length)
    # Any radius past |h_r| leaves no rate, and duals that prove so for one do for a larger.
    eps_r, eps_e = (
        jnp.minimum(eps / length, 2) * boost for eps in (wiretaps.eps_r, wiretaps.eps_e)
    )

    def vector(heads: Array, tails: Array, rotated: tuple[Array, ...], *norm: Array) -> Array:
        """From the eavesdroppers' cones, the two cones r² <= 4 p q, and the cone of the norm."""
        p, q, r = rotated
        pair = jnp.pad(jnp.stack([p - q, r]), ((0, each - 2), (0, 0)))
        heads = jnp.concatenate([heads, p + q, norm[0][None]])
        return cones.join(heads, jnp.concatenate([tails, pair], 1), norm[1])

    sign = jnp.array([1, -1], noise_std.dtype)

    def slack(x: Array, constant: float, heard: Array) -> Array:
        w, (omega, y, a, b) = x[:-4], x[-4:]
        p = (a - sign * y) / 2
        return vector(
            y - eps_e * omega, heard, (p, constant - weak * p, omega + sign * b), omega, w
        )

    silent = jnp.zeros_like(hears[..., 0])
    variables = jnp.eye(size + 4, dtype=noise_std.dtype)
    directions = jax.vmap(slack, (0, None, 2))(
        variables, 0.0, jnp.pad(hears, ((0, 0), (0, 0), (0, size + 4 - span)))
    )
    inside = 0.4 / (1 + eps_e.max()) * variables[-4] + 0.5 * variables[-3] + variables[-2]

    t = jnp.full_like(eps_e, 0.5 / count) * boost
    q = jnp.full_like(sign, 2) * boost
    dual = vector(
        t,
        silent,
        ((1 + sign * boost / 2) / 2 + weak * q, q, jnp.full_like(sign, -1) * boost),
        2 * boost + eps_r + (eps_e * t).sum(),
        -h_r,
    )
    origin = slack(jnp.zeros_like(inside), 1.0, silent)
    s, z = follow_path(cones, origin, directions, jnp.stack([slack(inside, 1.0, silent), dual]))
    w, (t, v, _) = cones.split(s)[2], cones.split(z)
    # The best D is proportional to noise², so a little more t brings it down to the true noise's.
    distance = jnp.maximum(t[-1] - eps_r - (eps_e * t[:count]).sum(), 0) / boost
    too_much = distance * (1 - (noise_std / least) ** 2) + precision**0.8
    extra = jnp.where(noise_std < least, too_much * length / widest, 0)
    t = t[:count] + jnp.where(jnp.arange(count) == eps_e.argmax(), extra, 0)
    return Guess(w, -v[:, :count].T, t)
