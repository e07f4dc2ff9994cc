"""The problem as a second-order cone program, for the few draws that Newton's method leaves open.

With the channels and radii times sqrt(P), over a complex w and real omega, Y, A and b:

    maximise    Re(h_r^H w) - eps_r omega + A
    subject to  |w| <= omega                      the beam is w / omega
                |G_k^H w| <= Y - eps_k omega      no eavesdropper hears more than Y
                |(A ± Y, omega ± b)| <= 1         the two cones of the rate

The optimum is 2^(rate / 2) (docs/several-eavesdroppers.md). As the power falls to 0 it tends to 1,
and the rate's digits would be lost. So put A = 1 - weak a and scale h_r to the length `boost`,
where boost² = max(SNR, 1) and weak = min(SNR, 1). Then 2^(rate / 2) is 1 + weak times the maximum
of Re(h_r^H w) - eps_r omega - a, and the cones of the rate become

    (omega ± b)² <= p (2 - weak p),   where p = a ∓ Y

This module states that program for one draw, with a point strictly inside it and its dual, and
`socp` solves it. The objective is never written down, as a feasible dual point implies it: each
variable's cost is the sum of the duals that it enters. The duals of the eavesdroppers' cones are
the t_k and -v_k of the upper bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mcsec.solver.conic import socp
from mcsec.solver.conic.certificate import GeneralDuals, Iterate
from mcsec.solver.conic.problem import ReducedProblem

_OVERDRAFT_PRICE = 1e5


class _Norms(NamedTuple):
    """The constraints |tails[:, i]| <= heads[i], or their duals."""

    heads: Float[Array, " count"]
    tails: Float[Array, "size count"]


class _Constraints(NamedTuple):
    """All of them but the rate's. Wide tails have the length of w, and the last is w itself."""

    small: _Norms
    wide: _Norms


class _Units(NamedTuple):
    """The scale of one draw's program. `factor` is boost / |h_r|, and multiplies the channels."""

    boost: Float[Array, ""]
    weak: Float[Array, ""]
    factor: Float[Array, ""]

    @classmethod
    def of(cls, problem: ReducedProblem, noise_std: Array) -> "_Units":
        length = _length(problem)
        boost = jnp.clip(length / noise_std, 1, 1 / float(jnp.finfo(length.dtype).eps))
        return cls(boost, jnp.minimum(length / noise_std, 1) ** 2, boost / length)


def interior_point(problem: ReducedProblem) -> Iterate:
    """Solve each draw's cone program from a cold start."""
    one_draw = _spherical if problem.general is None else _general
    return jax.vmap(one_draw, in_axes=-1, out_axes=-1)(problem)


def _spherical(problem: ReducedProblem) -> Iterate:
    length, noise_std = _length(problem), problem.noise_std
    precision, widest = float(jnp.finfo(length.dtype).eps), problem.eps_e.max()
    # Noise far below a radius no longer moves the optimum, and would only cost digits.
    least_noise = precision**0.32 * jnp.minimum(widest, length)
    units = _Units.of(problem, jnp.maximum(noise_std, least_noise))
    boost, count = units.boost, len(problem.eps_e)
    # Any radius past |h_r| leaves no rate, and duals that prove so for one do for a larger.
    eps_r, eps_e = (jnp.minimum(eps / length, 2) * boost for eps in (problem.eps_r, problem.eps_e))

    def constraints(w: Array, y: Array, others: Array) -> _Constraints:
        omega = others[0]
        leaks = _Norms(y - eps_e * omega, _heard(problem, units, w))
        return _Constraints(leaks, _Norms(omega[None], w[:, None]))

    # The dual of |w| <= omega carries the objective: its tail is the cost of w.
    t = jnp.full_like(eps_e, 0.5 / count) * boost
    ball = (2 * boost + eps_r + (eps_e * t).sum())[None], -(problem.h_r * units.factor)[:, None]
    slacks, duals = _solved(units, constraints, (0.4 / (1 + eps_e.max()))[None], t, _Norms(*ball))

    # The best D is proportional to noise², so a little more t brings it down to the true noise's.
    t, v = duals.small
    distance = jnp.maximum(duals.wide.heads[0] - eps_r - (eps_e * t).sum(), 0) / boost
    too_much = distance * (1 - (noise_std / least_noise) ** 2) + precision**0.8
    extra = jnp.where(noise_std < least_noise, too_much * length / widest, 0)
    t += jnp.where(jnp.arange(count) == eps_e.argmax(), extra, 0)
    return Iterate(slacks.wide.tails[:, -1], -v.T, t)


