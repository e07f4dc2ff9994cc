"""The table of fading models. A new one is a file here, with a `Source`, and an entry below."""

from collections.abc import Callable
from pkgutil import resolve_name

from mcsec.steps.cell import Cell
from mcsec.steps.interfaces import Source

# Each builder of a source, with a test of whether a cell is of its kind. The first that fits wins,
# and only that one is imported.
SOURCES: dict[str, Callable[[Cell], bool]] = {
    "mcsec.channels.function:OwnFading.for_cell": lambda cell: cell.fading is not None,
    "mcsec.channels.rayleigh:RayleighFading.for_cell": lambda cell: cell.law.is_iid_rayleigh,
    "mcsec.channels.rician:RicianFading.for_cell": lambda cell: True,
}


def source_for(cell: Cell) -> Source:
    return resolve_name(next(name for name, fits in SOURCES.items() if fits(cell)))(cell)
