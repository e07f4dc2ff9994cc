"""What a whole study tallies."""

from mcsec.statistics.quantity import SECRECY_RATE, Quantity
from mcsec.statistics.tally import Tally
from mcsec.study.plan import Plan


def quantities_of(plan: Plan) -> list[Quantity]:
    """List the rate and the metrics, whichever cells have them."""
    found = {name: Quantity(name) for name in (SECRECY_RATE.name, *plan.metrics)}
    for pipeline in {id(work.pipeline): work.pipeline for work in plan.work}.values():
        found |= {quantity.name: quantity for quantity in pipeline.quantities}
    return list(found.values())


def blank_tally(plan: Plan) -> Tally:
    """Return a study's tally before any draw."""
    targets, is_sobol = len(plan.study.target_rate), plan.study.sampling == "sobol"
    return Tally.blank(plan.size, quantities_of(plan), targets, is_sobol)
