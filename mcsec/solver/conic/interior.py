"""An interior-point method for the few draws that Newton's method leaves open.

With the channels and radii times `boost`, over complex w and real omega, Y, a and b:

    maximise    Re(h_r^H w) - eps_r omega - a
    subject to  |w| <= omega          |G_k^H w| <= Y - eps_k omega
                (omega ± b)² <= p (2 - weak p),  where p = a ∓ Y

For a unit h_r, boost² = max(P, 1) and weak = min(P, 1), and then 2^(rate / 2) is 1 + weak times the
optimum. So the program stays well scaled as the power falls to 0.

With ellipsoids or limits, three more variables bound |E_r^H w|, |E_e^H w| and |w|. They take the
place of eps omega, and each limit adds a cone |f_j^H w| <= budget_j omega - radius_j |w|. A budget
of 0 leaves that cone no interior. So tiny budgets may be overdrawn, at a price too high to pay.

Both the slack s and the dual z of this second-order cone program start feasible, and each step
keeps them so. Newton's equations are then a projection, done with an orthonormal basis: normal
equations would lose half the digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mcsec.solver.conic.certificate import GeneralDuals, Iterate
from mcsec.solver.conic.problem import RealProblem

_MAX_STEPS = 60
_TO_BOUNDARY = 0.99
_OVERDRAFT_PRICE = 1e5


class _Kind(NamedTuple):
    """Entries of cones that have one size."""

    heads: Float[Array, " count"]
    tails: Float[Array, "size count"]


def interior_point(problem: RealProblem) -> Iterate:
    """Solve each draw's cone program from a cold start."""
    one_draw = _spherical if problem.general is None else _general
    return jax.vmap(one_draw, in_axes=-1, out_axes=-1)(problem)


class _Scaled(NamedTuple):
    """One draw's channels times `boost` / |h_r|, which is `factor`."""

    h_r: Float[Array, " d2"]
    hears: Float[Array, "m2 K d2"]
    boost: Float[Array, ""]
    factor: Float[Array, ""]
    weak: Float[Array, ""]

    @classmethod
    def of(cls, problem: RealProblem, noise_std: Array) -> "_Scaled":
        length = _length(problem)
        boost = jnp.clip(length / noise_std, 1, 1 / float(jnp.finfo(length.dtype).eps))
        unheard = (0, 0), (0, 0), (0, len(problem.h_r) - problem.span)
        hears = jnp.pad(problem.eavesdroppers.matrices.swapaxes(0, 1) * (boost / length), unheard)
        weak = jnp.minimum(length / noise_std, 1) ** 2
        return cls(problem.h_r * (boost / length), hears, boost, boost / length, weak)


def _length(problem: RealProblem) -> Array:
    length = jnp.sqrt((problem.h_r**2).sum())
    return jnp.where(length > 0, length, 1)


def _spherical(problem: RealProblem) -> Iterate:
    length, noise_std = _length(problem), problem.noise_std
    precision, widest = float(jnp.finfo(length.dtype).eps), problem.eps_e.max()
    # Noise far below a radius no longer moves the optimum, and would only cost digits.
    least = precision**0.32 * jnp.minimum(widest, length)
    scaled = _Scaled.of(problem, jnp.maximum(noise_std, least))
    boost, count = scaled.boost, len(problem.eps_e)
    # Any radius past |h_r| leaves no rate, and duals that prove so for one do for a larger.
    eps_r, eps_e = (jnp.minimum(eps / length, 2) * boost for eps in (problem.eps_r, problem.eps_e))

    def slacks(w: Array, omega: Array, y: Array, _: Array) -> tuple[_Kind, _Kind]:
        heard = (scaled.hears * w[None, None]).sum(2)
        return _Kind(y - eps_e * omega, heard), _Kind(omega[None], w[:, None])

    t = jnp.full_like(eps_e, 0.5 / count) * boost
    dual = _Kind((2 * boost + eps_r + (eps_e * t).sum())[None], -scaled.h_r[:, None])
    w, _, (t, v), (ball, _) = _solved(scaled, slacks, (0.4 / (1 + eps_e.max()))[None], t, dual)
    # The best D is proportional to noise², so a little more t brings it down to the true noise's.
    distance = jnp.maximum(ball[0] - eps_r - (eps_e * t).sum(), 0) / boost
    too_much = distance * (1 - (noise_std / least) ** 2) + precision**0.8
    extra = jnp.where(noise_std < least, too_much * length / widest, 0)
    return Iterate(w, -v.T, t + jnp.where(jnp.arange(count) == eps_e.argmax(), extra, 0))


