"""Readers for the keys that hold a user's functions and their parameters. None imports anything."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from mcsec.functions.loading import name_of, split_reference
from mcsec.schemes import SCHEMES
from mcsec.study.readers.hints import suggestion
from mcsec.study.readers.values import Choice, Number, Sweep

_INTEGER = Number(-(2**53), 2**53, whole=True)
_FLOAT = Number(-1e300, 1e300)


def stored_form(function: Any) -> str:
    """What a result's `study` says of a function, or of a built-in scheme."""
    return function if isinstance(function, str) else f"<function {name_of(function)}>"


def stored_name(text: str) -> str:
    found = re.fullmatch(r"<function (.*)>", text, re.DOTALL)
    return found[1] if found else name_of(text)


class Function:
    def __call__(self, value: Any) -> Any:
        if callable(value):
            return value
        if not isinstance(value, str):
            raise ValueError(f"must be {self}, not {value!r:.60}")
        if value.startswith("<function "):
            raise ValueError(f"was the function {stored_name(value)}, which isn't stored. Give it")
        if not split_reference(value):
            raise ValueError(f"must be {self}, not {value!r:.60}. {self.advice(value)}")
        return str(value).strip()

    def advice(self, word: str) -> str:
        return "Rayleigh fading is the default, and k_factor_r and k_factor_e make it Rician."

    def __str__(self) -> str:
        return 'a function, in TOML as "FILE.py:NAME"'


class SchemeChoice(Function):
    words = tuple(SCHEMES)

    def __call__(self, value: Any) -> Any:
        return (
            str(value) if isinstance(value, str) and value in SCHEMES else super().__call__(value)
        )

    def advice(self, word: str) -> str:
        return suggestion(word, SCHEMES)

    def __str__(self) -> str:
        return f"{Choice(*SCHEMES)}, or {super().__str__()}"


@dataclass(frozen=True)
class Parameters:
    """A table of numbers, lists and ranges. Values are ints if all of one name's are written so."""

    most: int

    def __call__(self, table: Any) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            raise ValueError(f"must be {self}, such as {{ mix = 0.5 }}, not {table!r:.60}")
        read = {}
        for name, value in table.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(f"has the name {name!r}, which no function's argument can have")
            try:
                read[name] = Sweep(_INTEGER if _is_integer(value) else _FLOAT, self.most)(value)
            except ValueError as error:
                raise ValueError(f"entry {name} {error}") from None
        return read

    def __str__(self) -> str:
        return "a table of numbers, lists or ranges"


def _is_integer(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.asarray(value).dtype.kind in "iu"
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_integer, value.values() if isinstance(value, Mapping) else value))
    if isinstance(value, str):
        return bool(re.fullmatch(r"\s*[+-]?\d+\s*", value))
    return isinstance(value, Integral | range)
