"""The largest MIMO problems that are solved, and how many draws to take at once."""

from typing import NamedTuple

from mcsec.errors import InputError
from mcsec.numerics.compilation import target_platform
from mcsec.solver.limits import MAX_ANTENNAS, MAX_LISTENING

MAX_SPAN = 32  # The lesser of n and m_r + m_e: the dimensions in which the covariance is sought.
MAX_STREAMS = 16  # The lesser of n and m_r: the most that its rank can be.
MAX_COVARIANCE = 512  # The n of a covariance that is given, whose root takes n³ steps.


def check_capacity_size(n: int, m_r: int, m_e: int) -> None:
    """Refuse n transmit antennas with m_r at the receiver and m_e at the eavesdropper."""
    _check_antennas(n, m_r, m_e, MAX_ANTENNAS)
    if min(n, m_r) > MAX_STREAMS:
        raise InputError(
            f"There are {n} transmit and {m_r} receive antennas, but the limit is {MAX_STREAMS} on "
            "the lesser of the two. h_r is read as (..., m_r, n)."
        )
    if min(n, m_r + m_e) > MAX_SPAN:
        raise InputError(
            f"There are {n} transmit antennas and m_r + m_e = {m_r} + {m_e} that listen, but the "
            f"limit is {MAX_SPAN} on the lesser of the two."
        )


def check_rate_size(n: int, m_r: int, m_e: int) -> None:
    _check_antennas(n, m_r, m_e, MAX_COVARIANCE)


def _check_antennas(n: int, m_r: int, m_e: int, most: int) -> None:
    if n > most:
        raise InputError(f"There are {n} transmit antennas, but the limit is {most}.")
    for name, rows in (("h_r", m_r), ("h_e", m_e)):
        if rows > MAX_LISTENING:
            raise InputError(
                f"{name} has {rows} rows, one for each antenna, but the limit is {MAX_LISTENING}. "
                f"If they are draws of one antenna, write {name}[..., None, :]."
            )


class Portions(NamedTuple):
    """How many draws to take at once."""

    group: int  # They take a step together.
    batch: int  # Those of them that are still open fill the groups.


def portions(streams: int, dimensions: int) -> Portions:
    """On a CPU a group's Newton systems fit a core's cache. On an accelerator they fill it."""
    numbers = (2 * dimensions * streams - streams**2) ** 2 + 16 * dimensions**2
    if target_platform() != "cpu":
        group = _draws_holding(1 << 25, numbers, 1 << 17)
        return Portions(group, group)
    group = _draws_holding(1 << 16, numbers, 64)
    return Portions(group, 16 * group)


def draws_at_once(entries: int) -> int:
    """Return how many draws of so many complex entries to reduce or to score at once."""
    room, most = (1 << 16, 256) if target_platform() == "cpu" else (1 << 25, 1 << 17)
    return _draws_holding(room, 4 * entries, most)


def _draws_holding(room: int, numbers: int, most: int) -> int:
    """Return the draws of so many `numbers` that fit the `room`: a power of 2, from 8 to `most`."""
    return min(max(1 << (room // numbers).bit_length() >> 1, 8), most)
