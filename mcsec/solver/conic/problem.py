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
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.batches import map_batches
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import unit_scale
from mcsec.solver.conic.scheduling import reduced_together
from mcsec.solver.linalg import as_real, barrier, largest, length, real_matrix, summed


class Shapes(NamedTuple):
    """The shapes of the receiver's and the eavesdroppers' errors. None stands for a ball."""

    r: Complex[Split, "n n #draw"] | None = None
    e: Complex[Split, "n n #draw"] | None = None


class Limits(NamedTuple):
    """The gain on the amplitude of the primary users' channels, and their radii after that gain."""

    gain_p: Float[Array, "..."] | float
    eps_p: Float[Array, "J draw"]


class Columns(NamedTuple):
    """Vectors in the reduced basis, each multiplied by the power of two in `scale`."""

    vectors: Complex[Split, "count d draw"]
    scale: Float[Array, "#count draw"]


class Reduced(NamedTuple):
    """The channels in an orthonormal basis of their span, each link times a power of two.

    The eavesdroppers come first in that basis, so the last coordinates null them exactly.
    """

    h_r: Complex[Split, "d draw"]
    h_e: Complex[Split, "K m d draw"]
    scale_r: Float[Array, " draw"]
    scale_e: Float[Array, " draw"]
    mirrors: Complex[Split, "_ n draw"]  # Householder's vectors y, of reflections I - y y^H
    h_p: Columns | None = None
    shape_r: Columns | None = None
    shape_e: Columns | None = None
    antennas: Columns | None = None  # The unit vectors e_i


def reduce(
    h_r: Complex[Split, "n draw"],
    h_e: Complex[Split, "K m n draw"],
    shapes: Shapes | None = None,
    h_p: Complex[Split, "J n draw"] | None = None,
    limits_antennas: bool = False,
) -> Reduced:
    """Express a batch of channels in a basis of their span, by Householder's QR factorisation."""
    count, each, antennas, draws = h_e.shape
    others = {} if h_p is None else {"h_p": h_p}
    for name, shape in zip(("shape_r", "shape_e"), shapes or Shapes(), strict=True):
        if shape is not None:
            others[name] = shape.map(lambda x: x.swapaxes(0, 1))
    if limits_antennas:
        identity = jnp.eye(antennas, dtype=h_r.real.dtype)[:, :, None]
        others["antennas"] = Split(identity, 0 * identity)
    others = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:2], draws)), others)
    columns = count * each + 1 + sum(x.shape[0] for x in others.values())
    size = reduced_together(jax.default_backend(), antennas * columns, draws)
    return map_batches(_reduce, (h_r, h_e, others), size, -1)


def _reduce(channels: tuple[Split, Split, dict[str, Split]]) -> Reduced:
    h_r, h_e, others = channels
    count, each, antennas, draws = h_e.shape
    scale_r, scale_e = _scale(h_r), _scale(h_e)
    scales = {
        name: jax.vmap(_scale)(x) if name == "h_p" else _scale(x)[None]
        for name, x in others.items()
    }
    parts = [
        h_e.map(lambda x: x.reshape(-1, antennas, draws)) * scale_e[None, None],
        h_r[None] * scale_r[None, None],
        *(others[name] * scales[name][:, None] for name in others),
    ]
    columns = jax.tree.map(lambda *x: jnp.concatenate(x), *parts)
    size, row = min(columns.shape[:2]), jnp.arange(antennas)[:, None]

    def step(columns: Split, index: Array) -> tuple[Split, Split]:
        mirror = _mirror(columns[index], row, index).map(barrier)
        return _reflected(columns, mirror), mirror

    columns, mirrors = lax.scan(step, columns, jnp.arange(min(size, antennas - 1)))
    upper = jnp.arange(size)[None, :, None] <= jnp.arange(columns.shape[0])[:, None, None]
    columns = columns.map(lambda x: jnp.where(upper, x[:, :size], 0))
    h_e, h_r, *rest = (
        columns[start:stop]
        for start, stop in pairwise(accumulate((x.shape[0] for x in parts), initial=0))
    )
    named = {name: Columns(x, scales[name]) for name, x in zip(others, rest, strict=True)}
    h_e = h_e.map(lambda x: x.reshape(count, each, size, draws))
    return Reduced(h_r[0], h_e, scale_r, scale_e, mirrors, **named)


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


class General(NamedTuple):
    """What ellipsoids and limits add to a problem. Each limit is scaled to |f| + radius = 1.

    The limits are the primary users', then the antennas', and last that on the power.
    """

    errors: Complex[Split, "2 d d draw"]  # The columns of E_r, and of the largest E_k
    channels: Complex[Split, "L d draw"]
    radii: Float[Array, "L draw"]
    sizes: Float[Array, "L draw"]  # |f| + radius before that scaling
    budgets: Float[Array, "L draw"]
    balls: Float[Array, "2 draw"] | None  # The two errors' radii, if neither has a shape


class Problem(NamedTuple):
    """A batch's channels and radii in the reduced basis, which all powers share.

    All are multiplied by `scale`, a power of two that brings `h_r` near 1.
    """

    h_r: Float[Array, "d2 draw"]
    h_e: Complex[Split, "K m r draw"]  # Only the first r = min(d, K m) coordinates are heard
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    scale: Float[Array, " draw"]
    general: General | None = None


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
        """Return each B_c B_c^H, packed as `interleaved_inverse` takes it."""
        even, odd = self.matrices[:, :, ::2], self.matrices[:, :, 1::2]
        return barrier(summed((even + odd)[:, :, :, None] * even[:, :, None], 1))


