"""What an eavesdropper hears through artificial noise, when it combines its antennas optimally.

Its SINR over the beam's power is a^H (I + B / nu)^-1 a, where a = G^H u, B = G^H G - a a^H, and
1 / nu is the noise sent along each direction across the beam. The most within a ball is

    min over x of  eps² / x + a^H ((1 - x) I + tau B)^-1 a,    tau = x / (x nu + eps²)

over the x > 0 that keep the matrix positive definite. That is convex in x. For one antenna its
minimum is the root of a quartic, which Newton's method finds sooner than the formula does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import from_bits, to_bits
from mcsec.numerics.loops import repeat_while
from mcsec.solver.bidiagonal import Bidiagonal
from mcsec.solver.explicit.geometry import rounding

NEWTON_STEPS = 40
_UNROLLED_STEPS = 3

Each = Float[Array, "K draw"]


class _Combiner(NamedTuple):
    """The w with w[0] = 1 that minimises `cost` = sigma |w|² + tau w^H B w."""

    cost: Each
    square: Each
    jammed: Each  # w^H B w
    is_definite: Bool[Array, "K draw"]


class _Search(NamedTuple):
    x: Each
    low: Each
    high: Each
    least: Each
    open: Bool[Array, "K draw"]
    steps: Array


def gain(lengths: Bidiagonal, nu: Each) -> Each:
    """The SINR over the beam's power, for channels that are known."""
    return lengths.own[0] ** 2 / _combine(lengths, jnp.ones_like(nu), 1 / nu).cost


def best_gain(lengths: Bidiagonal, eps: Each, nu: Each) -> Each:
    """The most of `gain` within `eps`, for lengths and radii of which the largest is near 1."""
    # These floors are below rounding, and keep the minimum off the ends of its range.
    eps = jnp.maximum(eps, 2.0 ** -(jnp.finfo(eps.dtype).maxexp // 4))
    a = jnp.maximum(lengths.own[0], 2 * rounding(eps) * eps)
    low, high = (eps / (eps + a)) ** 2 / 2, 1 + lengths.next[0] ** 2 / nu
    start = jnp.clip(_start(lengths, a, eps, nu), low, high)
    search = _Search(start, low, high, (a + eps) ** 2, jnp.ones(a.shape, bool), jnp.int32(0))
    return repeat_while(
        lambda s: jnp.any(s.open), lambda s: _narrow(lengths, a, eps, nu, s), search
    ).least


def _combine(lengths: Bidiagonal, sigma: Each, tau: Each) -> _Combiner:
    """A continued fraction from the last antenna back, with no cancellation while sigma >= 0."""

    def add_antenna(later: _Combiner, pair: tuple[Each, Each]) -> tuple[_Combiner, None]:
        following, own = pair
        pivot = later.cost + tau * own * own
        passed, weight = following * _over(later.cost, pivot), following * _over(tau * own, pivot)
        return _Combiner(
            sigma + tau * following * passed,
            1 + weight * weight * later.square,
            passed * passed + weight * weight * later.jammed,
            later.is_definite & (pivot > 0),
        ), None

    jammed = lengths.next[-1] ** 2
    last = _Combiner(sigma + tau * jammed, jnp.ones_like(tau), jammed, jnp.ones(tau.shape, bool))
    pairs = lengths.next[:-1], lengths.own[1:]
    unroll = len(lengths.own) <= _UNROLLED_STEPS
    return lax.scan(add_antenna, last, pairs, reverse=True, unroll=unroll)[0]


def _start(lengths: Bidiagonal, a: Each, eps: Each, nu: Each) -> Each:
    """For one fixed combiner, the least x that neither part of the error alone would overrun."""
    w = _combine(lengths, jnp.ones_like(nu), 1 / (nu + eps * eps))
    a, across = a * lax.rsqrt(w.square), jnp.sqrt(w.jammed / w.square)
    # The positive root of 1 / x + across² / (x nu + eps²) = reach.
    reach = 1 + a / eps
    middle = (nu + across * across - reach * eps * eps) / 2
    radical = jnp.hypot(middle, eps * jnp.sqrt(reach) * jnp.sqrt(nu))
    root = jnp.where(middle > 0, (middle + radical) / nu / reach, eps * eps / (radical - middle))
    return jnp.maximum(root, eps * (across - eps) / nu)


def _narrow(lengths: Bidiagonal, a: Each, eps: Each, nu: Each, search: _Search) -> _Search:
    """A Newton step on the worst error's length, or a halving of the bracket, which must end."""

    def overrun(x: Each) -> tuple[Each, _Combiner]:
        """The error that x stands for, over eps. It falls through 1 at the minimum."""
        spread = _over(jnp.ones_like(x), x * nu + eps * eps)
        w = _combine(lengths, 1 - x, x * spread)
        along, across = eps / a * _over(w.cost, x), eps * spread
        return jnp.sqrt(_over(along * along + across * w.jammed * across, w.square)), w

    x = search.x
    length, slope, w = jax.jvp(overrun, (x,), (x,), has_aux=True)
    is_feasible = w.is_definite & (w.cost > 0)
    heard = a / w.cost
    value = jnp.where(is_feasible, eps * eps / x + a * heard, jnp.inf)
    descent = heard * (heard * x) * w.square * (length * length - 1)  # -x times the value's slope
    value, descent, step = barrier((value, descent, (1 - length) / slope))

    is_below = (value < jnp.inf) & ~(descent <= 0)
    low, high = jnp.where(is_below, x, search.low), jnp.where(is_below, search.high, x)
    stepped = x + x * step
    trusted = (value < jnp.inf) & (stepped >= low) & (stepped <= high) & jnp.isfinite(descent)
    span = to_bits(high) - to_bits(low)
    settled = trusted & (jnp.abs(descent * step) <= 4 * rounding(x) * value) | (span <= 1)
    trusted &= search.steps < NEWTON_STEPS
    x = jnp.where(trusted, stepped, from_bits(to_bits(low) + (span >> 1)))
    least = jnp.where(search.open & (value < search.least), value, search.least)
    return _Search(x, low, high, least, search.open & ~settled, search.steps + 1)


@jax.custom_jvp
def _over(top: Each, bottom: Each) -> Each:
    """A quotient whose derivative doesn't square `bottom`, which would overflow float32."""
    return top * (1 / bottom)


@_over.defjvp
def _over_jvp(primals: tuple[Each, Each], tangents: tuple[Each, Each]) -> tuple[Each, Each]:
    inverse = 1 / primals[1]
    quotient = primals[0] * inverse
    return quotient, (tangents[0] - quotient * tangents[1]) * inverse
