"""The exceptions that mcsec raises, and the class of its warnings."""

import errno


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