def _general(problem: RealProblem) -> Iterate:
    assert problem.general is not None
    errors, weights, limits, radii, budgets, _ = problem.general
    # In this unit of w, one limit has equal radius and budget.
    reach = jnp.where(radii > 0, budgets / radii, 1).min()
    scaled, budgets = (
        _Scaled.of(problem, problem.noise_std / reach),
        jnp.minimum(budgets / reach, 2),
    )
    boost, count = scaled.boost, len(weights)
    may_overdraw = (radii == 0) & (budgets < 1 / _OVERDRAFT_PRICE)

    def slacks(w: Array, omega: Array, y: Array, others: Array) -> tuple[_Kind, _Kind]:
        norms, overdraft = others[:3], others[3:]
        heard = (scaled.hears * w[None, None]).sum(2)
        leaks, spread = ((one.matrices * w[None, None]).sum(2).T for one in (limits, errors))
        room = budgets * omega - radii * norms[2] + jnp.where(may_overdraw, overdraft, 0)
        heads = jnp.concatenate([y - weights * norms[1], room, overdraft])
        tails = jnp.concatenate([heard, jnp.pad(leaks, ((0, len(heard) - 2), (0, 1)))], 1)
        wide = jnp.concatenate([spread * scaled.factor, w[:, None]], 1)
        return _Kind(heads, tails), _Kind(norms, wide)

    # The duals must have sum(budgets prices) = 2 boost, and sum(radii prices) > boost.
    t, price = jnp.full_like(weights, 0.5 / count) * boost, _OVERDRAFT_PRICE * boost
    prices = jnp.where(may_overdraw, price, boost / budgets) * (0.5 / len(budgets))
    is_tightest = jnp.arange(len(budgets)) == jnp.where(radii > 0, radii / budgets, 0).argmax()
    prices += jnp.where(is_tightest, (2 * boost - (budgets * prices).sum()) / budgets, 0)
    spare = price - jnp.where(may_overdraw, prices, 0).sum()
    heads = jnp.stack([jnp.ones_like(boost), (weights * t).sum(), (radii * prices).sum()])
    dual = _Kind(heads, jnp.pad(-scaled.h_r[:, None], ((0, 0), (2, 0))))
    inside = jnp.array([0.4, boost, 0.2, 0.2, 1 / _OVERDRAFT_PRICE], boost.dtype)
    t = jnp.concatenate([t, prices, spare[None]])
    w, (_, leaks), (_, v), (_, a_and_e) = _solved(scaled, slacks, inside, t, dual)
    # Rounding lets w drift from the leaks that the cones hold, by more than a tiny budget allows.
    rows = jnp.where(may_overdraw[:, None, None], limits.matrices, 0).reshape(-1, len(w))
    w = _nearest(w, rows, leaks[:2, count:-1].T.ravel())
    duals = GeneralDuals(-a_and_e[:, :2].T, -v[:2, count:-1].T / scaled.factor)
    return Iterate(w, -v[:, :count].T, jnp.zeros_like(weights), duals)


