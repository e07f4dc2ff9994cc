"""A `numpy_function`, which JAX doesn't trace.

A few trial calls show what it returns and how long it takes. It then stands in a traced program as
one callback, which `host` serves.
"""

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import ShapeDtypeStruct

from mcsec.errors import InputError
from mcsec.functions.host import ONE_AT_A_TIME, UnusableResultError, describe
from mcsec.functions.loading import UserFunction, ordinary_jax

TRIAL_DRAWS = 3
_LONGEST_TRIAL_SECONDS = 1
# These may be real in one draw, as zeros for silence are, and complex in the next.
_COMPLEX_ENTRIES = ("beam", "noise_covariance", "h_r", "h_e")


@dataclass(frozen=True)
class ResultForm:
    """The form of what a NumPy function returns: one array, a pair of them, or a dict."""

    container: type
    entries: Mapping[Any, ShapeDtypeStruct | None]
    is_guess: bool = False  # Every trial failed, so this is only what such functions often return.

    @classmethod
    def of(cls, role: str, trials: Sequence[object]) -> "ResultForm | None":
        """The layout that fits the first trial, with types that fit all. None if there is none."""
        first = trials[0]
        is_pair = role == "fading" and isinstance(first, tuple | list)
        container = dict if isinstance(first, Mapping) else tuple if is_pair else object
        entries: dict[Any, ShapeDtypeStruct | None] = {}
        for name, entry in _entries(container, first).items():
            arrays = [_numbers(_entries(container, trial).get(name)) for trial in trials]
            if arrays[0] is None:
                if entry is not None or container is not dict:
                    return None
                entries[name] = None
                continue
            is_channel = name in _COMPLEX_ENTRIES if container is dict else role != "metric"
            # A link may count or index. Elsewhere a whole number, such as 0, stands for a float.
            least = (
                complex if is_channel and arrays[0].ndim else bool if role == "fading" else float
            )
            dtype = np.result_type(least, *(x.dtype for x in arrays if x is not None))
            wide = {"b": bool, "i": np.int64, "u": np.int64, "f": float, "c": complex}[dtype.kind]
            entries[name] = ShapeDtypeStruct(arrays[0].shape, wide)
        return cls(container, entries)

    def flatten(self, returned: object) -> list[np.ndarray]:
        """One draw's arrays, if they have this layout."""
        given = {k: x for k, x in _entries(self.container, returned).items() if x is not None}
        wanted = {name: x for name, x in self.entries.items() if x is not None}
        arrays = [_numbers(given.get(name)) for name in wanted]
        if given.keys() == wanted.keys() and all(
            x is not None
            and x.shape == kind.shape
            and np.can_cast(x.dtype, kind.dtype, "same_kind")
            for x, kind in zip(arrays, wanted.values(), strict=True)
        ):
            return [
                np.asarray(x, kind.dtype) for x, kind in zip(arrays, wanted.values(), strict=True)
            ]
        found, expected = _outline(returned), _outline(self.unflatten(list(wanted.values())))
        if self.is_guess:
            raise UnusableResultError(
                f"returned {found}, where {expected} were expected, since it failed on the made-up "
                "inputs of its trial. Let it return the same shapes for any input."
            )
        raise UnusableResultError(
            f"returned {found}, but {expected} in its trial. Return the same shapes and types for "
            "every draw: zeros, where there is no beam."
        )

    def unflatten(self, arrays: Sequence[Any]) -> object:
        rest = iter(arrays)
        entries = {name: None if x is None else next(rest) for name, x in self.entries.items()}
        if self.container is object:
            return entries[0]
        return entries if self.container is dict else tuple(entries.values())


def _entries(container: type, returned: Any) -> dict[Any, object]:
    if container is dict:
        return dict(returned) if isinstance(returned, Mapping) else {}
    is_sequence = isinstance(returned, tuple | list) or np.ndim(_numbers(returned)) > 1
    return dict(enumerate(returned if container is tuple and is_sequence else [returned]))


