"""Loops over a batch of draws, in the form that suits the device."""

from collections.abc import Callable
from functools import partial, reduce
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mcsec.numerics.barriers import barrier
from mcsec.numerics.compilation import target_platform

State = TypeVar("State")
_STEPS_A_PASS = 8
_SLABS = 8


def iterate(
    step: Callable[[Array], Array], state: Array, is_done: Callable[[Array], Array], most: int
) -> tuple[Array, Array]:
    """Take up to `most` steps, and return the state and whether it is done.

    A step must leave alone the draws that are done. A CPU stops as soon as all are. An accelerator
    takes every step, since it would have to ask its host each time.
    """
    if target_platform() != "cpu":
        state = lax.fori_loop(0, most, lambda _, state: step(state), state, unroll=True)
        return state, is_done(state)

    def advance(held: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        state = step(held[0])
        return state, is_done(state), held[2] + 1

    start = state, jnp.bool_(False), jnp.int32(0)
    return lax.while_loop(lambda held: ~held[1] & (held[2] < most), advance, start)[:2]


def repeat_while(
    goes_on: Callable[[State], Array],
    step: Callable[[State], State],
    state: State,
    enough: int | None = None,
) -> State:
    """Run `lax.while_loop` with a step that leaves alone the draws that are done.

    An accelerator asks its host on each pass, so there a pass takes several steps. A caller that
    needs only a good guess may say how many steps are `enough`: it takes those, and never asks.
    """
    if target_platform() == "cpu":
        return lax.while_loop(goes_on, step, state)
    steps = partial(lax.fori_loop, 0, enough or _STEPS_A_PASS, lambda _, held: step(held))
    return steps(state) if enough else lax.while_loop(goes_on, steps, state)


def folded(combine: Callable[[State, State], State], arrays: State) -> State:
    """Reduce the first axis of some arrays, a few slabs at a time, which a CPU vectorises.

    The last slab may overlap the one before, so combining an entry twice must do no harm.
    """
    while (count := len(jax.tree.leaves(arrays)[0])) > 1:
        size = -(-count // _SLABS)
        slabs = (slice(k - size, k) for k in (*range(size, count, size), count))
        arrays = reduce(combine, (jax.tree.map(itemgetter(slab), arrays) for slab in slabs))
        arrays = barrier(arrays) if size > 1 else arrays
    return jax.tree.map(itemgetter(0), arrays)
