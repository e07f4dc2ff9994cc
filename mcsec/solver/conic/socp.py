"""Mehrotra's interior-point method for one small second-order cone program.

A second-order cone holds the vectors (head, tail) with |tail| <= head. The program is

    minimise c.x   subject to   s = origin + x @ directions   lying in a product of such cones

Its dual variable z lies in the same cones, and has directions @ z = c. Any such pair has a gap
s.z >= 0, which is 0 at the optimum. The caller gives a pair strictly inside the cones, and so never
has to write down x or c. Each step keeps the pair feasible, and narrows the gap.

A step is Newton's, toward a point at which every cone has the same small share of the gap. It is
taken in Nesterov and Todd's scaling, which maps s and z to one point. There the changes of s and z
are the two parts of one vector, along the directions and across them. That is a projection, done
with an orthonormal basis: the usual normal equations would lose half the digits.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from mcsec.solver.driver import Solver, Status, run

_MOST_STEPS = 60
_TO_BOUNDARY = 0.99  # The share of the way to a cone's wall that a step may go.

Pair = Float[Array, "2 entry"]  # s and z, or a change in each


class Cones(NamedTuple):
    """The layout of `small` cones whose tails have `size` entries, and `wide` ones with `width`.

    A vector holds all heads, then the small tails as (size, small), then the wide ones likewise.
    """

    small: int
    size: int
    wide: int
    width: int

    @property
    def total(self) -> int:
        return self.small + self.wide

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the heads, the small tails and the wide tails."""
        heads, small, wide = jnp.split(x, [self.total, self.total + self.size * self.small], -1)
        outer = x.shape[:-1]
        return heads, small.reshape(*outer, self.size, -1), wide.reshape(*outer, self.width, -1)

    def heads(self, x: Array) -> Array:
        return x[..., : self.total]

    def tail_sums(self, x: Array) -> Array:
        _, small, wide = self.split(x)
        return jnp.concatenate([small.sum(-2), wide.sum(-2)], -1)

    def dot(self, x: Array, y: Array) -> Array:
        """Return the inner product within each cone."""
        return self.heads(x * y) + self.tail_sums(x * y)

    def spread(self, each: Array) -> Array:
        """Repeat each cone's number at all of that cone's entries."""
        small, wide = np.split(np.arange(self.total, dtype=np.int32), [self.small])
        owner = np.concatenate([small, wide, np.tile(small, self.size), np.tile(wide, self.width)])
        return each.at[..., owner].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def merged(self, for_heads: Array, for_tails: Array) -> Array:
        """Take the heads from one vector, and the tails from another."""
        place = lax.broadcasted_iota(np.int32, for_tails.shape, for_tails.ndim - 1)
        return jnp.where(place < self.total, for_heads, for_tails)

    def flipped(self, x: Array) -> Array:
        """Negate the tails, so that `dot(x, flipped(x))` is head² - |tail|², the determinant."""
        return self.merged(x, -x)


def solve(
    cones: Cones,
    origin: Float[Array, " entry"],
    directions: Float[Array, "variable entry"],
    start: Pair,
) -> Pair:
    """Go from a strictly feasible pair to one whose gap is 0, up to rounding."""
    precision = float(jnp.finfo(start.dtype).eps)

    def step(_: None, state: tuple[Pair, Status], done: Array) -> tuple[Pair, Status]:
        pair, status = state
        moved = _stepped(cones, directions, pair)
        gap, objective = (moved[0] * moved[1]).sum(), (origin * moved[1]).sum()
        helps = status.running & _stays_feasible(directions, pair, moved) & jnp.isfinite(gap)
        converged = status.converged | helps & (gap <= precision**0.8 * (1 + objective))
        return jnp.where(helps, moved, pair), Status(helps & ~converged, converged)

    first = start, Status.until(jnp.bool_(False))
    return run(Solver(lambda _: first, step, lambda _, state: state[1], _MOST_STEPS), None)[0][0]


