"""The rates of a beam along h_r with a share of the power, and the rest as even noise across it.

An eavesdropper combines its antennas optimally against the noise. For the unit beam u, its SINR
over the beam's power is its *gain*, a^H (I + B / nu)^-1 a. Here a = G^H u, B = G^H G - a a^H, and
1 / nu is the noise's power along each direction across the beam. By the S-lemma, the most gain
within a ball of radius eps is

    min over x of  eps² / x + a^H ((1 - x) I + tau B)^-1 a,    tau = x / (x nu + eps²)

over the x > 0 that keep the matrix positive definite. That is convex in x, and Newton's method
finds it. The receiver's worst case is in closed form. `covariance` judges any noise, but is slower.

Draws are on the last axis. An antenna of zeros is still an antenna, which an error can bring to
life: only whole eavesdroppers, with a radius of 0, may be padding.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import clamp, from_bits, to_bits, unit_scale
from mcsec.numerics.loops import repeat_while
from mcsec.solver.explicit.geometry import rounding
from mcsec.solver.linalg import quotient, reflected, reflector
from mcsec.solver.scoring import NoiseStd, Rates, RatesAt, polar, rates_of

_NEWTON_STEPS = 40
_UNROLLED_STEPS = 3

Share = Float[Array, "*#draw"] | float
Each = Float[Array, "K draw"]


class _Bidiagonal(NamedTuple):
    """Each eavesdropper's channels as a few lengths, by Golub and Kahan's reflections.

    Turn the transmit space so that the beam is its first axis, and mix the eavesdropper's antennas
    unitarily. Neither changes an SINR or a Frobenius ball. Antenna j then hears only axis j, with
    amplitude `own[j]`, and axis j + 1, with `next[j]`. The rank is the lesser of m and n.
    """

    own: Float[Array, "rank K draw"]
    next: Float[Array, "rank K draw"]


def worst_case_rates(
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
    eps_r: Float[Array, "#draw"],
    eps_e: Float[Array, " K #draw"],
    share: Share,
) -> RatesAt:
    """Judge the transmission at the worst errors in the balls. A share of 1 is maximum ratio."""
    return partial(worst_case_by_share(h_r, h_e, eps_r, eps_e), share)


def worst_case_by_share(h_r: Split, h_e: Split, eps_r: Array, eps_e: Array) -> Callable[..., Rates]:
    """Do the part of `worst_case_rates` that all shares and powers have in common.

    The function returned takes those two. An accelerator that is told how many steps are `enough`
    gives a guarantee that may not be the exact worst case.
    """
    norm = polar(h_r)[0]
    scale_r = unit_scale(norm, eps_r)
    norm, eps_r = barrier((norm * scale_r, eps_r * scale_r))
    is_sent = norm > 0
    lengths, scale_e = _scaled(_bidiagonal(h_r, h_e), eps_e)

    def rates_at(share: Share, noise_std: NoiseStd, enough: int | None = None) -> Rates:
        level = _jamming_level(noise_std, share, h_r.shape[0])
        signal = _least_signal(norm, eps_r, _nu(level, scale_r)) / scale_r
        gain = _best_gain(lengths, eps_e * scale_e, _nu(level, scale_e), enough)
        return _rates(is_sent, signal, jnp.sqrt(gain) / scale_e, noise_std, share)

    return rates_at


def actual_rates(
    h_r: Complex[Split, "n draw"],
    true_r: Complex[Split, "n draw"],
    true_e: Complex[Split, "K m n draw"],
    share: Share,
) -> RatesAt:
    """Judge the transmission, which is designed on the estimate `h_r`, on the true channels."""
    is_sent = polar(h_r)[0] > 0
    links = [_scaled(_bidiagonal(h_r, h)) for h in (true_r[None, None], true_e)]

    def rates_at(noise_std: NoiseStd) -> Rates:
        level = _jamming_level(noise_std, share, h_r.shape[0])
        signal, leak = (jnp.sqrt(_gain(own, _nu(level, scale))) / scale for own, scale in links)
        return _rates(is_sent, jnp.where(is_sent, signal[0], 0), leak, noise_std, share)

    return rates_at


def _scaled(lengths: _Bidiagonal, *radii: Array) -> tuple[_Bidiagonal, Float[Array, "K draw"]]:
    """Bring each eavesdropper's lengths near 1. Also returns the factor that did so."""
    scale = barrier(unit_scale(jnp.max(jnp.maximum(*lengths), axis=0), *radii))
    return barrier(_Bidiagonal(*(x * scale[None] for x in lengths))), scale


