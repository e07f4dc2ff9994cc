"""A user's Python function: found in its file, called by name, and sent to workers."""

import inspect
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from importlib import invalidate_caches
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from mcsec.errors import InputError
from mcsec.files.text.decoding import read_text
from mcsec.functions.contents import Contents
from mcsec.functions.places import Place, is_library, place_of_error

_REFERENCE = re.compile(r"(.+\.py):\s*(\w+)", re.IGNORECASE | re.DOTALL)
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


def numpy_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a scheme, fading model or metric as ordinary Python, which JAX must not trace.

    The function may then use NumPy, SciPy, CVXPY or a trained network. It gets NumPy arrays for
    one draw. In place of `key` it may take `rng`, a `numpy.random.Generator` that depends only on
    the seed and the draw's number. Beyond a few trials, it is called once for each draw and cell,
    and by one thread at a time: `workers` spreads it over processes.

    Parameters
    ----------
    function : callable
        A function of one draw. It must return the same shapes for every draw.

    Returns
    -------
    callable
        The marked function, which can still be called directly, or bound by `functools.partial`.

    Examples
    --------
    >>> import numpy as np
    >>> import mcsec
    >>> @mcsec.numpy_function
    ... def strongest_antenna(h_r):
    ...     return np.eye(len(h_r))[np.argmax(abs(h_r))]
    >>> strongest_antenna(np.array([1, 2j]))
    array([0., 1.])
    """
    if not callable(function):
        raise InputError(f"numpy_function marks a function, not {function!r:.60}.")
    return _NumpyFunction(function)


class _NumpyFunction:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__, self.__name__ = function, name_of(function)
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __get__(self, instance: object, owner: type) -> Callable[..., Any]:
        return self if instance is None else MethodType(self, instance)


@contextmanager
def ordinary_jax() -> Iterator[None]:
    """Give JAX float64, and the promotion rules that code is usually written for."""
    import jax

    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


class UserFunction:
    """A user's function, as one run sees it. Its `role` is "scheme", "fading" or "metric"."""

    def __init__(
        self, role: str, name: str, call: Callable[..., Any], is_from_file: bool = False
    ) -> None:
        self.role, self.name, self.call, self.is_from_file = role, name, call, is_from_file
        # The same on every worker, and new in each run.
        self.token = uuid.uuid4().hex
        # What `tracing` has found out about it, and the time that its callbacks have taken.
        self.memo: dict[object, Any] = {}
        self.host_seconds = 0.0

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

    @cached_property
    def bound(self) -> dict[str, Any]:
        """The values that `functools.partial` has bound, by their arguments' names."""
        bound: dict[str, Any] = {}
        for layer in reversed(self._layers):
            if isinstance(layer, partial):
                with suppress(TypeError, ValueError):
                    bound |= inspect.signature(layer.func).bind_partial(*layer.args).arguments
                bound |= layer.keywords
        return bound

    @property
    def is_numpy(self) -> bool:
        """Whether `numpy_function` has marked it."""
        layers = (*self._layers, type(self._layers[-1]).__dict__.get("__call__"))
        return any(isinstance(layer, _NumpyFunction) for layer in layers)

    @cached_property
    def contents(self) -> Contents:
        return Contents(self.call)

    @property
    def code_digest(self) -> str:
        """A digest of its code and constants, and those of its helpers.

        Comments, file names and JAX's version don't count. It starts with Python's version and a
        colon, since only digests from one version can be compared.
        """
        return f"{sys.version_info.major}.{sys.version_info.minor}:{self.contents.digest}"

    def doubt(self, problem: str, place: Place | None = None) -> str:
        """A sentence about the function, that gives the `place`, or else its first line."""
        where = place or self.defined_at
        return f"{self}{f' ({where})' if where else ''} {problem}"

    @property
    def defined_at(self) -> str:
        """Its file and first line, if it has any."""
        return f"{code.co_filename}, line {code.co_firstlineno}" if (code := self._code) else ""

    def fault(self, problem: str, place: Place | None = None) -> InputError:
        """The same sentence as an error."""
        return InputError(self.doubt(problem, place))

    @cached_property
    def _layers(self) -> list[Any]:
        """The callable, and each one that it wraps."""
        layers: list[Any] = [self.call]
        while True:
            outer = layers[-1]
            if isinstance(outer, partial | MethodType):
                layers.append(outer.func if isinstance(outer, partial) else outer.__func__)
            elif hasattr(outer, "__wrapped__") and len(layers) < sys.getrecursionlimit():
                layers.append(outer.__wrapped__)
            else:
                return layers

    @property
    def _code(self) -> CodeType | None:
        inner = self._layers[-1]
        return getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)

    @cached_property
    def pickled(self) -> bytes:
        """The function with the modules in its folder, which a worker elsewhere wouldn't have."""
        import cloudpickle

        folder = Path(self._code.co_filename).absolute().parent if self._code else None
        known = cloudpickle.list_registry_pickle_by_value()
        beside = {
            module
            for name, module in list(sys.modules.items())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
            and folder in Path(file).parents
            and file.endswith(".py")
            and not is_library(file)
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
        return _unpickled, (self.role, self.name, self.token, self.pickled)


@lru_cache(maxsize=32)  # Every task brings the function again.
def _unpickled(role: str, name: str, token: str, pickled: bytes) -> UserFunction:
    import cloudpickle

    with ordinary_jax():  # JAX would otherwise round the function's arrays to 32 bits.
        function = UserFunction(role, name, cloudpickle.loads(pickled))
    function.token, function.pickled = token, pickled
    return function


class Loader:
    """Finds a study's functions. It runs each file once, afresh, so that an edit always counts."""

    def __init__(self) -> None:
        self._modules: dict[Path, ModuleType] = {}

    def load(
        self, role: str, given: Callable[..., Any] | str, bound: Mapping[str, Any] | None = None
    ) -> UserFunction:
        """Load a callable or a "FILE.py:NAME", and bind the values in `bound` to its arguments."""
        call = self._find(role, given) if isinstance(given, str) else given
        function = UserFunction(role, name_of(given), call, isinstance(given, str))
        if not bound:
            return function
        for name in bound:
            try:
                inspect.signature(call).bind_partial(**{name: None})
            except (TypeError, ValueError):
                listed = ", ".join(function.arguments) or "none"
                raise function.fault(f"has no argument {name} to bind. It has: {listed}.") from None
        return UserFunction(role, function.name, partial(call, **bound), function.is_from_file)

    def _find(self, role: str, reference: str) -> Callable[..., Any]:
        file, name = split_reference(reference) or (reference, "")
        path = Path(file)
        if path not in self._modules:
            self._modules[path] = _run_file(path, f"The {role} function {name}")
        names = vars(self._modules[path])
        if not callable(names.get(name)):
            own = [key for key, x in names.items() if isinstance(x, FunctionType | _NumpyFunction)]
            raise InputError(
                f"{path} has no function named {name}. It has: {', '.join(own) or 'none'}."
            )
        return names[name]


def _run_file(path: Path, wanted: str) -> ModuleType:
    try:
        text = read_text(path)
    except InputError as error:
        raise InputError(f"{wanted} can't be loaded: {error}") from None
    module = ModuleType(f"mcsec_user_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    try:
        # Arrays that the file makes at its top would otherwise have 32 bits.
        with ordinary_jax(), _importing_afresh_from(path.absolute().parent):
            sys.modules[module.__name__] = module
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        place: object = place_of_error(error) or path
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            place, cause = f"{error.filename}, line {error.lineno}", f"SyntaxError: {error.msg}"
        raise InputError(f"{wanted} can't be loaded ({place}): {cause}. Correct it.") from None
    finally:
        sys.modules.pop(module.__name__, None)
    return module


@contextmanager
def _importing_afresh_from(folder: Path) -> Iterator[None]:
    """Let code import the folder's modules, and forget them afterwards.

    Python would keep them, and hand them to a later study that has others of the same name. Its
    bytecode would also hide an edit of the same length within one second.
    """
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
