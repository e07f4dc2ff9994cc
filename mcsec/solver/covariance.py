"""The rates that a beam guarantees beside artificial noise of any covariance.

The transmitter sends P (w w^H + S). A link with channels G combines its antennas with weights v,
and its error adds E d, where E = eps * shape and |d| <= |v|. So it listens along y = G v + E d:

    SINR = |w^H y|² / (y^H S y + |v|² / P)

With w^H y held at 1, the denominator is a quadratic form under one quadratic constraint, for which
the S-lemma leaves no duality gap. So 1 / SINR is a best value, over one multiplier t, of

    cost(t) = the stationary value of  y^H S y + |v|² / P + t (|d|² - |v|²),   with w^H y = 1

An eavesdropper's is the greatest over the t > 0 at which that is a minimum. The receiver's is the
least over the t < 0 at which it is a maximum. Any such t gives a bound on the safe side, and at the
best one |d| = |v|. See docs/artificial-noise.md.

S is factored once, as V V^H with columns that make the form diagonal in d. Nothing is squared
before it is needed, so a link that the noise avoids keeps its digits at any power. Draws are last.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import clamp, from_bits, to_bits, unit_scale
from mcsec.numerics.loops import repeat_while
from mcsec.solver.linalg import (
    cholesky_root,
    concatenate,
    fewest_antennas,
    inner,
    orthogonal_columns,
    quotient,
    reflected,
    reflector,
    scale_of,
    where,
)
from mcsec.solver.scoring import NoiseStd, Rates, RatesAt, rates_of, root_of

_NEWTON_STEPS = 30
_UNROLLED_ANTENNAS = 2

# The SINR that is sought: the most in the ball, the least, or that of the channel as it is.
# For "loudest" the signal is left out, and the most noise in the ball is sought.
Goal = Literal["most", "least", "known", "loudest"]
Each = Float[Array, "K draw"]


def covariance_rates(
    beam: Complex[Split, "n draw"],
    covariance: Complex[Split, "n n draw"],
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
    eps_r: Float[Array, "#draw"],
    eps_e: Float[Array, " K #draw"],
    shape_r: Complex[Split, "n n #draw"] | None = None,
    shape_e: Complex[Split, "n n #draw"] | None = None,
) -> RatesAt:
    """Judge the transmission P (beam beam^H + covariance) at the worst errors.

    So the beam isn't a unit vector: it and the covariance are both shares of P. A shape of None is
    the identity. The rates have first derivatives in every argument, and are NaN if one is NaN.
    """
    sent = _Sent.of(beam, covariance)
    basis_r = _diagonalise(sent, shape_r)
    basis_e = basis_r if shape_e is shape_r else _diagonalise(sent, shape_e)
    signal_at = _amplitude("least", sent, basis_r, h_r[None, None], eps_r[None])
    leak_at = _amplitude("most", sent, basis_e, h_e, eps_e)
    return partial(_rates, signal_at, leak_at)


def known_rates(
    beam: Complex[Split, "n draw"],
    covariance: Complex[Split, "n n draw"],
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
) -> RatesAt:
    """`covariance_rates` for channels with no error, which needs no search."""
    sent = _Sent.of(beam, covariance)
    none = jnp.zeros_like(beam.real[:1])
    basis = _ErrorAxes(
        None, sent.root, sent.root * 0.0, lax.stop_gradient(sent.beam) * 0.0, none[0] + 1
    )
    signal_at, leak_at = (_amplitude("known", sent, basis, h, none) for h in (h_r[None, None], h_e))
    return partial(_rates, signal_at, leak_at)


def greatest_power(
    beam: Complex[Split, "n draw"],
    covariance: Complex[Split, "n n draw"],
    h_p: Complex[Split, "J n draw"],
    eps_p: Float[Array, "#J #draw"] | Float[Array, "*#draw"],
) -> Float[Array, "J draw"]:
    """The most of y^H (beam beam^H + covariance) y, for any y within `eps_p` of each channel."""
    sent = _Sent.of(beam * 0.0, covariance + beam[:, None] * beam.conj()[None])
    eps_p = jnp.broadcast_to(eps_p, h_p.real[:, 0].shape)
    link, form, scale = _set_up("loudest", sent, _diagonalise(sent, None), h_p[:, None], eps_p)
    power = _extreme("loudest", link, form, jnp.zeros_like(scale))
    back = 1 / (scale * sent.root_scale[None])
    return power * back * back + _nan_unless_finite(sent, link)


def is_covariance(
    covariance: Complex[Split, "n n draw"], power: Float[Array, "*#draw"] | float = 0.0
) -> Bool[Array, " draw"]:
    """Whether each matrix is finite, Hermitian and positive semidefinite, to half its digits.

    Those are the digits of its largest entry, or of `power` if that is larger. Give the whole
    power, so that a projection onto nothing, which leaves only rounding, passes too.
    """
    scale = scale_of(covariance, power)
    rest = cholesky_root(lax.stop_gradient(covariance) * scale[None, None])[1]
    return jnp.all(rest.square() <= float(jnp.finfo(scale.dtype).eps), axis=(0, 1))


# Once for all powers: the transmission and each link, in units that bring them near 1.


class _Sent(NamedTuple):
    """A transmission, with the beam times `beam_scale` and the noise's root times `root_scale`."""

    beam: Complex[Split, "n draw"]
    covariance: Complex[Split, "n n draw"]
    root: Complex[Split, "column n draw"]
    beam_scale: Float[Array, " draw"]
    root_scale: Float[Array, " draw"]

    @classmethod
    def of(cls, beam: Split, covariance: Split) -> "_Sent":
        beam_scale = scale_of(beam)
        root_scale = unit_scale(lax.rsqrt(scale_of(covariance)))
        covariance = covariance * (root_scale * root_scale)[None, None]
        root = cholesky_root(lax.stop_gradient(covariance))[0]
        return cls(beam * beam_scale[None], covariance, root, beam_scale, root_scale)


