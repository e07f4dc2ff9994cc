"""Newton's method on one multiplier for each eavesdropper, which closes nearly every draw.

For any multipliers lambda >= 0, let

    z = (I + sum of lambda_k G_k G_k^H)^-1 h_r        s_k = |G_k^H z|        t_k = lambda_k s_k

Then v_k = lambda_k G_k^H z solves a group lasso: it minimises |h_r - sum of G_k v_k|² / 2 plus the
sum of s_k |v_k|. The best beam lies along such a z, at which all eavesdroppers with t_k > 0 hear
the same Y, and the sum of t is beta = Y (1 + P X²) / (X (1 + P Y²)).

As s moves, z and t move nearly in proportion: exactly, for real channels with m = 1. So each step
finds the line that touches the lasso's path, and goes to its best point. The line's parameter is
the `level`, |z| (Y - max eps_k). Level 0 is zero-forcing, which a step reaches although its
multipliers are infinite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mcsec.numerics.floats import clamp
from mcsec.solver.conic.certificate import Iterate
from mcsec.solver.conic.problem import Norms, ReducedProblem
from mcsec.solver.linalg import (
    barrier,
    eliminate,
    interleaved_inverse,
    inverse_root,
    largest,
    length,
    summed,
)

# Tuned on Rayleigh draws. They change the number of steps, never an answer's certificate.
_FIRST_MULTIPLIER = 4.0
_PER_AMPLITUDE, _FIRST_RANGE = 0.7, (1.5, 16.0)
_DAMPING = 0.3
_PATIENT_STEPS = 4
_SHORTEST_STEP = 0.3


class LassoPoint(NamedTuple):
    """The lasso's solution for some multipliers, with its first derivatives.

    If each lambda_k grows by push_k / s_k, then z falls by the sum of push_k `pulls`[k], and s by
    `coupling` times the pushes.
    """

    multipliers: Float[Array, "K draw"]
    z: Float[Array, "r2 draw"]
    size: Float[Array, " draw"]  # |z|
    s: Float[Array, "K draw"]
    phases: Float[Array, "K m2 draw"]  # G_k^H z / s_k
    pulls: Float[Array, "K r2 draw"]
    coupling: Float[Array, "K K draw"]
    own: Float[Array, "K draw"]  # Its diagonal

    @property
    def t(self) -> Float[Array, "K draw"]:
        return self.multipliers * self.s


class Line(NamedTuple):
    """A tangent to the lasso's path. Each field holds its value at level 0, and then its slope."""

    pushes: Float[Array, "2 K draw"]
    t: Float[Array, "2 K draw"]
    z: Float[Array, "2 r2 draw"]


def point_at(
    problem: ReducedProblem, outer: Float[Array, "K r r draw"], multipliers: Array
) -> LassoPoint:
    identity = np.eye(outer.shape[1], dtype=outer.dtype)[:, :, None]
    inverse = interleaved_inverse(identity + summed(multipliers[:, None, None] * outer))
    z = summed(inverse * problem.h_r[None, : problem.heard], 1)
    size = barrier(jnp.sqrt(summed(z * z) + problem.unheard))
    heard = problem.eavesdroppers.heard(z)
    s = length(heard, 1)
    phases = barrier(heard * barrier(1 / (s + float(jnp.finfo(s.dtype).tiny)))[:, None])
    normals = problem.eavesdroppers.mixed(phases)
    pulls = summed(inverse[None] * normals[:, None], 2)
    coupling, own = summed(normals[:, None] * pulls[None], 2), summed(normals * pulls, 1)
    return LassoPoint(multipliers, z, size, s, phases, pulls, coupling, own)


