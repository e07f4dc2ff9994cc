"""One barrier path to the best beam and artificial noise, with no search over programs.

The problem is that of Li and Ma (IEEE Transactions on Signal Processing, 2013), with the worst
case of each SINR. The power is 1, the noise's variance is s², and the receiver's channel is the
first unit vector. The signal's covariance is gamma W and the artificial noise's is S. The receiver
is to have an SINR of at least gamma, and each eavesdropper of at most gamma / rho. By the S-lemma,
with B = [eps I, G], e = diag(0, I), J = I - 2 e and a multiplier t >= 0 for each link:

    receiver:            B^H (W - S) B - s² e + t J >= 0
    each eavesdropper:   B^H (S - rho W) B + s² e + t J >= 0
    W >= 0,   S >= 0,   gamma = (1 - tr S) / tr W >= 0

    minimise   f = log(1 + rho / gamma) - log(rho - 1) = -log(2^rate - 1)

Dividing gamma out of W leaves rho as the only variable that the constraints aren't convex in. And f
grows without bound as the rate falls to 0, so the path can't slide into silence. But f needs a
start with rho > 1. The stage `_RAISE` looks for one by raising log(rho), which is quick. If it
finds none, `_DECIDE` does the same with rho (S - W) in place of S - rho W. That problem is convex
in 1 / rho, and its optimum is above 1 exactly if some rate is positive.

Newton's method minimises f / mu less the log-determinants of all those blocks, as mu falls. A
Hermitian matrix is held *packed*, as the sum of its real and imaginary parts: one is symmetric and
the other antisymmetric, so nothing is lost and lengths are kept. Draws are on the last axis.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Int

from mcsec.numerics.complexes import Split
from mcsec.solver.conic.algebra import summed
from mcsec.solver.factors import (
    concatenate,
    inner,
    kept,
    packed_inverse,
    packed_pivots,
    select,
    solve_symmetric,
    unpacked,
)
from mcsec.solver.joint_limits import steps_together

Tree = TypeVar("Tree")
_RAISE, _DECIDE, _MINIMISE = range(3)

# mu falls between these, each over d. The rate then lacks about 2e-6 bit.
_FIRST_MU, _LAST_MU = 0.12, 1.2e-6
# The Newton decrements below which a point counts as on the path, and as at its end.
_CENTRED, _SETTLED = 0.8, 0.25
# A step tries these multiples of Newton's step, or else dividing mu by these.
_LENGTHS = np.array([2, 1, 0.5, 0.2])[:, None]
_FALLS = np.array([12, 4, 2.2, 1.45])[:, None]
# The steps after which `_RAISE` gives up, and the draw does.
_MOST_RAISES, MOST_STEPS = 25, 500


class Problem(NamedTuple):
    """Channels in units of the receiver's, which lies along the first axis."""

    h_e: Complex[Split, "K m d draw"]
    eps: Float[Array, "link draw"]  # The receiver's radius, then each eavesdropper's.
    noise: Float[Array, " draw"]  # s²


class End(NamedTuple):
    """Where the path ended. Both covariances are shares of the power."""

    signal: Complex[Split, "d d draw"]
    noise: Complex[Split, "d d draw"]
    converged: Bool[Array, " draw"]
    steps: Int[Array, " draw"]


class _Point(NamedTuple):
    """The unknowns, or a direction in them. Trial points have one more axis before the draws'."""

    signal: Float[Array, "d d *draw"]  # W, packed
    noise: Float[Array, "d d *draw"]  # S, packed
    multipliers: Float[Array, " link *draw"]
    log_ratio: Float[Array, "*draw"]  # log(rho)


class _State(NamedTuple):
    point: _Point
    barrier: Float[Array, " draw"]  # Minus the sum of the point's log-determinants.
    mu: Float[Array, " draw"]
    centred_mu: Float[Array, " draw"]  # The last mu at which the point was on the path.
    trust: Float[Array, " draw"]  # Shortens the steps after one that failed.
    stage: Int[Array, " draw"]
    is_open: Bool[Array, " draw"]
    steps: Int[Array, " draw"]


