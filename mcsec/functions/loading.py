"""A user's Python function: found in its file, called by name, and sent to workers."""

import inspect
import re
import sys
import sysconfig
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from importlib import invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from mcsec.errors import InputError
from mcsec.files.text.decoding import read_text

_REFERENCE = re.compile(r"(.+\.py):\s*(\w+)", re.IGNORECASE | re.DOTALL)
_OUR_FOLDER = Path(__file__).parents[1]
_IMPORTING = threading.RLock()


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name in "mine.py:leakage"."""
    found = _REFERENCE.fullmatch(text.strip())
    return (found[1], found[2]) if found else None


def name_of(function: Callable[..., Any] | str) -> str:
    """The name of a function, or of the one that a reference gives. Any other word is itself."""
    if isinstance(function, str):
        return (split_reference(function) or (function,))[-1]
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


class UserFunction:
    """`role` is the study key that it was given for."""

    def __init__(self, role: str, name: str, call: Callable[..., Any]) -> None:
        self.role, self.name, self.call = role, name, call

    def __str__(self) -> str:
        return f"The {self.role} function {self.name}"

    @cached_property
    def arguments(self) -> dict[str, bool]:
        """The names that it lists, and whether each must be given."""
        try:
            listed = inspect.signature(self.call).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"{self} has no named arguments. Write it with def.") from None
        if any(each.kind is each.POSITIONAL_ONLY for each in listed):
            raise self.fault("gets its arguments by name, but some are positional only. Remove /.")
        return {
            each.name: each.default is each.empty
            for each in listed
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }

    def fault(self, problem: str, error: BaseException | None = None) -> InputError:
        """An error that gives the line where `error` arose, or else the function's first."""
        place = _last_line_of_the_user(error) if error else ""
        if not place and (code := self._code):
            place = f"{code.co_filename}, line {code.co_firstlineno}"
        return InputError(f"{self}{f' ({place})' if place else ''} {problem}")

    @property
    def _code(self) -> Any:
        inner = inspect.unwrap(self.call)
        while isinstance(inner, partial):
            inner = inspect.unwrap(inner.func)
        return getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)

    @cached_property
    def pickled(self) -> bytes:
        """With the modules in its folder, which a worker on another machine wouldn't have."""
        import cloudpickle

        folder = Path(self._code.co_filename).absolute().parent if self._code else None
        known = cloudpickle.list_registry_pickle_by_value()
        beside = {
            module
            for name, module in list(sys.modules.items())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
            and folder in Path(file).parents
            and file.endswith(".py")
            and not _is_library(file)
            and name == module.__name__
            and name not in known
        }
        try:
            for module in beside:
                cloudpickle.register_pickle_by_value(module)
            return cloudpickle.dumps(self.call)
        except Exception as error:
            raise self.fault(
                f"can't be sent to workers: {error}. Let it use only arrays, numbers and functions."
            ) from None
        finally:
            for module in beside:
                with suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.role, self.name, self.pickled)


def _unpickled(role: str, name: str, pickled: bytes) -> UserFunction:
    import cloudpickle

    return UserFunction(role, name, cloudpickle.loads(pickled))


class Loader:
    """Runs each file once, afresh for each study, so that an edit always counts."""

    def __init__(self) -> None:
        self._modules: dict[Path, ModuleType] = {}

    def load(self, role: str, given: Callable[..., Any] | str) -> UserFunction:
        if not isinstance(given, str):
            return UserFunction(role, name_of(given), given)
        file, name = split_reference(given) or (given, "")
        path = Path(file)
        if path not in self._modules:
            self._modules[path] = _run_file(path, f"The {role} function {name}")
        names = vars(self._modules[path])
        if not callable(names.get(name)):
            own = [key for key, value in names.items() if inspect.isfunction(value)]
            raise InputError(
                f"{path} has no function named {name}. It has: {', '.join(own) or 'none'}."
            )
        return UserFunction(role, name, names[name])


def _run_file(path: Path, wanted: str) -> ModuleType:
    try:
        text = read_text(path)
    except InputError as error:
        raise InputError(f"{wanted} can't be loaded: {error}") from None
    module = ModuleType(f"mcsec_user_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    try:
        with _importing_afresh_from(path.absolute().parent):
            sys.modules[module.__name__] = module
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        place = _last_line_of_the_user(error) or path
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            place, cause = f"{error.filename}, line {error.lineno}", f"SyntaxError: {error.msg}"
        raise InputError(f"{wanted} can't be loaded ({place}): {cause}. Correct it.") from None
    finally:
        sys.modules.pop(module.__name__, None)
    return module


@contextmanager
def _importing_afresh_from(folder: Path) -> Iterator[None]:
    """Python would keep the folder's modules, and hand them to a later study with others of the
    same name. Its bytecode would also hide an edit of the same length within one second."""
    with _IMPORTING:
        known, wrote_none = set(sys.modules), sys.dont_write_bytecode
        sys.path.insert(0, str(folder))
        sys.dont_write_bytecode = True
        invalidate_caches()
        try:
            yield
        finally:
            new = set(sys.modules) - known
            own = {name for name in new if _is_in(folder, name)}
            for name in new:
                if name.partition(".")[0] in own:
                    del sys.modules[name]
            sys.path.remove(str(folder))
            sys.dont_write_bytecode = wrote_none


def _is_in(folder: Path, name: str) -> bool:
    """Whether that module or package was imported from the folder itself."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    places = spec and (spec.submodule_search_locations or [spec.origin or ""])
    return any(Path(place).parent == folder for place in places or ())


def _last_line_of_the_user(error: BaseException) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not _is_library(frame.filename):
            return f"{frame.filename}, line {frame.lineno}{f': {frame.line}' if frame.line else ''}"
    return ""


def _is_library(file: str) -> bool:
    path = Path(file)
    return (
        file.startswith("<frozen")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or not {_OUR_FOLDER, Path(sysconfig.get_path("stdlib"))}.isdisjoint(path.parents)
    )
