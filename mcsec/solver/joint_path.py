"""One barrier path to the best beam and artificial noise, with no search over programs.

`joint_problem` states the problem: minimise f, which needs rho > 1. Newton's method minimises
f / mu plus the log-barrier, and whenever it is near that minimum, it follows the tangent to a
smaller mu. A draw passes through up to three stages:

- `_RAISE` raises log(rho), which most often passes 0 within a few steps.
- `_DECIDE` takes the other draws. It raises log(rho) with rho (S - W) in place of S - rho W. That
  problem is convex in 1 / rho, and its optimum is above 1 exactly if some rate is positive.
- `_MINIMISE` lowers f.

Draws are on the last axis, and a draw's digits depend on no other draw.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.complexes import Split
from mcsec.solver.driver import Solver, Status, run
from mcsec.solver.joint_limits import steps_together
from mcsec.solver.joint_problem import (
    JointProblem,
    Objective,
    Unknowns,
    directions,
    log_barrier,
    objective,
    traces,
)
from mcsec.solver.linalg import select, summed, unpacked

_RAISE, _DECIDE, _MINIMISE = range(3)

# mu falls between these, each over d. The rate then lacks about 3e-6 bit.
_FIRST_MU, _LAST_MU = 0.12, 1.2e-6
# The Newton decrements below which a point counts as on the path, and as at its end.
_CENTRED, _SETTLED = 0.8, 0.25
# A step tries these multiples of Newton's step, or else dividing mu by these.
_LENGTHS = np.array([2, 1, 0.5, 0.2])[:, None]
_FALLS = np.array([12, 4, 2.2, 1.45])[:, None]
# The steps after which `_RAISE` gives up, and the draw does.
_MOST_RAISES, MOST_STEPS = 25, 1000


class PathEnd(NamedTuple):
    """Where the path ended. Both covariances are shares of the power."""

    signal: Complex[Split, "d d draw"]
    noise: Complex[Split, "d d draw"]
    converged: Bool[Array, " draw"]


class _Walk(NamedTuple):
    point: Unknowns
    height: Float[Array, " draw"]  # The log-barrier at the point, or infinity if not yet known.
    mu: Float[Array, " draw"]
    centred_mu: Float[Array, " draw"]  # The last mu at which the point was on the path.
    trust: Float[Array, " draw"]  # Shortens the steps after one that failed.
    stage: Int[Array, " draw"]
    is_open: Bool[Array, " draw"]


def follow_path(problem: JointProblem) -> PathEnd:
    """Follow each draw's path to its end. A draw whose receiver has no sure signal is skipped."""
    d, draws = problem.h_e.shape[2:]
    start = _start(problem)
    solver = Solver[tuple[JointProblem, Unknowns], _Walk](
        init=lambda _: start,
        step=lambda given, state, done: _step(*given, state, done),
        terminate=lambda _, state: Status(state.is_open, state.centred_mu <= 3 * _LAST_MU / d),
        most_steps=MOST_STEPS,
        steps_a_round=8,
    )
    end, status = run(solver, (problem, start.point), steps_together(target_platform(), draws))
    signal, unused = traces(end.point)
    signal = end.point.signal * (unused / signal)[None, None]
    return PathEnd(unpacked(signal), unpacked(end.point.noise), status.converged)


