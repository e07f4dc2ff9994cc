"""Loops over a batch of draws. Each takes the form that suits the device, with the same result."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

State = TypeVar("State")
Result = TypeVar("Result")
_STEPS_A_PASS = 4


def iterate(
    step: Callable[[Array], Array], state: Array, is_done: Callable[[Array], Array], most: int
) -> tuple[Array, Array]:
    """The state after `most` steps, and whether it is done. A step must leave done draws alone.

    A CPU stops as soon as all are done. An accelerator would have to ask its host each time.
    """

    def until_done(state: Array) -> tuple[Array, Array]:
        def advance(held: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            state = step(held[0])
            return state, is_done(state), held[2] + 1

        start = state, jnp.bool_(False), jnp.int32(0)
        return lax.while_loop(lambda held: ~held[1] & (held[2] < most), advance, start)[:2]

    def every_step(state: Array) -> tuple[Array, Array]:
        state = lax.fori_loop(0, most, lambda _, state: step(state), state, unroll=True)
        return state, is_done(state)

    return lax.platform_dependent(state, cpu=until_done, default=every_step)


def repeat_while(
    goes_on: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`, for a step that leaves done draws alone.

    An accelerator asks its host on each pass, so there a pass takes several steps.
    """
    step = jax.jit(step, inline=True)  # Traced once for both forms.

    def steps(state: State) -> State:
        return lax.fori_loop(0, _STEPS_A_PASS, lambda _, held: step(held), state, unroll=True)

    return lax.platform_dependent(
        state,
        cpu=lambda state: lax.while_loop(goes_on, step, state),
        default=lambda state: lax.while_loop(goes_on, steps, state),
    )


def in_pieces(function: Callable[[Any], Array], arrays: Any, size: int) -> Array:
    """`function` of a pytree of equal shapes, draw by draw. A CPU takes `size` draws at a time.

    The result may have axes of its own before the draws'.
    """
    first = jax.tree.leaves(arrays)[0]
    if first.size <= size:
        return function(arrays)

    def cut(x: Array) -> Array:
        return jnp.pad(x.ravel(), (0, -x.size % size)).reshape(-1, size)

    def piece_by_piece(arrays: Any) -> Array:
        results = jnp.moveaxis(lax.map(function, jax.tree.map(cut, arrays)), 0, -2)
        own = results.shape[:-2]
        return results.reshape(*own, -1)[..., : first.size].reshape(own + first.shape)

    return lax.platform_dependent(arrays, cpu=piece_by_piece, default=function)


def by_rows(function: Callable[[Any], Array], arrays: Any, size: int) -> Array:
    """Apply `function` to `size` rows of a pytree at a time, without copying the arrays whole.

    No row may affect another, since the last piece overlaps the one before it.
    """
    rows = len(jax.tree.leaves(arrays)[0])
    if rows <= size:
        return function(arrays)
    function = jax.jit(function)  # Its shape and its loop then share one trace.

    def piece(start: Array | int) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, size), arrays)

    def fill(number: Array, results: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(
            results, function(piece(number * size)), number * size, 0
        )

    one = jax.eval_shape(function, piece(0))
    return lax.fori_loop(0, -(-rows // size), fill, jnp.zeros((rows, *one.shape[1:]), one.dtype))


def for_one_draw(function: Callable[..., Result]) -> Callable[..., Result]:
    """Turn a function of many draws into one of a single draw, which `jax.vmap` turns back.

    Every array that `function` takes or returns has the draws on its last axis, and no draw affects
    another. A CPU vectorises along the last axis only, and `jax.vmap` would put the draws first.
    `function` must not close over a traced value, and has no reverse-mode derivative.
    """

    def draws_last(size: int, is_mapped: list[Any], arguments: tuple, axis: int) -> list[Any]:
        def moved(x: Array, mapped: bool) -> Array:
            return jnp.moveaxis(x if mapped else lax.broadcast(x, [size]), 0, axis)

        return jax.tree.map(moved, list(arguments), is_mapped)

    def draws_first(result: Result, axis: int) -> tuple[Result, Any]:
        moved = jax.tree.map(lambda x: jnp.moveaxis(x, axis, 0), result)
        return moved, jax.tree.map(lambda _: True, result)

    @custom_vmap
    def one(*arguments: Any) -> Result:
        result = function(*jax.tree.map(lambda x: x[..., None], arguments))
        return jax.tree.map(lambda x: x[..., 0], result)

    many = custom_vmap(function)

    @one.def_vmap
    def first_map(size: int, is_mapped: list[Any], *arguments: Any) -> tuple[Result, Any]:
        return draws_first(many(*draws_last(size, is_mapped, arguments, -1)), -1)

    @many.def_vmap
    def further_map(size: int, is_mapped: list[Any], *arguments: Any) -> tuple[Result, Any]:
        grid = draws_last(size, is_mapped, arguments, -2)
        draws = jax.tree.leaves(grid)[0].shape[-1]
        result = many(*jax.tree.map(lambda x: x.reshape(*x.shape[:-2], size * draws), grid))
        return draws_first(
            jax.tree.map(lambda x: x.reshape(*x.shape[:-1], size, draws), result), -2
        )

    return one
