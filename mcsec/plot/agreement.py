"""How well a formula agrees with the simulation, in a sentence for the terminal."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

_ROUNDING = 1e-9
# About this share of the figures with a right formula are told that chance can't explain them.
_FALSE_ALARMS = 0.01


class Comparison(NamedTuple):
    """A formula's value beside a simulated one. The interval's ends are NaN if there is none."""

    keys: dict[str, Any]  # Those that tell the figure's points apart.
    formula: float
    simulated: float
    low: float
    high: float

    def distance(self, is_probability: bool) -> float:
        """Give the formula's distance from the simulation, which is 1 at the interval's end."""
        formula, simulated, low, high = self[1:]
        if is_probability and formula < low:
            # The interval of a few events reaches nearly to 0, so only a ratio shows a gross error.
            if formula <= 0:
                return math.inf
            formula, simulated, low, high = map(math.log, self[1:])
        reach = (high if formula > simulated else low) - simulated
        return abs(formula - simulated) / (abs(reach) + _ROUNDING * (high - low))

    def __str__(self) -> str:
        at = ", ".join(
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in self.keys.items()
        )
        digits = 4
        while digits < 12 and f"{self.low:.{digits}g}" == f"{self.high:.{digits}g}" != "nan":
            digits += 2
        formula, simulated, low, high = (f"{number:.{digits}g}" for number in self[1:])
        interval = f" ({low} to {high})" if self.low < self.high else ""
        return f"{at}: {formula} against the simulated {simulated}{interval}"


def agreement(label: str, points: list[Comparison], confidence: float, is_probability: bool) -> str:
    """Say at how many points a formula is outside the interval, and which is the worst.

    Cells share their draws, so they stray together and the count alone proves little. The verdict
    rests on the worst point, by Bonferroni's bound, which holds however the points are correlated.
    """
    if not points:
        return f"{label} has no value at any simulated point, so they can't be compared."
    # A mean of draws that were all alike has an interval of no width, which proves nothing.
    tested = [point for point in points if point.low < point.high]
    if not tested:
        worst = max(points, key=lambda point: abs(point.formula - point.simulated))
        return f"{label} has no interval to be held against. It is farthest off at {worst}."
    distances = [point.distance(is_probability) for point in tested]
    outside, farthest = sum(distance > 1 for distance in distances), max(distances)
    quantile = NormalDist().inv_cdf
    by_chance = quantile(_FALSE_ALARMS / 2 / len(tested)) / quantile((1 - confidence) / 2)
    verdict = ", more than chance explains" if farthest > by_chance else ", as chance allows"
    return (
        f"{label} is outside the {100 * confidence:g}% interval at {outside} of {len(tested)} "
        f"points{verdict * bool(outside)}. The worst is at {tested[distances.index(farthest)]}."
    )
