"""The quantities of a whole study, whose cells may give a metric in different shapes."""

from collections.abc import Collection, Iterable

from jax import ShapeDtypeStruct

from mcsec.errors import InputError
from mcsec.pipeline.base import Pipeline
from mcsec.statistics.quantity import METRIC_SPAN, SECRECY_RATE, Quantity


def metric_quantity(
    name: str, returns: ShapeDtypeStruct, distributions: Collection[str]
) -> Quantity:
    """Say what is tallied of a metric, from what it `returns` for one draw."""
    shape, is_event = returns.shape, returns.dtype == bool
    if 0 in shape:
        raise InputError(
            f"The metric {name} is an empty array, of shape {shape}. Give it at least one entry."
        )
    span = METRIC_SPAN if name in distributions else None
    return Quantity(name, shape, span, is_event, is_bounded=is_event)


def widest_quantities(
    pipelines: Iterable[Pipeline], metrics: Iterable[str], distributions: Collection[str]
) -> list[Quantity]:
    """List the rate and the metrics. A metric is an event only if it is one in every cell."""
    given = {quantity for pipeline in pipelines for quantity in pipeline.quantities}
    found = [SECRECY_RATE]
    for name in metrics:
        own = [x for x in given if x.name == name] or [Quantity(name)]
        shapes = sorted((x.shape for x in own), key=len)
        if len(shapes[0]) < len(shapes[-1]):
            raise InputError(
                f"The metric {name} has the shape {shapes[0]} in some cells and {shapes[-1]} in "
                "others, which no one array can hold. Give it the same number of axes in all."
            )
        shape = tuple(map(max, zip(*shapes, strict=True)))
        returns = ShapeDtypeStruct(shape, bool if all(x.is_event for x in own) else float)
        found.append(metric_quantity(name, returns, distributions))
    return found
