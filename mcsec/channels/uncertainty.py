"""Error models: each turns a study's `eps` into the radius of a ball around a channel."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Radius(NamedTuple):
    """`fixed` + `relative` times the channel's norm, in the user's units."""

    fixed: float
    relative: float
    spread: float = 0.0  # A Gaussian error's standard deviation, over the radius. Otherwise 0.


def absolute(eps: float, entries: int, coverage: float) -> Radius:
    return Radius(eps, 0.0)


def relative(eps: float, entries: int, coverage: float) -> Radius:
    return Radius(0.0, eps)


@lru_cache(maxsize=4096)
def gaussian(eps: float, entries: int, coverage: float) -> Radius:
    """The ball that holds a CN(0, eps² I) error, whose squared norm is eps² Gamma(entries)."""
    from scipy.special import gammaincinv  # Slow to import, and a study's keys need this table.

    deviations = math.sqrt(gammaincinv(entries, coverage))
    return Radius(eps * deviations, 0.0, 1 / deviations)


RADII: dict[str, Callable[[float, int, float], Radius]] = {
    "absolute": absolute,
    "relative": relative,
    "gaussian": gaussian,
}
