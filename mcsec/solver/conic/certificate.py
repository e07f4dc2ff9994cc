"""The two bounds that prove an answer, however it was found.

Any beam guarantees its own rate, which is the lower bound. Any vectors v_k and numbers t_k >= |v_k|
give an upper one:

    beta = sum(t),  D = max(|h_r - sum(G_k v_k)| - eps_r - sum(eps_k t_k), 0)
    rate <= 2 log2((hypot(1 + beta, sqrt(P) D) + hypot(1 - beta, sqrt(P) D)) / 2)

With ellipsoids and limits, take also any a with |a| <= 1, any e with |e| <= sum(eps_k t_k), and
any complex mu_j. `reach` is the least budget_j / radius_j, which no |w| can pass. Then

    r = h_r - sum(G_k v_k) - E_r a - shape_e e - sum(mu_j f_j)
    D = reach max(|r| - sum(radius_j |mu_j|), 0) + sum(budget_j |mu_j|)

The two meet at the optimum. See docs/several-eavesdroppers.md.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from mcsec.numerics.floats import hypot, log2_1p
from mcsec.solver.conic.problem import ReducedProblem
from mcsec.solver.linalg import barrier, largest, length, select, summed

# The gap at which a draw is done: in bits, or as a share of a rate below one bit.
_TOLERANCE = 1e-10
_GENERAL_TOLERANCE = 1e-9


class GeneralDuals(NamedTuple):
    """The dual variables of the ellipsoids and of the limits."""

    errors: Float[Array, "2 d2 draw"]  # a, and e over the largest eps_k
    mu: Float[Array, "L 2 draw"]


class Iterate(NamedTuple):
    """A method's candidate for the optimum: a beam of any length, and the dual variables."""

    beam: Float[Array, "d2 draw"]
    v: Float[Array, "K m2 draw"]
    t: Float[Array, "K draw"]
    general: GeneralDuals | None = None


class Certificate(NamedTuple):
    """A unit beam that guarantees `rate`, and duals that rule out more than `upper_bound`."""

    rate: Float[Array, " draw"]
    upper_bound: Float[Array, " draw"]
    beam: Float[Array, "d2 draw"]
    v: Float[Array, "K m2 draw"]
    t: Float[Array, "K draw"]
    signal_share: Float[Array, " draw"] | None = None  # The share of the power that the beam uses
    general: GeneralDuals | None = None


def certify(problem: ReducedProblem, iterate: Iterate) -> Certificate:
    """Bound the optimal secrecy rate from both sides, given any iterate.

    A beam or dual that isn't finite is replaced by zeros, which gives a valid but loose bound.
    """
    size = length(iterate.beam)
    usable = (size > 0) & (size < jnp.inf)
    beam = barrier(jnp.where(usable[None], iterate.beam * barrier(1 / size)[None], 0))
    rate, share = _lower_bound(problem, beam)

    iterate, distance = feasible_duals(problem, iterate)
    if problem.general is None:
        alone = _beyond(problem, length(problem.h_r) - problem.eps_r)
    else:
        assert iterate.general is not None
        paid = summed(problem.general.budgets * length(iterate.general.mu, 1))
        distance = barrier(problem.general.reach * distance + paid)
        alone = problem.general.reach * length(problem.h_r)
    excess = _excess(distance / problem.noise_std, summed(iterate.t))
    alone = _excess(alone / problem.noise_std, jnp.zeros_like(rate))
    usable = excess <= alone
    bound = 2 * log2_1p(jnp.where(usable, excess, alone))
    kept = select(usable, iterate, jax.tree.map(jnp.zeros_like, iterate))
    return Certificate(rate, jnp.maximum(bound, rate), beam, kept.v, kept.t, share, kept.general)


def is_open(problem: ReducedProblem, certificate: Certificate) -> Bool[Array, " draw"]:
    """Tell for each draw whether its bounds are further apart than tolerance and rounding allow."""
    tolerance = _TOLERANCE if problem.general is None else _GENERAL_TOLERANCE
    rounding = 16 * float(jnp.finfo(certificate.rate.dtype).eps)
    weak = jnp.minimum(length(problem.h_r) / problem.noise_std, 1) ** 2
    allowed = tolerance * jnp.minimum(certificate.rate, 1) + rounding * (weak + certificate.rate)
    return certificate.upper_bound - certificate.rate > allowed