class _ErrorAxes(NamedTuple):
    """Orthogonal directions for the error d, of which only `along` changes the signal.

    An error along `across[i]` lets in only the noise of `root[i]`, with that vector's length as
    its amplitude.
    """

    shape: Complex[Split, "n n #draw"] | None  # Times `shape_scale`.
    root: Complex[Split, "column n draw"]
    across: Complex[Split, "column n draw"]
    along: Complex[Split, "n draw"]
    shape_scale: Float[Array, "#draw"]


def _diagonalise(sent: _Sent, shape: Split | None) -> _ErrorAxes:
    scale = jnp.ones_like(sent.beam_scale) if shape is None else scale_of(shape)
    shape = None if shape is None else shape * scale[None, None]
    root, beam, fixed = lax.stop_gradient((sent.root, sent.beam, shape))
    heard = concatenate([beam[None], root])
    if fixed is not None:
        heard = barrier((fixed.conj()[None] * heard[:, :, None]).total(1))
    length = jnp.sqrt(total(heard[0].square(), 0))
    along = barrier(heard[0] * jnp.where(length > 0, 1 / length, 0)[None])
    overlap = barrier(inner(along[None], heard[1:], 1))[:, None]
    size = total(total(heard[1:].square(), 0), 0)
    across = heard[1:] - along[None] * overlap
    if fixed is None:  # The root then follows from its two parts, which halves the rotations' work.
        across, overlap = orthogonal_columns(across, overlap, size)
        return _ErrorAxes(None, barrier(across + along[None] * overlap), across, along, scale)
    across, root = orthogonal_columns(across, root, size)
    return _ErrorAxes(shape, root, across, along, scale)


class _Link(NamedTuple):
    """Everything that K links' SINRs depend on, which is what derivatives are taken in."""

    beam: Complex[Split, "n draw"]
    covariance: Complex[Split, "n n draw"]
    shape: Complex[Split, "n n #draw"] | None
    h: Complex[Split, "m n K draw"]
    eps: Each


