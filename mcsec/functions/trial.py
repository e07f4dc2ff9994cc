"""Trying a user's function before any work, so that a mistake gets one clear message."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from mcsec.errors import InputError
from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import advice_for, trace

_TRIED: WeakKeyDictionary[UserFunction, dict[Any, tuple[str, Any]]] = WeakKeyDictionary()


def parameters_of(
    function: UserFunction, offered: Collection[str], parameters: Mapping[str, Any]
) -> tuple[tuple[tuple[str, int], ...], tuple[str, ...]]:
    """The integers that it takes, with their values, and the names of the floats."""
    for name, is_required in function.arguments.items():
        if is_required and name not in offered and name not in parameters:
            close = difflib.get_close_matches(name, [*offered, *parameters], n=1)
            raise function.fault(
                f"has the unknown argument {name}. {f'Did you mean {close[0]}? ' if close else ''}"
                f"It may take {', '.join(offered)}, and any name in the table parameters."
            )
    taken = {name: parameters[name] for name in function.arguments if name in parameters}
    integers = tuple((name, value) for name, value in taken.items() if isinstance(value, int))
    return integers, tuple(name for name, value in taken.items() if not isinstance(value, int))


def try_function(
    function: UserFunction, case: Any, call: Callable[..., Any], arguments: Callable[[], Any]
) -> tuple[str, Any]:
    """`trace` of `call`, which wraps the function, once for each `case` of shapes and integers."""
    tried = _TRIED.setdefault(function, {})
    if case not in tried:
        try:
            found = trace(call, arguments())
            repeats = bool(tried) or trace(call, arguments())[0] == found[0]
        except InputError:
            raise
        except Exception as error:
            raise function.fault(advice_for(error), error) from None
        if not repeats:
            raise function.fault(
                "computes something else each time that it is called, as with np.random or the "
                "clock, and every draw would get the same value. Take the argument key, and draw "
                "with jax.random."
            )
        tried[case] = found
    return tried[case]
