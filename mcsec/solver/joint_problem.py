"""The joint design as matrix inequalities, with their log-barrier and its derivatives.

The problem is that of Li and Ma (IEEE Transactions on Signal Processing, 2013), with the worst
case of each SINR. The power is 1, the noise's variance is s², and the receiver's channel is the
first unit vector. The signal's covariance is gamma W and the artificial noise's is S. The receiver
is to have an SINR of at least gamma, and each eavesdropper of at most gamma / rho. By the S-lemma,
with B = [eps I, G], e = diag(0, I), J = I - 2 e and a multiplier t >= 0 for each link:

    receiver:            B^H (W - S) B - s² e + t J >= 0
    each eavesdropper:   B^H (S - rho W) B + s² e + t J >= 0
    W >= 0,   S >= 0,   gamma = (1 - tr S) / tr W >= 0

    minimise   f = log(1 + rho / gamma) - log(rho - 1) = -log(2^rate - 1)

Dividing gamma out of W leaves rho as the only variable that the constraints aren't convex in. And
f grows without bound as the rate falls to 0, so a path can't slide into silence.

At high SNR, scaling W, S and t up together barely changes f, but lowers the barrier. That would
carry the path far from an optimum whose artificial noise is only a few times s². So there the
barrier is *anchored*: it takes each matrix over tr W, as in Charnes and Cooper's transformation.

Hermitian matrices are packed, as `linalg` describes. Draws are on the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split
from mcsec.solver.linalg import (
    concatenate,
    inner,
    packed_inverse,
    packed_pivots,
    solve_symmetric,
    summed,
    unpacked,
)

# A draw is anchored where the receiver's error could let in this many times its own noise.
_ANCHORED = 1e3


class JointProblem(NamedTuple):
    """Channels in units of the receiver's, which lies along the first axis."""

    h_e: Complex[Split, "K m d draw"]
    eps: Float[Array, "link draw"]  # The receiver's radius, then each eavesdropper's.
    noise: Float[Array, " draw"]  # s²
    anchor: Float[Array, " draw"]  # The weight of log(tr W) in the barrier

    @classmethod
    def of(cls, h_e: Split, eps: Array, noise: Array) -> "JointProblem":
        """Anchor only the draws that need it, as it costs some steps."""
        count, m, d, _ = h_e.shape
        degree = 3 * d + 2 + count * (d + m + 1)
        return cls(h_e, eps, noise, degree * (eps[0] ** 2 > _ANCHORED * noise).astype(noise.dtype))


class Unknowns(NamedTuple):
    """The unknowns, or a direction in them. Trial points have one more axis before the draws'."""

    signal: Float[Array, "d d *draw"]  # W, packed
    noise: Float[Array, "d d *draw"]  # S, packed
    multipliers: Float[Array, " link *draw"]
    log_ratio: Float[Array, "*draw"]  # log(rho)


def traces(point: Unknowns) -> tuple[Array, Array]:
    """tr W, and the power that the noise leaves for the signal."""
    signal, noise = (sum((x[i, i] for i in range(1, len(x))), x[0, 0]) for x in point[:2])
    return barrier((signal, 1 - noise))


class Objective(NamedTuple):
    """The objective over mu, as  first log(1 + boost rho / gamma) - second log(rho - shift).

    Before the last stage the first term is only a barrier, which keeps W from growing idly.
    """

    first: Float[Array, "*draw"]
    boost: Float[Array, "*draw"]
    second: Float[Array, "*draw"]
    shift: Float[Array, "*draw"]
    is_deciding: Bool[Array, "*draw"]  # The eavesdroppers' blocks take rho (S - W).


def objective(goal: Objective, point: Unknowns) -> Array:
    signal, unused = traces(point)
    ratio = jnp.exp(point.log_ratio)
    first = jnp.log1p(goal.boost * ratio * signal / unused)
    return goal.first * first - goal.second * jnp.log(ratio - goal.shift)


def _channels(problem: JointProblem) -> tuple[Split, Array]:
    """G and eps of each block. The first two are W and S themselves: links with no channel."""
    _, m, d, _ = problem.h_e.shape
    receiver = np.zeros((3, m, d, 1), problem.noise.dtype)
    receiver[2, 0, 0] = 1
    zeros = jnp.zeros((3, *problem.h_e.shape[1:]), receiver.dtype)
    channels = concatenate([Split(zeros + receiver, zeros), problem.h_e])
    return barrier(channels), barrier(jnp.concatenate([1 + zeros[:2, 0, 0], problem.eps]))