def _general(problem: ReducedProblem) -> Iterate:
    """Solve the program with ellipsoids or limits.

    Three more variables bound |E_r^H w|, |E_e^H w| and |w|, and take the place of eps omega. Each
    limit adds a cone |f_j^H w| <= budget_j omega - radius_j |w|. A budget of 0 leaves that cone no
    interior, so a fourth variable lets tiny budgets be overdrawn, at a price too high to pay.
    """
    assert problem.general is not None
    errors, weights, _, limits, radii, budgets = problem.general
    # In this unit of w, one limit has equal radius and budget.
    reach = jnp.where(radii > 0, budgets / radii, 1).min()
    units, budgets = _Units.of(problem, problem.noise_std / reach), jnp.minimum(budgets / reach, 2)
    boost, count = units.boost, len(weights)
    may_overdraw = (radii == 0) & (budgets < 1 / _OVERDRAFT_PRICE)

    def constraints(w: Array, y: Array, others: Array) -> _Constraints:
        omega, norms, overdraft = others[0], others[1:4], others[4:]
        heard = _heard(problem, units, w)
        leaks, spread = ((one.matrices * w[None, None]).sum(2).T for one in (limits, errors))
        room = budgets * omega - radii * norms[2] + jnp.where(may_overdraw, overdraft, 0)
        # The small cones are the eavesdroppers', the limits', and overdraft >= 0.
        heads = jnp.concatenate([y - weights * norms[1], room, overdraft])
        tails = jnp.concatenate([heard, jnp.pad(leaks, ((0, len(heard) - 2), (0, 1)))], 1)
        wide = jnp.concatenate([spread * units.factor, w[:, None]], 1)
        return _Constraints(_Norms(heads, tails), _Norms(norms, wide))

    # The limits' duals must have sum(budgets prices) = 2 boost, and sum(radii prices) > boost.
    t, price = jnp.full_like(weights, 0.5 / count) * boost, _OVERDRAFT_PRICE * boost
    prices = jnp.where(may_overdraw, price, boost / budgets) * (0.5 / len(budgets))
    is_tightest = jnp.arange(len(budgets)) == jnp.where(radii > 0, radii / budgets, 0).argmax()
    prices += jnp.where(is_tightest, (2 * boost - (budgets * prices).sum()) / budgets, 0)
    spare = price - jnp.where(may_overdraw, prices, 0).sum()
    heads = jnp.stack([jnp.ones_like(boost), (weights * t).sum(), (radii * prices).sum()])
    wide = _Norms(heads, jnp.pad(-(problem.h_r * units.factor)[:, None], ((0, 0), (2, 0))))
    inside = jnp.array([0.4, boost, 0.2, 0.2, 1 / _OVERDRAFT_PRICE], boost.dtype)
    small = jnp.concatenate([t, prices, spare[None]])
    slacks, duals = _solved(units, constraints, inside, small, wide)

    # Rounding lets w drift from the leaks that the cones hold, by more than a tiny budget allows.
    w, leaks = slacks.wide.tails[:, -1], slacks.small.tails[:2, count:-1]
    rows = jnp.where(may_overdraw[:, None, None], limits.matrices, 0).reshape(-1, len(w))
    v, mu = -duals.small.tails[:, :count].T, -duals.small.tails[:2, count:-1].T / units.factor
    general = GeneralDuals(-duals.wide.tails[:, :2].T, mu)
    return Iterate(_nearest(w, rows, leaks.T.ravel()), v, jnp.zeros_like(weights), general)


