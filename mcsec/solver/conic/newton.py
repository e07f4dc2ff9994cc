"""The fast way: Newton's method on one multiplier for each eavesdropper.

Each step finds the line that touches the lasso's path, on which all active eavesdroppers hear the
same Y, and goes to its best point. The line's parameter is the `level`, |z| (Y - max eps_k).
Level 0 is zero-forcing, which a step reaches although its multipliers are infinite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mcsec.numerics.floats import clamp
from mcsec.solver.conic.algebra import apart, inverse_root, largest, length, once, summed
from mcsec.solver.conic.bounds import Guess
from mcsec.solver.conic.lasso import Line, Point, line_through, outer_products, point_at
from mcsec.solver.conic.problem import Wiretaps

# Tuned on Rayleigh draws. They change the number of steps, never an answer's proof.
_FIRST_MULTIPLIER = 4.0
_DAMPING = 0.3
_PATIENT_STEPS = 4
_SHORTEST_STEP = 0.3


class Iterate(NamedTuple):
    multipliers: Float[Array, "K draw"]
    level: Float[Array, " draw"]


class _Fixed(NamedTuple):
    """What all steps share."""

    wiretaps: Wiretaps
    outer: Float[Array, "K r r draw"]
    gains: Float[Array, "K draw"]  # The root mean square of the lengths of G_k's columns
    eps_max: Float[Array, " draw"]


class _Landing(NamedTuple):
    """A line's best point, where v_k is `pushed`[k] + `kept`[k] G_k^H z."""

    z: Float[Array, "2*r draw"]
    pushed: Float[Array, "K 2*m draw"]
    kept: Float[Array, "K draw"]
    beta: Float[Array, " draw"]  # What zero-forcing needs of the sum of t, and otherwise 0


