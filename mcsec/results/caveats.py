"""What a reader of a dataset should be told before trusting it."""

import json
from typing import Any

import numpy as np
import xarray as xr

# Far above what either method's rounding explains, in bit/s/Hz.
AUDIT_LIMITS = {"float64": 1e-8, "float32": 1e-3}
# With fewer outages than this, counting's 95% interval is wider than ±20%.
FEW_OUTAGES = 100


def study_of(results: xr.Dataset) -> dict[str, Any]:
    return json.loads(results.attrs["study"])


def capped(results: xr.Dataset) -> xr.DataArray:
    """Find the outages that reached `draws` before `relative_error`."""
    study = study_of(results)
    if "relative_error" not in study:
        return xr.zeros_like(results.outage, bool)
    half_width = (results.outage_high - results.outage_low) / 2
    return (half_width > study["relative_error"] * results.outage) & (
        results.draws >= study["draws"]
    )


def _could_weight(study: dict[str, Any]) -> bool:
    """Whether it was counted, though the rare estimator covers it."""
    from mcsec.study.combinations import why_not_rare  # Slow to import, and seldom needed.

    return study["estimator"] == "count" and "sampling" not in study and not why_not_rare(study)


def few_outages(results: xr.Dataset) -> str | None:
    """Give advice, if counting saw too few outages somewhere."""
    study = study_of(results)
    few = int(((results.outage * results.draws).round() < FEW_OUTAGES).sum())
    if not (few and _could_weight(study)):
        return None
    return (
        f"Counting saw fewer than {FEW_OUTAGES} outages for {few} of {results.outage.size} values. "
        'estimator = "rare" measures those far more precisely.'
    )


def _has_perfect_on_actual(study: dict[str, Any]) -> bool:
    has_error = any(x for key in ("eps", "eps_r", "eps_e") for x in np.ravel(study.get(key, 0)))
    is_actual = has_error and "actual" in np.ravel(study.get("judged", ""))
    return is_actual and "perfect" in list(np.ravel(study["scheme"]))


def caveats(results: xr.Dataset) -> list[str]:
    study, found = study_of(results), []
    # Files from before 0.3 have only the greater of the two.
    error = results.attrs["audit_max_error"]
    has_bounds = "unproved_draws" in results
    unproved = int(results.unproved_draws.sum()) if has_bounds else 0
    difference = results.attrs.get("audit_method_difference", 0.0 if has_bounds else error)
    solves = int(results.draws.sum())
    if unproved:
        found.append(
            f"The two bounds stayed apart for {unproved:,} of {solves:,} solves (unproved_draws), "
            f"by up to {results.attrs.get('audit_bound_gap', error):.2g} bit/s/Hz. Their rates are "
            "guaranteed, but may be that far below the optimum."
        )
    if "unconverged_draws" in results and (short := int(results.unconverged_draws.sum())):
        found.append(
            f"The joint design didn't converge for {short:,} of {solves:,} solves "
            "(unconverged_draws). Their rates are guaranteed, but a better design may exist."
        )
    if "perfect_knows_truth" not in results.attrs and _has_perfect_on_actual(study):
        found.append(
            'With judged = "actual", an older mcsec designed and scored "perfect" on estimates, '
            "so other beams can beat it here. Run the study again with this output to mend that."
        )
    if not difference <= AUDIT_LIMITS[study["dtype"]]:
        advice = 'Use dtype = "float64".' if study["dtype"] == "float32" else "Run `mcsec check`."
        found.append(
            f"The two methods differ by {difference:.2g} bit/s/Hz on a sample of draws. {advice}"
        )
    if "outage_trusted" in results and (uneven := int((results.outage_trusted == 0).sum())):
        found.append(
            f"The weights were too uneven to trust for {uneven} of {results.outage.size} outages "
            "(outage_trusted = 0), so their intervals were widened. More draws may settle them."
        )
    if short := int(capped(results).sum()):
        advice = ' Counting saw too few outages: use estimator = "rare", or raise draws.'
        advice *= _could_weight(study)
        found.append(
            f"{short} of {results.outage.size} outages reached the cap of {study['draws']:,} draws "
            f"before relative_error = {study['relative_error']:g}.{advice}"
        )
    return found
