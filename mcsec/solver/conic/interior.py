"""An interior-point method for the few draws that Newton's method leaves open.

With the channels and radii times `boost`, over complex w and real omega, Y, a and b:

    maximise    Re(h_r^H w) - eps_r omega - a
    subject to  |w| <= omega          |G_k^H w| <= Y - eps_k omega
                (omega ± b)² <= p (2 - weak p),  where p = a ∓ Y

For a unit h_r, boost² = max(P, 1) and weak = min(P, 1), and then 2^(rate / 2) is 1 + weak times the
optimum. So the program stays well scaled as the power falls to 0.

Both the slack s and the dual z of this second-order cone program start feasible, and each step
keeps them so. Newton's equations are then a projection, done with an orthonormal basis: normal
equations would lose half the digits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mcsec.solver.conic.certificate import Iterate
from mcsec.solver.conic.problem import RealProblem

_MAX_STEPS = 60
_TO_BOUNDARY = 0.99


def interior_point(problem: RealProblem) -> Iterate:
    """Solve each draw's cone program from a cold start."""
    return jax.vmap(_one_draw, in_axes=-1, out_axes=-1)(problem)


def _one_draw(problem: RealProblem) -> Iterate:
    count, each, span = problem.hears.shape
    size, noise_std = len(problem.h_r), problem.noise_std
    cones = Cones(count + 2, each, size)
    length = jnp.sqrt((problem.h_r**2).sum())
    length = jnp.where(length > 0, length, 1)
    precision, widest = float(jnp.finfo(noise_std.dtype).eps), problem.eps_e.max()
    # Noise far below a radius no longer moves the optimum, and would only cost digits.
    least = precision**0.32 * jnp.minimum(widest, length)
    boost = jnp.clip(length / jnp.maximum(noise_std, least), 1, 1 / precision)
    weak = jnp.minimum(length / noise_std, 1) ** 2
    h_r = problem.h_r * (boost / length)
    hears = problem.hears.swapaxes(0, 1) * (boost / length)
    # Any radius past |h_r| leaves no rate, and duals that prove so for one do for a larger.
    eps_r, eps_e = (jnp.minimum(eps / length, 2) * boost for eps in (problem.eps_r, problem.eps_e))

    def vector(heads: Array, tails: Array, rotated: tuple[Array, ...], *norm: Array) -> Array:
        """Join the eavesdroppers' cones, the two cones r² <= 4 p q, and the cone of the norm."""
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
    return Iterate(w, -v[:, :count].T, t)


class Cones(NamedTuple):
    """`count` cones |tail| <= head with tails of `size` entries, and one with a tail of `last`.

    A vector holds all heads, then the equal tails as (size, count), then the last tail.
    """

    count: int  # type: ignore[assignment]
    size: int
    last: int

    def join(self, heads: Array, tails: Array, last: Array) -> Array:
        return jnp.concatenate([heads, tails.reshape(*heads.shape[:-1], -1), last], -1)

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        heads, tails, last = jnp.split(x, [self.count + 1, x.shape[-1] - self.last], -1)
        return heads, tails.reshape(*x.shape[:-1], self.size, self.count), last

    def heads(self, x: Array) -> Array:
        return x[..., : self.count + 1]

    def tail_sums(self, x: Array) -> Array:
        _, tails, last = self.split(x)
        return jnp.concatenate([tails.sum(-2), last.sum(-1, keepdims=True)], -1)

    def spread(self, each: Array) -> Array:
        """Repeat each cone's number at all of that cone's entries."""
        index = np.arange(self.count + 1, dtype=np.int32)
        owner = np.concatenate([index, np.tile(index[:-1], self.size), index[[-1] * self.last]])
        return each.at[..., owner].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def pick(self, heads: Array | float, tails: Array | float, like: Array) -> Array:
        is_head = lax.broadcasted_iota(np.int32, like.shape, like.ndim - 1) <= self.count
        return jnp.where(is_head, heads, tails)

    def flipped(self, x: Array) -> Array:
        return self.pick(x, -x, x)

    def dot(self, x: Array, y: Array) -> Array:
        return self.heads(x * y) + self.tail_sums(x * y)