def _solved(
    scaled: _Scaled,
    slacks: Callable[[Array, Array, Array, Array], tuple[_Kind, _Kind]],
    inside: Float[Array, " scalar"],
    t: Float[Array, " small"],
    wide: _Kind,
) -> tuple[Float[Array, " d2"], _Kind, _Kind, _Kind]:
    """Add the two cones of the rate to the given ones, and solve that program.

    Return w, the small cones' slacks, and the small and the wide cones' duals.
    `slacks` maps w, omega, Y and any other variables to the small and the wide cones, of which
    the last is that of |w|. With w = 0 and Y = 1 / 2, omega and those others are strictly feasible
    at `inside`. `t` and `wide` are strictly feasible duals, which fix the cost of each variable.
    """
    each, size = len(scaled.hears), len(scaled.h_r)
    cones = Cones(len(t) + 2, each, len(wide.heads), size)
    sign, boost, weak = jnp.array([1, -1], t.dtype), scaled.boost, scaled.weak

    def vector(small: _Kind, wide: _Kind, p: Array, q: Array, r: Array) -> Array:
        """Join those cones with the two cones r² <= 4 p q."""
        pair = jnp.pad(jnp.stack([p - q, r]), ((0, each - 2), (0, 0)))
        heads = jnp.concatenate([small.heads, p + q, wide.heads])
        return cones.join(heads, jnp.concatenate([small.tails, pair], 1), wide.tails)

    def slack(x: Array, constant: float) -> Array:
        w, omega, others, (y, a, b) = x[:size], x[size], x[size + 1 : -3], x[-3:]
        p = (a - sign * y) / 2
        return vector(*slacks(w, omega, y, others), p, constant - weak * p, omega + sign * b)

    inside = jnp.concatenate([jnp.zeros_like(scaled.h_r), inside, jnp.array([0.5, 1, 0], t.dtype)])
    directions = jax.vmap(slack, (0, None))(jnp.eye(len(inside), dtype=t.dtype), 0.0)
    q, small = jnp.full_like(sign, 2) * boost, _Kind(t, jnp.zeros((each, len(t)), t.dtype))
    dual = vector(small, wide, (1 + sign * boost / 2) / 2 + weak * q, q, -q / 2)
    origin = slack(jnp.zeros_like(inside), 1.0)
    s, z = follow_path(cones, origin, directions, jnp.stack([slack(inside, 1.0), dual]))

    def kinds(x: Array) -> tuple[_Kind, _Kind]:
        heads, small, wide = cones.split(x)
        return _Kind(heads[: len(t)], small[:, : len(t)]), _Kind(heads[cones.small :], wide)

    small, wide = kinds(s)
    return wide.tails[:, -1], small, *kinds(z)


def _nearest(w: Array, rows: Array, values: Array) -> Array:
    """Move w the least so that rows @ w = values, skipping rows that depend on earlier ones."""

    def step(
        held: tuple[Array, Array], pair: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        (w, projector), (row, value) = held, pair
        free = (projector * row[None]).sum(1)
        square = (free * row).sum()
        along = jnp.where(square > float(jnp.finfo(w.dtype).eps) ** 0.75, free / square, 0)
        return (
            w + along * (value - (row * w).sum()),
            projector - along[:, None] * free[None],
        ), None

    return lax.scan(step, (w, jnp.eye(len(w), dtype=w.dtype)), (rows, values))[0][0]


class Cones(NamedTuple):
    """Cones |tail| <= head: `small` ones with tails of `size` entries, and `wide` ones of `width`.

    A vector holds all heads, then the small tails as (size, small), then the wide ones likewise.
    """

    small: int
    size: int
    wide: int
    width: int

    @property
    def total(self) -> int:
        return self.small + self.wide

    def join(self, heads: Array, small: Array, wide: Array) -> Array:
        return jnp.concatenate([heads, small.ravel(), wide.ravel()])

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        heads, small, wide = jnp.split(x, [self.total, self.total + self.size * self.small], -1)
        outer = x.shape[:-1]
        return heads, small.reshape(*outer, self.size, -1), wide.reshape(*outer, self.width, -1)

    def heads(self, x: Array) -> Array:
        return x[..., : self.total]

    def tail_sums(self, x: Array) -> Array:
        _, small, wide = self.split(x)
        return jnp.concatenate([small.sum(-2), wide.sum(-2)], -1)

    def spread(self, each: Array) -> Array:
        """Repeat each cone's number at all of that cone's entries."""
        small, wide = np.split(np.arange(self.total, dtype=np.int32), [self.small])
        owner = np.concatenate([small, wide, np.tile(small, self.size), np.tile(wide, self.width)])
        return each.at[..., owner].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def pick(self, heads: Array | float, tails: Array | float, like: Array) -> Array:
        is_head = lax.broadcasted_iota(np.int32, like.shape, like.ndim - 1) < self.total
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
        centre = (1 - jnp.minimum(length, 1)) ** 3 * gap / cones.total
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