class _Form(NamedTuple):
    """The quadratic form of K links, as weighted squares of the rows of some columns.

    A column is one choice of (d along the beam, v). Its rows are the amplitude that it hears of
    each column of the noise's root, then that part of d, then v. Only the last column hears the
    signal, with the power `signal`.
    """

    columns: Complex[Split, "choice row K draw"]
    spread: Float[Array, "column K draw"]  # The noise that an error across the beam lets in.
    signal: Each
    direct: Each  # |G^H w|
    reach: Each  # |E^H w|
    jamming: Each  # The noise's power at all antennas together, with no error.
    across: Complex[Split, "column n draw"]
    along: Complex[Split, "n draw"]


def _set_up(
    goal: Goal, sent: _Sent, basis: _ErrorAxes, h: Split, eps: Array
) -> tuple[_Link, _Form, Each]:
    """The links of `h` (K, m, n, draw), each in its own unit, and the factor that took it there."""
    h = h.map(lambda x: jnp.moveaxis(x, 0, 2))
    eps = eps / basis.shape_scale[None]
    scale = barrier(scale_of(h, eps, axes=2))
    link = _Link(
        sent.beam, sent.covariance, basis.shape, fewest_antennas(h * scale[None, None]), eps * scale
    )
    return link, _form(goal, *lax.stop_gradient((link, basis))), scale


@partial(jax.jit, static_argnums=0, inline=True)
def _form(goal: Goal, link: _Link, basis: _ErrorAxes) -> _Form:
    m = link.h.shape[0]
    # The floor is below rounding. It gives the worst error a direction, and so `eps` a derivative.
    eps = link.eps + (goal != "known") * float(jnp.finfo(link.eps.dtype).eps) ** 2
    along = basis.along if link.shape is None else (link.shape * basis.along[None]).total(1)
    channels = concatenate([link.h, along[None, :, None] * eps[None, None]])
    noise = barrier(inner(basis.root[None, :, :, None], channels[:, None], 2))
    signal = barrier(inner(link.beam[None, :, None], channels, 1))
    unit = np.eye(m + 1, dtype=eps.dtype)[:, :, None, None]
    zeros = jnp.zeros((m + 1, m + 1, *eps.shape), eps.dtype)
    if goal == "loudest":
        signal = Split(zeros[0] + unit[0], zeros[0])
    columns = concatenate([noise, Split(zeros + np.roll(unit, 1, 1), zeros)], 1)
    columns = reflected(columns, reflector(signal)[0][:, None])
    powers = signal.square()
    return _Form(
        barrier(columns[::-1]),
        barrier(total(basis.across.square(), 1)[:, None] * (eps * eps)[None]),
        total(powers, 0),
        jnp.sqrt(total(powers[:-1], 0)),
        jnp.sqrt(powers[-1]),
        total(total(noise[:-1].square(), 0), 0),
        basis.across,
        basis.along,
    )


def _nan_unless_finite(sent: _Sent, link: _Link) -> Each:
    """Zeros, or NaN where an input isn't finite, which the searches alone would hide."""
    shared = [sent.beam[None], sent.covariance] + ([] if link.shape is None else [link.shape])
    size = jnp.sum(link.h.square(), (0, 1))
    for x in shared:
        size += jnp.sum(x.square(), (0, 1))[None]
    return jnp.where(jnp.isfinite(size + link.eps), 0, jnp.nan).astype(size.dtype)


# For each power.


def _amplitude(
    goal: Goal, sent: _Sent, basis: _ErrorAxes, h: Split, eps: Array
) -> Callable[[NoiseStd], Array]:
    """From 1 / sqrt(P) to sqrt(SINR / P), for the best of the links."""
    link, form, scale = _set_up(goal, sent, basis, h, eps)
    spoilt = jnp.sum(_nan_unless_finite(sent, link), 0)
    info = jnp.finfo(scale.dtype)

    def amplitude_at(noise_std: NoiseStd) -> Array:
        # Past the upper end, no artificial noise is heard.
        level = clamp(
            (noise_std * sent.root_scale)[None] * scale,
            float(info.tiny) ** 0.2,
            1 / float(info.eps),
        )
        gain = _extreme(goal, link, form, level * level)
        return jnp.max(root_of(gain) / scale, axis=0) / sent.beam_scale + spoilt

    return amplitude_at


