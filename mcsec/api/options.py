"""How to run a study, as opposed to what it computes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcsec.errors import InputError
from mcsec.results.suffixes import check_result_name
from mcsec.study.values import Number


@dataclass
class Options:
    """`run`'s keyword arguments, checked."""

    output: Any
    overwrite: bool
    progress: bool | None
    chunk: int | None
    devices: Any
    workers: int | None
    client: Any
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        readers = {
            "chunk": Number(1, 10**14, whole=True),
            "workers": Number(1, 1024, whole=True),
            "checkpoint_seconds": Number(0, 1e9),
        }
        for name, read in readers.items():
            try:
                if getattr(self, name) is not None or name == "checkpoint_seconds":
                    setattr(self, name, read(getattr(self, name)))
            except ValueError as error:
                raise InputError(f"{name} {error}.") from None
        places = [
            name for name in ("devices", "workers", "client") if getattr(self, name) is not None
        ]
        if len(places) > 1:
            raise InputError(f"Give only one of {' and '.join(places)}: each says where to run.")
        if not isinstance(self.output, str | os.PathLike | None):
            raise InputError(f"output must be a path, not {self.output!r}.")
        self.output = None if self.output is None else Path(self.output).expanduser()
        if self.output:
            check_result_name(self.output)
