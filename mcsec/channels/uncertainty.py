"""Error models: each turns a study's `eps` into the radius of a ball around a channel."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import gammaincinv


class Radius(NamedTuple):
    """`fixed` + `relative` times the channel's norm."""

    fixed: float
    relative: float


def absolute(eps: float, antennas: int, coverage: float) -> Radius:
    return Radius(eps, 0.0)


def relative(eps: float, antennas: int, coverage: float) -> Radius:
    return Radius(0.0, eps)


def gaussian(eps: float, antennas: int, coverage: float) -> Radius:
    """The squared norm of a CN(0, eps² I) error is eps² Gamma(antennas)."""
    return Radius(eps * math.sqrt(gammaincinv(antennas, coverage)), 0.0)


RADII: dict[str, Callable[[float, int, float], Radius]] = {
    "absolute": absolute,
    "relative": relative,
    "gaussian": gaussian,
}
