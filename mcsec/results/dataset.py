"""A tally as the labelled dataset that users get."""

from typing import Any

import numpy as np
import xarray as xr

from mcsec.engine.keep import Kept
from mcsec.statistics.distribution import PROBABILITIES, cdf, quantiles
from mcsec.statistics.intervals import estimate_outage, sequence_stderr
from mcsec.statistics.tally import Tally
from mcsec.study.keys import KEYS
from mcsec.study.names import FURTHER_LABELS, LABELS, metric_labels
from mcsec.study.plan import Plan


def build_dataset(plan: Plan, tally: Tally, kept: Kept, attributes: dict[str, Any]) -> xr.Dataset:
    study = plan.study
    draws = np.where(tally.draws > 0, tally.draws, np.nan)
    # By cell and quantity, with NaN where a cell has no draws, or its scheme lacks the metric.
    counts = np.where(_has_quantity(plan), draws[:, None], np.nan)
    mean = np.where(counts > 0, tally.mean, np.nan)
    deviation = np.sqrt(tally.spread / np.where(counts > 1, counts - 1, np.nan))
    stderr = deviation / np.sqrt(counts)
    if tally.sequence_sums.size:
        stderr = np.where(counts > 1, sequence_stderr(tally.sequence_sums, tally.draws), np.nan)
        # The spread can fall below float32's rounding, which all the sequences share.
        stderr = np.hypot(stderr, np.finfo(study.dtype).epsneg * mean)
    zeros = tally.histogram[:, [0]].toarray()[:, 0]
    outage = estimate_outage(tally, study.confidence)
    rates, below = cdf(tally.histogram)

    def by_cell(values: np.ndarray, *further: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*plan.sweeps, *further), values.reshape(plan.shape + values.shape[1:])

    variables = {
        "draws": by_cell(tally.draws),
        "rate_mean": by_cell(mean[:, 0]),
        "rate_stderr": by_cell(stderr[:, 0]),
        "rate_std": by_cell(deviation[:, 0]),
        "positive_probability": by_cell((draws - zeros) / draws),
        "outage": by_cell(outage.estimate, "target_rate"),
        "outage_low": by_cell(outage.low, "target_rate"),
        "outage_high": by_cell(outage.high, "target_rate"),
        "cdf": by_cell(below, "rate"),
        "rate_quantile": by_cell(quantiles(tally.histogram), "probability"),
    }
    for column, name in enumerate(plan.metrics, 1):
        variables[f"{name}_mean"] = by_cell(mean[:, column])
        variables[f"{name}_stderr"] = by_cell(stderr[:, column])
    if study.estimator == "rare":
        variables["outage_trusted"] = by_cell(outage.trusted.astype(np.int8), "target_rate")
    if not plan.largest.is_single or any(scheme.has_bounds for scheme in plan.built_schemes):
        variables["unproved_draws"] = by_cell(tally.unproved)
    if any(scheme.may_not_converge for scheme in plan.built_schemes):
        variables["unconverged_draws"] = by_cell(tally.unconverged)
    coordinates = dict(plan.coordinates)
    if "uncertainty" not in plan.sweeps:  # Programs rely on its not being a scalar coordinate.
        del coordinates["uncertainty"]
    coordinates |= {"target_rate": study.target_rate, "rate": rates, "probability": PROBABILITIES}
    for name, values in kept.arrays.items():
        sweeps, axes, _ = kept.variables[name]
        variables[name] = (*sweeps, "draw", *axes), values
        coordinates |= {axis: np.arange(n) for axis, n in ({"draw": plan.kept} | axes).items()}

    dataset = xr.Dataset(
        variables, {name: np.array(at) for name, at in coordinates.items()}, attributes
    )
    labels = {name: (key.meaning, key.units) for name, key in KEYS.items() if key.sweeps}
    labels |= LABELS | FURTHER_LABELS | metric_labels(plan.metrics)
    for name in map(str, dataset.variables):
        is_users = name not in labels or name in (study.parameters or ())
        long_name, units = (name, "1") if is_users else labels[name]
        dataset.variables[name].attrs = {"long_name": long_name, "units": units}
    # So that a variable taken out of the dataset still knows dBm from dB.
    for name in ("power_db", "interference_db"):
        if study.noise_db and name in dataset.variables:
            dataset.variables[name].attrs["noise_db"] = study.noise_db
    return dataset


def _has_quantity(plan: Plan) -> np.ndarray:
    rows = [[True, *(name in work.pipeline.metrics for name in plan.metrics)] for work in plan.work]
    return np.array(rows)
