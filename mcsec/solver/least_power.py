"""The least power that guarantees a secrecy rate R. The noise has power 1, and draws are first.

With T = 2^R, a unit beam whose worst-case amplitudes are X and Y needs the power

    P = (T - 1) / (X² - T Y²)

and never reaches R if that denominator isn't positive. With one eavesdropper antenna and spherical
errors the best beam lies in a plane, and one search over its tilt maximises the denominator.

Otherwise the conic solver's duals lead the way. Those found at one power bound the rate at every
greater power too, and touch the true curve where they were found. The power at which that bound
reaches R is the next to try. Like Newton's method it converges quadratically, and from below. A
bound that never reaches R proves the rate out of reach. See docs/several-eavesdroppers.md.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.floats import from_bits, to_bits, unit_scale
from mcsec.solver import conic
from mcsec.solver.conic.certificate import Iterate, feasible_duals
from mcsec.solver.conic.problem import RealProblem, with_budgets
from mcsec.solver.explicit.geometry import Geometry, decompose, margin_quadratic, tilt_towards
from mcsec.solver.linalg import length, summed
from mcsec.solver.proofs import Channels, by_batches

Each = Float[Array, " draw"]

_MOST_SOLVES = 40
# The solver loses digits at extreme powers, so a search goes there only if it must.
_FIRST_AMPLITUDE = 1e3
_MOST_GROWTH = 100.0


def least_power(
    h_r: Complex[Array, "draw n"],
    h_e: Complex[Array, "draw K m n"],
    eps_r: Each,
    eps_e: Float[Array, "draw K"],
    rate: Each,
    shape_r: Complex[Array, "draw n n"] | None = None,
    shape_e: Complex[Array, "draw n n"] | None = None,
    h_p: Complex[Array, "draw J n"] | None = None,
    eps_p: Float[Array, "draw J"] | None = None,
    interference: Each | None = None,
) -> Each:
    """Return the least linear power whose best beam guarantees `rate`. It has no derivatives.

    That is 0 for a rate of 0, infinity where no power will do, and NaN where the solver can prove
    neither. The search aims a few billionths of a bit high, so that the power is never too low.
    """
    channels = Channels(h_r, h_e, eps_r, eps_e, shape_r, shape_e, h_p, eps_p)
    channels, rate, interference = lax.stop_gradient((channels, rate, interference))
    if h_e.shape[1:3] == (1, 1) and shape_r is None and shape_e is None and h_p is None:
        power = _in_plane(channels, rate)
    else:
        power = by_batches(_by_duals, channels.batch_size(), (channels, rate, interference))
    return jnp.where(rate > 0, jnp.where(rate < jnp.inf, power, jnp.inf), 0)


def _in_plane(channels: Channels, rate: Each) -> Each:
    """Maximise (X - sqrt(T) Y) (X + sqrt(T) Y), which has one peak where it is positive."""
    info = jnp.finfo(rate.dtype)
    rate *= 1 + float(info.eps) ** 0.75
    lengths, _ = decompose(channels.h_r, channels.h_e[:, 0, 0])
    scale = unit_scale(lengths.p, lengths.q)
    p, q, g, eps_r, eps_e = (x * scale for x in (*lengths, channels.eps_r, channels.eps_e[:, 0]))
    root = jnp.exp2(jnp.minimum(rate, info.maxexp) / 2)
    # Each factor times 1 + tilt² is a quadratic in the tilt.
    (m0, m1, m2), (s0, s1, s2) = (
        margin_quadratic(Geometry(p, q, factor * g, eps_r, factor * eps_e))
        for factor in (root, -root)
    )
    start = tilt_towards(jnp.maximum(p - root * g, 0), q)  # The first factor's peak

    def factors(tilt: Each) -> tuple[Each, Each]:
        return m0 + tilt * (m1 + tilt * m2), s0 + tilt * (s1 + tilt * s2)

    def try_bit(index: Array, tilt: Each) -> Each:
        """Positive floats are in the order of their bits, so setting those in turn bisects."""
        bits = to_bits(tilt)
        trial = from_bits(bits | (1 << (info.bits - 3 - index).astype(bits.dtype)))
        m, s = factors(trial)
        slope = ((m1 + 2 * m2 * trial) * s + m * (s1 + 2 * s2 * trial)) * (1 + trial * trial)
        rises = (m > 0) & (slope > 4 * trial * m * s) & (trial <= 1)
        return jnp.where(rises | (trial <= start), trial, tilt)

    tilt = lax.fori_loop(0, info.bits - 2, try_bit, jnp.zeros_like(start))
    m, s = (factor / (1 + tilt * tilt) for factor in factors(tilt))
    return jnp.where(m > 0, jnp.expm1(rate * math.log(2)) * (scale / m) * (scale / s), jnp.inf)


class _Search(NamedTuple):
    amplitude: Each  # The sqrt(P) to try next, which is never past the answer
    answer: Each  # Its sqrt(P), or NaN until that is known
    is_open: Bool[Array, " draw"]
    solves: Array


def _by_duals(batch: tuple[Channels, Each, Each | None]) -> Each:
    channels, rate, interference = batch
    _, problem = channels.prepared()
    precision = float(jnp.finfo(rate.dtype).eps)
    margin = precision**0.55 * jnp.minimum(rate, 1)  # A little over the solver's tolerance
    aim = rate + margin
    size = length(problem.h_r)

    def advance(search: _Search) -> _Search:
        noise_std = 1 / search.amplitude
        leak = None if interference is None else jnp.sqrt(interference) * noise_std
        found = conic.solve(problem, noise_std, leak, chosen=search.is_open)
        slope, fixed = _distances(problem, found, noise_std, leak)
        # The bound is `aim` where (beta, sqrt(P) D) is on an ellipse with its foci at ±1.
        across = summed(found.t) * jnp.exp2(-aim / 2)
        height = jnp.sqrt(jnp.expm1(aim * math.log(2)) * jnp.maximum(1 - across * across, 0))
        missing = height - fixed * search.amplitude / problem.scale
        floor = missing / slope * problem.scale

        is_proved = found.upper_bound - found.rate <= margin
        # The bound all but stands still, and rules out every power that the solver can resolve.
        is_flat = (slope <= precision**0.65 * size) & (missing * size > slope * precision**-0.5)
        # More power is of no use to an optimum that leaves some unused.
        assert found.signal_share is not None
        is_flat |= is_proved & (found.signal_share < 0.9) & (found.rate > 0)
        stalls = ~(floor > search.amplitude * (1 + 4 * precision))
        is_reached = found.rate >= jnp.where(stalls, rate - 3 * margin, rate)
        answer = jnp.where(is_reached, search.amplitude, jnp.where(is_flat, jnp.inf, jnp.nan))
        is_open = search.is_open & ~(is_reached | is_flat | stalls)
        further = jnp.minimum(floor, _MOST_GROWTH * search.amplitude)
        return _Search(
            jnp.where(is_open, further, search.amplitude),
            jnp.where(search.is_open, answer, search.answer),
            is_open,
            search.solves + 1,
        )

    # Even with no eavesdropper and no error, sqrt(P) |h_r| must be sqrt(T - 1).
    first = jnp.minimum(jnp.sqrt(jnp.expm1(aim * math.log(2))), _FIRST_AMPLITUDE)
    is_open = (rate > 0) & (rate < jnp.inf) & (size > 0)
    first = jnp.where(is_open, first / size, 1) * problem.scale
    start = _Search(first, jnp.where(is_open, jnp.nan, rate + jnp.inf), is_open, jnp.int32(0))
    end = lax.while_loop(lambda s: s.is_open.any() & (s.solves < _MOST_SOLVES), advance, start)
    return end.answer**2


def _distances(
    problem: conic.Problem, found: conic.Certificate, noise_std: Each, leak: Each | None
) -> tuple[Each, Each]:
    """Split the bound's D into the part that stays as P grows, and that which falls as 1 / sqrt(P).

    The second part is due to the primary users, whose limits don't grow with the power.
    """
    if problem.general is not None:
        problem = problem._replace(general=with_budgets(problem.general, leak, None))
    real = RealProblem.of(problem, noise_std)
    _, distance = feasible_duals(real, Iterate(found.beam, found.v, found.t, found.general))
    if real.general is None or found.general is None:
        return distance, jnp.zeros_like(distance)
    budgets, reach = real.general.budgets, real.general.reach
    paid = budgets * length(found.general.mu, 1)
    # A budget of 1 or more rules out no unit beam, so it holds at every power.
    stays = summed(jnp.where(budgets < 1, 0, paid)) + jnp.where(reach < 1, 0, distance)
    falls = summed(jnp.where(budgets < 1, paid, 0)) + jnp.where(reach < 1, reach * distance, 0)
    return stays, falls
