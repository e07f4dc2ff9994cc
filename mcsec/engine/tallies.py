"""What a whole study tallies."""

from mcsec.statistics.tally import WEIGHTS, Tally
from mcsec.study.plan import Plan

# The most means and outages that keep their groups, which then take 64 MB.
MAX_GROUPED = 250_000


def omitted_for_size(plan: Plan) -> set[str]:
    """Name the parts that the study is too large to keep. Sobol sampling can't do without them."""
    means = plan.size * sum(x.size for x in plan.quantities)
    outages = plan.size * sum(x.size for x in plan.quantities if x.span)
    omitted = {"group_sums", "peaks"} if means > MAX_GROUPED else set()
    if means + outages * len(plan.study.target_rate) > MAX_GROUPED:
        omitted.add("group_outages")
    return omitted & {"peaks"} if plan.study.sampling == "sobol" else omitted


def blank_tally(plan: Plan) -> Tally:
    """Return a study's tally before any draw."""
    # The groups are of counted draws, and so say nothing of a weighted outage.
    unused = {"group_outages"} if plan.study.estimator == "rare" else WEIGHTS.keys()
    targets = len(plan.study.target_rate)
    return Tally.blank(plan.size, plan.quantities, targets, omitted_for_size(plan) | unused)