def newton(
    wiretaps: Wiretaps, iterate: Iterate, done: Array, steps: Array | int
) -> tuple[Iterate, Guess]:
    """Take `steps` steps after `done` earlier ones. If there were none, `iterate` is not read."""
    count, each, span, draws = wiretaps.hears.shape
    outer = outer_products(wiretaps)
    trace = summed(outer.reshape(count, -1, draws)[:, :: span // 2 + 1], 1)
    fixed = _Fixed(wiretaps, outer, once(jnp.sqrt(trace * (2 / each))), largest(wiretaps.eps_e))
    first = jnp.where(fixed.gains > 0, _FIRST_MULTIPLIER / fixed.gains**2, 0)
    iterate = iterate._replace(multipliers=jnp.where(done == 0, first, iterate.multipliers))
    shapes = _Landing(wiretaps.h_r[:span], wiretaps.hears[:, :, 0], first, iterate.level)
    iterate, landing = lax.fori_loop(
        jnp.int32(0),
        steps,
        lambda index, state: _step(fixed, state[0], done + index),
        (iterate, jax.tree.map(jnp.zeros_like, shapes)),
    )

    v = landing.pushed + landing.kept[:, None] * wiretaps.heard(landing.z)
    t = length(v, 1)
    widest = (wiretaps.eps_e == fixed.eps_max[None]).astype(t.dtype)
    t += widest * (jnp.maximum(landing.beta - summed(t), 0) / summed(widest))[None]
    return iterate, Guess(jnp.concatenate([landing.z, wiretaps.h_r[span:]]), v, t)


def _step(fixed: _Fixed, iterate: Iterate, done: Array) -> tuple[Iterate, _Landing]:
    point = point_at(fixed.wiretaps, fixed.outer, iterate.multipliers)
    margins = fixed.eps_max[None] - fixed.wiretaps.eps_e
    levels = point.s - point.size[None] * margins
    top = largest(levels)
    level = once(jnp.minimum(jnp.where(done == 0, top / 2, iterate.level), top))
    active, damping = _active_set(point, levels - level[None], done, len(fixed.wiretaps.h_r))
    line = line_through(point, active, damping, margins)
    level, size, beta = _best_level(fixed, line, level)
    push, t, z = (origin + level[None] * slope for origin, slope in line)
    landing = _Landing(z, (active * push)[:, None] * point.phases, active * point.multipliers, beta)

    # Go only about as far as where the first t_k reaches 0.
    precision, tiny = float(jnp.finfo(t.dtype).eps), float(jnp.finfo(t.dtype).tiny)
    t = once(active * t)
    overshoot = largest(once(-t / (point.t + tiny) * jnp.sign(point.t)))
    share = once(1 / clamp(1 + overshoot, 1, 1 / _SHORTEST_STEP))
    t = active * (point.t + share[None] * (t - point.t))
    t = once(jnp.where(t > 1000 * precision * point.t, t, 0))
    s = (1 - share[None]) * point.s + share[None] * (level[None] + size[None] * margins)
    level = (1 - share) * summed(t * levels) / (summed(t) + tiny) + share * level
    # Greater multipliers would cost the inverse its digits. The next line covers what is left.
    least = jnp.maximum(4 * precision**0.5 * size[None], precision**0.8 * fixed.gains * t)
    return Iterate(t / (jnp.maximum(s, least * fixed.gains) + tiny), level), landing


def _active_set(
    point: Point, above: Array, done: Array, dimensions: int
) -> tuple[Float[Array, "K draw"], Float[Array, "K draw"]]:
    """1 for each eavesdropper that would have t_k > 0 if it alone came down to the level.

    Where they can span all dimensions, their equations can be singular. Then only one joins in a
    step, and all are damped: less as they near the level, and more as steps go by, to end cycles.
    """
    count, each, _ = point.phases.shape
    own, info = point.own, jnp.finfo(above.dtype)
    free, slight = 1 - point.multipliers * own, float(info.eps) ** 0.65
    wanted = (own > 0) & (point.t * own + free * above >= 0)
    if count * each < dimensions:
        return once(wanted.astype(own.dtype)), slight * own * free
    is_new = point.multipliers == 0
    urgency = once(jnp.where(is_new, above, 0) * jnp.abs(above) / (own + float(info.tiny)))
    active = once((wanted & (~is_new | (urgency == largest(urgency)[None]))).astype(own.dtype))
    apart = jnp.minimum(largest(active * jnp.abs(above)) / largest(point.s), 1)
    impatience = 1 + jnp.maximum(done - _PATIENT_STEPS, 0).astype(own.dtype)
    crowded = (summed(active) * each >= dimensions).astype(own.dtype)
    return active, once(crowded * _DAMPING * impatience * apart + slight)[None] * own * free


def _best_level(fixed: _Fixed, line: Line, level: Array) -> tuple[Array, Array, Array]:
    """Where the sum of t is beta = Y (noise² + X²) / (X (noise² + Y²)), or 1 if X <= Y.

    Also |z| there, and beta if even level 0 falls short of it.
    """
    wiretaps, info = fixed.wiretaps, jnp.finfo(level.dtype)
    squares = summed(line.z[:, None] * line.z[None], 2)
    betas, losses = summed(line.t, 1), summed(line.t * wiretaps.eps_e[None], 1)
    noise_std = jnp.clip(wiretaps.noise_std, float(info.eps), 1 / float(info.eps)) ** 2
    tiny = float(info.tiny) ** 0.5

    def square_at(level: Array) -> Array:
        square = squares[0, 0] + level * (2 * squares[0, 1] + level * squares[1, 1])
        return jnp.abs(square + wiretaps.unheard) + tiny

    def x_at(level: Array, size: Array, y: Array) -> tuple[Array, Array, Array]:
        beta = betas[0] + level * betas[1]
        distance = size - wiretaps.eps_r - losses[0] - level * losses[1]
        x = distance + beta * y
        return jnp.where(x > y, x, y + tiny), beta, distance

    def surplus_at(level: Array) -> tuple[Array, Array]:
        square = square_at(level)
        inverse = inverse_root(square)
        y = level * inverse + fixed.eps_max
        x, beta, distance = x_at(level, square * inverse, y)
        return noise_std * (beta * x - y) - x * y * distance, x

    highest = once(jnp.maximum(betas[0] / jnp.maximum(-betas[1], tiny), 0))
    level = clamp(level, 0, highest)
    for _ in range(2):
        # Newton's step on the surplus divided by X, which is straighter.
        (surplus, x), (rise, dx) = jax.jvp(surplus_at, (level,), (jnp.ones_like(level),))
        fall = jnp.maximum(surplus * dx - rise * x, tiny)
        level = apart(clamp(level + surplus * x / fall, 0, highest))

    size, y = once(jnp.sqrt(square_at(level))), fixed.eps_max
    x, _, _ = x_at(level, size, y)
    return level, size, jnp.where(level > 0, 0, y) * (noise_std + x * x) / (x * (noise_std + y * y))