def _rates(
    signal_at: Callable[[NoiseStd], Array],
    leak_at: Callable[[NoiseStd], Array],
    noise_std: NoiseStd,
) -> Rates:
    signal = signal_at(noise_std)
    rates = rates_of(signal, leak_at(noise_std), noise_std)
    return rates._replace(secrecy=jnp.where(jnp.isnan(signal), jnp.nan, rates.secrecy))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _extreme(goal: Goal, link: _Link, form: _Form, noise: Each) -> Each:
    """The SINR times the link's own `noise`, at the error that `goal` asks for."""
    return _value(goal, link, form, noise, _search(goal, form, noise).cost)


def _value(goal: Goal, link: _Link, form: _Form, noise: Each, cost: Each) -> Each:
    is_heard = (form.direct > 0) | (link.eps > 0) & (form.reach > 0)
    if goal == "loudest":
        return jnp.where((form.jamming > 0) | (link.eps > 0) & form.spread.any(0), cost, 0)
    if goal == "least":
        is_heard = form.direct > form.reach
    return jnp.where(is_heard, form.signal * (noise / cost), 0)


class _Factored(NamedTuple):
    """The form at one multiplier, after its columns are made orthogonal in it."""

    columns: Complex[Split, "choice row K draw"]
    pivots: Float[Array, "choice K draw"]  # The form's value at each column. The last is the cost.
    gaps: Float[Array, "column K draw"]  # The multiplier plus `spread`.
    multiplier: Each


def _factored(goal: Goal, form: _Form, noise: Each, x: Each) -> _Factored:
    """The form at a multiplier `x` past the end of its range: 0, or minus the top spread."""
    m = form.columns.shape[0] - 1
    if goal in ("most", "known"):
        multiplier, gaps = x, form.spread + x[None]
    else:
        top = jnp.max(form.spread, axis=0)
        multiplier, gaps = -(top + x), (form.spread - top[None]) - x[None]
    own = noise if goal == "known" else noise - multiplier
    weights = barrier(
        jnp.concatenate([quotient(multiplier[None], gaps), jnp.stack([multiplier] + m * [own])])
    )

    # A pivot that only rounding gives the right sign would make the bound unsafe.
    doubt = 16 * float(jnp.finfo(x.dtype).eps) * (1 if goal in ("most", "known") else -1)
    cautious = weights - doubt * jnp.abs(weights)

    def remove(column: Split, others: Split) -> tuple[Split, Array]:
        pivot = barrier(total(column.square() * weights, 0))
        overlap = inner((column * weights)[None], others, 1).map(lambda x: quotient(x, pivot[None]))
        return barrier(others - column[None] * barrier(overlap)[:, None]), total(
            column.square() * cautious, 0
        )

    if m <= _UNROLLED_ANTENNAS:
        rest, done, pivots = form.columns, [], []
        for _ in range(m):
            done.append(rest[:1])
            rest, pivot = remove(rest[0], rest[1:])
            pivots.append(pivot)
        columns, leading = concatenate([*done, rest]), jnp.stack(pivots)
    else:

        def step(columns: Split, index: Array) -> tuple[Split, Array]:
            rest, pivot = remove(columns[index], columns)
            return where(jnp.arange(m + 1)[:, None, None, None] > index, rest, columns), pivot

        columns, leading = lax.scan(step, form.columns, jnp.arange(m))
    cost = total(columns[-1].square() * weights, 0)
    return _Factored(columns, jnp.concatenate([leading, cost[None]]), gaps, multiplier)


class _CostSearch(NamedTuple):
    x: Each  # The next to try.
    low: Each
    high: Each
    best: Each  # The latest x that gave a bound.
    cost: Each  # The tightest bound so far.
    is_open: Bool[Array, "K draw"]
    steps: Int[Array, ""]