def _jamming_level(noise_std: NoiseStd, share: Share, antennas: int) -> Share:
    """The amplitude across the beam at which a link hears as much artificial noise as its own."""
    return noise_std * jnp.sqrt(max(antennas - 1, 1) / (1 - share))


def _nu(level: Share, scale: Array) -> Array:
    """The jamming level's square in a link's unit. At the upper limit, no noise is heard."""
    info = jnp.finfo(scale.dtype)
    return barrier(
        clamp(
            (jnp.broadcast_to(level, scale.shape) * scale) ** 2,
            float(info.tiny) * 2**16,
            float(info.eps) ** -2,
        )
    )


def _least_signal(norm: Array, eps: Array, nu: Array) -> Array:
    """The root of the receiver's worst SINR over the beam's power.

    Its error points against the beam, until turning across it lets in enough noise to do worse.
    """
    lead = norm - eps
    turned = jnp.sqrt(nu / (nu + eps * eps) * (lead * (norm + eps) - nu))
    return jnp.where(nu < eps * lead, turned, lead)


def _rates(
    is_sent: Array,
    signal: Float[Array, " draw"],
    leaks: Float[Array, "K draw"],
    noise_std: NoiseStd,
    share: Share,
) -> Rates:
    rates = rates_of(barrier(signal), barrier(jnp.max(leaks, axis=0)), noise_std / jnp.sqrt(share))
    return rates._replace(eavesdropper=jnp.where(is_sent, rates.eavesdropper, 0))


def _bidiagonal(beam: Complex[Split, "n draw"], h_e: Complex[Split, "K m n draw"]) -> _Bidiagonal:
    """Reduce the channels, for a beam of any norm."""
    _, m, n, _ = h_e.shape
    rank = min(m, n)

    def next_antenna(before: list[Split], _: None) -> tuple[list[Split], tuple[Array, Array]]:
        own, column, rest = _reflect(*before)
        following, *after = _reflect(column, rest)
        if rank > 1:  # A loop's arrays must keep their shapes.
            after = [_padded(new, old.shape) for new, old in zip(after, before, strict=True)]
        return after, (own, following)

    _, *start = _reflect(beam[:, None], h_e.map(lambda x: x.transpose(2, 1, 0, 3)))
    if rank == 1:
        return _Bidiagonal(*(x[None] for x in next_antenna(start, None)[1]))
    return _Bidiagonal(*lax.scan(next_antenna, start, length=rank)[1])


def _reflect(vector: Split, matrix: Split) -> tuple[Each, Split, Split]:
    """Reflect `vector` (p, K, draw) onto its first entry, and the columns of `matrix` with it.

    That is (p, q, K, draw). Return the vector's norm, the first row, and the others transposed.
    """
    if vector.shape[0] == 0:
        vector, matrix = (_padded(x, (1, *x.shape[1:])) for x in (vector, matrix))
    mirror, norm = reflector(vector)
    matrix = reflected(matrix, mirror[:, None])
    return norm, *barrier((matrix[0], matrix[1:].map(lambda x: x.swapaxes(0, 1))))


def _padded(array: Split, shape: tuple[int, ...]) -> Split:
    widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=True)]
    return array.map(lambda x: jnp.pad(x, widths))