def _blocks(
    problem: JointProblem, goal: Objective, point: Unknowns
) -> Float[Array, "row row block trial draw"]:
    """All the matrices that must be positive definite at some trial points, packed and padded."""
    count, m, d, _ = problem.h_e.shape
    channels, eps = _channels(problem)
    channels, eps = channels.map(lambda x: jnp.moveaxis(x, 0, 2)[..., None, :]), eps[:, None]
    signal, noise = point.signal[:, :, None], point.noise[:, :, None]
    ratio = barrier(jnp.exp(point.log_ratio))
    leak = (
        jnp.where(goal.is_deciding[None], ratio, 1)[None, None, None] * noise
        - ratio[None, None, None] * signal
    )
    sent = barrier(jnp.concatenate([signal, noise, signal - noise, jnp.repeat(leak, count, 2)], 2))
    heard = barrier((unpacked(sent)[None] * channels[:, None]).total(2))
    square = inner(channels[:, None], heard[None], 2)
    multipliers = jnp.pad(point.multipliers, [(2, 0), (0, 0), (0, 0)])
    block, antenna = np.arange(count + 3)[None, :, None, None], np.arange(m)[:, None, None, None]
    own = jnp.where(block == 2, -1, 1) * problem.noise[None, None, None] - multipliers[None]
    own = jnp.where((block > 2) | (block == 2) & (antenna == 0), own, 1)
    eye_d, eye_m = (np.eye(size, dtype=eps.dtype)[:, :, None, None, None] for size in (d, m))
    eps = eps[None, None]
    top = [
        eps * eps * sent + eye_d * multipliers[None, None],
        eps * (heard.real + heard.imag).swapaxes(0, 1),
    ]
    bottom = [eps * (heard.real - heard.imag), square.real + square.imag + eye_m * own[None]]
    return barrier(jnp.concatenate([jnp.concatenate(top, 1), jnp.concatenate(bottom, 1)]))


def log_barrier(
    problem: JointProblem, goal: Objective, point: Unknowns
) -> Float[Array, "trial draw"]:
    """Minus the sum of the logarithms of all determinants and slacks, or infinity outside."""
    pivots = packed_pivots(_blocks(problem, goal, point))
    slacks = jnp.concatenate([traces(point)[1][None], point.multipliers])
    factors = jnp.concatenate([pivots.reshape(-1, *slacks.shape[1:]), slacks])
    # Logarithms are slow, and a product of a few factors can't overflow.
    factors = jnp.pad(factors, [(0, -len(factors) % 8), (0, 0), (0, 0)], constant_values=1)
    factors = jnp.where(factors > 0, factors, 0).reshape(8, -1, *slacks.shape[1:])
    anchor = problem.anchor[None] * jnp.log(traces(point)[0])
    return barrier(anchor - summed(jnp.log(barrier(jnp.prod(factors, 0)))))


class _Slopes(NamedTuple):
    """Each block's derivatives, in the Hermitian matrix Z that it takes as B^H Z B, and in t."""

    heard: Complex[Split, "d d block draw"]  # B X^-1 B^H, which is minus the gradient in Z.
    mixed: Float[Array, "entry link draw"]  # The second derivative in Z and t.
    slope: Float[Array, "link draw"]  # The first derivative in t.
    curvature: Float[Array, "link draw"]  # The second.


def _slopes(problem: JointProblem, goal: Objective, point: Unknowns) -> _Slopes:
    _, m, d, _ = problem.h_e.shape
    channels, eps = _channels(problem)
    channels, eps = channels.map(lambda x: jnp.moveaxis(x, 0, 2)), eps[None, None]
    blocks = _blocks(problem, goal, jax.tree.map(lambda x: x[..., None, :], point))
    packed = packed_inverse(blocks[:, :, :, 0])
    inverse = unpacked(packed)
    left = barrier(inverse[:d] * eps + (channels[:, :, None] * inverse[d:, None]).total(0))
    heard = barrier(left[:, :d] * eps + (left[:, d:, None] * channels.conj()[None]).total(1))
    signs = np.ones((d + m, len(problem.eps), 1), eps.dtype)
    signs[d:], signs[d + 1 :, 0] = -1, 0  # The receiver has one antenna.
    left, packed = left[:, :, 2:], packed[:, :, 2:]
    mixed = (left * signs[None])[:, None] * left.conj()[None]
    inverses = 1 / point.multipliers
    slope = -sum(packed[i, i] * signs[i] for i in range(d + m)) - inverses
    curvature = summed(summed(packed * packed * (signs[:, None] * signs[None]))) + inverses**2
    mixed = summed(mixed.real + mixed.imag, 2).reshape(d * d, *slope.shape)
    return _Slopes(heard, *barrier((mixed, slope, curvature)))


class Directions(NamedTuple):
    """Two ways to move a point, and their products in the metric of the Hessian."""

    newton: Unknowns
    tangent: Unknowns  # Of the path, as log(1 / mu) grows.
    newton_square: Float[Array, " draw"]  # The square of Newton's decrement.
    overlap: Float[Array, " draw"]
    tangent_square: Float[Array, " draw"]
    is_convex: Bool[Array, " draw"]  # If not, the Hessian was changed to be so.