def _numbers(value: object) -> Any:
    """The value as a NumPy array, or None if it isn't made of numbers."""
    if hasattr(value, "detach"):  # A PyTorch tensor, which may be tracking gradients.
        value = value.detach().cpu().resolve_conj()
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biufc" else None


def _outline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name}: {_outline(x)}" for name, x in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_outline, value))})"
    array = value if isinstance(value, ShapeDtypeStruct) else _numbers(value)
    if array is None:
        return "None" if value is None else f"a {type(value).__name__}"
    return f"{'complex' if array.dtype.kind == 'c' else 'real'} numbers of shape {array.shape}"


def call_numpy(function: UserFunction, arguments: Mapping[str, Any]) -> object:
    """Call a NumPy function on one draw. Its `rng` is given as the two words of the draw's key."""
    given = {name: x[()] if isinstance(x, np.ndarray) else x for name, x in arguments.items()}
    if isinstance(given.get("rng"), np.ndarray):
        given["rng"] = np.random.Generator(np.random.PCG64(given["rng"]))
    with ONE_AT_A_TIME:
        return function.call(**given)


class Trial(NamedTuple):
    """What a NumPy function did on a few draws."""

    layout: ResultForm
    results: tuple[object, ...]
    repeated: object | None  # Of the first draw, again. None if the function is too slow for that.
    seconds: float


def try_out(
    function: UserFunction,
    inputs: Sequence[Mapping[str, Any]],
    convert: Callable[[object], object],
    usual: ShapeDtypeStruct | None,
) -> Trial:
    """Call a NumPy function on trial inputs.

    They are made up, so one success is enough. With none, the function is taken to return the
    `usual` array, and the run itself shows whether it fails on real draws, and on which.
    """
    results, seconds, errors, first = [], [], [], None

    def attempt(arguments: Mapping[str, Any]) -> object:
        started = time.perf_counter()
        try:
            with ordinary_jax():
                return copy.deepcopy(_plain(call_numpy(function, copy.deepcopy(arguments))))
        finally:
            seconds.append(time.perf_counter() - started)

    for arguments in inputs:
        try:
            results.append(attempt(arguments))
        except (Exception, SystemExit) as error:
            errors.append(error)
            continue
        if results[-1] is not None:
            first = arguments if first is None else first
        if first is not None and len(seconds) > 1 and sum(seconds) > _LONGEST_TRIAL_SECONDS:
            break
    if not results and usual is not None and not function.contents.builds_a_dict:
        return Trial(ResultForm(object, {0: usual}, is_guess=True), (), None, max(seconds))
    if not results:
        raise InputError(describe(function, errors[0], " on each of its trial draws"))
    results = [x for x in results if x is not None] or results
    layout = ResultForm.of(function.role, results)
    if layout is None:
        with ordinary_jax():
            convert(results[0])
        raise function.fault(f"returns {_outline(results[0])}, but must return only numbers.")
    repeated = None
    if first is not None and seconds[-1] < _LONGEST_TRIAL_SECONDS:
        with suppress(Exception):
            repeated = attempt(first)
    return Trial(layout, tuple(results), repeated, sorted(seconds)[(len(seconds) - 1) // 2])


def _plain(returned: object) -> object:
    """With NumPy's arrays in place of lists of numbers, and of other libraries' arrays."""
    if isinstance(returned, Mapping):
        return {name: _plain(x) for name, x in returned.items()}
    if isinstance(returned, tuple | list) and any(hasattr(x, "__len__") for x in returned):
        return tuple(map(_plain, returned))
    return returned if (array := _numbers(returned)) is None else array


def as_jax(function: UserFunction, layout: ResultForm, arguments: Mapping[str, Any]) -> object:
    """A NumPy function's results for one draw, as a step of a traced program."""
    traced = {name: x for name, x in arguments.items() if not isinstance(x, int)}
    fixed = {name: x for name, x in arguments.items() if name not in traced}

    def on_host(arrays: dict[str, np.ndarray]) -> list[np.ndarray]:
        return layout.flatten(call_numpy(function, fixed | arrays))

    shapes = [x for x in layout.entries.values() if x is not None]
    return layout.unflatten(jax.pure_callback(on_host, shapes, traced))