def follow_path(problem: Problem) -> End:
    """Follow each draw's path to its end. A draw whose receiver has no sure signal is skipped."""
    d, draws = problem.h_e.shape[2:]
    start = _start(problem)
    end = _until_done(problem, start, steps_together(jax.default_backend(), draws))
    signal, unused = _traces(end.point)
    return End(
        unpacked(end.point.signal * (unused / signal)[None, None]),
        unpacked(end.point.noise),
        end.centred_mu <= 5 * _LAST_MU / d,
        end.steps,
    )


def _until_done(problem: Problem, start: _State, size: int) -> _State:
    """Step the open draws in rounds, `size` at a time, so that none waits for a slower one.

    Each draw is one column of a table. A round only gathers, since a scatter is slow on a CPU.
    """
    fixed, as_fixed = _as_table((problem, start.point))
    table, as_state = _as_table(start)
    draws = table.shape[1]

    def one_round(table: Array) -> Array:
        is_open = as_state(table).is_open
        ranks = jnp.cumsum(is_open.astype(jnp.int32))
        order = jnp.pad(jnp.argsort(~is_open, stable=True), (0, -draws % size))

        def one_group(index: Array, stepped: Array) -> Array:
            picks = lax.dynamic_slice_in_dim(order, index * size, size)
            given, state = kept([jnp.take(x, picks, axis=1, mode="clip") for x in (fixed, table)])
            new = _as_table(_step(*as_fixed(given), as_state(state)))[0]
            return lax.dynamic_update_slice_in_dim(stepped, kept(new), index * size, 1)

        empty = jnp.zeros((len(table), len(order)), table.dtype)
        stepped = lax.fori_loop(0, -(-ranks[-1] // size), one_group, empty)
        return jnp.where(is_open[None], jnp.take(stepped, ranks - 1, axis=1, mode="clip"), table)

    return as_state(lax.while_loop(lambda table: as_state(table).is_open.any(), one_round, table))


def _as_table(tree: Tree) -> tuple[Float[Array, "row draw"], Callable[[Array], Tree]]:
    """All of a tree's numbers as rows of floats, and the way back for any number of draws."""
    leaves, structure = jax.tree.flatten(tree)
    rows = [x.reshape(-1, x.shape[-1]).astype(leaves[0].dtype) for x in leaves]

    def restore(table: Array) -> Tree:
        parts = jnp.split(table, np.cumsum([len(x) for x in rows[:-1]]))
        pairs = zip(parts, leaves, strict=True)
        return structure.unflatten(
            new.reshape(*x.shape[:-1], -1).astype(x.dtype) for new, x in pairs
        )

    return jnp.concatenate(rows), restore


def _start(problem: Problem) -> _State:
    """A point well inside: a beam along the receiver, and half the power as noise across it."""
    d = problem.h_e.shape[2]
    eps, noise = problem.eps[0], problem.noise
    across = jnp.minimum(jnp.sqrt(noise) / eps, 1) / (2 * d)
    margin = noise + 2 * eps * eps * across
    gain = 3 * margin / (1 - eps) ** 2
    along = jnp.minimum(gain, across) / 4
    is_first = (np.arange(d) == 0)[:, None]
    signal = jnp.where(is_first, (gain + along)[None], gain[None] / (2 * d))
    jamming = jnp.where(is_first, along[None], across[None])
    multipliers = jnp.concatenate(
        [(gain * eps * (1 - eps) + margin)[None], 0 * problem.eps[1:] + noise[None] / 2]
    )
    if problem.h_e.shape[1] == 1:
        jammed = summed(problem.h_e[:, 0, 1:].square(), 1) - problem.eps[1:] ** 2
        multipliers += jnp.pad(jnp.maximum(jammed, 0) * across[None] / 4, [(1, 0), (0, 0)])
    heard = summed(summed(problem.h_e.square() * signal[None, None], 2), 1)
    heard += problem.eps[1:] ** 2 * signal[:1]
    log_ratio = jnp.log(noise / (3 * jnp.max(heard, axis=0) + 0.01 * noise * noise / (1 + noise)))
    eye = np.eye(d, dtype=noise.dtype)[:, :, None]
    point = _Point(eye * signal[None], eye * jamming[None], multipliers, log_ratio)
    is_open = (eps < 1) & jnp.isfinite(log_ratio)
    ones = jnp.ones_like(noise)
    centred_mu = jnp.where(eps >= 1, 0, ones * jnp.inf)
    steps = jnp.zeros(noise.shape, jnp.int32)
    mu = ones * _FIRST_MU / d
    return _State(point, ones * jnp.inf, mu, centred_mu, ones, steps + _RAISE, is_open, steps)


def _step(problem: Problem, start: _Point, state: _State) -> _State:
    """Try four points and take the best: on Newton's line, or along the path if already on it."""
    point, mu = state.point, state.mu
    goal = kept(_Goal.of(state, start))
    d = len(point.signal)
    last_mu = _LAST_MU / d
    newton, tangent, products, is_convex = _directions(problem, goal, point)
    decrement = jnp.sqrt(products[0])
    is_centred = (decrement < _CENTRED) & is_convex & (state.barrier < jnp.inf)
    goes_along = is_centred & (state.trust >= 1) & (mu > last_mu)

    falls = jnp.minimum(_FALLS, (mu / last_mu)[None])
    longest = jnp.minimum(2 / jnp.abs(newton.log_ratio), 3 / decrement)
    lengths = _LENGTHS * (state.trust * jnp.minimum(longest, 1))[None]
    lengths = kept(jnp.where(goes_along[None], 1, lengths))
    advances = kept(jnp.where(goes_along[None], 1 - 1 / falls, 0))

    def moved(x: Array, first: Array, second: Array) -> Array:
        leading = tuple(range(x.ndim - 1))
        x, first, second = (y[..., None, :] for y in (x, first, second))
        return (
            x
            + jnp.expand_dims(lengths, leading) * first
            + jnp.expand_dims(advances, leading) * second
        )

    trials = kept(jax.tree.map(moved, point, newton, tangent))
    barriers = _barrier(problem, goal, trials)
    objectives = _objective(jax.tree.map(lambda x: x[None], goal), trials)
    merits = jnp.where(jnp.isfinite(barriers + objectives), barriers + objectives, jnp.inf)
    # On the path the barrier grows as its squared tangent times log(mu). More means a wall is near.
    growth = barriers - (state.barrier + products[1] - products[0])[None]
    is_safe = (merits < jnp.inf) & (growth < products[2][None] * jnp.log(falls) + 3)
    is_lower = jnp.min(merits, axis=0) < state.barrier + _objective(goal, point)
    moves = jnp.where(goes_along, is_safe.any(0), is_lower)
    choice = jnp.where(goes_along, jnp.argmax(is_safe, 0), jnp.argmin(merits, 0))

    def chosen(new: Array, old: Array) -> Array:
        for index in range(len(_FALLS)):
            takes = jnp.expand_dims(moves & (choice == index), tuple(range(old.ndim - 1)))
            old = jnp.where(takes, new[..., index, :], old)
        return old

    moves, choice = kept((moves, choice))
    point, barrier = jax.tree.map(chosen, (trials, barriers), (point, state.barrier))
    following = jnp.where(goes_along, jnp.maximum(chosen(mu[None] / falls, mu), last_mu), mu)
    following = jnp.where(goes_along & ~moves & (decrement < 0.2), mu / 1.3, following)
    trust = jnp.where(moves, jnp.minimum(2 * state.trust, 1), state.trust / 4)
    trust = jnp.where(goes_along & ~moves, jnp.where(decrement < 0.2, 1, 0.99), trust)

    is_done = is_centred & (decrement < _SETTLED) & (mu <= last_mu)
    stepped = _State(
        point,
        barrier,
        following,
        jnp.where(is_centred, mu, state.centred_mu),
        trust,
        state.stage,
        ~is_done & (trust > 1e-7) & (state.steps < MOST_STEPS),
        state.steps + 1,
    )
    return _next_stage(problem, start, stepped, jnp.where(is_centred, mu, jnp.inf))


def _next_stage(
    problem: Problem, start: _Point, state: _State, mu: Float[Array, " draw"]
) -> _State:
    """Move on where a stage has its answer. `mu` is finite where the point was just on the path."""
    point, (_, m, d, _) = state.point, problem.h_e.shape
    # On the path, the objective is within about this of its least.
    gap = mu * (4 * d + 3 + len(problem.eps) * (d + m + 1))
    is_deciding = state.stage == _DECIDE
    is_zero = is_deciding & (point.log_ratio + 2 * gap < 0)
    needed = jnp.minimum(jnp.where(is_deciding | (mu == jnp.inf), gap, 0.05), 0.4)
    is_positive = (state.stage != _MINIMISE) & (point.log_ratio > needed)
    is_stuck = (mu < jnp.inf) | (state.steps > _MOST_RAISES) | ~state.is_open
    decides = (state.stage == _RAISE) & ~is_positive & is_stuck

    # What `_DECIDE` leaves spare of the eavesdroppers' own noise pays for a rho just above 1.
    kept_part = jnp.exp(-point.log_ratio)
    spare = (1 - kept_part) * problem.noise / 2
    heard = jnp.max(summed(summed(problem.h_e.square(), 2), 1) + problem.eps[1:] ** 2, axis=0)
    log_ratio = jnp.log1p(spare / (spare + 1.5 * heard * _traces(point)[0]))
    converts = is_deciding & is_positive
    is_eavesdropper = np.arange(len(problem.eps))[:, None] > 0
    multipliers = kept_part[None] * point.multipliers + spare[None]
    point = point._replace(
        multipliers=jnp.where(converts[None] & is_eavesdropper, multipliers, point.multipliers),
        log_ratio=jnp.where(converts, log_ratio, point.log_ratio),
    )
    turns = is_positive | decides
    return _State(
        select(
            decides,
            start._replace(
                multipliers=jnp.where(is_eavesdropper, problem.noise[None] / 2, start.multipliers)
            ),
            point,
        ),
        jnp.where(converts | decides, jnp.inf, state.barrier),
        jnp.where(turns, _FIRST_MU / d, state.mu),
        jnp.where(is_zero, 0, jnp.where(turns, jnp.inf, state.centred_mu)),
        jnp.where(turns, 1, state.trust),
        jnp.where(is_positive, _MINIMISE, jnp.where(decides, _DECIDE, state.stage)),
        (state.is_open | turns) & ~is_zero,
        state.steps,
    )


def _traces(point: _Point) -> tuple[Array, Array]:
    """tr W, and the power that the noise leaves for the signal."""
    signal, noise = (sum(x[i, i] for i in range(len(x))) for x in point[:2])
    return kept((signal, 1 - noise))


class _Goal(NamedTuple):
    """The objective over mu, as  first log(1 + boost rho / gamma) - second log(rho - shift).

    Before the last stage the first term is only a barrier, which keeps W from growing idly.
    """

    first: Float[Array, "*draw"]
    boost: Float[Array, "*draw"]
    second: Float[Array, "*draw"]
    shift: Float[Array, "*draw"]
    is_deciding: Bool[Array, "*draw"]

    @classmethod
    def of(cls, state: _State, start: _Point) -> "_Goal":
        is_last, is_deciding = state.stage == _MINIMISE, state.stage == _DECIDE
        barrier = jnp.where(is_deciding, 2.0, 1.0) * (len(start.signal) + 1.0)
        return cls(
            jnp.where(is_last, 1 / state.mu, barrier),
            jnp.where(is_deciding, 1 / start.signal[0, 0], 1),
            1 / state.mu,
            is_last.astype(state.mu.dtype),
            is_deciding,
        )


def _objective(goal: _Goal, point: _Point) -> Array:
    signal, unused = _traces(point)
    ratio = jnp.exp(point.log_ratio)
    first = jnp.log1p(goal.boost * ratio * signal / unused)
    return goal.first * first - goal.second * jnp.log(ratio - goal.shift)


def _channels(problem: Problem) -> tuple[Split, Array]:
    """G and eps of each block. The first two are W and S themselves: links with no channel."""
    _, m, d, _ = problem.h_e.shape
    receiver = np.zeros((3, m, d, 1), problem.noise.dtype)
    receiver[2, 0, 0] = 1
    zeros = jnp.zeros((3, *problem.h_e.shape[1:]), receiver.dtype)
    channels = concatenate([Split(zeros + receiver, zeros), problem.h_e])
    return kept(channels), kept(jnp.concatenate([1 + zeros[:2, 0, 0], problem.eps]))


def _blocks(
    problem: Problem, goal: _Goal, point: _Point
) -> Float[Array, "d+m d+m block trial draw"]:
    """All the matrices that must be positive definite at some trial points, packed and padded."""
    count, m, d, _ = problem.h_e.shape
    channels, eps = _channels(problem)
    channels, eps = channels.map(lambda x: jnp.moveaxis(x, 0, 2)[..., None, :]), eps[:, None]
    signal, noise = point.signal[:, :, None], point.noise[:, :, None]
    ratio = kept(jnp.exp(point.log_ratio))
    leak = (
        jnp.where(goal.is_deciding[None], ratio, 1)[None, None, None] * noise
        - ratio[None, None, None] * signal
    )
    sent = kept(jnp.concatenate([signal, noise, signal - noise, jnp.repeat(leak, count, 2)], 2))
    heard = kept((unpacked(sent)[None] * channels[:, None]).total(2))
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
    return kept(jnp.concatenate([jnp.concatenate(top, 1), jnp.concatenate(bottom, 1)]))


def _barrier(problem: Problem, goal: _Goal, point: _Point) -> Float[Array, "trial draw"]:
    """Minus the sum of the logarithms of all determinants and slacks, or infinity outside."""
    pivots = packed_pivots(_blocks(problem, goal, point))
    slacks = jnp.concatenate([_traces(point)[1][None], point.multipliers])
    factors = jnp.concatenate([pivots.reshape(-1, *slacks.shape[1:]), slacks])
    # Logarithms are slow, and a product of a few factors can't overflow.
    factors = jnp.pad(factors, [(0, -len(factors) % 8), (0, 0), (0, 0)], constant_values=1)
    factors = jnp.where(factors > 0, factors, 0).reshape(8, -1, *slacks.shape[1:])
    return kept(-summed(jnp.log(kept(jnp.prod(factors, 0)))))


class _Slopes(NamedTuple):
    """Each block's derivatives, in the Hermitian matrix Z that it takes as B^H Z B, and in t."""

    heard: Complex[Split, "d d block draw"]  # B X^-1 B^H, which is minus the gradient in Z.
    mixed: Float[Array, "d*d link draw"]  # The second derivative in Z and t.
    slope: Float[Array, "link draw"]  # The first derivative in t.
    curvature: Float[Array, "link draw"]  # The second.


def _slopes(problem: Problem, goal: _Goal, point: _Point) -> _Slopes:
    _, m, d, _ = problem.h_e.shape
    channels, eps = _channels(problem)
    channels, eps = channels.map(lambda x: jnp.moveaxis(x, 0, 2)), eps[None, None]
    blocks = _blocks(problem, goal, jax.tree.map(lambda x: x[..., None, :], point))
    packed = packed_inverse(blocks[:, :, :, 0])
    inverse = unpacked(packed)
    left = kept(inverse[:d] * eps + (channels[:, :, None] * inverse[d:, None]).total(0))
    heard = kept(left[:, :d] * eps + (left[:, d:, None] * channels.conj()[None]).total(1))
    signs = np.ones((d + m, len(problem.eps), 1), eps.dtype)
    signs[d:], signs[d + 1 :, 0] = -1, 0  # The receiver has one antenna.
    left, packed = left[:, :, 2:], packed[:, :, 2:]
    mixed = (left * signs[None])[:, None] * left.conj()[None]
    inverses = 1 / point.multipliers
    slope = -sum(packed[i, i] * signs[i] for i in range(d + m)) - inverses
    curvature = summed(summed(packed * packed * (signs[:, None] * signs[None]))) + inverses**2
    mixed = summed(mixed.real + mixed.imag, 2).reshape(d * d, *slope.shape)
    return _Slopes(heard, *kept((mixed, slope, curvature)))


def _directions(
    problem: Problem, goal: _Goal, point: _Point
) -> tuple[_Point, _Point, Float[Array, "3 draw"], Array]:
    """Newton's step, the path's tangent in log(1 / mu), and their products in Newton's metric.

    Those are the step's square, the product of both, and the tangent's square. Each multiplier
    meets only its own block, so they are eliminated first.
    """
    d, draws = point.signal.shape[1:]
    size = d * d
    heard, mixed, slope, curvature = _slopes(problem, goal, point)
    follows = kept(mixed / curvature[None])

    def hessians(blocks: slice) -> Array:
        """Of -log det X in Z: the map from Z to `heard` Z `heard`, on packed matrices."""
        z = heard[:, :, blocks]
        flipped = z.map(lambda x: x.swapaxes(0, 1))
        straight = z[:, None, :, None] * flipped[None, :, None, :]
        crossed = z[:, None, None, :] * flipped[None, :, :, None]
        return (straight.real + crossed.imag).reshape(size, size, -1, draws)

    def link_hessian(links: slice) -> Array:
        whole = hessians(slice(links.start + 2, links.stop + 2))
        return kept(summed(whole - mixed[:, None, links] * follows[None, :, links], 2))

    own = kept(hessians(slice(0, 2)))
    receiver, leak = link_hessian(slice(0, 1)), link_hessian(slice(1, len(slope)))
    duals = (heard.real + heard.imag).reshape(size, -1, draws)
    leak_dual = kept(summed(duals[:, 3:], 1))
    pulls = duals[:, 2:] + follows * slope[None]
    receiver_pull, leak_pull = kept((pulls[:, 0], summed(pulls[:, 1:], 1)))

    # The objective sees only log(tr W), -log(1 - tr S) and log(rho), and mostly their sum.
    first, boost, second, shift, is_deciding = goal
    signal, unused = _traces(point)
    ratio = kept(jnp.exp(point.log_ratio))
    odds = boost * ratio * signal / unused
    rest, extra = 1 / (1 + odds), shift / (ratio - shift)
    pull, bend = kept((first * odds * rest, first * odds * rest * rest))
    lead = second * (1 + extra - shift) + shift * first * rest  # With no cancellation as rho grows.
    eye = np.eye(d, dtype=ratio.dtype).reshape(size, 1)
    by_signal, by_noise = kept((eye / signal[None], eye / unused[None]))

    def outer(weight: Array, left: Array, right: Array) -> Array:
        return (weight[None] * left)[:, None] * right[None]

    # The eavesdroppers' blocks take lift S - rho W, which falls by `weighed` as log(rho) grows.
    rho, lift = ratio[None], jnp.where(is_deciding, ratio, 1)[None]
    lifting = jnp.where(is_deciding, ratio, 0)[None]
    weighed = kept(
        rho * point.signal.reshape(size, draws) - lifting * point.noise.reshape(size, draws)
    )
    stiffness = kept(summed(leak * weighed[None], 1))
    corner = summed(weighed * (stiffness + leak_dual)) + bend + second * extra * (1 + extra)
    moving = shift * pull  # The part of `pull` that grows with 1 / mu.
    signal_rows = [
        own[:, :, 0]
        + receiver
        + (rho * rho)[None] * leak
        + outer(bend - pull, by_signal, by_signal),
        outer(bend, by_signal, by_noise) - receiver - (rho * lift)[None] * leak,
        jnp.stack(
            [
                rho * (stiffness + leak_dual) + bend[None] * by_signal,
                rho * leak_pull - duals[:, 0] - receiver_pull + pull[None] * by_signal,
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
    both = kept(
        _Point(by_w.reshape(d, d, 2, draws), by_s.reshape(d, d, 2, draws), multipliers, by_rho)
    )
    newton, tangent = (jax.tree.map(lambda x, i=i: x[..., i, :], both) for i in (0, 1))
    square = products[0, 0] + summed(slope * alone[:, 0])
    return newton, tangent, kept(jnp.stack([square, products[0, 1], products[1, 1]])), is_convex
