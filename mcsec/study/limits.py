"""What a study may ask for. Past these it is refused before any work."""

import math
import os
from itertools import product

from mcsec.errors import InputError
from mcsec.solver.limits import check_size
from mcsec.study.cells import path_loss_db
from mcsec.study.keys import MAX_CELLS
from mcsec.study.plan import Plan

MAX_OUTAGES = 10_000_000
MAX_SNR_DB = {"float64": 300, "float32": 150}


def check_sweeps(plan: Plan) -> None:
    if plan.size > MAX_CELLS:
        sizes = " by ".join(f"{len(values)} {name}" for name, values in plan.sweeps.items())
        raise InputError(
            f"{sizes} make {plan.size:,} cells, and the limit is {MAX_CELLS:,}. "
            "Sweep fewer values, or split the study."
        )
    if plan.size * len(plan.study.target_rate) > MAX_OUTAGES:
        raise InputError(
            f"{plan.size:,} cells by {len(plan.study.target_rate)} values of target_rate is past "
            f"the limit of {MAX_OUTAGES:,}. The cdf variable gives outage at many more rates."
        )


def check_sizes(plan: Plan) -> None:
    """Check the limits that depend on the user's channels, if there are any."""
    check_size(
        *plan.largest,
        shaped=any(plan.values("error_correlation")),
        primary_users=max(plan.values("primary_users")),
        limits_antennas=min(plan.values("antenna_share")) < 1,
    )
    for side in "re":
        _check_snr(plan, side)


def check_memory(plan: Plan) -> None:
    """Refuse a function of which one draw can't fit, as the system would kill the run unheard."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for traced in plan.traced:
        if traced.cost.bytes > memory:
            raise traced.function.fault(
                f"needs about {traced.cost.bytes / 1e9:,.0f} GB of memory for one draw, and this "
                f"machine has {memory / 1e9:,.0f}. Make its largest arrays smaller."
            )


def _check_snr(plan: Plan, side: str) -> None:
    study, gain, distance = plan.study, f"gain_{side}_db", f"distance_{side}"
    limit = MAX_SNR_DB[study.dtype]
    size = getattr(plan.pairs, f"largest_{side}") if plan.pairs else 1
    losses = [
        path_loss_db(metres, exponent, study.path_loss_db)
        for metres, exponent in product(plan.values(distance), plan.values("path_loss_exponent"))
    ]
    for extreme, loss in ((min, max(losses)), (max, min(losses))) if size else ():
        snr = extreme(plan.values("power_db")) - study.noise_db + extreme(plan.values(gain))
        snr += 20 * math.log10(size) - loss
        # A negligible eavesdropper is harmless, but a rate must stay within the histogram.
        if snr > limit or (snr < -limit and side == "r"):
            also = [f"the size of channels_{side}"] * bool(plan.pairs)
            also += [f"the path loss at {distance}"] * (study.distance_r is not None)
            further = f", with {' and '.join(also)}," if also else ""
            raise InputError(
                f"power_db - noise_db + {gain}{further} gives an "
                f'SNR of {snr:.0f} dB. With dtype = "{study.dtype}" it must be within ±{limit} dB: '
                "check the units."
            )
