"""A study made concrete: its cells, with the user's channels open and functions loaded."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mcsec.channels.own import ChannelPairs
from mcsec.channels.stored import Pages
from mcsec.functions.loading import UserFunction, name_of
from mcsec.schemes import entry_for
from mcsec.schemes.links import Cell, Shape
from mcsec.study.cells import Work, work_for
from mcsec.study.checks.combinations import listed
from mcsec.study.keys import KEYS, MAX_DRAWS
from mcsec.study.model import Study, coordinates


@dataclass(frozen=True)
class Plan:
    """Cells are numbered in C order over `sweeps`."""

    study: Study
    pages: Pages | None = None
    fading: UserFunction | None = None
    own_schemes: Mapping[str, UserFunction] = field(default_factory=dict)

    @property
    def pairs(self) -> ChannelPairs | None:
        return self.pages.pairs if self.pages else None

    @property
    def functions(self) -> list[UserFunction]:
        return [*self.own_schemes.values(), *([self.fading] if self.fading else [])]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return self.study.settings()

    @cached_property
    def coordinates(self) -> dict[str, Any]:
        """Every key and parameter that could sweep, with schemes by name."""
        found = coordinates(self.settings)
        scheme = found["scheme"]
        found["scheme"] = (
            tuple(map(name_of, scheme)) if isinstance(scheme, tuple) else name_of(scheme)
        )
        return found

    @cached_property
    def sweeps(self) -> dict[str, tuple[Any, ...]]:
        """The swept keys and their values, in the order given."""
        return {name: at for name, at in self.coordinates.items() if isinstance(at, tuple)}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.sweeps.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def kept(self) -> int:
        return min(self.study.keep, self.study.draws)

    @property
    def available_draws(self) -> int:
        return self.pairs.count if self.pairs else MAX_DRAWS

    @cached_property
    def largest(self) -> Shape:
        return Shape(*(max(self.values(name)) for name in Shape._fields))

    def values(self, name: str) -> tuple[Any, ...]:
        """All values that a key takes."""
        return listed(getattr(self.study, name))

    def place(self, cell: int) -> dict[str, int]:
        """The cell's index along each sweep."""
        return dict(zip(self.sweeps, map(int, np.unravel_index(cell, self.shape)), strict=True))

    def describe(self, cell: int) -> str:
        at = self.place(cell).items()
        return ", ".join(f"{name} = {self.sweeps[name][index]}" for name, index in at)

    def cells(self) -> Iterator[Cell]:
        parameters = self.study.parameters or {}
        fixed = {name: getattr(self.study, name) for name in KEYS} | self.coordinates
        fixed |= {"pages": self.pages, "fading": self.fading}
        fixed["any_several"] = self.largest.listeners > 1
        for values in product(*self.sweeps.values()):
            cell = fixed | dict(zip(self.sweeps, values, strict=True))
            cell["parameters"] = {name: cell.pop(name) for name in parameters}
            cell["scheme"] = self.own_schemes.get(cell["scheme"], cell["scheme"])
            if cell["eps"] is not None:
                cell["eps_r"] = cell["eps_e"] = cell["eps"]
            yield cell | dict(entry_for(cell["scheme"]).fixes)

    @cached_property
    def work(self) -> list[Work]:
        """By cell."""
        return work_for(self.cells(), [name for name in self.sweeps if name in KEYS])