def tighter(one: Certificate, other: Certificate) -> Certificate:
    """Combine two certificates of the same draws, keeping the better of each bound."""
    lower = select(one.rate > other.rate, one, other)
    upper = select(one.upper_bound < other.upper_bound, one, other)
    return upper._replace(
        rate=lower.rate,
        upper_bound=jnp.maximum(upper.upper_bound, lower.rate),
        beam=lower.beam,
        signal_share=lower.signal_share,
    )


def forgiven(norm: Array, budget: Array) -> Array:
    """Return the amplitude that counts as silence at a primary user whose channel has this norm.

    A beam of floats nulls a channel only up to rounding, so none would meet a limit of 0. Nothing
    is forgiven where the budget is well above rounding.
    """
    precision = float(jnp.finfo(norm.dtype).eps)
    return jnp.where(budget < 8 * precision**0.5 * norm, 256 * precision * norm, 0)


def _lower_bound(problem: ReducedProblem, beam: Array) -> tuple[Array, Array | None]:
    """Return the rate that a unit beam in phase with `h_r` guarantees, and its share of power."""
    eps_r, eps_e, noise_std, share = problem.eps_r, problem.eps_e, problem.noise_std, None
    if (general := problem.general) is not None:
        errors = length(general.errors.heard(beam), 1)
        eps_r, eps_e = errors[0], general.weights * errors[1:]
        leaks = length(general.limits.heard(beam), 1) - forgiven(1 - general.radii, general.budgets)
        leaks = jnp.maximum(leaks, 0) + general.radii
        amplitude = -largest(
            barrier(jnp.where(leaks <= general.budgets, -1, -general.budgets / leaks))
        )
        noise_std, share = noise_std / amplitude, amplitude * amplitude
    x = summed(problem.h_r * beam) - eps_r
    y = largest(length(problem.eavesdroppers.heard(beam), 1) + eps_e)
    floor = hypot(noise_std, y)
    excess = (x - y) / floor * ((x + y) / (hypot(noise_std, x) + floor))
    sends = (x - y > _rounding(problem)) & (noise_std < jnp.inf)
    return jnp.where(sends, 2 * log2_1p(excess), 0), share


def feasible_duals(problem: ReducedProblem, iterate: Iterate) -> tuple[Iterate, Array]:
    """Make the duals feasible, and return them with the max(..., 0) in the formula for D."""
    least = length(iterate.v, 1)
    t = jnp.where(iterate.t > least, iterate.t, least)
    rest = barrier(problem.h_r[: problem.heard] - summed(problem.eavesdroppers.mixed(iterate.v)))
    if (general := problem.general) is None:
        distance = barrier(jnp.sqrt(summed(rest * rest) + problem.unheard))
        distance = distance - summed(problem.eps_e * t) - problem.eps_r
        return iterate._replace(t=t), _beyond(problem, distance)

    assert iterate.general is not None
    (a, e), mu = iterate.general.errors, iterate.general.mu
    lengths = length(iterate.general.errors, 1)
    errors = barrier(jnp.stack([a / jnp.maximum(lengths[:1], 1), e]))
    # Where e is too long, the eavesdroppers of the widest error make up for it.
    widest = (problem.eps_e == largest(problem.eps_e)[None]).astype(a.dtype)
    short = jnp.maximum(lengths[1] - summed(general.weights * t), 0)
    t += widest * barrier(short / summed(widest))[None]
    rest = jnp.concatenate([rest, problem.h_r[problem.heard :]])
    rest = barrier(rest - summed(general.errors.mixed(errors)) - summed(general.limits.mixed(mu)))
    distance = _beyond(problem, length(rest) - summed(general.radii * length(mu, 1)))
    return iterate._replace(t=t, general=GeneralDuals(errors, mu)), distance


def _beyond(problem: ReducedProblem, distance: Array) -> Array:
    """Return the distance, or 0 if it is negative or mere rounding. A NaN passes on."""
    return jnp.where(distance <= _rounding(problem), 0, distance)


def _excess(height: Array, beta: Array) -> Array:
    """Return 2^(bound / 2) - 1, without cancellation. `height` is sqrt(P) D."""

    def rise(side: Array) -> Array:
        return jnp.where(height == 0, 0, height * (height / (hypot(side, height) + side)))

    return jnp.where(beta < 1, 0, beta - 1) + (rise(1 + beta) + rise(jnp.abs(1 - beta))) / 2


def _rounding(problem: ReducedProblem) -> Array:
    """Return the amplitude below which a value is a rounding error of `h_r`, and counts as 0."""
    return 8 * float(jnp.finfo(problem.h_r.dtype).eps) * length(problem.h_r)
