"""Calling ordinary Python from the compiled kernel: a `numpy_function`, or a user's own callback.

One callback serves a whole batch. It skips the padding, and remembers its results, since a run may
meet a draw again: to keep it, to compare it with a stored run, or to find the draw that failed.
"""

import hashlib
import math
import threading
import time
import traceback
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jaxtyping import Bool

from mcsec.functions.lanes import Parts, joined, parts_of
from mcsec.functions.loading import UserFunction, ordinary_jax
from mcsec.functions.places import is_library, place_of_error
from mcsec.functions.program import Step, Value
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.experimental import buffer_callback, spare_cpu_device
from mcsec.numerics.gaps import unproved_as_nan
from mcsec.numerics.random import Draws

MOST_REMEMBERED_BYTES = 1 << 27
_BYTES_BESIDE_A_RESULT = 400

# Users' code need not be safe for threads: a CVXPY problem with parameters isn't.
ONE_AT_A_TIME = threading.RLock()

Outcome = list[np.ndarray] | str  # One draw's results, or why it has none.


class _Memory:
    """The outcomes of all host functions in this process. The least lately used go first."""

    def __init__(self) -> None:
        self._outcomes: OrderedDict[bytes, Outcome] = OrderedDict()
        self._bytes = 0

    def recall(self, question: bytes, compute: Callable[[], Outcome], keep: bool = True) -> Outcome:
        question = hashlib.sha256(question).digest()
        with ONE_AT_A_TIME:
            if question in self._outcomes:
                self._outcomes.move_to_end(question)
                return self._outcomes[question]
            outcome = compute()
            if keep:
                self._outcomes[question] = outcome
                self._bytes += self._size(outcome)
            while self._bytes > MOST_REMEMBERED_BYTES:
                self._bytes -= self._size(self._outcomes.popitem(last=False)[1])
            return outcome

    @staticmethod
    def _size(outcome: Outcome) -> int:
        parts = [len(outcome)] if isinstance(outcome, str) else [x.nbytes for x in outcome]
        return sum(parts) + _BYTES_BESIDE_A_RESULT * len(parts)


_MEMORY = _Memory()


