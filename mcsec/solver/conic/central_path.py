"""Newton's method with ellipsoids or limits, kept on course by following a central path.

Each norm s_c = |B_c^H w| of the problem has an upper bound sigma_c and a price t_c. The norms are
the eavesdroppers', the limits', |E_r^H w|, |E_e^H w| and |w| itself. The problem ties them:

    sigma_k = Y - weight_k sigma_e             sigma_j = budget_j - radius_j sigma_w
    t_r = 1      t_e = sum(weight_k t_k)       t_w = sum(radius_j t_j)       sum(t_k) = beta(X, Y)

As in `newton`, multipliers lambda = t / sigma give the beam, w = (sum lambda_c B_c B_c^H)^-1 h_r,
and the duals v_c = lambda_c B_c^H w. What remains is t_c sigma_c (1 - s_c / sigma_c) = 0: a norm is
free of charge, or is nulled, or meets its bound. Guessing which of the three holds would cycle. So
each step aims at a small positive product, as an interior-point method does. Its system has one
unknown for each norm, where the cone program's has one for each real coordinate as well.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mcsec.numerics.floats import clamp
from mcsec.solver.conic.algebra import (
    barrier,
    eliminate,
    hermitian_inverse,
    largest,
    length,
    summed,
)
from mcsec.solver.conic.certificate import GeneralDuals, Iterate
from mcsec.solver.conic.problem import Norms, RealGeneral, RealProblem

# Tuned on Rayleigh draws. They change the number of steps, never an answer's proof.
_FIRST_LENGTH = 0.7
_FIRST_PRODUCT = 0.2
_FIRST_SLACK = 0.5
_LEAST_CENTRING = 1e-4
_TO_BOUNDARY = 0.93, 0.999


class PathState(NamedTuple):
    """A point near the central path. All its entries are positive. N is K + L + 3."""

    t: Float[Array, "N draw"]
    sigma: Float[Array, "N draw"]
    slack: Float[Array, "N draw"]  # 1 - s / sigma, once the steps have made up their errors


class _Fixed(NamedTuple):
    """The quantities that no step changes.

    A step's unknowns are the changes of the t_k and t_j, of sigma_r, sigma_e and sigma_w, and of Y.
    """

    problem: RealProblem
    weights: Float[Array, "K draw"]
    norms: tuple[Norms, Norms, Norms]  # All but |w|
    outer: Float[Array, "N d d draw"]  # B_c B_c^H
    gains: Float[Array, "N draw"]  # Its trace
    size: Float[Array, " draw"]  # |h_r|
    to_t: Float[Array, "N unknown draw"]  # From the unknowns to the changes of t
    to_sigma: Float[Array, "N unknown draw"]


class _Landing(NamedTuple):
    """The optimum as a step predicts it. There v_c = B_c^H (multipliers_c w + growth_c z)."""

    z: Float[Array, "d2 draw"]
    w: Float[Array, "d2 draw"]
    multipliers: Float[Array, "N draw"]
    growth: Float[Array, "N draw"]


def central_path(
    problem: RealProblem, state: PathState, done: Array, steps: Array | int
) -> tuple[PathState, Iterate]:
    """Take `steps` steps after `done` earlier ones. If there were none, `state` is not read."""
    assert problem.general is not None
    fixed = _fixed(problem, problem.general)
    first = _start(fixed, problem.general)
    state = jax.tree.map(lambda new, old: jnp.where(done == 0, new, old), first, state)
    shapes = _Landing(problem.h_r, problem.h_r, state.t, state.t)
    state, landing = lax.fori_loop(
        jnp.int32(0),
        steps,
        lambda index, held: _step(fixed, held[0], done + index),
        (state, jax.tree.map(jnp.zeros_like, shapes)),
    )
    v, mu, errors = (
        multipliers[:, None] * norms.heard(landing.w) + growth[:, None] * norms.heard(landing.z)
        for norms, multipliers, growth in zip(
            fixed.norms,
            _parts(fixed, landing.multipliers),
            _parts(fixed, landing.growth),
            strict=True,
        )
    )
    general = GeneralDuals(barrier(errors), barrier(mu))
    return state, Iterate(landing.w, barrier(v), jnp.zeros_like(problem.eps_e), general)


def _parts(fixed: _Fixed, x: Float[Array, "N draw"]) -> tuple[Array, Array, Array]:
    """Return the rows of the eavesdroppers, of the limits, and of the two errors."""
    count = len(fixed.weights)
    return x[:count], x[count:-3], x[-3:-1]


def _fixed(problem: RealProblem, general: RealGeneral) -> _Fixed:
    (size, draws), dtype = problem.h_r.shape, problem.h_r.dtype
    unheard = (0, 0), (0, 0), (0, size - problem.span), (0, 0)
    eavesdroppers = Norms(barrier(jnp.pad(problem.eavesdroppers.matrices, unheard)))
    norms = eavesdroppers, general.limits, general.errors
    identity = np.eye(size // 2, dtype=dtype)[None, :, :, None]
    ball = jnp.broadcast_to(identity, (1, size // 2, size // 2, draws))
    outer = barrier(jnp.concatenate([*(one.outer_products() for one in norms), ball]))
    count, total = len(general.weights), len(outer)
    gains = barrier(summed(outer.reshape(total, -1, draws)[:, :: size // 2 + 1], 1))

    # ties[c, c'] is the weight or the radius with which t_c' enters t_c.
    row, column = np.arange(total)[:, None, None], np.arange(total + 1)[None, :, None]
    factors = jnp.concatenate([general.weights, general.radii, jnp.zeros((4, draws), dtype)])
    factors = barrier(factors)

    def is_tied(wide: np.ndarray, narrow: np.ndarray) -> np.ndarray:
        return wide == np.where(narrow < count, total - 2, total - 1)

    own = row == column
    to_t = jnp.where(is_tied(row, column), factors[None], 0) + (own & (row < total - 3)).astype(
        dtype
    )
    with_y = own & (row >= total - 3) | (row < count) & (column == total)
    to_sigma = with_y.astype(dtype) - jnp.where(is_tied(column, row), factors[:-1, None], 0)
    size_r = length(problem.h_r)
    return _Fixed(
        problem, general.weights, norms, outer, gains, size_r, barrier(to_t), barrier(to_sigma)
    )


def _start(fixed: _Fixed, general: RealGeneral) -> PathState:
    """Return bounds that a beam of no special direction would meet, with prices to match."""
    gains_e, _, gains_errors = _parts(fixed, jnp.sqrt(fixed.gains / fixed.outer.shape[1]))
    norm = barrier(_FIRST_LENGTH * general.reach)[None]
    product = _FIRST_PRODUCT * fixed.size[None] * norm
    errors = barrier(gains_errors * norm + product)
    leak = largest(gains_e)[None] * norm / 4 + product
    sigma_k = leak + (1 - fixed.weights) * errors[1:]
    # A budget of 0 would leave no room to start in. The certificate forgives this much.
    least = 16 * float(jnp.finfo(norm.dtype).eps) * norm
    sigma_j = jnp.maximum(general.budgets - general.radii * norm, least)
    t_k, t_j = jnp.full_like(sigma_k, 1 / len(sigma_k)), barrier(product / sigma_j)
    wide = jnp.ones_like(fixed.size), summed(fixed.weights * t_k), summed(general.radii * t_j)
    t = jnp.concatenate([t_k, t_j, jnp.stack(wide)])
    return PathState(t, jnp.concatenate([sigma_k, sigma_j, errors, norm]), jnp.zeros_like(t))


def _step(fixed: _Fixed, state: PathState, done: Array) -> tuple[PathState, _Landing]:
    t, sigma, slack = state
    info = jnp.finfo(t.dtype)
    precision, tiny = float(info.eps), float(info.tiny)
    # Greater multipliers would cost the inverse its digits. So a norm that is nearly nulled is
    # evaluated at a looser bound, and the linear model covers the rest of the way.
    least = t * fixed.gains * barrier(precision**0.5 * sigma[-1] / fixed.size)[None]
    loose = barrier(jnp.maximum(sigma, least))
    multipliers = barrier(t / loose)

    inverse = hermitian_inverse(summed(multipliers[:, None, None] * fixed.outer))
    z = barrier(summed(inverse * fixed.problem.h_r[None], 1))
    heard = [norms.heard(z) for norms in fixed.norms]
    s = barrier(jnp.sqrt(jnp.concatenate([summed(x * x, 1) for x in (*heard, z[None])])))
    mixed = [norms.mixed(x) for norms, x in zip(fixed.norms, heard, strict=True)]
    per_s = barrier(1 / (s + tiny))
    normals = barrier(jnp.concatenate([*mixed, z[None]]) * per_s[:, None])
    pulls = barrier(summed(inverse[None] * normals[:, None], 2))
    coupling = barrier(summed(normals[:, None] * pulls[None], 2))

    # Linearise s / sigma + slack = 1, and t sigma slack = product. Two sides stand beside the
    # unknowns: one for a product of 0, and one for each unit of it.
    used, exact = barrier(s / loose), barrier(sigma / loose)
    slack = barrier(jnp.where(done == 0, jnp.maximum(1 - used, _FIRST_SLACK), slack))
    per_t, per_sigma, bought = barrier(1 / t), barrier(1 / sigma), barrier(multipliers * s)
    by_t = barrier((slack + used * (1 - exact)) * loose * per_t)
    by_sigma = barrier(used + slack * loose * per_sigma)
    pushes = barrier(
        (used * exact)[:, None] * fixed.to_t - (used * multipliers)[:, None] * fixed.to_sigma
    )
    matrix = summed(coupling[:, :, None] * pushes[None], 1)
    matrix += by_t[:, None] * fixed.to_t + by_sigma[:, None] * fixed.to_sigma
    push = barrier(bought * (1 - exact))
    sides = s * (2 - exact) - loose - summed(coupling * push[None], 1), loose * per_t * per_sigma
    system = jnp.concatenate([barrier(matrix), *(barrier(side)[:, None] for side in sides)], 1)
    solved = eliminate(jnp.concatenate([system, _balance(fixed, state, bought)[None]]))
    solved = barrier(solved.swapaxes(0, 1))
    dt, dsigma = (
        barrier(summed(to[None] * solved[:, None], 2)) for to in (fixed.to_t, fixed.to_sigma)
    )
    push = barrier(push + used * (exact * dt[0] - multipliers * dsigma[0]))
    landing = _Landing(z, z - summed(pulls * push[:, None]), multipliers, push * per_s)

    def changes(product: Array) -> tuple[PathState, Array]:
        """Return the relative changes that aim at a product, and how far they can go, up to 2."""
        of_t, of_sigma = (
            barrier((x[0] + product[None] * x[1]) * per)
            for x, per in ((dt, per_t), (dsigma, per_sigma))
        )
        of_slack = barrier(product[None] * per_t * per_sigma / slack - 1 - of_t - of_sigma)
        fall = largest(-jnp.minimum(jnp.minimum(of_t, of_sigma), of_slack))
        return PathState(of_t, of_sigma, of_slack), barrier(1 / jnp.maximum(fall, 0.5))

    # Mehrotra's rule: the further a step toward 0 could go, the smaller the next product.
    of_t, of_sigma = dt[0] * per_t, dsigma[0] * per_sigma
    fall = largest(jnp.maximum(-jnp.minimum(of_t, of_sigma), 1 + of_t + of_sigma))
    short = barrier(1 - 1 / jnp.maximum(fall, 1))
    product = jnp.maximum(short * short, _LEAST_CENTRING) * summed(t * sigma * slack) / len(t)
    floor = precision**0.9 * fixed.size * sigma[-1]
    moves, room = changes(barrier(jnp.maximum(product, floor)))
    share = barrier(jnp.minimum(clamp(1 - short / 5, *_TO_BOUNDARY) * room, 1))[None]
    state = PathState(t, sigma, slack)
    return jax.tree.map(lambda x, move: x + x * (share * move), state, moves), landing


def _balance(fixed: _Fixed, state: PathState, bought: Array) -> Float[Array, "column draw"]:
    """Return the linearised equation sum(t_k) = beta, as a row of the step's system.

    `bought` holds the lengths of the duals. The rate is stationary at the optimum, so beta is
    differentiated at a fixed rate, as in Dinkelbach's method.
    """
    t, sigma, count = state.t, state.sigma, len(fixed.weights)
    precision = float(jnp.finfo(t.dtype).eps)
    noise = jnp.clip(fixed.problem.noise_std, precision * sigma[-1], 1 / precision) ** 2
    y = sigma[0] + fixed.weights[0] * sigma[-2]
    x = barrier(jnp.maximum(summed(bought * sigma) - sigma[-3], y))
    per_y = barrier((noise + x * x) / (x * (noise + y * y)))
    slope = per_y * noise / (noise + y * y) * (1 - (y / x) ** 2)
    place = np.arange(len(t) + 3)[:, None]
    row = jnp.where(place == len(t), -barrier(slope)[None], (place < count).astype(t.dtype))
    return barrier(
        jnp.where(place == len(t) + 1, barrier(per_y * y - summed(t[:count]))[None], row)
    )