class RealGeneral(NamedTuple):
    """A group of draws of a `General`, with real matrices."""

    errors: Norms
    weights: Float[Array, "K draw"]  # E_k over the largest of them
    limits: Norms
    radii: Float[Array, "L draw"]
    budgets: Float[Array, "L draw"]
    balls: Float[Array, "2 draw"] | None

    @property
    def reach(self) -> Float[Array, " draw"]:
        """The greatest |w| that the limits' radii allow."""
        return -largest(jnp.where(self.radii > 0, -self.budgets / self.radii, -1))


class RealProblem(NamedTuple):
    """A group of draws of a `Problem` at one power, as the iterations work on it.

    Complex matrices are held as real ones. They take twice the room, so only a group has them.
    """

    h_r: Float[Array, "d2 draw"]
    eavesdroppers: Norms  # G_k^H, of shape (K, 2 m, 2 r, draw)
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    noise_std: Float[Array, " draw"]
    general: RealGeneral | None = None

    @classmethod
    def of(cls, problem: Problem, noise_std: Array) -> "RealProblem":
        real = cls(problem.h_r, Norms.of(problem.h_e), problem.eps_r, problem.eps_e, noise_std)
        if (general := problem.general) is None:
            return real
        widest = largest(problem.eps_e)[None]
        weights = barrier(jnp.where(widest > 0, problem.eps_e / widest, 1))
        errors, limits = Norms.of(general.errors), Norms.of(general.channels[:, None])
        return real._replace(
            general=RealGeneral(
                errors, weights, limits, general.radii, general.budgets, general.balls
            )
        )

    @property
    def span(self) -> int:
        """The number of real coordinates that the eavesdroppers hear, which is 2 r."""
        return self.eavesdroppers.matrices.shape[2]

    @property
    def unheard(self) -> Float[Array, " draw"]:
        """The squared length of the unheard part of `h_r`."""
        return summed(self.h_r[self.span :] ** 2)


def set_up(
    reduced: Reduced,
    gain_e: Array | float,
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "K draw"],
    limits: Limits | None = None,
) -> Problem:
    """Add the error radii to reduced channels, once for a whole sweep over power.

    `gain_e` multiplies the amplitude of `h_e`, and `eps_e` is the radius after that gain. `limits`
    goes with primary users.
    """
    scale = reduced.scale_r
    count, each = reduced.h_e.shape[:2]
    h_e = reduced.h_e[:, :, : count * each] * (gain_e * (scale / reduced.scale_e))[None, None, None]
    problem = Problem(as_real(reduced.h_r), h_e, eps_r * scale, eps_e * scale[None], scale)
    others = reduced.h_p, reduced.shape_r, reduced.shape_e, reduced.antennas
    if all(other is None for other in others):
        return problem
    return problem._replace(general=_general(reduced, problem, limits))


def _general(reduced: Reduced, problem: Problem, limits: Limits | None) -> General:
    size, draws = reduced.h_r.shape
    one = jnp.ones((1, draws), problem.scale.dtype)
    identity = jnp.eye(size, dtype=one.dtype)[:, :, None] * one[None]
    ball = Columns(Split(identity, 0 * identity), one)
    eps = jnp.stack([problem.eps_r, largest(problem.eps_e)])
    shapes = reduced.shape_r or ball, reduced.shape_e or ball
    errors = [(x.vectors * (eps[i] / x.scale[0])[None, None])[None] for i, x in enumerate(shapes)]
    kinds = [(ball.vectors[:1] * 0.0, one, one)]
    if reduced.antennas is not None:
        ones = jnp.ones((size, draws), one.dtype)
        kinds.insert(0, (reduced.antennas.vectors, 0 * ones, ones))
    if reduced.h_p is not None:
        assert limits is not None, "Primary users need their gain and radii."
        gain = (limits.gain_p * one[0])[None] / reduced.h_p.scale
        sizes = length(as_real(reduced.h_p.vectors), 1) * gain + limits.eps_p
        sizes = jnp.where(sizes > 0, sizes, 1)
        kinds.insert(
            0, (reduced.h_p.vectors * (gain / sizes)[:, None], limits.eps_p / sizes, sizes)
        )
    channels, radii, sizes = jax.tree.map(lambda *x: jnp.concatenate(x), *kinds)
    stacked = jax.tree.map(lambda *x: jnp.concatenate(x), *errors)
    balls = eps if reduced.shape_r is None and reduced.shape_e is None else None
    return General(stacked, channels, radii, sizes, jnp.ones_like(sizes), balls)


def with_budgets(
    general: General, leak: Array | float | None, antenna_share: Array | float | None
) -> General:
    """Set the limits for one power: the primary users' amplitude, and each antenna's share."""
    one = jnp.ones_like(general.sizes[0])
    antennas = 0 if antenna_share is None else general.channels.shape[1]
    users = len(general.sizes) - antennas - 1
    assert (users > 0) == (leak is not None), "The limits must be those given to `reduce`."
    parts = [(leak, users), (None if antenna_share is None else antenna_share**0.5, antennas)]
    rows = [jnp.tile((x * one)[None], (count, 1)) for x, count in parts if x is not None]
    # Any budget above 1 is never used up.
    budgets = jnp.minimum(jnp.concatenate([*rows, one[None]]) / general.sizes, 2)
    return general._replace(budgets=budgets)