def directions(problem: JointProblem, goal: Objective, point: Unknowns) -> Directions:
    """Solve Newton's equations for the objective plus the log-barrier.

    Each multiplier meets only its own block, so they are eliminated first. That leaves the rows of
    W, S and log(rho), with two right-hand sides: the whole gradient, and its part in 1 / mu.
    """
    d, draws = point.signal.shape[1:]
    size = d * d
    heard, mixed, slope, curvature = _slopes(problem, goal, point)
    follows = barrier(mixed / curvature[None])

    def hessians(blocks: slice) -> Array:
        """Of -log det X in Z: the map from Z to `heard` Z `heard`, on packed matrices."""
        z = heard[:, :, blocks]
        flipped = z.map(lambda x: x.swapaxes(0, 1))
        straight = z[:, None, :, None] * flipped[None, :, None, :]
        crossed = z[:, None, None, :] * flipped[None, :, :, None]
        return (straight.real + crossed.imag).reshape(size, size, -1, draws)

    def link_hessian(links: slice) -> Array:
        whole = hessians(slice(links.start + 2, links.stop + 2))
        return barrier(summed(whole - mixed[:, None, links] * follows[None, :, links], 2))

    own = barrier(hessians(slice(0, 2)))
    receiver, leak = link_hessian(slice(0, 1)), link_hessian(slice(1, len(slope)))
    duals = (heard.real + heard.imag).reshape(size, -1, draws)
    leak_dual = barrier(summed(duals[:, 3:], 1))
    pulls = duals[:, 2:] + follows * slope[None]
    receiver_pull, leak_pull = barrier((pulls[:, 0], summed(pulls[:, 1:], 1)))

    # The objective sees only log(tr W), -log(1 - tr S) and log(rho), and mostly their sum.
    first, boost, second, shift, is_deciding = goal
    signal, unused = traces(point)
    ratio = barrier(jnp.exp(point.log_ratio))
    odds = boost * ratio * signal / unused
    rest, extra = 1 / (1 + odds), shift / (ratio - shift)
    pull, bend = barrier((first * odds * rest, first * odds * rest * rest))
    lead = second * (1 + extra - shift) + shift * first * rest  # With no cancellation as rho grows.
    eye = np.eye(d, dtype=ratio.dtype).reshape(size, 1)
    by_signal, by_noise = barrier((eye / signal[None], eye / unused[None]))

    def outer(weight: Array, left: Array, right: Array) -> Array:
        return (weight[None] * left)[:, None] * right[None]

    # The eavesdroppers' blocks take lift S - rho W, which falls by `weighed` as log(rho) grows.
    rho, lift = ratio[None], jnp.where(is_deciding, ratio, 1)[None]
    lifting = jnp.where(is_deciding, ratio, 0)[None]
    weighed = barrier(
        rho * point.signal.reshape(size, draws) - lifting * point.noise.reshape(size, draws)
    )
    stiffness = barrier(summed(leak * weighed[None], 1))
    corner = summed(weighed * (stiffness + leak_dual)) + bend + second * extra * (1 + extra)
    moving = shift * pull  # The part of `pull` that grows with 1 / mu.
    signal_rows = [
        own[:, :, 0]
        + receiver
        + (rho * rho)[None] * leak
        + outer(bend - pull - problem.anchor, by_signal, by_signal),
        outer(bend, by_signal, by_noise) - receiver - (rho * lift)[None] * leak,
        jnp.stack(
            [
                rho * (stiffness + leak_dual) + bend[None] * by_signal,
                rho * leak_pull
                - duals[:, 0]
                - receiver_pull
                + (pull + problem.anchor)[None] * by_signal,
                moving[None] * by_signal,
            ],
            1,
        ),
    ]
    noise_rows = [
        jnp.zeros_like(leak),  # Only the upper triangle is read.
        own[:, :, 1]
        + receiver
        + (lift * lift)[None] * leak
        + outer(bend + pull + 1, by_noise, by_noise),
        jnp.stack(
            [
                bend[None] * by_noise - lift * stiffness - lifting * leak_dual,
                receiver_pull - duals[:, 1] - lift * leak_pull + (pull + 1)[None] * by_noise,
                moving[None] * by_noise,
            ],
            1,
        ),
    ]
    last = [corner, summed(weighed * leak_pull) + (1 - shift) * pull - lead, -lead]
    last_row = jnp.pad(jnp.stack(last), [(2 * size, 0), (0, 0)])[None]
    system = jnp.concatenate(
        [jnp.concatenate(signal_rows, 1), jnp.concatenate(noise_rows, 1), last_row]
    )
    solution, products, is_convex = solve_symmetric(system)

    steps = -solution
    by_w, by_s, by_rho = steps[:size], steps[size:-1], steps[-1]
    leaked = lift[None] * by_s - rho[None] * by_w - weighed[:, None] * by_rho[None]
    changes = [
        summed(follows[:, :1, None] * (by_w - by_s)[:, None]),
        summed(follows[:, 1:, None] * leaked[:, None]),
    ]
    alone = jnp.stack([slope / curvature, 0 * slope], 1)
    multipliers = -jnp.concatenate(changes) - alone
    both = barrier(
        Unknowns(by_w.reshape(d, d, 2, draws), by_s.reshape(d, d, 2, draws), multipliers, by_rho)
    )
    newton, tangent = (jax.tree.map(lambda x, i=i: x[..., i, :], both) for i in (0, 1))
    square = products[0, 0] + summed(slope * alone[:, 0])
    return Directions(
        newton, tangent, *barrier((square, products[0, 1], products[1, 1])), is_convex
    )
