"""The exceptions that mcsec raises, and the class of its warnings."""

import errno
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave can't be used. The message names it and says what to do."""


class BadResultError(InputError):
    """A file that should hold results is damaged or holds something else, and must be replaced."""


class ClusterError(ConnectionError):
    """The Dask cluster can't go on with the run."""


class McsecWarning(UserWarning):
    """A result was computed, but may not be what was meant. The message says what to check."""


class SaveError(OSError):
    """The result file couldn't be written. `results` holds the dataset all the same."""

    def __init__(self, path: object, cause: OSError, results: object) -> None:
        is_full = cause.errno in (errno.ENOSPC, errno.EDQUOT)
        super().__init__(
            f"Couldn't save {path}: {cause.strerror or cause}. Any earlier file there is intact; "
            f"{'make room' if is_full else 'put that right'}, and run again to go on from it."
        )
        self.results = results


@contextmanager
def errors_about(label: str) -> Iterator[None]:
    """Start the message of any InputError with `label`: the key, file or result at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from error.__cause__


def warn(message: str) -> None:
    """Issue a `McsecWarning` that points at the user's own line, however deep the caller is."""
    level, frame = 1, inspect.currentframe()
    # jaxtyping stands between our functions while their shapes are being checked.
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mcsec", "jaxtyping"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, McsecWarning, stacklevel=level)