def _start(problem: JointProblem) -> _Walk:
    """A point well inside: a beam along the receiver, and noise across it that barely hurts."""
    d = problem.h_e.shape[2]
    eps, noise = problem.eps[0], problem.noise
    across = jnp.minimum(jnp.sqrt(noise) / eps, 1)
    across *= jnp.where(problem.anchor > 0, across, 1) / (2 * d)
    margin = noise + 2 * eps * eps * across
    gain = 3 * margin / (1 - eps) ** 2
    along = jnp.minimum(gain, across) / 4
    is_first = (np.arange(d) == 0)[:, None]
    signal = jnp.where(is_first, (gain + along)[None], gain[None] / (2 * d))
    jamming = jnp.where(is_first, along[None], across[None])
    multipliers = jnp.concatenate(
        [(gain * eps * (1 - eps) + margin)[None], 0 * problem.eps[1:] + noise[None] / 2]
    )
    if problem.h_e.shape[1] == 1:  # It can't null the noise, so its multiplier may start larger.
        jammed = summed(problem.h_e[:, 0, 1:].square(), 1) - problem.eps[1:] ** 2
        multipliers += jnp.pad(jnp.maximum(jammed, 0) * across[None] / 4, [(1, 0), (0, 0)])
    heard = summed(summed(problem.h_e.square() * signal[None, None], 2), 1)
    heard += problem.eps[1:] ** 2 * signal[:1]
    # The second term keeps rho finite where the eavesdroppers are deaf.
    log_ratio = jnp.log(noise / (3 * jnp.max(heard, axis=0) + 0.01 * noise * noise / (1 + noise)))
    eye = np.eye(d, dtype=noise.dtype)[:, :, None]
    point = Unknowns(eye * signal[None], eye * jamming[None], multipliers, log_ratio)
    is_open = (eps < 1) & jnp.isfinite(log_ratio)
    ones = jnp.ones_like(noise)
    centred_mu = jnp.where(eps >= 1, 0, ones * jnp.inf)
    mu, stage = ones * _FIRST_MU / d, jnp.full(noise.shape, _RAISE, jnp.int32)
    return _Walk(point, ones * jnp.inf, mu, centred_mu, ones, stage, is_open)


def _step(problem: JointProblem, start: Unknowns, state: _Walk, done: Array) -> _Walk:
    """Try four points and take the best: on Newton's line, or along the path if already on it."""
    point, mu = state.point, state.mu
    goal = barrier(_goal(state, start))
    d = len(point.signal)
    last_mu = _LAST_MU / d
    is_last = mu < 1.01 * last_mu  # Rounding can leave it just above.
    ways = directions(problem, goal, point)
    decrement = jnp.sqrt(ways.newton_square)
    is_centred = (decrement < _CENTRED) & ways.is_convex & (state.height < jnp.inf)
    goes_along = is_centred & (state.trust >= 1) & ~is_last

    falls = jnp.minimum(_FALLS, (mu / last_mu)[None])
    # Far from the path, Newton's model holds for only a short way.
    longest = jnp.minimum(2 / jnp.abs(ways.newton.log_ratio), 3 / decrement)
    lengths = _LENGTHS * (state.trust * jnp.minimum(longest, 1))[None]
    lengths = barrier(jnp.where(goes_along[None], 1, lengths))
    advances = barrier(jnp.where(goes_along[None], 1 - 1 / falls, 0))

    def moved(x: Array, first: Array, second: Array) -> Array:
        leading = tuple(range(x.ndim - 1))
        x, first, second = (y[..., None, :] for y in (x, first, second))
        return (
            x
            + jnp.expand_dims(lengths, leading) * first
            + jnp.expand_dims(advances, leading) * second
        )

    trials = barrier(jax.tree.map(moved, point, ways.newton, ways.tangent))
    heights = log_barrier(problem, goal, trials)
    objectives = objective(jax.tree.map(lambda x: x[None], goal), trials)
    merits = jnp.where(jnp.isfinite(heights + objectives), heights + objectives, jnp.inf)
    # On the path the barrier grows as its squared tangent times log(mu). More means a wall is near.
    growth = heights - (state.height + ways.overlap - ways.newton_square)[None]
    is_safe = (merits < jnp.inf) & (growth < ways.tangent_square[None] * jnp.log(falls) + 3)
    is_lower = jnp.min(merits, axis=0) < state.height + objective(goal, point)
    moves = jnp.where(goes_along, is_safe.any(0), is_lower)
    choice = jnp.where(goes_along, jnp.argmax(is_safe, 0), jnp.argmin(merits, 0))

    def chosen(new: Array, old: Array) -> Array:
        for index in range(len(_FALLS)):
            takes = jnp.expand_dims(moves & (choice == index), tuple(range(old.ndim - 1)))
            old = jnp.where(takes, new[..., index, :], old)
        return old

    moves, choice = barrier((moves, choice))
    point, height = jax.tree.map(chosen, (trials, heights), (point, state.height))
    following = jnp.where(goes_along, chosen(mu[None] / falls, mu), mu)
    # If no step along the path is safe, get closer to it, or else lower mu a little and stay.
    stays = goes_along & ~moves & (decrement < _SETTLED)
    following = jnp.where(stays, mu / 1.3, following)
    trust = jnp.where(moves, jnp.minimum(2 * state.trust, 1), state.trust / 4)
    trust = jnp.where(goes_along & ~moves, jnp.where(stays, 1, 0.99), trust)

    is_done = is_centred & (decrement < _SETTLED) & is_last
    stepped = _Walk(
        point,
        height,
        following,
        jnp.where(is_centred, mu, state.centred_mu),
        trust,
        state.stage,
        ~is_done & (trust > 1e-7),
    )
    return _next_stage(problem, start, stepped, jnp.where(is_centred, mu, jnp.inf), done)