def line_through(point: LassoPoint, active: Array, damping: Array, margins: Array) -> Line:
    """Find the line with s_k = level + |z| `margins`[k] where `active`, and t_k = 0 elsewhere."""
    weights = active - (1 - active) * point.multipliers
    diagonal = active * damping + (1 - active)
    identity = np.eye(len(active), dtype=active.dtype)[:, :, None]
    matrix = weights[:, None] * point.coupling + identity * diagonal[:, None]
    # The last side is for the change of |z|, which itself follows from the pushes.
    sides = [weights * point.s - active * point.size[None] * margins, -active, -active * margins]
    system = jnp.concatenate([barrier(matrix), *(barrier(side)[:, None] for side in sides)], 1)
    solved = eliminate(system).swapaxes(0, 1)
    shrinks = summed(solved * summed(point.pulls * point.z[None], 1)[None], 1)
    shrink = barrier(shrinks[:2] / (point.size[None] + shrinks[2:]))
    pushes = barrier(solved[:2] - solved[2:] * shrink[:, None])

    origin = np.array([1, 0], active.dtype)[:, None, None]
    falls = summed(point.coupling[None] * pushes[:, None], 2)
    t = origin * point.t[None] + pushes - point.multipliers[None] * falls
    z = origin * point.z[None] - summed(point.pulls[None] * pushes[:, :, None], 1)
    return Line(pushes, barrier(t), barrier(z))


class NewtonState(NamedTuple):
    """Where Newton's method stands, so that it can go on after a look at the bounds."""

    multipliers: Float[Array, "K draw"]
    level: Float[Array, " draw"]


class _LassoTerms(NamedTuple):
    """The quantities that no step changes."""

    problem: ReducedProblem
    outer: Float[Array, "K r r draw"]
    gains: Float[Array, "K draw"]  # The root mean square of the lengths of G_k's columns
    eps_max: Float[Array, " draw"]


class _Landing(NamedTuple):
    """A line's best point, where v_k is `pushed`[k] + `kept`[k] G_k^H z."""

    z: Float[Array, "r2 draw"]
    pushed: Float[Array, "K m2 draw"]
    kept: Float[Array, "K draw"]
    beta: Float[Array, " draw"]  # What zero-forcing needs of the sum of t, and otherwise 0


