"""What a Python function is made of: its code, and every helper and constant that it reaches.

The walk follows defaults, closures, globals and the attributes of objects. It stops at installed
packages, whose functions count by name alone. So the digest is the same in every process, for any
version of JAX, and after the file has moved or its comments and docstrings have changed. It is
made from bytecode, and so differs between minor versions of Python.
"""

import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mcsec.functions.places import is_library

_PLAIN = (Number, str, bytes, range, slice, PurePath, np.generic, np.dtype, type(None), type(...))
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
# Objects of installed packages, such as a solver's problem, are followed only this deep.
_LIBRARY_DEPTH = 6
_BOOKKEEPING = re.compile(r"cache|^_*id$")  # Their attributes that differ from run to run.


class Contents:
    """A function's `digest`, the `jax_arrays` that it holds, and the `names` that it mentions."""

    def __init__(self, function: object) -> None:
        self.jax_arrays: dict[str, Any] = {}
        self.names: set[str] = set()
        self.instructions: set[str] = set()
        self._hash = hashlib.sha256()
        self._seen: dict[tuple[int, tuple[str, ...]], object] = {}
        with suppress(RecursionError):  # Of a very long chain of objects, only the start counts.
            self._add(function, "", (), _LIBRARY_DEPTH)
        self.digest = self._hash.hexdigest()[:32]

    @property
    def builds_a_dict(self) -> bool:
        return "dict" in self.names or any(x.endswith("_MAP") for x in self.instructions)

    def _write(self, *words: object) -> None:
        self._hash.update(repr(words).encode(errors="backslashreplace"))

    def _add(self, value: Any, name: str, attributes: tuple[str, ...], depth: int) -> None:
        """Add the variable `name`, in code that mentions only these `attributes` of any module."""
        if isinstance(value, _PLAIN):
            self._write(value)
            return
        identity = id(value), attributes if isinstance(value, ModuleType) else ()
        if identity in self._seen and not isinstance(value, tuple | frozenset):
            self._write("again", name)
            return
        self._seen[identity] = value  # Held, so that no other object gets its id.
        if (jax := sys.modules.get("jax")) and isinstance(value, jax.Array):
            self.jax_arrays[name] = value
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            value = np.asarray(jax.random.key_data(value) if is_key else value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._write(value.dtype.str, value.shape)
            self._hash.update(np.asarray(value).tobytes())
        elif isinstance(value, FunctionType) and not is_library(value.__code__.co_filename):
            self._add_function(value)
        else:
            depth -= not isinstance(value, list | tuple | dict) and not _is_users(type(value))
            parts = []
            with suppress(Exception):  # Such as a closed file, which the function may never use.
                parts = _parts(value, attributes) if depth >= 0 else []
            for part in parts:
                self._add(part, name, attributes, depth)
            self._write("end")

    def _add_function(self, function: FunctionType) -> None:
        code = function.__code__
        self._add_code(code)
        steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
        names = tuple(dict.fromkeys(step.argval for step in steps if step.opcode in dis.hasname))
        self.names.update(names)
        self.instructions.update(step.opname for step in steps)
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        held = {name: function.__globals__[name] for name in read if name in function.__globals__}
        imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        held |= {name: sys.modules[name] for name in imported if _is_users(sys.modules.get(name))}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                held[name] = cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
        positional = code.co_varnames[: code.co_argcount]
        defaults = zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
        keywords = (function.__kwdefaults__ or {}).items()
        for name, value in (*held.items(), *defaults, *keywords, *vars(function).items()):
            self._add(value, name, names, _LIBRARY_DEPTH)

    def _add_code(self, code: CodeType) -> None:
        """The instructions, without the lines, local names and padding that tidying changes."""
        steps = [x for x in dis.get_instructions(code) if x.opname not in ("NOP", "EXTENDED_ARG")]
        offsets = [step.offset for step in steps]
        self._write(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
        for step in steps:
            self._write(step.opname)
            if isinstance(step.argval, CodeType):
                self._add_code(step.argval)
            elif step.opcode in dis.hasconst:
                self._add(code.co_consts[step.arg or 0], "", (), _LIBRARY_DEPTH)
            elif step.opcode in _JUMPS:
                self._write(int(np.searchsorted(offsets, step.argval)))
            else:
                self._write(step.argval if step.opcode in dis.hasname else step.arg)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_users(owner: object) -> bool:
    """Whether a module or class is the user's own."""
    if isinstance(owner, type):
        return owner.__module__ not in sys.modules or _is_users(sys.modules[owner.__module__])
    if not isinstance(owner, ModuleType):
        return False
    found = vars(owner)
    file = found.get("__file__") or next(iter(found.get("__path__", ())), None)
    return not is_library(file) if file else owner.__name__ == "__main__"


def _parts(value: Any, attributes: tuple[str, ...]) -> list[object]:
    """What decides the behaviour of anything but a plain value, an array or a user's function."""
    if isinstance(value, ModuleType):
        used = [vars(value)[name] for name in attributes if name in vars(value)]
        if _is_users(value):
            return used
        return [value.__name__, *(x for x in used if isinstance(x, Number | np.ndarray))]
    if isinstance(value, type):
        if not _is_users(value):
            return [value.__name__]
        own = [x for name, x in vars(value).items() if name[:2] != "__" or inspect.isfunction(x)]
        return [*value.__bases__, *own]
    if isinstance(value, partial):
        return [value.func, value.args, sorted(value.keywords.items())]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | np.ndarray):
        return [type(value), *(value.flat if isinstance(value, np.ndarray) else value)]
    if callable(value) and not _is_users(type(value)) and hasattr(value, "__name__"):
        return _parts_of_wrapper(value)
    slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
    state = {name: getattr(value, name, None) for name in slots if name[:2] != "__"}
    state |= getattr(value, "__dict__", {})
    if _is_users(type(value)):
        return [type(value), *state.values()]
    if hasattr(value, "to_numpy") or hasattr(value, "detach"):  # A table, or a PyTorch tensor.
        return [value.to_numpy() if hasattr(value, "to_numpy") else value.detach().cpu().numpy()]
    return [type(value), *(x for name, x in state.items() if not _BOOKKEEPING.search(name))]


def _parts_of_wrapper(function: Any) -> list[object]:
    """A library's function counts by its name, unless it wraps a user's, as `jax.jit` does."""
    inner = [getattr(function, "__wrapped__", None), *getattr(function, "__dict__", {}).values()]
    for cell in getattr(function, "__closure__", None) or ():
        try:
            inner.append(cell.cell_contents)
        except ValueError:
            continue
    users = {id(x): x for x in inner if callable(x) and _leads_to_user(x)}
    return list(users.values()) or [function.__name__]


def _leads_to_user(function: Any) -> bool:
    function = inspect.unwrap(function)
    if isinstance(function, partial | MethodType):
        return True
    if isinstance(function, FunctionType):
        return not is_library(function.__code__.co_filename)
    return _is_users(type(function))
