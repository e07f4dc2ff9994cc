"""The parts of JAX and Dask that may be renamed in any release, each used only when it is needed.

One more thing is no promise of JAX's: the layout of a jaxpr and of its primitives' parameters,
which `functions/program.py` reads.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import jax

from mcsec.errors import InputError


def _find(name: str) -> Any:
    """Import "module:attribute", or return None if this version of JAX lacks it."""
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        return None


def new_primitive(name: str, function: Callable[..., Any], result: Callable[..., Any]) -> Any:
    """Return a primitive that computes `function`, or None if this JAX makes them otherwise.

    `result` gives the shape and type of its one result. It has no rule for `vmap` or `grad`.
    """
    names = "extend.core:Primitive", "core:ShapedArray", "interpreters.mlir:lower_fun"
    parts = [_find(f"jax.{name}") for name in (*names, "interpreters.mlir:register_lowering")]
    if not all(parts):
        return None
    kind, shaped, lowered, register = parts

    def abstract(*arrays: Any, **params: Any) -> Any:
        found = result(*arrays, **params)
        return shaped(found.shape, found.dtype)

    primitive = kind(name)
    primitive.def_impl(function)
    primitive.def_abstract_eval(abstract)
    register(primitive, lowered(function, multiple_results=False))
    return primitive


def buffer_callback() -> Callable[..., Any]:
    """Return JAX's callback that writes its results in place.

    There is no fallback. On a CPU, `jax.pure_callback` waits for a copy by a thread that it may
    itself be holding, and so can hang when every core has a task.
    """
    if callback := _find("jax.experimental.buffer_callback:buffer_callback"):
        return callback
    raise InputError(
        "A numpy_function, or a callback inside a function, needs "
        f"jax.experimental.buffer_callback, which JAX {jax.__version__} lacks. Upgrade mcsec, "
        "install jax==0.10.2, or write the function in JAX."
    )


@cache
def spare_cpu_device() -> Any:
    """Return a CPU device with threads of its own, for JAX code inside a callback.

    The callback may be holding one of the usual device's threads, and other tasks all the rest.
    If JAX can't make a spare one the usual one serves, which is safe for all but JAX code.
    """
    try:
        client = _find("jaxlib.xla_client:make_cpu_client")(asynchronous=False, num_devices=1)
        return client.local_devices()[0]
    except (TypeError, AttributeError):
        return jax.local_devices(backend="cpu")[0]


def dask_event_loop(client: Any) -> Any:
    """Return the asyncio loop of a Dask client, in which its futures can be awaited."""
    try:
        return client.loop.asyncio_loop
    except AttributeError:
        raise InputError(
            "Workers need the event loop of Dask's client, which this Dask doesn't show. Upgrade "
            "mcsec, install an earlier Dask, or run without workers."
        ) from None


def dask_threads(client: Any, seconds: float) -> int:
    """Count the threads of the workers that take tasks, waiting at most so long for the answer.

    A scheduler that doesn't know the question counts the workers that have paused too.
    """
    threads = client.sync(client.scheduler.ncores_running, callback_timeout=seconds)
    return sum((client.nthreads() if threads is None else threads).values())


@cache
def serialiser() -> ModuleType | None:
    """Return the module that turns executables into bytes and back. Without it none is stored."""
    module = _find("jax.experimental.serialize_executable")
    return module if {"serialize", "deserialize_and_load"} <= set(dir(module)) else None


def cache_reset() -> Callable[[], None] | None:
    """Return what makes JAX read its cache's settings again. Without it they are left alone."""
    return _find("jax.experimental.compilation_cache.compilation_cache:reset_cache")


def not_cached_by_jax() -> AbstractContextManager[object]:
    """Keep what this thread compiles out of JAX's cache. Without this it is only stored twice."""
    try:
        return _find("jax._src.config:persistent_cache_min_compile_time_secs")(float("inf"))
    except TypeError:
        return nullcontext()