@contextmanager
def calling(function: UserFunction) -> Iterator[None]:
    """Take the turn to call a user's Python code, and name the function in any warning of its."""
    with ONE_AT_A_TIME, unproved_as_nan():
        # `catch_warnings` isn't safe among threads. This hook leaves other threads' warnings alone.
        show, thread = warnings.showwarning, threading.get_ident()

        def named(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if threading.get_ident() == thread:
                with suppress(TypeError):  # A class of warning may need other arguments.
                    message = category(f"{function} warned: {message}")
            show(message, category, *where)

        warnings.showwarning = named  # type: ignore[assignment]
        try:
            yield
        finally:
            thread = 0
            if warnings.showwarning is named:
                warnings.showwarning = show


class UnusableResultError(Exception):
    """The function returned, but not what it did in its trial. The text goes on from its name."""


def call_host(
    function: UserFunction,
    step: Step,
    operands: list[Parts],
    draws: Draws,
    active: Bool[Array, " draw"],
) -> tuple[list[Parts], Bool[Array, " draw"]]:
    """The results of a callback step for the active draws, and which of those failed."""
    count = len(active)
    numbers = jnp.stack(jnp.broadcast_arrays(jnp.asarray(draws.seed, jnp.uint64), draws.index), 1)
    arrays = [numbers]
    for parts, value in zip(operands, step.inputs, strict=True):
        array = jnp.moveaxis(joined(parts, value), -1, 0)
        arrays.append(jax.random.key_data(array) if value.is_key else array)
    serve = partial(_serve, function, step, [Value(x.shape[1:], x.dtype) for x in arrays])
    shapes = [ShapeDtypeStruct((count, x.size * x.dtype.itemsize), np.uint8) for x in step.outputs]
    callback = _callback_in_place if target_platform() == "cpu" else jax.pure_callback
    failed, results = callback(
        serve, (ShapeDtypeStruct((count,), bool), shapes), active, list(map(_to_bytes, arrays))
    )
    return [
        parts_of(jnp.moveaxis(_from_bytes(x, value), 0, -1), value)
        for x, value in zip(results, step.outputs, strict=True)
    ], failed


def _callback_in_place(serve: Callable[..., Any], shapes: Any, *arrays: Any) -> Any:
    """`jax.pure_callback` for a CPU, where that waits for a copy by a thread that it may hold."""

    def fill(context: object, results: Any, *arguments: Any) -> None:
        served = serve(*jax.tree.map(np.asarray, arguments))
        jax.tree.map(np.copyto, jax.tree.map(np.asarray, results), served)

    return buffer_callback()(fill, shapes)(*arrays)


def _serve(
    function: UserFunction, step: Step, kinds: list[Value], active: Array, data: list[Array]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The host's side of `call_host`. The first of the `data` holds each draw's seed and number."""
    arrays = [
        np.asarray(x).view(kind.dtype).reshape(len(x), *kind.shape)
        for x, kind in zip(data, kinds, strict=True)
    ]
    results = [np.zeros((len(active), *value.shape), value.dtype) for value in step.outputs]
    failed, name = np.zeros(len(active), bool), f"{function.token} {id(step)}".encode()
    with ordinary_jax(), jax.default_device(spare_cpu_device()):
        for k in np.flatnonzero(np.asarray(active)):
            number, *arguments = (x[min(k, len(x) - 1), ...] for x in arrays)
            question = b"".join([name, number.tobytes(), *(x.tobytes() for x in arguments)])
            outcome = _MEMORY.recall(question, partial(_outcome, function, step, arguments))
            if isinstance(outcome, str):
                failed[k] = True
                _MEMORY.recall(_draw_of(function, *number), partial(str, outcome))
                continue
            for result, x in zip(results, outcome, strict=True):
                result[k] = x
    return failed, [x.reshape(len(active), -1).view(np.uint8) for x in results]


def _draw_of(function: UserFunction, seed: int, draw: int) -> bytes:
    return f"{function.token} {seed} {draw}".encode()


def failure_of(function: UserFunction, seed: int, draw: int) -> str | None:
    """What went wrong when this process called the host for that draw, if anything did."""
    return str(_MEMORY.recall(_draw_of(function, seed, draw), lambda: "", keep=False)) or None


# A callback runs on a thread where JAX rounds numbers to 32 bits, so they travel as bytes.
def _to_bytes(x: Array) -> Array:
    if x.dtype.kind == "c":
        x = jnp.stack([x.real, x.imag], axis=-1)
    x = x.astype(jnp.uint8) if x.dtype == bool else lax.bitcast_convert_type(x, jnp.uint8)
    return x.reshape(len(x), -1)


def _from_bytes(data: Array, value: Value) -> Array:
    if value.is_complex:
        parts = _from_bytes(data, Value((*value.shape, 2), np.finfo(value.dtype).dtype))
        return lax.complex(parts[..., 0], parts[..., 1])
    if value.dtype.itemsize == 1:
        return data.reshape(len(data), *value.shape).astype(value.dtype)
    data = data.reshape(len(data), *value.shape, value.dtype.itemsize)
    return lax.bitcast_convert_type(data, value.dtype)


def _outcome(function: UserFunction, step: Step, arguments: list[np.ndarray]) -> Outcome:
    # Copies, since the function may write to its arguments.
    copies = [
        jax.random.wrap_key_data(jnp.asarray(x), dtype=value.dtype) if value.is_key else x.copy()
        for x, value in zip(arguments, step.inputs, strict=True)
    ]
    try:
        started = time.perf_counter()
        with calling(function):
            results = [np.array(x) for x in step.params["callback"](*copies)]
        function.host_seconds += time.perf_counter() - started
        for x, value in zip(results, step.outputs, strict=True):
            if x.shape != value.shape or not np.can_cast(x.dtype, value.dtype, "same_kind"):
                raise UnusableResultError(
                    f"returned {x.dtype} of shape {x.shape} from a callback, where it had "
                    f"declared {value.dtype} of shape {value.shape}."
                )
    except (Exception, SystemExit) as error:
        return describe(function, error)
    return results


def describe(function: UserFunction, error: BaseException, when: str = "") -> str:
    """Say what went wrong in a host function, with the traceback from the user's code onwards."""
    if isinstance(error, UnusableResultError):
        return function.doubt(str(error))
    frames = error.__traceback__
    while frames and is_library(frames.tb_frame.f_code.co_filename):
        frames = frames.tb_next
    shown = traceback.format_exception(type(error), error, frames or error.__traceback__)
    summary = f"raised {type(error).__name__}{when}:\n{''.join(shown).rstrip()}"
    return function.doubt(summary, place_of_error(error))


def coarse_nanoseconds(seconds: float) -> float:
    """A measured time, rounded up so coarsely that most runs agree on it."""
    return 4.0 ** max(math.ceil(math.log(max(seconds * 1e9, 1), 4)), 8)