def _search(goal: Goal, form: _Form, noise: Each) -> _CostSearch:
    eps = float(jnp.finfo(noise.dtype).eps)
    top, direct, reach = jnp.max(form.spread, axis=0), form.direct, form.reach
    heard, turning = noise + form.jamming, jnp.sqrt(top * form.jamming)
    if goal == "known":
        cost = _factored(goal, form, noise, noise).pivots[-1]
        return _CostSearch(noise, noise, noise, noise, cost, cost < 0, jnp.int32(0))
    if goal == "most":
        low, high, is_open = noise * eps**3, heard, form.signal > 0
        start = heard * reach / (direct + reach) + turning
        # No eavesdropper does better than it would with no artificial noise.
        cost = noise * form.signal / (direct + reach) ** 2
    else:
        is_open = direct > reach
        closest = jnp.where(is_open, direct / (direct - reach), 1)
        loudest = heard + top + total(total(form.columns.square(), 0)[: len(form.spread)], 0)
        low = eps * top + eps**3 * heard + float(jnp.finfo(noise.dtype).tiny)
        high = jnp.maximum(4 * loudest * closest * closest, low)
        start = heard * (closest - 1) + turning * closest
        cost = jnp.full_like(noise, jnp.inf)
    start = clamp(start, low, high)
    search = _CostSearch(start, low, high, start, cost, is_open, jnp.int32(0))
    return repeat_while(lambda s: s.is_open.any(), partial(_narrow, goal, form, noise), search)


def _narrow(goal: Goal, form: _Form, noise: Each, search: _CostSearch) -> _CostSearch:
    """One Newton step towards |d| = |v|, or else a halving of the bracket, so that it must end."""
    count, is_most = len(form.spread), goal == "most"
    eps = float(jnp.finfo(noise.dtype).eps)

    def overrun(x: Each) -> tuple[tuple[Each, Array], Each]:
        point = _factored(goal, form, noise, x)
        rows = point.columns[-1]
        across = (rows[:count] * quotient(jnp.sqrt(form.spread), point.gaps)).square()
        error = total(across, 0) + rows[count].square()
        ratio = jnp.sqrt(quotient(error, total(rows[count + 1 :].square(), 0)))
        return (ratio, point.pivots), jnp.abs(point.multiplier)

    x = search.x
    (ratio, pivots), (slope, slopes), size = jax.jvp(overrun, (x,), (x,), has_aux=True)
    ratio, slope, pivots, slopes = barrier((ratio, slope, pivots, slopes))
    cost = pivots[-1]
    # The first pivot of the wrong sign, if any, and Newton's step to its zero. Being concave, it
    # can't have the right sign before that step's end.
    is_wrong = ~(pivots[:-1] > 0) if is_most else ~(pivots[:-1] < 0)
    is_first = is_wrong & (
        jnp.arange(len(is_wrong))[:, None, None] == jnp.argmax(is_wrong, 0)[None]
    )
    edge = x - x * total(jnp.where(is_first, pivots[:-1] / slopes[:-1], 0), 0)
    is_valid = ~is_wrong.any(0) & jnp.isfinite(cost)

    is_below = jnp.where(is_valid, ratio > 1, not is_most)
    low, high = jnp.where(is_below, x, search.low), jnp.where(is_below, search.high, x)
    # The ratio is near a / (t + b) or a + b / t, and its elasticity tells which.
    elasticity = -slope / ratio * (size / x)
    inverse = (1 / ratio - 1) / elasticity
    step = jnp.where(
        (elasticity > 1) == is_most, -inverse / (1 + inverse), (ratio - 1) / elasticity
    )
    is_sound = (elasticity > 0) & ((step > 0) == is_below)
    least = jnp.where(is_below, 4 * eps, -4 * eps) * x  # Enough to close the bracket.
    stepped = x + jnp.where(is_sound, size * step, x * jnp.where(is_below, jnp.inf, -1)) + least
    stepped = jnp.where(is_valid, stepped, edge + least)
    span = to_bits(high) - to_bits(low)
    middle = from_bits(to_bits(low) + (span >> 1))
    if not is_most:
        stepped = jnp.where(is_valid | (stepped > middle), stepped, middle)
    # The answer often lies at an end of the range, so a step past it tries that end at times.
    is_inside = (stepped > low) & (stepped < high)
    end = jnp.where(is_below, from_bits(to_bits(high) - 4), from_bits(to_bits(low) + 4))
    following = jnp.where(
        is_inside, stepped, jnp.where(is_valid & (search.steps % 3 == 1), end, middle)
    )

    miss = jnp.abs(ratio - 1)
    is_settled = is_valid & (miss <= eps**0.5) & (miss * jnp.abs(step) <= eps) | (span <= 16)
    counts = search.is_open & is_valid
    is_better = counts & (cost > search.cost if is_most else cost < search.cost)
    return _CostSearch(
        jnp.where(search.steps < _NEWTON_STEPS, following, middle),
        low,
        high,
        jnp.where(counts, x, search.best),
        jnp.where(is_better, cost, search.cost),
        search.is_open & ~is_settled & (low < high),
        search.steps + 1,
    )


