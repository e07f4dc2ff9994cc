"""The robust beamforming problem with several eavesdroppers, and its reduction to few dimensions.

The receiver's channel is h_r, and the m columns of G_k are eavesdropper k's. Each link's error lies
in a ball, of radius eps_r or eps_k. At power P, a unit beam u guarantees

    X = |u^H h_r| - eps_r          Y = max over k of (|G_k^H u| + eps_k)
    rate = log2((1 + P X²) / (1 + P Y²)) if X > Y, and otherwise 0

In general, an error is eps times a shape matrix times a point of the unit ball, and there are
limits. With E_r = eps_r shape_r and E_k = eps_k shape_e, a transmission sqrt(P) w has

    X = |w^H h_r| - |E_r^H w|          Y = max over k of (|G_k^H w| + |E_k^H w|)
    |f_j^H w| + radius_j |w| <= budget_j       for each limit j

A primary user's limit has its channel f_j, and the budget sqrt(I / P). Antenna i's has the unit
vector e_i, and sqrt(share). The limit on power, |w| <= 1, has f = 0 and radius = budget = 1.

One beam is as good as any transmit covariance (Li and Ma, arXiv:1012.3875). Without shapes or
limits on antennas it lies in the channels' span, so one QR factorisation cuts n antennas to
d <= K m + J + 1 dimensions. In annotations, d2, m2 and r2 are twice d, m and r: the lengths of
complex vectors held as real ones.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from mcsec.numerics.batches import map_batches
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import unit_scale
from mcsec.solver.conic.scheduling import factored_together
from mcsec.solver.linalg import (
    as_real,
    barrier,
    concatenate,
    largest,
    length,
    qr,
    real_matrix,
    summed,
)

# An orthonormal basis of the channels' span, as Householder's reflections. Only this depends on n.
Basis = Complex[Split, "_ n draw"]


class Columns(NamedTuple):
    """Vectors in the basis of the span, each multiplied by the power of two in `scale`."""

    vectors: Complex[Split, "count d draw"]
    scale: Float[Array, "#count draw"]


class Span(NamedTuple):
    """The channels' coordinates in a `Basis`. All cells share them.

    The eavesdroppers come first in that basis, so the last coordinates null them exactly.
    """

    h_e: Columns
    h_r: Columns
    h_p: Columns | None
    shape_r: Columns | None
    shape_e: Columns | None
    antennas: Columns | None  # The unit vectors e_i


class Norms(NamedTuple):
    """Real matrices B_c^H of one size, whose norms |B_c^H w| appear in the problem."""

    matrices: Float[Array, "count rows columns draw"]

    @classmethod
    def of(cls, columns: Complex[Split, "count m d draw"]) -> "Norms":
        return cls(barrier(real_matrix(columns.conj())))

    def heard(self, beam: Array) -> Float[Array, "count rows draw"]:
        """Return B_c^H beam. The matrices may have fewer columns than the beam has entries."""
        return barrier(summed(self.matrices * beam[None, None, : self.matrices.shape[2]], 2))

    def mixed(self, v: Float[Array, "count rows draw"]) -> Float[Array, "count columns draw"]:
        """Return B_c v_c."""
        return barrier(summed(self.matrices * v[:, :, None], 1))

    def outer_products(self) -> Float[Array, "count r r draw"]:
        """Return each B_c B_c^H, packed as `linalg` describes."""
        even, odd = self.matrices[:, :, ::2], self.matrices[:, :, 1::2]
        return barrier(summed((even + odd)[:, :, :, None] * even[:, :, None], 1))


class General(NamedTuple):
    """What ellipsoids and limits add to a problem. Each limit is scaled to |f| + radius = 1.

    The limits are the primary users', then the antennas', and last that on the power.
    """

    errors: Norms  # E_r^H, and the largest E_k^H
    weights: Float[Array, "K draw"]  # E_k over the largest of them
    balls: Float[Array, "2 draw"] | None  # The two errors' radii, if neither has a shape
    limits: Norms  # f_j^H
    radii: Float[Array, "L draw"]
    budgets: Float[Array, "L draw"]

    @property
    def reach(self) -> Float[Array, " draw"]:
        """The greatest |w| that the limits' radii allow."""
        return -largest(jnp.where(self.radii > 0, -self.budgets / self.radii, -1))


class ReducedProblem(NamedTuple):
    """The problem in the basis of its span, as interleaved real numbers. No shape depends on n.

    The channels and radii are multiplied by a power of two that brings `h_r` near 1, and the
    noise's amplitude with them. `set_up` poses it at a power of 1, and `at_power` moves it.
    """

    h_r: Float[Array, "d2 draw"]
    eavesdroppers: Norms  # G_k^H, which hears only the first r = min(d, K m) coordinates
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    noise_std: Float[Array, " draw"]
    general: General | None = None

    @property
    def heard(self) -> int:
        """The number of real coordinates that the eavesdroppers hear, which is 2 r."""
        return self.eavesdroppers.matrices.shape[2]

    @property
    def unheard(self) -> Float[Array, " draw"]:
        """The squared length of the unheard part of `h_r`."""
        return summed(self.h_r[self.heard :] ** 2)

    def at_power(
        self,
        noise_std: Array | float,
        leak: Array | float | None = None,
        antenna_share: Array | float | None = None,
    ) -> "ReducedProblem":
        """Move a problem from `set_up` to the power P. Each number may be one for all draws.

        `noise_std` is 1 / sqrt(P), and `leak` is the amplitude sqrt(I / P) that a primary user may
        hear.
        """
        moved = self._replace(noise_std=noise_std * self.noise_std)
        if self.general is None:
            return moved
        budgets, one = self.general.budgets, jnp.ones_like(self.noise_std)
        antennas = 0 if antenna_share is None else len(self.h_r) // 2
        users = len(budgets) - antennas - 1
        assert (users > 0) == (leak is not None), "The limits must be those given to `span_of`."
        parts = [(leak, users), (None if antenna_share is None else antenna_share**0.5, antennas)]
        rows = [jnp.tile((x * one)[None], (count, 1)) for x, count in parts if x is not None]
        # Any budget above 1 is never used up.
        budgets = jnp.minimum(jnp.concatenate([*rows, one[None]]) * budgets, 2)
        return moved._replace(general=self.general._replace(budgets=budgets))


