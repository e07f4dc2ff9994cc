"""The two bounds that prove an answer, however it was found.

Any beam guarantees its own rate, which is the lower bound. Any vectors v_k and numbers t_k >= |v_k|
give an upper one:

    beta = sum(t),  D = max(|h_r - sum(G_k v_k)| - eps_r - sum(eps_k t_k), 0)
    rate <= 2 log2((hypot(1 + beta, sqrt(P) D) + hypot(1 - beta, sqrt(P) D)) / 2)

The two meet at the optimum. See docs/several-eavesdroppers.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from mcsec.numerics.floats import hypot, log2_1p
from mcsec.solver.conic.algebra import barrier, largest, length, summed
from mcsec.solver.conic.problem import RealProblem

# The gap at which a draw is done: in bits, or as a share of a rate below one bit.
_TOLERANCE = 1e-10


class Iterate(NamedTuple):
    """A method's candidate for the optimum: a beam of any length, and the dual variables."""

    beam: Float[Array, "d2 draw"]
    v: Float[Array, "K m2 draw"]
    t: Float[Array, "K draw"]


class Certificate(NamedTuple):
    """A unit beam that guarantees `rate`, and duals that rule out more than `upper_bound`."""

    rate: Float[Array, " draw"]
    upper_bound: Float[Array, " draw"]
    beam: Float[Array, "d2 draw"]
    v: Float[Array, "K m2 draw"]
    t: Float[Array, "K draw"]


def certify(problem: RealProblem, iterate: Iterate) -> Certificate:
    """Bound the optimal secrecy rate from both sides, given any iterate.

    A beam or dual that isn't finite is replaced by zeros, which gives a valid but loose bound.
    """
    size = length(iterate.beam)
    usable = (size > 0) & (size < jnp.inf)
    beam = barrier(jnp.where(usable[None], iterate.beam * barrier(1 / size)[None], 0))
    rate = _lower_bound(problem, beam)

    least = length(iterate.v, 1)
    t = jnp.where(iterate.t > least, iterate.t, least)
    rest = barrier(problem.h_r[: problem.span] - summed(problem.mixed(iterate.v)))
    distance = barrier(jnp.sqrt(summed(rest * rest) + problem.unheard))
    excess = _excess(problem, distance - summed(problem.eps_e * t), summed(t))
    alone = _excess(problem, length(problem.h_r), jnp.zeros_like(rate))
    usable = excess <= alone
    bound = 2 * log2_1p(jnp.where(usable, excess, alone))
    v, t = jnp.where(usable[None, None], iterate.v, 0), jnp.where(usable[None], t, 0)
    return Certificate(rate, jnp.maximum(bound, rate), beam, v, t)


def is_open(problem: RealProblem, certificate: Certificate) -> Bool[Array, " draw"]:
    """Tell for each draw whether its bounds are further apart than tolerance and rounding allow."""
    rounding = 16 * float(jnp.finfo(certificate.rate.dtype).eps)
    weak = jnp.minimum(length(problem.h_r) / problem.noise_std, 1) ** 2
    allowed = _TOLERANCE * jnp.minimum(certificate.rate, 1) + rounding * (weak + certificate.rate)
    return certificate.upper_bound - certificate.rate > allowed


def tighter(one: Certificate, other: Certificate) -> Certificate:
    """Combine two certificates of the same draws, keeping the better of each bound."""
    higher, lower = one.rate > other.rate, one.upper_bound < other.upper_bound
    rate = jnp.maximum(one.rate, other.rate)
    return Certificate(
        rate,
        jnp.maximum(jnp.minimum(one.upper_bound, other.upper_bound), rate),
        jnp.where(higher[None], one.beam, other.beam),
        jnp.where(lower[None, None], one.v, other.v),
        jnp.where(lower[None], one.t, other.t),
    )


def _lower_bound(problem: RealProblem, beam: Array) -> Array:
    """Return the rate that a unit beam guarantees, if it is in phase with `h_r`."""
    x = summed(problem.h_r * beam) - problem.eps_r
    y = largest(length(problem.heard(beam), 1) + problem.eps_e)
    floor = hypot(problem.noise_std, y)
    excess = (x - y) / floor * ((x + y) / (hypot(problem.noise_std, x) + floor))
    return jnp.where(x - y > _rounding(problem), 2 * log2_1p(excess), 0)


def _excess(problem: RealProblem, distance: Array, beta: Array) -> Array:
    """Return 2^(bound / 2) - 1, without cancellation. `distance` is D + eps_r. NaN passes on."""
    distance = distance - problem.eps_r
    reach = jnp.where(distance <= _rounding(problem), 0, distance) / problem.noise_std

    def rise(side: Array) -> Array:
        return jnp.where(reach == 0, 0, reach * (reach / (hypot(side, reach) + side)))

    return jnp.where(beta < 1, 0, beta - 1) + (rise(1 + beta) + rise(jnp.abs(1 - beta))) / 2


def _rounding(problem: RealProblem) -> Array:
    """Return the amplitude below which a value is a rounding error of `h_r`, and counts as 0."""
    return 8 * float(jnp.finfo(problem.h_r.dtype).eps) * length(problem.h_r)