def newton(
    problem: ReducedProblem, state: NewtonState, done: Array, steps: Array | int
) -> tuple[NewtonState, Iterate]:
    """Take `steps` steps after `done` earlier ones. If there were none, `state` is not read."""
    count, each, span, draws = problem.eavesdroppers.matrices.shape
    outer = problem.eavesdroppers.outer_products()
    trace = summed(outer.reshape(count, -1, draws)[:, :: span // 2 + 1], 1)
    fixed = _LassoTerms(
        problem, outer, barrier(jnp.sqrt(trace * (2 / each))), largest(problem.eps_e)
    )
    first = jnp.full_like(fixed.eps_max, _FIRST_MULTIPLIER)
    if count > 3 and count * each >= len(problem.h_r):  # Too many to null: the power matters more.
        first = clamp(_PER_AMPLITUDE * length(problem.h_r) / problem.noise_std, *_FIRST_RANGE)
    first = jnp.where(fixed.gains > 0, first[None] / fixed.gains**2, 0)
    state = state._replace(multipliers=jnp.where(done == 0, first, state.multipliers))
    shapes = _Landing(
        problem.h_r[:span], problem.eavesdroppers.matrices[:, :, 0], first, state.level
    )
    state, landing = lax.fori_loop(
        jnp.int32(0),
        steps,
        lambda index, held: _step(fixed, held[0], done + index),
        (state, jax.tree.map(jnp.zeros_like, shapes)),
    )

    v = landing.pushed + landing.kept[:, None] * problem.eavesdroppers.heard(landing.z)
    t = length(v, 1)
    widest = (problem.eps_e == fixed.eps_max[None]).astype(t.dtype)
    t += widest * (jnp.maximum(landing.beta - summed(t), 0) / summed(widest))[None]
    return state, Iterate(jnp.concatenate([landing.z, problem.h_r[span:]]), v, t)


def _step(fixed: _LassoTerms, state: NewtonState, done: Array) -> tuple[NewtonState, _Landing]:
    point = point_at(fixed.problem, fixed.outer, state.multipliers)
    margins = fixed.eps_max[None] - fixed.problem.eps_e
    levels = point.s - point.size[None] * margins
    top = largest(levels)
    level = barrier(jnp.minimum(jnp.where(done == 0, top / 2, state.level), top))
    active, damping = _active_set(point, levels - level[None], done, len(fixed.problem.h_r))
    line = line_through(point, active, damping, margins)
    level, size, beta = _best_level(fixed, line, level)
    push, t, z = (origin + level[None] * slope for origin, slope in line)
    landing = _Landing(z, (active * push)[:, None] * point.phases, active * point.multipliers, beta)

    # Go only about as far as where the first t_k reaches 0.
    precision, tiny = float(jnp.finfo(t.dtype).eps), float(jnp.finfo(t.dtype).tiny)
    t = barrier(active * t)
    overshoot = largest(barrier(-t / (point.t + tiny) * jnp.sign(point.t)))
    share = barrier(1 / clamp(1 + overshoot, 1, 1 / _SHORTEST_STEP))
    t = active * (point.t + share[None] * (t - point.t))
    t = barrier(jnp.where(t > 1000 * precision * point.t, t, 0))
    s = (1 - share[None]) * point.s + share[None] * (level[None] + size[None] * margins)
    level = (1 - share) * summed(t * levels) / (summed(t) + tiny) + share * level
    # Greater multipliers would cost the inverse its digits. The next line covers what is left.
    least = jnp.maximum(4 * precision**0.5 * size[None], precision**0.8 * fixed.gains * t)
    return NewtonState(t / (jnp.maximum(s, least * fixed.gains) + tiny), level), landing


def _active_set(
    point: LassoPoint, above: Array, done: Array, dimensions: int
) -> tuple[Float[Array, "K draw"], Float[Array, "K draw"]]:
    """Choose the active eavesdroppers, as ones among zeros, and the damping of their equations.

    One is active if it would have t_k > 0 when it alone came down to the level. Where the active
    ones can span all dimensions, their equations can be singular. Then only one joins in a step,
    and all are damped: less as they near the level, and more as steps go by, to end cycles.
    """
    count, each, _ = point.phases.shape
    own, info = point.own, jnp.finfo(above.dtype)
    free, slight = 1 - point.multipliers * own, float(info.eps) ** 0.65
    wanted = (own > 0) & (point.t * own + free * above >= 0)
    if count * each < dimensions:
        return barrier(wanted.astype(own.dtype)), slight * own * free
    is_new = point.multipliers == 0
    urgency = barrier(jnp.where(is_new, above, 0) * jnp.abs(above) / (own + float(info.tiny)))
    active = barrier((wanted & (~is_new | (urgency == largest(urgency)[None]))).astype(own.dtype))
    apart = jnp.minimum(largest(active * jnp.abs(above)) / largest(point.s), 1)
    impatience = 1 + jnp.maximum(done - _PATIENT_STEPS, 0).astype(own.dtype)
    crowded = (summed(active) * each >= dimensions).astype(own.dtype)
    return active, barrier(crowded * _DAMPING * impatience * apart + slight)[None] * own * free


def _best_level(fixed: _LassoTerms, line: Line, level: Array) -> tuple[Array, Array, Array]:
    """Find the level on the line at which the sum of t is beta, or is 1 if X <= Y.

    Return that level, |z| there, and beta if even level 0 falls short of it.
    """
    problem, info = fixed.problem, jnp.finfo(level.dtype)
    squares = summed(line.z[:, None] * line.z[None], 2)
    betas, losses = summed(line.t, 1), summed(line.t * problem.eps_e[None], 1)
    noise_std = jnp.clip(problem.noise_std, float(info.eps), 1 / float(info.eps)) ** 2
    tiny = float(info.tiny) ** 0.5

    def square_at(level: Array) -> Array:
        square = squares[0, 0] + level * (2 * squares[0, 1] + level * squares[1, 1])
        return jnp.abs(square + problem.unheard) + tiny

    def x_at(level: Array, size: Array, y: Array) -> tuple[Array, Array, Array]:
        beta = betas[0] + level * betas[1]
        distance = size - problem.eps_r - losses[0] - level * losses[1]
        x = distance + beta * y
        return jnp.where(x > y, x, y + tiny), beta, distance

    def surplus_at(level: Array) -> tuple[Array, Array]:
        square = square_at(level)
        inverse = inverse_root(square)
        y = level * inverse + fixed.eps_max
        x, beta, distance = x_at(level, square * inverse, y)
        return noise_std * (beta * x - y) - x * y * distance, x

    highest = barrier(jnp.maximum(betas[0] / jnp.maximum(-betas[1], tiny), 0))
    level = clamp(level, 0, highest)
    for _ in range(2):
        # Newton's step on the surplus divided by X, which is straighter.
        (surplus, x), (rise, dx) = jax.jvp(surplus_at, (level,), (jnp.ones_like(level),))
        fall = jnp.maximum(surplus * dx - rise * x, tiny)
        level = barrier(clamp(level + surplus * x / fall, 0, highest), fused=True)

    size, y = barrier(jnp.sqrt(square_at(level))), fixed.eps_max
    x, _, _ = x_at(level, size, y)
    return level, size, jnp.where(level > 0, 0, y) * (noise_std + x * x) / (x * (noise_std + y * y))


def newton_on_loudest(
    size: int,
    problem: ReducedProblem,
    state: NewtonState,
    beam: Float[Array, "d2 draw"],
    done: Array,
    steps: Array | int,
) -> tuple[NewtonState, Iterate]:
    """Take Newton's steps on only `size` of very many eavesdroppers.

    In d dimensions fewer than 2 d of them bind the beam, while a step costs the cube of their
    number. Those taken are the active ones, and those that hear most of the latest `beam`.
    """
    beam = jnp.where(done == 0, problem.h_r / length(problem.h_r)[None], beam)
    loudness = length(problem.eavesdroppers.heard(beam), 1) + problem.eps_e
    chosen = _greatest(size, barrier(jnp.where(state.multipliers > 0, jnp.inf, loudness)))
    few = problem._replace(
        eavesdroppers=Norms(_mapped(chosen, problem.eavesdroppers.matrices)),
        eps_e=_mapped(chosen, problem.eps_e),
    )
    state = NewtonState(_mapped(chosen, state.multipliers), state.level)
    # New eavesdroppers start the search afresh, so steps count for less toward damping it.
    state, iterate = newton(few, state, done // 2, steps)
    multipliers, v, t = (
        _mapped(chosen.swapaxes(0, 1), x) for x in (state.multipliers, iterate.v, iterate.t)
    )
    return NewtonState(multipliers, state.level), Iterate(iterate.beam, v, t)


def _greatest(size: int, scores: Float[Array, "K draw"]) -> Float[Array, "size K draw"]:
    """Select the highest scores: row i is 1 at the score of rank i, and 0 elsewhere.

    The ranks are counted, because sums are vectorised and sorting is not.
    """
    order = jnp.arange(len(scores))
    one, other = scores[None], scores[:, None]
    ahead = jnp.where((order[:, None] < order[None])[:, :, None], other >= one, other > one)
    ranks = barrier(summed(ahead.astype(scores.dtype)))
    places = jnp.arange(size, dtype=scores.dtype)[:, None, None]
    return barrier((ranks[None] == places).astype(scores.dtype))


def _mapped(matrix: Float[Array, "rows columns draw"], x: Array) -> Array:
    flat = x.reshape(len(x), -1, x.shape[-1])
    return barrier(summed(matrix[:, :, None] * flat[None], 1).reshape(len(matrix), *x.shape[1:]))