# Derivatives. By the envelope theorem they are those at a fixed worst error.


@_extreme.defjvp
def _extreme_jvp(
    goal: Goal, primals: tuple[_Link, _Form, Each], tangents: tuple[_Link, _Form, Each]
) -> tuple[Each, Each]:
    link, form, noise = primals
    search = _search(goal, form, lax.stop_gradient(noise))
    value = _value(goal, link, form, noise, search.cost)
    worst = _worst_error(goal, form, lax.stop_gradient(noise), search.best)
    error, combiner = (where((value > 0)[None], part) for part in worst)

    def at_worst(link: _Link, noise: Each) -> Each:
        d = error if link.shape is None else (link.shape[:, :, None] * error[None]).total(1)
        y = (link.h * combiner[:, None]).total(0) + d * link.eps[None]
        jamming = inner(y, (link.covariance[:, :, None] * y[None]).total(1), 0).real
        if goal == "loudest":
            return jamming
        # Rounding in S mustn't make the jamming negative.
        jamming += lax.stop_gradient(jnp.maximum(-jamming, 0))
        return inner(link.beam[:, None], y, 0).square() / (1 + quotient(jamming, noise))

    return value, jax.jvp(at_worst, (link, noise), (tangents[0], tangents[2]))[1]


def _worst_error(goal: Goal, form: _Form, noise: Each, x: Each) -> tuple[Split, Split]:
    """The worst d (n, K, draw), and the unit combiner v (m, K, draw) that goes with it."""
    count = len(form.spread)
    point = _factored(goal, form, noise, x)
    across = point.columns[:, :count] * (-jnp.sqrt(form.spread) / point.gaps)[None]
    columns = concatenate([across, point.columns[:, count:]], 1)
    worst, rows = columns[-1], jnp.arange(columns.shape[1])[:, None, None]
    signs = jnp.where(rows <= count, 1, -1).astype(x.dtype)
    if goal != "known":
        # At an end of the multiplier's range the form is flat in one direction, and the error
        # goes that way until it reaches the ball's edge.
        top = (rows == jnp.argmax(form.spread, axis=0)[None]).astype(x.dtype)
        flat = concatenate([columns[:-1], Split(top, 0 * top)[None]])
        lengths = total(flat.square() * signs[None], 1)
        values = jnp.concatenate([point.pivots[:-1], jnp.max(point.gaps, axis=0)[None]])
        distances = values / (lengths * point.multiplier[None]) * (-1 if goal == "most" else 1)
        distances = jnp.where(distances > 0, distances, jnp.inf)
        is_nearest = jnp.arange(len(values))[:, None, None] == jnp.argmin(distances, axis=0)[None]
        direction = where(is_nearest[:, None], flat).total(0)
        length, excess = (total(z.square() * signs, 0) for z in (direction, worst))
        overlap = inner(direction * signs, worst, 0)
        size = jnp.sqrt(overlap.square())
        phase = where(size > 0, overlap * (1 / size), Split(1 + 0 * size, 0 * size))
        amount = -excess / (size + jnp.sqrt(size * size - length * excess))
        is_flat = (jnp.min(distances, axis=0) < 1e-4) & jnp.isfinite(amount)
        worst += direction * where(is_flat, phase * amount)[None]
    worst *= lax.rsqrt(total(worst[count + 1 :].square(), 0))[None]
    lengths = total(form.across.square(), 1)
    directions = form.across * jnp.where(lengths > 0, lax.rsqrt(lengths), 0)[:, None]
    error = (directions[:, :, None] * worst[:count, None]).total(0)
    return error + form.along[:, None] * worst[count][None], worst[count + 1 :]
