"""What a cell's results depend on, as far as the users' functions show it.

A built-in scheme is judged on both channels, with both errors, at the cell's power. A user's scheme
may replace any of those, or state a rate that ignores them, and then the keys that set them reach
nothing.
"""

from typing import TYPE_CHECKING, NamedTuple

from mcsec.study.cells import Work
from mcsec.study.clashes import replaced_by

if TYPE_CHECKING:
    from mcsec.functions.tracing import Traced

CHANNELS = frozenset({"h_r", "h_e"})
RADII = frozenset({"eps_r", "eps_e"})


class Reach(NamedTuple):
    """Names as a scheme takes them: h_r, h_e, eps_r, eps_e, power, the links and the parameters."""

    values: frozenset[str]  # Those whose values the rate or a metric depends on.
    shapes: frozenset[str]  # Those, and any that a function takes only for its shape.


def reach_of(work: Work) -> Reach:
    """Follow the cell's rate and metrics back through its judge, its scheme and its source."""
    scheme, source = work.scheme, work.source
    judged = frozenset[str]()
    if scheme.traits.gives_beam:
        judged = (CHANNELS | RADII | {"power"}) - replaced_by(scheme)
    values, shapes = set(judged), set(judged)
    if work.cell.primary_users:
        values.add("h_p")
    for step in work.pipeline.steps:
        if traced := step.function:
            # A metric gets the channels that were judged, which are counted already.
            counted = CHANNELS | RADII if judged and step is not scheme else frozenset()
            used = (traced.uses | _untraced(traced)) - counted
            values |= used
            if work.cell.uncertainty == "relative":
                values |= {f"h_{side}" for side in "re" if f"eps_{side}" in used}
            shapes |= traced.function.arguments.keys() - counted
    shapes |= values
    if (fading := source.function) and shapes & {*CHANNELS, *source.link_types}:
        h_r, h_e, links = fading.sources
        made_from = {"h_r": h_r, "h_e": h_e, **links}
        values |= {name for link in values & made_from.keys() for name in made_from[link]} - {"key"}
        values |= _untraced(fading)
    return Reach(frozenset(values), frozenset(shapes | values))


def _untraced(traced: "Traced") -> set[str]:
    """The integers that are built into a function's program, which so can't show their use."""
    return traced.function.arguments.keys() - {*traced.takes, *traced.floats, "key", "rng"}