def _solved(
    units: _Units,
    constraints: Callable[[Array, Array, Array], _Constraints],
    inside: Float[Array, " other"],
    small_duals: Float[Array, " small"],
    wide_duals: _Norms,
) -> tuple[_Constraints, _Constraints]:
    """Add the two cones of the rate and solve. Return the constraints' final values and duals.

    `constraints` is linear in w, Y and the other variables, of which omega is the first. They are
    strictly feasible at w = 0, Y = 1 / 2 and `inside`. So are the duals: the small cones' start
    with these heads, and with tails of 0.
    """
    size, count, (boost, weak, _) = len(wide_duals.tails), len(small_duals), units
    sign = jnp.array([1, -1], boost.dtype)

    def flat(given: _Constraints, p: Array, q: Array, r: Array) -> Array:
        """Lay out those cones with two more, r² <= 4 p q, which is |(p - q, r)| <= p + q."""
        small, wide = given
        pair = jnp.pad(jnp.stack([p - q, r]), ((0, len(small.tails) - 2), (0, 0)))
        tails = jnp.concatenate([small.tails, pair], 1)
        return jnp.concatenate([small.heads, p + q, wide.heads, tails.ravel(), wide.tails.ravel()])

    def slacks(x: Array, constant: float) -> Array:
        w, others, (y, a, b) = x[:size], x[size:-3], x[-3:]
        half = (a - sign * y) / 2
        return flat(constraints(w, y, others), half, constant - weak * half, others[0] + sign * b)

    x = jnp.concatenate([jnp.zeros(size, sign.dtype), inside, jnp.array([0.5, 1, 0], sign.dtype)])
    directions = jax.vmap(slacks, (0, None))(jnp.eye(len(x), dtype=x.dtype), 0.0)
    each = len(constraints(x[:size], x[-3], inside).small.tails)
    cones = socp.Cones(count + 2, each, len(wide_duals.heads), size)

    # These duals of the rate's cones give a a cost of 1, and Y and b none.
    q = jnp.full_like(sign, 2) * boost
    small = _Norms(small_duals, jnp.zeros((each, count), x.dtype))
    dual = flat(_Constraints(small, wide_duals), (1 + sign * boost / 2) / 2 + weak * q, q, -q / 2)
    start = jnp.stack([slacks(x, 1.0), dual])
    s, z = socp.solve(cones, slacks(jnp.zeros_like(x), 1.0), directions, start)

    def without_rate(vector: Array) -> _Constraints:
        heads, small, wide = cones.split(vector)
        return _Constraints(
            _Norms(heads[:count], small[:, :count]), _Norms(heads[count + 2 :], wide)
        )

    return without_rate(s), without_rate(z)


def _length(problem: ReducedProblem) -> Array:
    length = jnp.sqrt((problem.h_r**2).sum())
    return jnp.where(length > 0, length, 1)


def _heard(problem: ReducedProblem, units: _Units, w: Array) -> Float[Array, "m2 K"]:
    """Return each G_k^H w, in the program's units."""
    return (problem.eavesdroppers.matrices * units.factor * w[None, None, : problem.heard]).sum(2).T


def _nearest(w: Array, rows: Array, values: Array) -> Array:
    """Move w the least so that rows @ w = values, skipping rows that depend on earlier ones."""

    def step(held: tuple[Array, Array], pair: tuple[Array, Array]) -> tuple[tuple, None]:
        (w, projector), (row, value) = held, pair
        free = (projector * row[None]).sum(1)
        square = (free * row).sum()
        along = jnp.where(square > float(jnp.finfo(w.dtype).eps) ** 0.75, free / square, 0)
        w += along * (value - (row * w).sum())
        return (w, projector - along[:, None] * free[None]), None

    return lax.scan(step, (w, jnp.eye(len(w), dtype=w.dtype)), (rows, values))[0][0]
