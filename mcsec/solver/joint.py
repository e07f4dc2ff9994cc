"""The joint design: the beam, its power and the artificial noise's covariance, chosen together.

The problem is Li and Ma's (IEEE Transactions on Signal Processing, 2013): the greatest secrecy rate
that holds for all errors in the balls. `joint_problem` states it, and `joint_path` finds a design.
That is then judged exactly, and set beside the robust beam and the best even noise. So the rate is
always a guarantee and never below those two, but nothing proves it optimal.

All the work is in the span of the channels, which loses nothing: a design's projection onto the
span uses no more power, and sees only errors that the balls hold too. Call `span_of` once for a
batch of draws, and `design` for each cell. Draws are on the last axis, and numbers are float64.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import clamp
from mcsec.solver import conic
from mcsec.solver.artificial_noise import worst_case_rates
from mcsec.solver.conic.problem import expand
from mcsec.solver.covariance import covariance_rates
from mcsec.solver.joint_limits import batch_size, check_size, nanoseconds, padded_count
from mcsec.solver.joint_path import follow_path
from mcsec.solver.joint_problem import Problem
from mcsec.solver.linalg import as_complex, fewest_antennas, reflected, reflector, select
from mcsec.solver.scoring import NoiseStd, Rates, beam_rates, unit

__all__ = [
    "Design",
    "Span",
    "batch_size",
    "check_size",
    "design",
    "nanoseconds",
    "padded_count",
    "span_of",
]

Span = conic.Reduced
span_of = conic.reduce

# Even noise is tried at these log(signal / noise) ratios of power, and then around the best.
_SHARE_GRID = np.arange(-14.0, 15, 2)
_SHARE_HALVINGS = 16


class Design(NamedTuple):
    """The transmission P (signal_share beam beam^H + covariance), and what it guarantees.

    It is all zeros where no positive rate was found. The compiler drops a field that nothing uses,
    so the (n, n) covariance costs nothing unless it is read.
    """

    beam: Complex[Split, "n draw"]  # A unit vector.
    signal_share: Float[Array, " draw"]
    covariance: Complex[Split, "n n draw"]
    rates: Rates
    converged: Bool[Array, " draw"]  # Whether the path reached its end.


class _Candidate(NamedTuple):
    beam: Complex[Split, "d draw"]
    signal_share: Float[Array, " draw"]
    covariance: Complex[Split, "d d draw"]
    rates: Rates


class _Links(NamedTuple):
    h_r: Complex[Split, "d draw"]
    h_e: Complex[Split, "K m d draw"]
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]


def design(
    span: Span,
    eps_r: Float[Array, "#draw"],
    eps_e: Float[Array, " K #draw"],
    noise_std: NoiseStd,
    gain_e: Float[Array, "*#draw"] | float = 1.0,
) -> Design:
    """Design the transmission for each draw. `noise_std` is 1 / sqrt(P).

    `gain_e` multiplies the amplitude of the eavesdroppers' channels, and `eps_e` is their radius
    after that gain. There are no derivatives.
    """
    span, eps_r, eps_e, noise_std, gain_e = lax.stop_gradient(
        (span, eps_r, eps_e, noise_std, gain_e)
    )
    robust = conic.solve(conic.set_up(span, gain_e, eps_r, eps_e), noise_std)

    # One reflection turns the receiver onto the first axis, as the path needs.
    (mirror, norm), scale = reflector(span.h_r), span.scale_r
    h_r = Split(jnp.pad(norm[None], [(0, mirror.shape[0] - 1), (0, 0)]), 0 * mirror.real)
    h_e = (
        span.h_e.map(lambda x: jnp.moveaxis(x, 2, 0))
        * (gain_e * (scale / span.scale_e))[None, None, None]
    )
    h_e = reflected(h_e, mirror[:, None, None]).map(lambda x: x.transpose(2, 0, 1, 3))
    h_e = fewest_antennas(h_e).map(lambda x: jnp.moveaxis(x, 2, 0))
    links = barrier(_Links(h_r, h_e, eps_r * scale, eps_e * scale[None]))
    noise_std = noise_std * scale

    found, converged = _by_path(links, noise_std)
    beam = unit(reflected(as_complex(robust.beam), mirror))
    rivals = [
        _Candidate(
            beam, jnp.ones_like(norm), _diagonal(0 * h_r.real), beam_rates(beam, *links)(noise_std)
        )
    ]
    if h_r.shape[0] > 1:
        rivals.append(_even_noise(links, noise_std))
    best = jax.tree.map(jnp.zeros_like, found)
    for candidate in [*rivals, found]:
        is_better = barrier(candidate.rates.secrecy > best.rates.secrecy)
        best = select(is_better, candidate, best)

    def on_antennas(vector: Split) -> Split:
        return expand(span, reflected(vector, mirror))

    columns = jax.vmap(on_antennas, 1, 1)
    half = columns(best.covariance).conj().map(lambda x: x.swapaxes(0, 1))
    full = columns(half)
    full = (full + full.conj().map(lambda x: x.swapaxes(0, 1))) * 0.5
    return Design(on_antennas(best.beam), best.signal_share, full, best.rates, converged)


def _by_path(
    links: _Links, noise_std: Float[Array, " draw"]
) -> tuple[_Candidate, Bool[Array, " draw"]]:
    norm = links.h_r.real[0]
    inverse = 1 / jnp.where(norm > 0, norm, 1)
    eps_r = jnp.where((norm > 0) & (noise_std < jnp.inf), links.eps_r * inverse, 1)
    eps = jnp.concatenate([eps_r[None], links.eps_e * inverse[None]])
    # Beyond these powers the best design no longer changes, to rounding.
    noise = clamp(noise_std * inverse, 1e-8, 1e8) ** 2
    end = follow_path(barrier(Problem(links.h_e * inverse[None, None, None], eps, noise)))
    # The signal's covariance has rank one but for the barrier. This is the part that h_r hears.
    beam = unit(end.signal[:, 0])
    share = jnp.trace(end.signal.real)
    rates = covariance_rates(beam * jnp.sqrt(share)[None], end.noise, *links)(noise_std)
    return _Candidate(beam, share, end.noise, rates), end.converged


def _even_noise(links: _Links, noise_std: Float[Array, " draw"]) -> _Candidate:
    """A beam along h_r with noise spread evenly across it in the span, at the best share."""

    def try_share(index: Array, best: tuple[Array, Array, Rates]) -> tuple[Array, Array, Rates]:
        later = index - len(_SHARE_GRID)
        offset = jnp.where(later % 2 == 0, 1, -1) * 0.5 ** (later // 2).astype(noise_std.dtype)
        odds = jnp.where(later < 0, jnp.asarray(_SHARE_GRID)[index], best[1] + offset)
        rates = worst_case_rates(*links, barrier(jax.nn.sigmoid(odds)))(noise_std)
        # Where the rate is 0, the quotient still shows the way.
        merit = jnp.where(rates.secrecy > 0, rates.secrecy, rates.receiver / rates.eavesdropper - 1)
        return select(merit > best[0], (merit, odds, rates), best)

    zeros = jnp.zeros_like(noise_std)
    start = zeros - jnp.inf, zeros, Rates(zeros, zeros, zeros)
    _, odds, rates = lax.fori_loop(0, len(_SHARE_GRID) + 2 * _SHARE_HALVINGS, try_share, start)
    share, d = jax.nn.sigmoid(odds), links.h_r.shape[0]
    spread = jnp.where(np.arange(d)[:, None] > 0, (1 - share)[None] / (d - 1), 0)
    return _Candidate(unit(links.h_r), share, _diagonal(spread), rates)


def _diagonal(entries: Float[Array, "d draw"]) -> Complex[Split, "d d draw"]:
    matrix = np.eye(len(entries), dtype=entries.dtype)[:, :, None] * entries[None]
    return Split(matrix, jnp.zeros_like(matrix))
