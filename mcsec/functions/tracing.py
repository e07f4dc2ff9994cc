"""Tracing a user's function of one draw: what it returns, and what went wrong."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp

_CALLS_LAPACK = re.compile(
    r"= (lu|cholesky|triangular_solve|tridiagonal\w*|qr|geq\w+|ormqr|householder_product"
    r"|svd|eigh?|schur|hessenberg)\b"
)
_ADVICE: tuple[tuple[type[Exception], str], ...] = (
    (
        jax.errors.TracerArrayConversionError,
        "uses NumPy or SciPy on a traced value. Use jax.numpy (jnp) or jax.scipy instead.",
    ),
    (
        jax.errors.TracerBoolConversionError,
        "has an if, while, and, or, min or max on a traced value. "
        "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum instead.",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "indexes with a traced mask, which has no fixed shape. Use jnp.where(mask, a, b) instead.",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "uses a traced value as a count or an index. "
        "Write a parameter that counts as an integer (8, not 8.0), and index only jnp arrays.",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "turns a traced value into a Python number, as float, int and math do. "
        "Use jax.numpy (jnp) instead, and write a parameter that counts as an integer.",
    ),
)


@contextmanager
def ordinary_jax() -> Iterator[None]:
    """Float64, and the promotion rules that code is usually written for."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def abstract(dtype: Any, *shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, dtype)


def abstract_key() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))


def trace(function: Callable[..., Any], *arguments: Any) -> tuple[str, Any]:
    """A digest of all that the function computes, and the shapes that it returns.

    Compiled programs are shared by the digest. The function itself wouldn't do: a notebook can
    change a global that it reads.
    """
    with ordinary_jax():
        # A new lambda, so that JAX doesn't answer from its own cache.
        lowered = jax.jit(lambda *given: function(*given), keep_unused=True).lower(*arguments)
        return hashlib.sha256(lowered.as_text().encode()).hexdigest(), lowered.out_info


def over_draws(function: Callable[[Any], Any], draws: Any, axis: int) -> Any:
    """`function` of each draw along `axis`, with the draws last in what it returns.

    jaxlib's LAPACK hands a batch to XLA's threads and waits, for ever if all of them are running
    our tasks. So a function that calls it takes one draw at a time.
    """
    draws_first = jax.tree.map(lambda x: jnp.moveaxis(x, axis, 0), draws)
    one = jax.tree.map(lambda x: abstract(x.dtype, *x.shape[1:]), draws_first)
    traced = jax.jit(lambda draw: function(draw)).trace(one)
    if jax.default_backend() == "cpu" and _CALLS_LAPACK.search(str(traced.jaxpr)):
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), jax.lax.map(function, draws_first))
    return jax.vmap(function, axis, -1)(draws)


def advice_for(error: Exception) -> str:
    """What the function did wrong and how to mend it, as the rest of a sentence about it."""
    for kind, advice in _ADVICE:
        if isinstance(error, kind):
            return advice
    text = " ".join(str(error).split("\n")[0].split())[:300].rstrip(".")
    if "Shapes must be" in text:
        return "has a traced value in a shape. Write that parameter as an integer (8, not 8.0)."
    if "item assignment" in text:
        return "assigns to an entry of a JAX array. Write x = x.at[k].set(value) instead."
    if "setting an array element" in text:
        return "puts a traced value in a NumPy array. Build the array with jax.numpy (jnp) instead."
    return f"failed with {type(error).__name__}: {text}."


def as_array(value: Any) -> jax.Array | None:
    """None for anything but numbers."""
    try:
        return None if value is None or isinstance(value, str | dict) else jnp.asarray(value)
    except (TypeError, ValueError):
        return None
