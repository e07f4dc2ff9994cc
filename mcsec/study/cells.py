"""The one place where a cell's keys become a source, a scheme and their numbers."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

from mcsec.channels.base import Source
from mcsec.channels.table import source_for
from mcsec.channels.uncertainty import RADII, Radius
from mcsec.schemes import STRENGTH_KEYS, entry_for
from mcsec.schemes.base import Scheme
from mcsec.schemes.links import Cell, Links

# A gain or a radius this far above the receiver's channel acts as infinite, and can't overflow.
_HUGE = {"float64": 1e50, "float32": 1e16}
# These are only ever numbers of a setting.
_NUMBERS = STRENGTH_KEYS | {"eps", "eps_r", "eps_e"}


class Work(NamedTuple):
    source: Source
    scheme: Scheme
    dtype: str
    setting: tuple[float, ...]  # What the scheme `needs`, in that order.
    noise_std: float
    gains: tuple[float, float]  # From the source's channels to the user's units, for each link.

    @property
    def links(self) -> Links:
        return Links.of(dict(zip(self.scheme.needs, self.setting, strict=True)))


def work_for(cells: Iterable[Cell], swept: Sequence[str]) -> list[Work]:
    built: dict[Any, tuple[Source, Scheme]] = {}
    kinds = [name for name in swept if name not in _NUMBERS]
    work = []
    for cell in cells:
        kind = (*(cell[name] for name in kinds), *cell["parameters"].values())
        if kind not in built:
            builder = resolve_name(f"mcsec.schemes.{entry_for(cell['scheme']).builder}")
            built[kind] = source_for(cell), builder(cell)
        work.append(_work(cell, *built[kind]))
    return work


def path_loss_db(cell: Cell, side: str) -> float:
    distance = cell[f"distance_{side}"]
    if distance is None:
        return 0.0
    return cell["path_loss_db"] + 10 * cell["path_loss_exponent"] * math.log10(distance)


def _work(cell: Cell, source: Source, scheme: Scheme) -> Work:
    """With the receiver's gain and path loss divided out, which leaves every rate as it is."""
    dtype = cell["dtype"] if scheme.takes_lengths else "float64"
    n, _, m = source.shape
    r = _radius(cell["uncertainty"], cell["eps_r"], n, cell["coverage"])
    e = _radius(cell["uncertainty"], cell["eps_e"], n * m, cell["coverage"])
    loss_r, loss_e = path_loss_db(cell, "r"), path_loss_db(cell, "e")
    # Path loss scales an error as it does the estimate. A gain doesn't.
    error_unit = _amplitude(cell["gain_r_db"]) * source.unit
    nearer = _amplitude(loss_r - loss_e)
    gain_r = _amplitude(cell["gain_r_db"] - loss_r) * source.unit
    gain_e = _amplitude(cell["gain_e_db"] - loss_e) * source.unit
    sizes = {
        "gain_e": _amplitude(cell["gain_e_db"] - cell["gain_r_db"]) * nearer,
        "fixed_r": r.fixed / error_unit,
        # No rate is positive past 1, and the cap keeps a product of lengths within float32.
        "relative_r": min(r.relative, 2) if scheme.takes_lengths else r.relative,
        "fixed_e": e.fixed / error_unit * nearer,
        "relative_e": e.relative,
        "deviation_r": r.deviation / error_unit,
        "deviation_e": e.deviation / error_unit * nearer,
    }
    numbers = {name: min(size, _HUGE[dtype]) for name, size in sizes.items()}
    numbers |= {"gain_r": gain_r, "power": 10 ** ((cell["power_db"] - cell["noise_db"]) / 10)}
    numbers |= {f"parameters.{name}": value for name, value in cell["parameters"].items()}
    setting = tuple(numbers[name] if name in numbers else cell[name] for name in scheme.needs)
    noise_std = min(_amplitude(cell["noise_db"] - cell["power_db"]) / gain_r, _HUGE[dtype])
    return Work(source, scheme, dtype, setting, noise_std, (gain_r, gain_e))


def _amplitude(decibels: float) -> float:
    return 10 ** (decibels / 20)


@lru_cache(maxsize=4096)
def _radius(uncertainty: str, eps: float, entries: int, coverage: float) -> Radius:
    return RADII[uncertainty](eps, entries, coverage)