def follow_path(
    cones: Cones,
    origin: Float[Array, " entry"],
    directions: Float[Array, "variable entry"],
    start: Float[Array, "2 entry"],
) -> Float[Array, "2 entry"]:
    """Follow the central path from a strictly feasible (s, z) until s.z is 0, up to rounding.

    s is `origin` plus a mix of `directions`, and z moves at right angles to those.
    """
    precision = float(jnp.finfo(start.dtype).eps)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        pair, steps, _ = state
        moved = _step(cones, directions, pair)
        s, z = moved
        gap, objective = (s * z).sum(), (origin * z).sum()
        # Near a degenerate optimum, rounding can push z off its plane by more than the gap left.
        drift = jnp.abs((directions * (z - pair[1])[None]).sum(1))
        rounding = 16 * precision * jnp.abs(directions * pair[1:]).sum(1)
        helps = (drift <= (pair[0] * pair[1]).sum() + rounding).all() & jnp.isfinite(gap)
        is_open = helps & (gap > precision**0.8 * (1 + objective)) & (steps < _MAX_STEPS)
        return jnp.where(helps, moved, pair), steps + 1, is_open

    state: tuple[Array, ...] = start, jnp.int32(1), jnp.bool_(True)
    return lax.while_loop(lambda state: state[2], advance, state)[0]


def _step(cones: Cones, directions: Array, pair: Array) -> Array:
    """Take one step of Mehrotra's predictor and corrector, with Nesterov and Todd's scaling."""
    spread = cones.spread
    roots = jnp.sqrt(cones.heads(pair) ** 2 - cones.tail_sums(pair**2))
    s, z = pair / spread(roots)
    middle = (s + cones.flipped(z)) / spread(jnp.sqrt(2 + 2 * cones.dot(s, z)))
    axis = cones.pick(middle + 1, middle, s) / spread(jnp.sqrt(1 + cones.heads(middle)))
    ratio = jnp.sqrt(roots[0] / roots[1])
    axes, ratios = jnp.stack([axis, cones.flipped(axis)]), jnp.stack([ratio, 1 / ratio])

    def scaled(x: Array, axis: Array, ratio: Array) -> Array:
        return (axis * spread(cones.dot(axis, x)) - cones.flipped(x)) * spread(ratio)

    rows = scaled(jnp.concatenate([pair[:1], directions]), axes[1:], ratios[1:])
    point, basis = rows[0], _orthonormal(rows[1:])
    square = roots[0] * roots[1]
    gap = (point * point).sum()

    def across(x: Array) -> Array:
        return x - ((basis * x[None]).sum(1)[:, None] * basis).sum(0)

    def direction(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        (ds, dz), length = state
        centre = (1 - jnp.minimum(length, 1)) ** 3 * gap / (cones.count + 1)
        wanted = cones.pick(
            spread(centre - cones.dot(ds, dz)),
            -(spread(cones.heads(ds)) * dz + spread(cones.heads(dz)) * ds),
            ds,
        )
        head = spread(cones.dot(cones.flipped(point), wanted) / square)
        both = cones.pick(head, (wanted - head * point) / spread(cones.heads(point)), ds) - point
        dz = lax.fori_loop(0, 2, lambda _, x: across(x), both)
        moves = jnp.stack([both - dz, dz])
        return moves, _room(cones, point, jnp.sqrt(square), moves)

    moves, length = lax.fori_loop(0, 2, direction, (jnp.zeros_like(pair), jnp.ones_like(gap)))
    return pair + jnp.minimum(_TO_BOUNDARY * length, 1) * scaled(moves, axes, ratios)


def _room(cones: Cones, point: Array, root: Array, moves: Array) -> Array:
    """Return how far `point`, whose determinants are `root`², can go along both moves."""
    unit = (point / cones.spread(root))[None]
    head = cones.dot(cones.flipped(unit), moves)
    tail = moves - unit * cones.spread((head + cones.heads(moves)) / (1 + cones.heads(unit)))
    return 1 / jnp.maximum(((jnp.sqrt(cones.tail_sums(tail**2)) - head) / root[None]).max(), 0.5)


def _orthonormal(rows: Array) -> Array:
    """Make the rows orthonormal, by the modified Gram-Schmidt process."""
    order = jnp.arange(len(rows))

    def step(index: Array, rows: Array) -> Array:
        row = rows[index][None]
        products = (rows * row).sum(1)
        return rows - jnp.where(order > index, products / products[index], 0)[:, None] * row

    rows = lax.fori_loop(0, len(rows) - 1, step, rows)
    return rows / jnp.sqrt((rows * rows).sum(1, keepdims=True))