class _Combiner(NamedTuple):
    """The w with w[0] = 1 that minimises `cost` = sigma |w|² + tau w^H B w."""

    cost: Each
    square: Each
    jammed: Each  # w^H B w
    is_definite: Bool[Array, "K draw"]


class _GainSearch(NamedTuple):
    x: Each
    low: Each
    high: Each
    least: Each
    open: Bool[Array, "K draw"]
    steps: Array


def _gain(lengths: _Bidiagonal, nu: Each) -> Each:
    """The SINR over the beam's power, for channels that are known."""
    return lengths.own[0] ** 2 / _combine(lengths, jnp.ones_like(nu), 1 / nu).cost


def _best_gain(lengths: _Bidiagonal, eps: Each, nu: Each, enough: int | None) -> Each:
    """The most of `_gain` within `eps`, for lengths and radii of which the largest is near 1."""
    # These floors are below rounding, and keep the minimum off the ends of its range.
    eps = jnp.maximum(eps, 2.0 ** -(jnp.finfo(eps.dtype).maxexp // 4))
    a = jnp.maximum(lengths.own[0], 2 * rounding(eps) * eps)
    low, high = (eps / (eps + a)) ** 2 / 2, 1 + lengths.next[0] ** 2 / nu
    start = jnp.clip(_start(lengths, a, eps, nu), low, high)
    search = _GainSearch(start, low, high, (a + eps) ** 2, jnp.ones(a.shape, bool), jnp.int32(0))
    narrow = partial(_narrow, lengths, a, eps, nu)
    return repeat_while(lambda s: jnp.any(s.open), narrow, search, enough).least


def _combine(lengths: _Bidiagonal, sigma: Each, tau: Each) -> _Combiner:
    """Sum a continued fraction from the last antenna back. Nothing cancels while sigma >= 0."""

    def add_antenna(later: _Combiner, pair: tuple[Each, Each]) -> tuple[_Combiner, None]:
        following, own = pair
        pivot = later.cost + tau * own * own
        passed, weight = (
            following * quotient(later.cost, pivot),
            following * quotient(tau * own, pivot),
        )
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


def _start(lengths: _Bidiagonal, a: Each, eps: Each, nu: Each) -> Each:
    """Guess x from one fixed combiner: the least at which each part of the error fits the ball."""
    w = _combine(lengths, jnp.ones_like(nu), 1 / (nu + eps * eps))
    a, across = a * lax.rsqrt(w.square), jnp.sqrt(w.jammed / w.square)
    # The positive root of 1 / x + across² / (x nu + eps²) = reach.
    reach = 1 + a / eps
    middle = (nu + across * across - reach * eps * eps) / 2
    radical = jnp.hypot(middle, eps * jnp.sqrt(reach) * jnp.sqrt(nu))
    root = jnp.where(middle > 0, (middle + radical) / nu / reach, eps * eps / (radical - middle))
    return jnp.maximum(root, eps * (across - eps) / nu)


def _narrow(lengths: _Bidiagonal, a: Each, eps: Each, nu: Each, search: _GainSearch) -> _GainSearch:
    """Take a Newton step on the worst error's length, or else halve the bracket, so as to end."""

    def overrun(x: Each) -> tuple[Each, _Combiner]:
        """The length of the error that x stands for, over eps. It is 1 at the minimum."""
        spread = quotient(jnp.ones_like(x), x * nu + eps * eps)
        w = _combine(lengths, 1 - x, x * spread)
        along, across = eps / a * quotient(w.cost, x), eps * spread
        return jnp.sqrt(quotient(along * along + across * w.jammed * across, w.square)), w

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
    trusted &= search.steps < _NEWTON_STEPS
    x = jnp.where(trusted, stepped, from_bits(to_bits(low) + (span >> 1)))
    least = jnp.where(search.open & (value < search.least), value, search.least)
    return _GainSearch(x, low, high, least, search.open & ~settled, search.steps + 1)
