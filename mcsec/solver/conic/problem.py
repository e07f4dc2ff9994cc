"""The robust beamforming problem with several eavesdroppers, and its reduction to few dimensions.

The receiver's channel is h_r, and the m columns of G_k are eavesdropper k's. Each link's error lies
in a ball, of radius eps_r or eps_k. At power P, a unit beam u guarantees

    X = |u^H h_r| - eps_r          Y = max over k of (|G_k^H u| + eps_k)
    rate = log2((1 + P X²) / (1 + P Y²)) if X > Y, and otherwise 0

One beam is as good as any transmit covariance (Li and Ma, arXiv:1012.3875). The best one lies in
the channels' span, so one QR factorisation cuts n antennas to d <= K m + 1 dimensions.
In shapes, d2, m2 and r2 are twice d, m and r: the lengths of complex vectors held as real ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import unit_scale
from mcsec.solver.conic.algebra import as_real, barrier, largest, real_matrix, summed
from mcsec.solver.conic.scheduling import dimensions, in_groups, reduced_together


class Reduced(NamedTuple):
    """The channels in an orthonormal basis of their span, each link times a power of two.

    The eavesdroppers come first in that basis, so the last coordinates null them exactly.
    """

    h_r: Complex[Split, "d draw"]
    h_e: Complex[Split, "K m d draw"]
    scale_r: Float[Array, " draw"]
    scale_e: Float[Array, " draw"]
    mirrors: Complex[Split, "_ n draw"]  # Householder's vectors y, of reflections I - y y^H


def reduce(h_r: Complex[Split, "n draw"], h_e: Complex[Split, "K m n draw"]) -> Reduced:
    """Express a batch of channels in a basis of their span, by Householder's QR factorisation."""
    count, each, antennas, draws = h_e.shape
    size = reduced_together(jax.default_backend(), antennas * (count * each + 1), draws)
    return in_groups(_reduce, size, (h_r, h_e))


def _reduce(channels: tuple[Split, Split]) -> Reduced:
    h_r, h_e = channels
    count, each, antennas, draws = h_e.shape
    size = dimensions(antennas, count, each)
    scale_r, scale_e = _scale(h_r), _scale(h_e)
    columns = jax.tree.map(
        lambda e, r: jnp.concatenate(
            [e.reshape(-1, antennas, draws) * scale_e[None, None], r[None] * scale_r[None, None]]
        ),
        h_e,
        h_r,
    )
    row = jnp.arange(antennas)[:, None]

    def step(columns: Split, index: Array) -> tuple[Split, Split]:
        mirror = _mirror(columns[index], row, index).map(barrier)
        return _reflected(columns, mirror), mirror

    columns, mirrors = lax.scan(step, columns, jnp.arange(min(size, antennas - 1)))
    upper = jnp.arange(size)[None, :, None] <= jnp.arange(count * each + 1)[:, None, None]
    columns = columns.map(lambda x: jnp.where(upper, x[:, :size], 0))
    h_e = columns[:-1].map(lambda x: x.reshape(count, each, size, draws))
    return Reduced(columns[-1], h_e, scale_r, scale_e, mirrors)


def expand(reduced: Reduced, vector: Complex[Split, "d draw"]) -> Complex[Split, "n draw"]:
    """Take a vector from the reduced basis back to the transmit antennas."""
    rest = reduced.mirrors.shape[1] - vector.shape[0]
    start = vector.map(lambda x: jnp.pad(x, ((0, rest), (0, 0)))[None])
    turned, _ = lax.scan(
        lambda x, mirror: (_reflected(x, mirror), None), start, reduced.mirrors, reverse=True
    )
    return turned[0]


def _scale(h: Split) -> Array:
    top = largest(jnp.maximum(jnp.abs(h.real), jnp.abs(h.imag)).reshape(-1, h.shape[-1]))
    return barrier(unit_scale(jnp.where(top > 0, top, 1)))


def _mirror(column: Split, row: Array, index: Array) -> Split:
    """Return the reflection that clears `column` (n, draw) below entry `index`."""
    tiny = float(jnp.finfo(column.real.dtype).tiny) ** 0.8
    rest = column.map(lambda x: jnp.where(row >= index, x, 0))
    square, pivot = summed(rest.square()), column[index]
    length, height = barrier(jnp.sqrt(square)), barrier(jnp.sqrt(pivot.square()))
    has_phase = pivot.square() > tiny * float(jnp.finfo(square.dtype).eps)
    shift = Split(
        jnp.where(has_phase, pivot.real / height, 1), jnp.where(has_phase, pivot.imag / height, 0)
    )
    mirror = rest + (shift * length).map(lambda x: jnp.where(row == index, barrier(x)[None], 0))
    return (
        mirror * barrier(jnp.where(square > tiny, 1 / jnp.sqrt(square + length * height), 0))[None]
    )


def _reflected(columns: Split, mirror: Split) -> Split:
    along = (columns * mirror.conj()[None]).map(lambda x: barrier(summed(x, 1)))
    return columns - along[:, None] * mirror[None]


class Problem(NamedTuple):
    """A batch's channels and radii in the reduced basis, which all powers share.

    All are multiplied by `scale`, a power of two that brings `h_r` near 1.
    """

    h_r: Float[Array, "d2 draw"]
    h_e: Complex[Split, "K m r draw"]  # Only the first r = min(d, K m) coordinates are heard
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    scale: Float[Array, " draw"]


class RealProblem(NamedTuple):
    """A group of draws of a `Problem` at one power, as the iterations work on it.

    Complex matrices are held as real ones. They take twice the room, so only a group has them.
    """

    h_r: Float[Array, "d2 draw"]
    hears: Float[Array, "K m2 r2 draw"]  # G_k^H, from a beam to eavesdropper k's antennas
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    noise_std: Float[Array, " draw"]

    @classmethod
    def of(cls, problem: Problem, noise_std: Array) -> "RealProblem":
        hears = barrier(real_matrix(problem.h_e.conj()))
        return cls(problem.h_r, hears, problem.eps_r, problem.eps_e, noise_std)

    @property
    def span(self) -> int:
        """The number of real coordinates that the eavesdroppers hear, which is 2 r."""
        return self.hears.shape[2]

    @property
    def unheard(self) -> Float[Array, " draw"]:
        """The squared length of the unheard part of `h_r`."""
        return summed(self.h_r[self.span :] ** 2)

    def heard(self, beam: Array) -> Float[Array, "K m2 draw"]:
        """Return G_k^H beam, which is what each eavesdropper's antennas receive."""
        return barrier(summed(self.hears * beam[None, None, : self.span], 2))

    def mixed(self, v: Float[Array, "K m2 draw"]) -> Float[Array, "K r2 draw"]:
        """Return G_k v_k, a mix of each eavesdropper's channels."""
        return barrier(summed(self.hears * v[:, :, None], 1))


def set_up(
    reduced: Reduced,
    gain_e: Array | float,
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "K draw"],
) -> Problem:
    """Add the error radii to reduced channels, once for a whole sweep over power.

    `gain_e` multiplies the amplitude of `h_e`, and `eps_e` is the radius after that gain.
    """
    scale = reduced.scale_r
    count, each = reduced.h_e.shape[:2]
    h_e = reduced.h_e[:, :, : count * each] * (gain_e * (scale / reduced.scale_e))[None, None, None]
    return Problem(as_real(reduced.h_r), h_e, eps_r * scale, eps_e * scale[None], scale)
