"""The joint design: the beam, its power and the artificial noise's covariance, chosen together.

The problem is Li and Ma's (IEEE Transactions on Signal Processing, 2013): the greatest secrecy rate
that holds for all errors in the balls. `joint_problem` states it, and `joint_path` finds a design.
That is then judged exactly, and set beside the robust beam and the best even noise. So the rate is
always a guarantee and never below those two, but nothing proves it optimal.

All the work is in the span of the channels, which loses nothing: a design's projection onto the
span uses no more power, and sees only errors that the balls hold too. So it takes the conic
solver's reduced problem: call `solve` on that, and `lift` for the design on the antennas. Draws are
on the last axis, and numbers are float64.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import clamp
from mcsec.solver import conic
from mcsec.solver.artificial_noise import worst_case_by_share
from mcsec.solver.covariance import covariance_rates
from mcsec.solver.joint_path import PathEnd, follow_path
from mcsec.solver.joint_problem import JointProblem
from mcsec.solver.linalg import as_complex, fewest_antennas, from_span, reflected, reflector, select
from mcsec.solver.scoring import Rates, beam_rates, unit

# Even noise is tried at these log(signal / noise) ratios of power, and then around the best.
_SHARE_GRID = np.arange(-14.0, 15, 2)
_SHARE_HALVINGS = 16
_STEPS_TO_COMPARE = 8  # An accelerator judges each share in this many steps, and the best exactly.


class Design(NamedTuple):
    """The transmission P (signal_share beam beam^H + covariance), and what it guarantees.

    It is all zeros where no positive rate was found. The compiler drops a field that nothing uses,
    so the (n, n) covariance costs nothing unless it is read.
    """

    beam: Complex[Split, "n draw"]  # A unit vector.
    signal_share: Float[Array, " draw"]
    covariance: Complex[Split, "n n draw"]
    rates: Rates
    converged: Bool[Array, " draw"] | None = None  # Whether the path reached its end.


class _Links(NamedTuple):
    h_r: Complex[Split, "d draw"]
    h_e: Complex[Split, "K m d draw"]
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]


@jax.jit
def solve(
    problem: conic.ReducedProblem,
    robust: conic.Certificate,
    chosen: Bool[Array, " draw"] | None = None,
) -> Design:
    """Design the transmission for each draw, in the basis of its span. There are no derivatives.

    `robust` is what `conic.solve` finds for the same problem. Draws that aren't `chosen` take no
    steps, and their designs mean nothing.
    """
    problem = lax.stop_gradient(problem)
    (links, mirror), noise_std = _along_receiver(problem), problem.noise_std
    wanted = noise_std < jnp.inf if chosen is None else chosen & (noise_std < jnp.inf)
    found = _judged(links, noise_std, follow_path(_in_units(links, noise_std, wanted)))
    beam = unit(reflected(as_complex(robust.beam), mirror))
    rates = beam_rates(beam, *links)(noise_std)
    rivals = [Design(beam, jnp.ones_like(noise_std), _diagonal(0 * beam.real), rates)]
    if beam.shape[0] > 1:
        rivals.append(_even_noise(links, noise_std))
    best = jax.tree.map(jnp.zeros_like, rivals[0])
    for rival in [*rivals, found._replace(converged=None)]:
        best = select(barrier(rival.rates.secrecy > best.rates.secrecy), rival, best)
    return _turned(partial(reflected, mirror=mirror), best._replace(converged=found.converged))


def lift(basis: conic.Basis, design: Design) -> Design:
    """Take a design from the basis of its span to the transmit antennas."""
    return _turned(partial(from_span, basis), design)


def _turned(turn: Callable[[Split], Split], design: Design) -> Design:
    """Apply a map that keeps lengths to the beam, and to both sides of the covariance."""

    def adjoint(matrix: Split) -> Split:
        return matrix.conj().map(lambda x: x.swapaxes(0, 1))

    columns = jax.vmap(turn, 1, 1)
    full = columns(adjoint(columns(design.covariance)))
    return design._replace(beam=turn(design.beam), covariance=(full + adjoint(full)) * 0.5)


def _along_receiver(problem: conic.ReducedProblem) -> tuple[_Links, Complex[Split, "d draw"]]:
    """Reflect the receiver onto the first axis, as the path needs. Also return that reflection."""
    d = len(problem.h_r) // 2
    mirror, norm = reflector(as_complex(problem.h_r))
    h_r = Split(jnp.pad(norm[None], [(0, d - 1), (0, 0)]), 0 * mirror.real)
    unheard = (0, 0), (0, 0), (0, 2 * d - problem.heard), (0, 0)
    h_e = as_complex(jnp.pad(problem.eavesdroppers.matrices[:, ::2], unheard))
    h_e = reflected(h_e, mirror[None, None], 2).map(lambda x: jnp.moveaxis(x, 0, 2))
    h_e = fewest_antennas(h_e).map(lambda x: jnp.moveaxis(x, 2, 0))
    return barrier(_Links(h_r, h_e, problem.eps_r, problem.eps_e)), mirror


def _in_units(links: _Links, noise_std: Array, wanted: Array) -> JointProblem:
    """Divide by |h_r|. An unwanted draw gets a radius that leaves the path nothing to do."""
    norm = links.h_r.real[0]
    inverse = 1 / jnp.where(norm > 0, norm, 1)
    eps_r = jnp.where((norm > 0) & wanted, links.eps_r * inverse, 1)
    eps = jnp.concatenate([eps_r[None], links.eps_e * inverse[None]])
    # Beyond these powers the best design no longer changes, to rounding.
    noise = clamp(noise_std * inverse, 1e-8, 1e8) ** 2
    return barrier(JointProblem.of(links.h_e * inverse[None, None, None], eps, noise))


def _judged(links: _Links, noise_std: Float[Array, " draw"], end: PathEnd) -> Design:
    # The signal's covariance has rank one but for the barrier. This is the part that h_r hears.
    beam = unit(end.signal[:, 0])
    share = jnp.trace(end.signal.real)
    rates = covariance_rates(beam * jnp.sqrt(share)[None], end.noise, *links)(noise_std)
    return Design(beam, share, end.noise, rates, end.converged)


def _even_noise(links: _Links, noise_std: Float[Array, " draw"]) -> Design:
    """A beam along h_r with noise spread evenly across it in the span, at the best share."""
    rates_at = worst_case_by_share(*links)

    def try_share(index: Array, best: tuple[Array, Array, Rates]) -> tuple[Array, Array, Rates]:
        later = index - len(_SHARE_GRID)
        offset = jnp.where(later % 2 == 0, 1, -1) * 0.5 ** (later // 2).astype(noise_std.dtype)
        odds = jnp.where(later < 0, jnp.asarray(_SHARE_GRID)[index], best[1] + offset)
        rates = rates_at(barrier(jax.nn.sigmoid(odds)), noise_std, _STEPS_TO_COMPARE)
        # Where the rate is 0, the quotient still shows the way.
        merit = jnp.where(rates.secrecy > 0, rates.secrecy, rates.receiver / rates.eavesdropper - 1)
        return select(merit > best[0], (merit, odds, rates), best)

    zeros = jnp.zeros_like(noise_std)
    start = zeros - jnp.inf, zeros, Rates(zeros, zeros, zeros)
    _, odds, rates = lax.fori_loop(0, len(_SHARE_GRID) + 2 * _SHARE_HALVINGS, try_share, start)
    share, d = jax.nn.sigmoid(odds), links.h_r.shape[0]
    rates = rates if target_platform() == "cpu" else rates_at(share, noise_std)
    spread = jnp.where(np.arange(d)[:, None] > 0, (1 - share)[None] / (d - 1), 0)
    return Design(unit(links.h_r), share, _diagonal(spread), rates)


def _diagonal(entries: Float[Array, "d draw"]) -> Complex[Split, "d d draw"]:
    matrix = np.eye(len(entries), dtype=entries.dtype)[:, :, None] * entries[None]
    return Split(matrix, jnp.zeros_like(matrix))
