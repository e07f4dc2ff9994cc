"""Newton's method with ellipsoids or limits, kept on course by following a central path.

Each norm s_c = |B_c^H w| of the problem has an upper bound sigma_c and a price t_c. The norms are
the eavesdroppers', the limits', |E_r^H w|, |E_e^H w| and |w| itself. The problem ties them:

    sigma_k = Y - weight_k sigma_e             sigma_j = budget_j - radius_j sigma_w
    t_r = 1      t_e = sum(weight_k t_k)       t_w = sum(radius_j t_j)       sum(t_k) = beta(X, Y)

Without shapes, both errors are multiples of |w|, and need no norms of their own.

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
from mcsec.solver.conic.certificate import GeneralDuals, Iterate
from mcsec.solver.conic.problem import General, Norms, ReducedProblem
from mcsec.solver.linalg import (
    barrier,
    eliminate,
    interleaved_inverse,
    largest,
    length,
    summed,
)

# Tuned on Rayleigh draws. They change the number of steps, never an answer's proof.
_FIRST_LENGTH = 0.7
_FIRST_PRODUCT = 0.2
_FIRST_SLACK = 0.5
_LEAST_CENTRING = 1e-4
_TO_BOUNDARY = 0.93, 0.999


class PathState(NamedTuple):
    """A point near the central path. All its entries are positive.

    The rows are the N norms, of which |w| is the last, and then the limit on power. That limit has
    no channel, so its slack is 1, and it needs no unknown in a step's system.
    """

    t: Float[Array, "row draw"]
    sigma: Float[Array, "row draw"]
    slack: Float[Array, "row draw"]  # 1 - s / sigma, once the steps have made up their errors


class _PathTerms(NamedTuple):
    """The quantities that no step changes.

    A step's unknowns are the changes of the t_k and t_j, of the other norms' sigma, and of Y.
    """

    problem: ReducedProblem
    general: General
    norms: tuple[Norms, ...]  # The eavesdroppers', the limits', and the shapes' if there are any
    outer: Float[Array, "N d d draw"]  # B_c B_c^H
    gains: Float[Array, "N draw"]  # Its trace
    size: Float[Array, " draw"]  # |h_r|
    to_t: Float[Array, "N unknown draw"]  # From the unknowns to the changes of t
    to_sigma: Float[Array, "N unknown draw"]

    def parts(self, x: Float[Array, "N draw"]) -> list[Array]:
        """Split the rows by `norms`. The last part is the row of |w|."""
        return jnp.split(x, np.cumsum([len(norms.matrices) for norms in self.norms]))

    def errors(self, sigma: Float[Array, "N draw"]) -> Float[Array, "2 draw"]:
        """Return the bounds on the receiver's error and on the eavesdroppers' widest."""
        balls = self.general.balls
        return sigma[-3:-1] if balls is None else balls * sigma[-1:]


class _Prediction(NamedTuple):
    """The optimum as a step predicts it. There v_c = B_c^H (multipliers_c w + growth_c z)."""

    z: Float[Array, "d2 draw"]
    w: Float[Array, "d2 draw"]
    multipliers: Float[Array, "N draw"]
    growth: Float[Array, "N draw"]
    t: Float[Array, "N draw"]


def central_path(
    problem: ReducedProblem, state: PathState, done: Array, steps: Array | int
) -> tuple[PathState, Iterate]:
    """Take `steps` steps after `done` earlier ones. If there were none, `state` is not read."""
    assert problem.general is not None
    fixed = _path_terms(problem, problem.general)
    state = jax.tree.map(lambda new, old: jnp.where(done == 0, new, old), _start(fixed), state)
    shapes = _Prediction(problem.h_r, problem.h_r, fixed.gains, fixed.gains, fixed.gains)
    state, landing = lax.fori_loop(
        jnp.int32(0),
        steps,
        lambda index, held: _step(fixed, held[0], done + index),
        (state, jax.tree.map(jnp.zeros_like, shapes)),
    )
    return state, _iterate(fixed, landing)


def _iterate(fixed: _PathTerms, landing: _Prediction) -> Iterate:
    factors = zip(fixed.parts(landing.multipliers), fixed.parts(landing.growth), strict=True)
    heard = [(norms.heard(landing.w), norms.heard(landing.z)) for norms in fixed.norms]
    v, mu, *others = (
        barrier(multipliers[:, None] * w + growth[:, None] * z)
        for (multipliers, growth), (w, z) in zip(
            factors, [*heard, (landing.w[None], landing.z[None])], strict=True
        )
    )
    errors, balls = others[0], fixed.general.balls
    if balls is not None:
        # The errors take as much of the dual of |w| as their prices allow.
        prices = jnp.stack(
            [jnp.ones_like(fixed.size), summed(fixed.general.weights * landing.t[: len(v)])]
        )
        most = jnp.maximum(length(errors[0]), summed(balls * prices))
        errors = barrier(errors * barrier(prices / most[None])[:, None])
    duals = GeneralDuals(errors, jnp.pad(mu, ((0, 1), (0, 0), (0, 0))))
    return Iterate(landing.w, v, jnp.zeros_like(fixed.general.weights), duals)


def _path_terms(problem: ReducedProblem, general: General) -> _PathTerms:
    (size, draws), dtype = problem.h_r.shape, problem.h_r.dtype
    unheard = (0, 0), (0, 0), (0, size - problem.heard), (0, 0)
    eavesdroppers = Norms(barrier(jnp.pad(problem.eavesdroppers.matrices, unheard)))
    shapes = [general.errors] if general.balls is None else []
    norms = eavesdroppers, Norms(general.limits.matrices[:-1]), *shapes
    identity = np.eye(size // 2, dtype=dtype)[None, :, :, None]
    ball = jnp.broadcast_to(identity, (1, size // 2, size // 2, draws))
    outer = barrier(jnp.concatenate([*(one.outer_products() for one in norms), ball]))
    count, total = len(general.weights), len(outer)
    gains = barrier(summed(outer.reshape(total, -1, draws)[:, :: size // 2 + 1], 1))

    # Each t_k and t_j enters the price of one other norm, with a weight or a radius as its factor.
    priced = count + len(general.radii) - 1
    weights = general.weights if general.balls is None else problem.eps_e
    factors = jnp.concatenate([weights, general.radii[:-1]])
    factors = barrier(jnp.pad(factors, ((0, total + 1 - priced), (0, 0))))
    entered = np.where(
        (np.arange(total + 1) < count) & (general.balls is None), total - 2, total - 1
    )
    row, column = np.arange(total)[:, None, None], np.arange(total + 1)[None, :, None]
    to_t = jnp.where(row == entered[column], factors[None], 0)
    to_t += ((row == column) & (row < priced)).astype(dtype)
    is_own = (row == column) & (row >= priced) | (row < count) & (column == total)
    to_sigma = is_own.astype(dtype) - jnp.where(column == entered[row], factors[:-1, None], 0)
    ties = barrier((to_t, to_sigma))
    return _PathTerms(problem, general, norms, outer, gains, length(problem.h_r), *ties)


def _start(fixed: _PathTerms) -> PathState:
    """Return bounds that a beam of no special direction would meet, with prices to match."""
    general, gains = fixed.general, jnp.sqrt(fixed.gains / fixed.outer.shape[1])
    norm = barrier(_FIRST_LENGTH * general.reach)[None]
    product = _FIRST_PRODUCT * fixed.size[None] * norm
    # A budget of 0 would leave no room to start in. The certificate forgives this much.
    least = 16 * float(jnp.finfo(norm.dtype).eps) * norm
    sigma_j = barrier(jnp.maximum(general.budgets - general.radii * norm, least))
    t_k, t_j = jnp.full_like(general.weights, 1 / len(general.weights)), barrier(product / sigma_j)
    prices = jnp.stack([jnp.ones_like(fixed.size), summed(general.weights * t_k)])
    t_w = summed(general.radii * t_j)[None]
    if general.balls is None:
        errors = barrier(gains[-3:-1] * norm + product)
        t, sigma = [prices, t_w], [errors, norm]
    else:
        errors = general.balls * norm
        t, sigma = [t_w + summed(general.balls * prices)[None]], [norm]
    leak = largest(gains[: len(t_k)])[None] * norm / 4 + product
    sigma_k = leak + (1 - general.weights) * errors[1:]
    prices = jnp.concatenate([t_k, t_j[:-1], *t, t_j[-1:]])
    bounds = jnp.concatenate([sigma_k, sigma_j[:-1], *sigma, sigma_j[-1:]])
    return PathState(prices, bounds, jnp.ones_like(prices))


def _step(fixed: _PathTerms, state: PathState, done: Array) -> tuple[PathState, _Prediction]:
    point = _response_to(fixed, state)
    first = jnp.pad(jnp.maximum(1 - point.used, _FIRST_SLACK), ((0, 1), (0, 0)), constant_values=1)
    state = state._replace(slack=barrier(jnp.where(done == 0, first, state.slack)))
    dt, dsigma = _directions(fixed, state, point)
    push = point.catching_up + point.used * (
        point.exact * dt[0, :-1] - point.multipliers * dsigma[0, :-1]
    )
    w = point.z - summed(point.pulls * barrier(push)[:, None])
    landing = _Prediction(point.z, w, point.multipliers, push * point.per_s, (state.t + dt[0])[:-1])
    return _moved(fixed, state, dt, dsigma), landing


class _Response(NamedTuple):
    """The beam z of a state's multipliers, with the derivatives that `LassoPoint` describes.

    Huge multipliers would cost the inverse its digits. So a norm that is nearly nulled is taken at
    a `loose` bound in place of sigma, and the linear model covers the rest of the way.
    """

    loose: Float[Array, "N draw"]
    exact: Float[Array, "N draw"]  # sigma / loose
    multipliers: Float[Array, "N draw"]
    z: Float[Array, "d2 draw"]
    s: Float[Array, "N draw"]
    per_s: Float[Array, "N draw"]
    used: Float[Array, "N draw"]  # s / loose
    catching_up: Float[Array, "N draw"]  # The push that takes the bound from `loose` to sigma
    pulls: Float[Array, "N d2 draw"]
    coupling: Float[Array, "N N draw"]


def _response_to(fixed: _PathTerms, state: PathState) -> _Response:
    t, sigma, info = state.t[:-1], state.sigma[:-1], jnp.finfo(state.t.dtype)
    least = t * fixed.gains * barrier(float(info.eps) ** 0.5 * sigma[-1] / fixed.size)[None]
    loose = barrier(jnp.maximum(sigma, least))
    multipliers, exact = barrier((t / loose, sigma / loose))
    inverse = interleaved_inverse(summed(multipliers[:, None, None] * fixed.outer))
    z = barrier(summed(inverse * fixed.problem.h_r[None], 1))
    heard = [norms.heard(z) for norms in fixed.norms]
    s = barrier(jnp.sqrt(jnp.concatenate([summed(x * x, 1) for x in (*heard, z[None])])))
    mixed = [norms.mixed(x) for norms, x in zip(fixed.norms, heard, strict=True)]
    per_s, used = barrier((1 / (s + float(info.tiny)), s / loose))
    normals = barrier(jnp.concatenate([*mixed, z[None]]) * per_s[:, None])
    pulls = barrier(summed(inverse[None] * normals[:, None], 2))
    coupling = barrier(summed(normals[:, None] * pulls[None], 2))
    catching_up = barrier(multipliers * s * (1 - exact))
    return _Response(loose, exact, multipliers, z, s, per_s, used, catching_up, pulls, coupling)


def _directions(
    fixed: _PathTerms, state: PathState, point: _Response
) -> tuple[Float[Array, "2 row draw"], Float[Array, "2 row draw"]]:
    """Linearise s / sigma + slack = 1 and t sigma slack = product, for the changes of t and sigma.

    Each comes in two parts: the change for a product of 0, and that for each unit of product.
    """
    t, sigma, slack = (x[:-1] for x in state)
    used, exact, total = point.used, point.exact, len(t)
    by_t = barrier((slack + used * (1 - exact)) / point.multipliers)
    by_sigma = barrier(used + slack / exact)
    per_t, per_sigma = barrier((used * exact, used * point.multipliers))
    pushes = barrier(per_t[:, None] * fixed.to_t - per_sigma[:, None] * fixed.to_sigma)
    matrix = summed(point.coupling[:, :, None] * pushes[None], 1)
    matrix += by_t[:, None] * fixed.to_t + by_sigma[:, None] * fixed.to_sigma

    # The price of power changes by product / spare - price + (price / spare) d sigma_w, and so
    # does t_w, which acts on the equations through `through`.
    price, per_spare = state.t[-1:], barrier(1 / state.sigma[-1:])
    is_w = np.arange(total + 1)[:, None] == total - 1
    through = barrier(point.coupling[:, -1] * per_t[-1:] + jnp.where(is_w[:-1], by_t, 0))
    matrix += through[:, None] * barrier(jnp.where(is_w, price * per_spare, 0))[None]
    error = (
        point.s * (2 - exact) - point.loose - summed(point.coupling * point.catching_up[None], 1)
    )
    sides = error + through * price, 1 / (t * exact) - through * per_spare
    system = jnp.concatenate([barrier(matrix), *(barrier(side)[:, None] for side in sides)], 1)
    balance = _balance(fixed, t, sigma, point.multipliers * point.s)
    solved = barrier(eliminate(jnp.concatenate([system, balance[None]])).swapaxes(0, 1))

    dt, dsigma = (summed(to[None] * solved[:, None], 2) for to in (fixed.to_t, fixed.to_sigma))
    growth = solved[:, total - 1 : total]
    dprice = barrier(jnp.stack([-price, per_spare]) + (price * per_spare)[None] * growth)
    dt, dsigma = barrier((dt + jnp.where(is_w[None, :-1], dprice, 0), dsigma))
    return barrier((jnp.concatenate([dt, dprice], 1), jnp.concatenate([dsigma, -growth], 1)))


def _balance(
    fixed: _PathTerms, t: Array, sigma: Array, bought: Array
) -> Float[Array, "column draw"]:
    """Return the linearised equation sum(t_k) = beta, as a row of the step's system.

    `bought` holds the lengths of the duals. The rate is stationary at the optimum, so beta is
    differentiated at a fixed rate, as in Dinkelbach's method.
    """
    weights, errors = fixed.general.weights, fixed.errors(sigma)
    precision = float(jnp.finfo(t.dtype).eps)
    noise = jnp.clip(fixed.problem.noise_std, precision * sigma[-1], 1 / precision) ** 2
    y = sigma[0] + weights[0] * errors[1]
    x = barrier(jnp.maximum(summed(bought * sigma) - errors[0], y))
    per_y = barrier((noise + x * x) / (x * (noise + y * y)))
    slope = per_y * noise / (noise + y * y) * (1 - (y / x) ** 2)
    slope, lack = barrier((slope, per_y * y - summed(t[: len(weights)])))
    place = np.arange(len(t) + 3)[:, None]
    row = jnp.where(place == len(t), -slope[None], (place < len(weights)).astype(t.dtype))
    return barrier(jnp.where(place == len(t) + 1, lack[None], row))


def _moved(fixed: _PathTerms, state: PathState, dt: Array, dsigma: Array) -> PathState:
    """Choose the next product, and go toward it as far as all entries stay positive."""
    t, sigma, slack = state
    per_t, per_sigma = barrier((1 / t, 1 / sigma))
    # Mehrotra's rule: the further a step toward 0 could go, the smaller the next product.
    of_t, of_sigma = dt[0] * per_t, dsigma[0] * per_sigma
    fall = largest(jnp.maximum(-jnp.minimum(of_t, of_sigma), 1 + of_t + of_sigma))
    short = barrier(1 - 1 / jnp.maximum(fall, 1))
    product = jnp.maximum(short * short, _LEAST_CENTRING) * summed(t * sigma * slack) / len(t)
    floor = float(jnp.finfo(t.dtype).eps) ** 0.9 * fixed.size * sigma[-2]
    product = barrier(jnp.maximum(product, floor))[None]

    of_t = barrier((dt[0] + product * dt[1]) * per_t)
    of_sigma = barrier((dsigma[0] + product * dsigma[1]) * per_sigma)
    of_slack = barrier(product * per_t * per_sigma / slack - 1 - of_t - of_sigma)
    fall = largest(-jnp.minimum(jnp.minimum(of_t, of_sigma), of_slack))
    share = barrier(jnp.minimum(clamp(1 - short / 5, *_TO_BOUNDARY) / jnp.maximum(fall, 0.5), 1))
    changes = of_t, of_sigma, of_slack
    return PathState(*(x + x * (share[None] * of) for x, of in zip(state, changes, strict=True)))
