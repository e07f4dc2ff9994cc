"""A `numpy_function`, which JAX doesn't trace.

A few trial calls show what it returns and how long it takes. It then stands in a traced program as
one callback, which `host` serves.
"""

import copy
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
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
_SCALAR = ShapeDtypeStruct((), float)


@dataclass(frozen=True)
class ResultForm:
    """The form of what a NumPy function returns: one array, a pair of them, or a dict."""

    role: str
    container: type
    entries: Mapping[Any, ShapeDtypeStruct]
    is_guess: bool = False  # No trial gave some entry, so it is what such functions often give.

    @classmethod
    def of(
        cls, role: str, trials: Sequence[object], usual: Mapping[Any, ShapeDtypeStruct]
    ) -> "ResultForm | None":
        """The form that fits the first trial, with types that fit all. None if there is none.

        An entry of a dict that was None in every trial is taken to be the `usual` one, or a scalar.
        """
        first = trials[0]
        is_pair = role == "fading" and isinstance(first, tuple | list)
        container = dict if isinstance(first, Mapping) else tuple if is_pair else object
        entries, is_guess = {}, False
        for name in _entries(container, first):
            given = [
                x for trial in trials if (x := _entries(container, trial).get(name)) is not None
            ]
            arrays = [x for x in map(_numbers, given) if x is not None]
            if not given and container is dict:
                entries[name], is_guess = usual.get(name, _SCALAR), True
                continue
            if not arrays:
                return None
            is_channel = name in _COMPLEX_ENTRIES if container is dict else role != "metric"
            dtype = np.result_type(*arrays, *[complex] * bool(is_channel and arrays[0].ndim))
            # A link may count or index. Elsewhere a whole number, such as 0, stands for a float.
            whole = np.int64 if role == "fading" else float
            wide = {"b": bool, "i": whole, "u": whole, "f": float, "c": complex}[dtype.kind]
            entries[name] = ShapeDtypeStruct(arrays[0].shape, wide)
        return cls(role, container, entries, is_guess)

    def flatten(self, returned: object) -> list[np.ndarray]:
        """One draw's arrays, if they have this form."""
        given = _entries(self.container, returned)
        for name, entry in ({None: returned} if returned is None else given).items():
            if missing := _missing(entry):
                where = f" as {name}" if isinstance(name, str) else ""
                raise UnusableResultError(f"returned {missing}{where}. {_if_missing(self.role)}")
        arrays, kinds = [_numbers(given.get(name)) for name in self.entries], self.entries.values()
        if given.keys() == self.entries.keys() and all(
            x is not None
            and x.shape == kind.shape
            and np.can_cast(x.dtype, kind.dtype, "same_kind")
            for x, kind in zip(arrays, kinds, strict=True)
        ):
            return [np.asarray(x, kind.dtype) for x, kind in zip(arrays, kinds, strict=True)]
        found, expected = _outline(returned), _outline(self.unflatten(list(kinds)))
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
        if self.container is dict:
            return dict(zip(self.entries, arrays, strict=True))
        return arrays[0] if self.container is object else tuple(arrays)


def _if_missing(role: str) -> str:
    return "Like a NaN, that is never counted or replaced. Return numbers on every draw" + {
        "scheme": ", also where a solver fails: a beam of zeros is silence, and has the rate 0.",
        "metric": ". For a mean over some draws only, return 0 on the others, and divide by the "
        "mean of a second metric that says which they are.",
    }.get(role, ".")


def _missing(value: object) -> str | None:
    """Words for a value that isn't there, if an array or a nested list holds one."""
    if value is None:
        return "None"
    if getattr(value, "mask", None) is not None and np.ma.is_masked(value):
        return "a masked value"
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return (
        next(filter(None, map(_missing, value)), None) if isinstance(value, list | tuple) else None
    )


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
    return function.call(**given)


class Trial(NamedTuple):
    """What a NumPy function did on a few draws."""

    form: ResultForm
    results: tuple[object, ...]
    repeated: object | None  # Of the first draw, again. None if the function is too slow for that.
    seconds: float


def try_out(
    function: UserFunction,
    inputs: Sequence[Mapping[str, Any]],
    convert: Callable[[object], object],
    offered: Mapping[str, ShapeDtypeStruct],
) -> Trial:
    """Call a NumPy function on trial inputs.

    They are made up, so one success is enough. With none, the function is taken to return the
    usual array, and the run itself shows whether it fails on real draws, and on which.
    """
    results, seconds, errors, first = [], [], [], None
    usual = dict(offered) if function.role == "scheme" else {}
    if beam := usual.get("h_r"):
        usual |= {"beam": beam, "noise_covariance": ShapeDtypeStruct(beam.shape * 2, beam.dtype)}
    alone = _SCALAR if function.role == "metric" else beam

    def attempt(arguments: Mapping[str, Any]) -> object:
        started = time.perf_counter()
        try:
            # A warning about made-up inputs would mislead, and hide the same one on a real draw.
            with ONE_AT_A_TIME, ordinary_jax(), warnings.catch_warnings(action="ignore"):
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
    if not results and alone is not None and not function.contents.builds_a_dict:
        return Trial(ResultForm(function.role, object, {0: alone}, True), (), None, max(seconds))
    if not results:
        raise InputError(describe(function, errors[0], " on each of its trial draws"))
    results = [x for x in results if x is not None] or results
    form = ResultForm.of(function.role, results, usual)
    if form is None:
        if missing := _missing(results[0]):
            advice = _if_missing(function.role)
            raise function.fault(f"returns {missing} on each of its trial draws. {advice}")
        with ordinary_jax():
            convert(results[0])
        raise function.fault(f"returns {_outline(results[0])}, but must return only numbers.")
    repeated = None
    if first is not None and seconds[-1] < _LONGEST_TRIAL_SECONDS:
        with suppress(Exception):
            repeated = attempt(first)
    whole = tuple(x for x in results if not _missing(list(_entries(form.container, x).values())))
    return Trial(
        form,
        whole,
        repeated if whole[:1] and whole[0] is results[0] else None,
        sorted(seconds)[(len(seconds) - 1) // 2],
    )


def _plain(returned: Any) -> object:
    """With NumPy's arrays in place of lists of numbers, and of other libraries' arrays."""
    if isinstance(returned, Mapping):
        return {name: _plain(x) for name, x in returned.items()}
    if _missing(returned) == "a masked value" and not isinstance(returned, tuple):
        return np.ma.masked_all(np.shape(returned), np.asarray(returned).dtype)
    if _missing(returned) and not isinstance(returned, tuple):
        return None
    if isinstance(returned, tuple | list) and any(hasattr(x, "__len__") for x in returned):
        return tuple(map(_plain, returned))
    return returned if (array := _numbers(returned)) is None else array


def as_jax(
    function: UserFunction,
    form: ResultForm,
    arguments: Mapping[str, Any],
    integers: Collection[str],
) -> object:
    """A NumPy function's results for one draw, as a step of a traced program.

    The arguments named in `integers` travel as floats, and the function gets them as they were.
    """
    traced = {name: x for name, x in arguments.items() if not isinstance(x, int)}
    fixed = {name: x for name, x in arguments.items() if name not in traced}

    def on_host(arrays: dict[str, np.ndarray]) -> list[np.ndarray]:
        whole = {name: int(arrays[name]) for name in integers}
        return form.flatten(call_numpy(function, fixed | arrays | whole))

    return form.unflatten(jax.pure_callback(on_host, list(form.entries.values()), traced))