def span_of(
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
    shape_r: Complex[Split, "n n #draw"] | None = None,
    shape_e: Complex[Split, "n n #draw"] | None = None,
    h_p: Complex[Split, "J n draw"] | None = None,
    limits_antennas: bool = False,
) -> tuple[Span, Basis]:
    """Express a batch of channels in a basis of their own. A shape of None is a ball."""
    n, draws = h_r.shape
    shapes = jax.tree.map(lambda x: x.swapaxes(0, 1), (shape_r, shape_e))
    antennas = _identity(n, h_r.real[0]).vectors if limits_antennas else None
    links = h_e.map(lambda x: x.reshape(-1, n, draws)), h_r[None], h_p, *shapes, antennas
    links = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:2], draws)), links)
    entries = n * sum(x.shape[0] for x in links if x is not None)
    return map_batches(_factored, links, factored_together(target_platform(), entries, draws), -1)


def _factored(links: tuple[Split | None, ...]) -> tuple[Span, Basis]:
    given = {name: x for name, x in zip(Span._fields, links, strict=True) if x is not None}
    # Each primary user has a limit of its own, and so a scale of its own.
    scales = [
        jax.vmap(_scale)(x) if name == "h_p" else _scale(x)[None] for name, x in given.items()
    ]
    parts = [x * scale[:, None] for x, scale in zip(given.values(), scales, strict=True)]
    coordinates, basis = qr(concatenate(parts))
    ranges = pairwise(accumulate((x.shape[0] for x in parts), initial=0))
    found = map(Columns, (coordinates[start:stop] for start, stop in ranges), scales)
    return Span._make(None if x is None else next(found) for x in links), basis


def _scale(h: Split) -> Array:
    top = largest(jnp.maximum(jnp.abs(h.real), jnp.abs(h.imag)).reshape(-1, h.shape[-1]))
    return barrier(unit_scale(jnp.where(top > 0, top, 1)))


def _identity(size: int, like: Float[Array, " draw"]) -> Columns:
    one = jnp.ones_like(like)[None]
    identity = jnp.eye(size, dtype=one.dtype)[:, :, None] * one[None]
    return Columns(Split(identity, 0 * identity), one)


def set_up(
    span: Span,
    gain_e: Array | float,
    eps_r: Float[Array, "#draw"],
    eps_e: Float[Array, " K #draw"],
    eps_p: Float[Array, "J draw"] | None = None,
) -> ReducedProblem:
    """Add the error radii to the channels' coordinates, once for a whole sweep over power.

    `gain_e` multiplies the amplitude of `h_e`, and `eps_e` is the radius after that gain. `eps_p`
    goes with primary users. The power is 1, and so is each limit's amplitude.
    """
    h_r, scale = span.h_r.vectors[0], span.h_r.scale[0]
    h_e = span.h_e.vectors[:, : span.h_e.vectors.shape[0]]
    h_e *= (gain_e * (scale / span.h_e.scale[0]))[None, None]
    eavesdroppers = Norms.of(h_e.map(lambda x: x.reshape(len(eps_e), -1, *x.shape[1:])))
    problem = ReducedProblem(as_real(h_r), eavesdroppers, eps_r * scale, eps_e * scale[None], scale)
    if span.h_p is span.shape_r is span.shape_e is span.antennas is None:
        return problem
    return problem._replace(general=_general(span, problem, eps_p))


def _general(span: Span, problem: ReducedProblem, eps_p: Array | None) -> General:
    ball = _identity(len(problem.h_r) // 2, problem.eps_r)
    eps = jnp.stack([problem.eps_r, largest(problem.eps_e)])
    shapes = span.shape_r or ball, span.shape_e or ball
    errors = [(x.vectors * (eps[i] / x.scale[0])[None, None])[None] for i, x in enumerate(shapes)]
    weights = barrier(jnp.where(eps[1:] > 0, problem.eps_e / eps[1:], 1))
    balls = eps if span.shape_r is span.shape_e is None else None

    limits = []  # The channels, the radii and the budgets of each kind of limit.
    if span.h_p is not None:
        assert eps_p is not None, "Primary users need their radii."
        sizes = length(as_real(span.h_p.vectors), 1) / span.h_p.scale + eps_p
        sizes = jnp.where(sizes > 0, sizes, 1)
        channels = span.h_p.vectors * (1 / span.h_p.scale / sizes)[:, None]
        limits.append((channels, eps_p / sizes, 1 / sizes))
    if span.antennas is not None:
        ones = jnp.ones_like(span.antennas.vectors.real[:, 0])
        limits.append((span.antennas.vectors, 0 * ones, ones))
    limits.append((ball.vectors[:1] * 0.0, ball.scale, ball.scale))
    channels, radii, budgets = jax.tree.map(lambda *x: jnp.concatenate(x), *limits)
    shapes_heard, limits_heard = Norms.of(concatenate(errors)), Norms.of(channels[:, None])
    return General(shapes_heard, weights, balls, limits_heard, radii, budgets)
