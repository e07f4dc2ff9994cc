"""Warnings for a key in dB whose value looks like watts, a linear factor, or a loss for a gain."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise

from mcsec.study.keys import KEYS
from mcsec.study.plan import Plan

_POWERS = ("power_db", "noise_db", "interference_db")
_LEAST_MEANT_DB = 0.1  # Nobody states a level this close to 0 dB, unless it is 0.
# A noise this low is a physical one, in dBm or dBW, and no physical channel gains that much.
_PHYSICAL_NOISE_DB, _IMPOSSIBLE_GAIN_DB = -50, 40


def doubts_of_units(plan: Plan) -> Iterator[str]:
    """Doubt only the keys that were set."""
    study = plan.study
    for name in study.given():
        if KEYS[name].units == "dB" and _look_linear(values := plan.values(name)):
            yield _not_in_decibels(name, values)
    if study.distance_r is not None and study.path_loss_db < 0:
        yield (
            f"path_loss_db = {study.path_loss_db:g} makes the channel at 1 m "
            f"{-study.path_loss_db:g} dB stronger, since the key is a loss and is subtracted. For "
            f"a gain of {study.path_loss_db:g} dB at 1 m, write {-study.path_loss_db:g}."
        )
    # A fading function may hold a path loss of its own, beside an antenna's gain here.
    for side in "re" if study.noise_db <= _PHYSICAL_NOISE_DB and not plan.fading else ():
        gain = min(plan.values(f"gain_{side}_db"))
        if min(gain, gain + _weakest_channel_db(plan, side)) >= _IMPOSSIBLE_GAIN_DB:
            yield (
                f"gain_{side}_db = {gain:g} makes the channel that much stronger, though noise_db "
                f"= {study.noise_db:g} suggests physical units. For a path loss, write {-gain:g}."
            )


def _look_linear(values: Sequence[float]) -> bool:
    """Whether they are tiny, or rise by even factors over two decades, as 1, 10, 100 do."""
    if min(values) <= 0:
        return False
    if statistics.median_low(values) < _LEAST_MEANT_DB:
        return True
    steps = [math.log10(high / low) for low, high in pairwise(sorted(values))]
    return len(steps) > 1 and max(values) >= 100 * min(values) and max(steps) <= 2 * min(steps)


def _not_in_decibels(name: str, values: Sequence[float]) -> str:
    value = min(values)
    level = 10 * math.log10(value)
    shown = f"{name} = {value:g}" if len(values) == 1 else f"{name}, from {value:g},"
    if name in _POWERS:
        kind = "watts or a linear power"
        fix = f"{level:z.4g}, or {level + 30:z.4g} if the other powers are in dBm"
    else:
        kind = "a linear factor"
        fix = f"{abs(level) if name == 'path_loss_db' else level:z.4g}"
    return f"{shown} looks like {kind}, but is read in dB. For {value:g} itself, write {fix}."


def _weakest_channel_db(plan: Plan, side: str) -> float:
    """The mean gain of one side's channels, after the greatest path loss but before the key's."""
    size = getattr(plan.pairs, f"rms_{side}") if plan.pairs else 1
    return 20 * math.log10(size) - max(plan.path_losses_db(side)) if size else -math.inf
