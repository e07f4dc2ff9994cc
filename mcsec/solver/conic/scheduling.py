"""How the solver's work is cut up: batch and group sizes, step counts and costs.

A batch is worked through a group of draws at a time, so that the arrays stay in a core's cache.
Nothing here is mathematics. It changes the time that an answer takes, and never its validity.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from mcsec.solver.limits import MAX_LISTENING, MAX_SPAN

Given = TypeVar("Given")
Results = TypeVar("Results")
Part = TypeVar("Part")

_COUNTS = (1, 3, 8, 16, 32, 64, 128, 256)


def dimensions(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    """Return the dimension of the span of all channels, in which the best beam lies."""
    return min(antennas, eavesdroppers * eavesdropper_antennas + 1)


def padded_count(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    """Return the K to which zero channels pad the arrays, so that a sweep needs few programs."""
    most = MAX_LISTENING if antennas <= MAX_SPAN else MAX_SPAN - 1
    count = next((count for count in _COUNTS if count >= eavesdroppers), eavesdroppers)
    return max(eavesdroppers, min(count, most // eavesdropper_antennas))


class Effort(NamedTuple):
    """The numbers of steps and of draws in which a batch is worked through."""

    working_set: int  # The eavesdroppers that a Newton step takes
    first_steps: int  # Before the first look at the bounds
    steps: int  # Between later looks
    most_steps: int
    newton_draws: int  # Taken at once
    interior_draws: int


def effort(platform: str, antennas: int, count: int, each: int, draws: int) -> Effort:
    """Plan the work on a batch of `draws`, with `count` eavesdroppers of `each` antennas."""
    size = _working_set(antennas, count, each)
    first = 3 + (each > 1) if count <= 3 else 5 if count <= 8 else 6
    first, later, most = (first, 2, 32) if size == count else (4, 4, 64)
    if platform == "cpu":
        group = min(draws, _cached_draws(_numbers(antennas, count, each)))
        return Effort(size, first, later, most, group, 1)
    # Each pass of a loop of unknown length waits for the host, so passes are few and long.
    return Effort(size, first + 2, first + 2, most, -(-draws // 2), -(-draws // 32))


def batch_size(platform: str, antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    """Return the draws in a batch: enough that those still open after some steps fill a group."""
    shape = antennas, eavesdroppers, eavesdropper_antennas
    numbers = _numbers(*shape) + 8 * antennas * (eavesdroppers * eavesdropper_antennas + 1)
    if platform != "cpu":
        return min(1 << 18, _draws_in(1 << 27, numbers))
    in_time = max(_draws_in(1 << 27, int(nanoseconds(*shape))), 32)
    return min(32 * _cached_draws(_numbers(*shape)), _draws_in(1 << 24, numbers), in_time)


def nanoseconds(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> float:
    """Estimate the time of one solve on one core."""
    shape = antennas, eavesdroppers, eavesdropper_antennas
    size, count = dimensions(*shape), _working_set(*shape)
    step = 2 * size**3 + 5 * count * size * (size + 3 * eavesdropper_antennas)
    step += count**2 * (2 * count + size)
    choosing = 0 if count == eavesdroppers else eavesdroppers * (eavesdroppers + 10 * count * size)
    return 400 + (1 + count**0.5 / 3) * step + choosing


def reduced_together(platform: str, entries: int, draws: int) -> int:
    """Return how many draws, of `entries` complex numbers each, one QR factorisation takes."""
    return _cached_draws(6 * entries) if platform == "cpu" else draws


def _cached_draws(numbers: int) -> int:
    """Return how many draws of `numbers` floats fit a core's caches, but at least 32.

    Fewer would not pay for starting each loop.
    """
    return min(max(_draws_in(1 << 17, numbers), 32), 256)


def _working_set(antennas: int, count: int, each: int) -> int:
    enough = 2 * dimensions(antennas, count, each) + 2
    return enough if count > 8 and 3 * enough <= 2 * count else count


def _numbers(antennas: int, count: int, each: int) -> int:
    """Count the floats that a Newton step holds for one draw."""
    size, few = dimensions(antennas, count, each), _working_set(antennas, count, each)
    return 4 * count * size * (each + 1) + (few + 6) * size**2 + 3 * count * few


def _draws_in(room: int, numbers: int) -> int:
    """Return how many draws of `numbers` fit in `room`, rounded down to a power of two."""
    return max(room >> (numbers - 1).bit_length(), 1)


def in_groups(work: Callable[[Given], Results], size: int, given: Given) -> Results:
    """Return `work(given)`, computed `size` draws at a time if that divides their number."""
    draws = jax.tree.leaves(given)[0].shape[-1]
    if draws == size or draws % size:
        return work(given)
    results = lax.map(lambda start: work(_run(given, start, size)), jnp.arange(0, draws, size))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], draws), results)


def redo(
    work: Callable[[Given], Results],
    size: int,
    given: Given,
    chosen: Bool[Array, " draw"],
    results: Results,
    *,
    often_all: bool = False,
) -> Results:
    """Replace the chosen draws of `results` by `work(given)`, gathering `size` draws at a time.

    With `often_all`, a batch whose draws are all chosen is sliced, which is faster than gathering.
    """
    draws = len(chosen)
    if size == draws:
        return lax.cond(
            chosen.any(),
            lambda: jax.tree.map(lambda new, old: _where(chosen, new, old), work(given), results),
            lambda: results,
        )
    ranks = jnp.cumsum(chosen.astype(jnp.int32), dtype=jnp.int32)
    order = jnp.full(draws + -draws % size, draws, jnp.int32)
    order = order.at[jnp.where(chosen, ranks - 1, len(order))].set(
        jnp.arange(draws, dtype=jnp.int32), mode="drop"
    )

    def either(sliced: Callable[[], Part], gathered: Callable[[], Part]) -> Part:
        return lax.cond(ranks[-1] == draws, sliced, gathered) if often_all else gathered()

    def advance(index: Array, results: Results) -> Results:
        start = index * size
        picks = _run(order, start, size)
        new = work(either(lambda: _run(given, start, size), lambda: _gathered(given, picks)))
        return either(
            lambda: jax.tree.map(
                lambda x, part: lax.dynamic_update_slice_in_dim(x, part, start, -1), results, new
            ),
            lambda: jax.tree.map(lambda x, part: _scattered(x, picks, part), results, new),
        )

    return lax.fori_loop(jnp.int32(0), (ranks[-1] + size - 1) // size, advance, results)


def _run(arrays: Part, start: Array, size: int) -> Part:
    return jax.tree.map(
        lambda x: lax.dynamic_slice_in_dim(x, start, size, -1, allow_negative_indices=False), arrays
    )


def _gathered(arrays: Part, picks: Array) -> Part:
    return jax.tree.map(lambda x: jnp.take(x, picks, axis=-1, mode="clip"), arrays)


def _scattered(x: Array, picks: Array, part: Array) -> Array:
    """Write `part` to the picked draws. Flat indices keep XLA from transposing both arrays."""
    starts = jnp.arange(math.prod(x.shape[:-1]), dtype=picks.dtype)[:, None] * x.shape[-1]
    places = jnp.where(picks < x.shape[-1], picks, x.size)[None] + starts
    flat = x.ravel().at[places.ravel()].set(part.ravel(), mode="drop", wrap_negative_indices=False)
    return flat.reshape(x.shape)


def _where(chosen: Array, new: Array, old: Array) -> Array:
    return lax.select(lax.broadcast(chosen, new.shape[:-1]), new, old)
