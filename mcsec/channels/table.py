"""The table of fading models. A new one is a file here, with a `Source`, and an entry below."""

from collections.abc import Callable

from mcsec.channels.function import OwnFading
from mcsec.channels.rayleigh import RayleighFading
from mcsec.channels.rician import RicianFading
from mcsec.steps.cell import Cell
from mcsec.steps.interfaces import Source

# Each gives a cell's source, or None if the cell isn't of its kind. The first that gives one wins.
SOURCES: tuple[Callable[[Cell], Source | None], ...] = (
    OwnFading.for_cell,
    RayleighFading.for_cell,
    RicianFading.for_cell,
)


def source_for(cell: Cell) -> Source:
    return next(source for make in SOURCES if (source := make(cell)))