def _stays_feasible(directions: Array, pair: Pair, moved: Pair) -> Bool[Array, ""]:
    """Near a degenerate optimum, rounding can push z off its plane by more than the gap left."""
    drift = jnp.abs((directions * (moved[1] - pair[1])[None]).sum(1))
    rounding = 16 * float(jnp.finfo(pair.dtype).eps) * jnp.abs(directions * pair[1:]).sum(1)
    return (drift <= (pair[0] * pair[1]).sum() + rounding).all()


def _stepped(cones: Cones, directions: Array, pair: Pair) -> Pair:
    """Take one step: scale, predict, correct, and scale back."""
    spread = cones.spread

    # In each cone, the scaling W is a hyperbolic reflection about an axis, times a number. It has
    # W z = W^-1 s, which is `point`. The first row of `axes` and `ratios` is W, the second W^-1.
    roots = jnp.sqrt(cones.heads(pair) ** 2 - cones.tail_sums(pair**2))  # Of the determinants
    s, z = pair / spread(roots)
    middle = (s + cones.flipped(z)) / spread(jnp.sqrt(2 + 2 * cones.dot(s, z)))
    axis = cones.merged(middle + 1, middle) / spread(jnp.sqrt(1 + cones.heads(middle)))
    ratio = jnp.sqrt(roots[0] / roots[1])
    axes, ratios = jnp.stack([axis, cones.flipped(axis)]), jnp.stack([ratio, 1 / ratio])

    def scaled(x: Array, axis: Array, ratio: Array) -> Array:
        return (axis * spread(cones.dot(axis, x)) - cones.flipped(x)) * spread(ratio)

    rows = scaled(jnp.concatenate([pair[:1], directions]), axes[1:], ratios[1:])
    point, basis = rows[0], _orthonormal(rows[1:])

    # The first pass is the predictor, which aims at a gap of 0. The second is the corrector.
    aim = partial(_aimed, cones, point, roots[0] * roots[1], basis)
    nowhere = jnp.zeros_like(pair), jnp.ones((), pair.dtype)
    moves, length = lax.fori_loop(0, 2, lambda _, earlier: aim(*earlier), nowhere)
    return pair + jnp.minimum(_TO_BOUNDARY * length, 1) * scaled(moves, axes, ratios)


def _aimed(
    cones: Cones, point: Array, determinants: Array, basis: Array, earlier: Pair, reach: Array
) -> tuple[Pair, Array]:
    """Return Newton's changes of the scaled s and z, and how many times them the cones allow.

    They make up for the second-order term of the `earlier` changes. The further those could
    `reach`, the smaller the gap that is aimed at, which is Mehrotra's rule.
    """
    spread, (ds, dz) = cones.spread, earlier
    share = (1 - jnp.minimum(reach, 1)) ** 3 * (point * point).sum() / cones.total
    # In a cone's own product, x∘y = (x.y, head(x) tail(y) + head(y) tail(x)), Newton's equation is
    # point∘(point + both changes) = (share, 0) - ds∘dz.
    wanted = cones.merged(
        spread(share - cones.dot(ds, dz)),
        -(spread(cones.heads(ds)) * dz + spread(cones.heads(dz)) * ds),
    )
    head = spread(cones.dot(cones.flipped(point), wanted) / determinants)
    both = cones.merged(head, (wanted - head * point) / spread(cones.heads(point))) - point

    def across(_: Array, x: Array) -> Array:
        return x - ((basis * x[None]).sum(1)[:, None] * basis).sum(0)

    dz = lax.fori_loop(0, 2, across, both)  # A second pass removes what rounding left.
    moves = jnp.stack([both - dz, dz])
    return moves, _room(cones, point, jnp.sqrt(determinants), moves)


def _room(cones: Cones, point: Array, root: Array, moves: Pair) -> Array:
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
