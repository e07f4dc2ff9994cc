"""Calling a solver with the draws first, and controlling what `vmap` and `grad` do to it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mcsec.errors import InputError
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.complexes import Split

# jaxlib gives cuSOLVER a whole stack in one call, whose workspace is counted in 32 bits. The Jacobi
# routines need over 1,000 numbers of it for each matrix, however small.
MOST_GPU_MATRICES = 1 << 13
_MOST_GPU_ENTRIES = 1 << 24


def draws_last(arrays: Any) -> Any:
    """Lay out a pytree of arrays as the kernels want them, with complex ones split."""
    moved = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), arrays)
    return jax.tree.map(lambda x: Split.of(x) if jnp.iscomplexobj(x) else x, moved)


def draws_first(arrays: Any) -> Any:
    """Undo `draws_last`."""

    def moved(x: Split | jax.Array) -> jax.Array:
        return jnp.moveaxis(x.joined() if isinstance(x, Split) else x, -1, 0)

    return jax.tree.map(moved, arrays, is_leaf=lambda x: isinstance(x, Split))


def each_matrix(routine: Callable[..., Any], *stacks: jax.Array) -> Any:
    """Apply a routine of LAPACK or cuSOLVER along the arrays' first axis, in pieces that are safe.

    A CPU takes one matrix at a time. Given a stack, jaxlib hands it to XLA's threads and waits,
    for ever if they all run our tasks.
    """
    entries = max(math.prod(x.shape[1:]) for x in stacks)
    most = max(min(MOST_GPU_MATRICES, _MOST_GPU_ENTRIES // max(entries, 1)), 1)
    piece = None if target_platform() == "cpu" else most
    return lax.map(lambda one: routine(*one), stacks, batch_size=piece)


@cache
def whole_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `jax.vmap` hand its axis to `function` as more draws.

    Every array that `function` takes and returns has the draws first. An iterative solver is much
    faster on one long batch than mapped over single draws, where each branch runs for every draw.
    """
    wrapped = jax.custom_batching.custom_vmap(jax.jit(function))

    @wrapped.def_vmap
    def merge_axes(size: int, is_mapped: Any, *arrays: Any) -> tuple[Any, Any]:
        spread = jax.tree.map(
            lambda x, mapped: x if mapped else jnp.broadcast_to(x, (size, *x.shape)),
            list(arrays),
            list(is_mapped),
        )
        draws = jax.tree.leaves(spread)[0].shape[1]
        found = wrapped(*jax.tree.map(lambda x: x.reshape(size * draws, *x.shape[2:]), spread))
        found = jax.tree.map(lambda x: x.reshape(size, draws, *x.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return wrapped


def for_one_draw(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a function of many draws into one of a single draw, which `jax.vmap` turns back.

    Every array that `function` takes and returns has the draws last, the one axis along which a CPU
    vectorises. It must not close over a traced value, and has no reverse-mode derivative.
    """

    def draws_first(*arrays: Any) -> Any:
        found = function(*jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), arrays))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found)

    def one(*arrays: Any) -> Any:
        found = batched(*jax.tree.map(lambda x: x[None], arrays))
        return jax.tree.map(lambda x: x.squeeze(0), found)

    batched = whole_batches.__wrapped__(draws_first)  # The cache would keep each closure for ever.
    return one


@cache
def with_first_derivatives(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply `whole_batches` to a function whose first derivatives are right, but no higher ones."""
    wrapped = jax.custom_jvp(whole_batches(function))
    wrapped.defjvp(lambda primals, tangents: jax.jvp(function, first_order_only(primals), tangents))
    return wrapped


def no_derivative(message: str) -> Callable[[Any], Any]:
    """Make a function that passes arrays on, but raises `message` if JAX differentiates it."""

    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(message)

    identity = jax.custom_jvp(lambda arrays: arrays)
    identity.defjvp(refuse)
    return identity


# For use inside a rule for first derivatives that holds the optimum fixed.
first_order_only = no_derivative(
    "There are no second derivatives with several eavesdroppers, shapes, limits or artificial "
    "noise, as they jump wherever a constraint starts or stops binding. Take differences of the "
    "gradient."
)