def _next_stage(
    problem: JointProblem, start: Unknowns, state: _Walk, mu: Float[Array, " draw"], done: Array
) -> _Walk:
    """Move on where a stage has its answer. `mu` is finite where the point was just on the path."""
    point, (_, m, d, _) = state.point, problem.h_e.shape
    # On the path, the objective is within about this of its least.
    gap = mu * (4 * d + 3 + len(problem.eps) * (d + m + 1))
    is_deciding = state.stage == _DECIDE
    is_zero = is_deciding & (point.log_ratio + 2 * gap < 0)
    # log(rho) must be clear of 0, where f has its pole.
    needed = jnp.minimum(jnp.where(is_deciding | (mu == jnp.inf), gap, 0.05), 0.4)
    is_positive = (state.stage != _MINIMISE) & (point.log_ratio > needed)
    is_stuck = (mu < jnp.inf) | (done >= _MOST_RAISES) | ~state.is_open
    decides = (state.stage == _RAISE) & ~is_positive & is_stuck

    # What `_DECIDE` leaves spare of the eavesdroppers' own noise pays for a rho just above 1.
    left_over = jnp.exp(-point.log_ratio)
    spare = (1 - left_over) * problem.noise / 2
    heard = jnp.max(summed(summed(problem.h_e.square(), 2), 1) + problem.eps[1:] ** 2, axis=0)
    log_ratio = jnp.log1p(spare / (spare + 1.5 * heard * traces(point)[0]))
    converts = is_deciding & is_positive
    is_eavesdropper = np.arange(len(problem.eps))[:, None] > 0
    multipliers = left_over[None] * point.multipliers + spare[None]
    point = point._replace(
        multipliers=jnp.where(converts[None] & is_eavesdropper, multipliers, point.multipliers),
        log_ratio=jnp.where(converts, log_ratio, point.log_ratio),
    )
    turns = is_positive | decides
    afresh = jnp.where(is_eavesdropper, problem.noise[None] / 2, start.multipliers)
    return _Walk(
        select(decides, start._replace(multipliers=afresh), point),
        jnp.where(converts | decides, jnp.inf, state.height),
        jnp.where(turns, _FIRST_MU / d, state.mu),
        jnp.where(is_zero, 0, jnp.where(turns, jnp.inf, state.centred_mu)),
        jnp.where(turns, 1, state.trust),
        jnp.where(is_positive, _MINIMISE, jnp.where(decides, _DECIDE, state.stage)),
        (state.is_open | turns) & ~is_zero,
    )


def _goal(state: _Walk, start: Unknowns) -> Objective:
    is_last, is_deciding = state.stage == _MINIMISE, state.stage == _DECIDE
    weight = jnp.where(is_deciding, 2.0, 1.0) * (len(start.signal) + 1.0)
    return Objective(
        jnp.where(is_last, 1 / state.mu, weight),
        jnp.where(is_deciding, 1 / start.signal[0, 0], 1),
        1 / state.mu,
        is_last.astype(state.mu.dtype),
        is_deciding,
    )
