"""The largest joint designs, and what a size costs. Free of JAX, so that a refusal is instant."""

from mcsec.errors import InputError

# A Newton step has 2 d² unknowns for a span of d dimensions, so its time grows as d^6.
MAX_SPAN = 12
MAX_ANTENNAS = 256  # Each design's covariance has the square of this.
MAX_LISTENING = 64  # K m: the antennas of all eavesdroppers together.


def check_size(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> None:
    """Refuse n transmit antennas against K eavesdroppers of m antennas, if that is too large."""
    listening = eavesdroppers * eavesdropper_antennas
    given = f"eavesdroppers × eavesdropper_antennas is {eavesdroppers} × {eavesdropper_antennas}"
    limit = "but the limit for the joint design is"
    if antennas > MAX_ANTENNAS:
        raise InputError(f"antennas is {antennas}, {limit} {MAX_ANTENNAS}.")
    if listening > MAX_LISTENING:
        raise InputError(f"{given} = {listening}, {limit} {MAX_LISTENING}.")
    if _span(antennas, eavesdroppers, eavesdropper_antennas) > MAX_SPAN:
        raise InputError(
            f"antennas is {antennas} and {given} = {listening}, {limit} {MAX_SPAN} antennas, or "
            f"else {MAX_SPAN - 1} on all eavesdroppers together."
        )


def padded_count(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    """The K that arrays are padded to with deaf eavesdroppers, so that a sweep needs few programs.

    Padding never widens the span past 4 dimensions, as a solve would then cost many times more.
    """
    most = max(_span(antennas, eavesdroppers, eavesdropper_antennas), 4)
    count = next((count for count in (3, 8, 16, 32, 64) if count >= eavesdroppers), eavesdroppers)
    return count if _span(antennas, count, eavesdropper_antennas) <= most else eavesdroppers


def batch_size(platform: str, antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    """The draws in a batch: enough that the few which take the most steps cost little."""
    shape = antennas, eavesdroppers, eavesdropper_antennas
    span = _span(*shape)
    # The full covariance takes room too, if it is kept.
    numbers = 2 * antennas * (antennas + 4 * eavesdroppers * eavesdropper_antennas)
    if platform != "cpu":
        return _power_below(min((1 << 27) // (numbers + (20 + eavesdroppers) * span**4), 1 << 16))
    return max(_power_below(min(5e8 / nanoseconds(*shape), (1 << 22) / numbers, 512)), 32)


def steps_together(platform: str, draws: int) -> int:
    """The draws that take a Newton step at once. On a CPU, just enough to fill its loops."""
    return 32 if platform == "cpu" else max(draws // 2, 1)


def nanoseconds(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> float:
    """The rough time of one design on one core."""
    span = _span(antennas, eavesdroppers, eavesdropper_antennas)
    block = span + min(eavesdropper_antennas, span + 1)
    return 5e4 + 60 * span**6 + (eavesdroppers + 3) * (60 * span**4 + 200 * block**3)


def _span(antennas: int, eavesdroppers: int, eavesdropper_antennas: int) -> int:
    return min(antennas, eavesdroppers * eavesdropper_antennas + 1)


def _power_below(count: float) -> int:
    return 1 << (max(int(count), 1).bit_length() - 1)
