"""A tally as the labelled dataset that users get."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mcsec.engine.keep import Kept
from mcsec.engine.tallies import quantities_of
from mcsec.numerics.importing import importing
from mcsec.statistics.distribution import PROBABILITIES, cdf_grid, quantiles, share_at_most
from mcsec.statistics.histogram import bin_edge
from mcsec.statistics.intervals import estimate_outage, sequence_stderr
from mcsec.statistics.quantity import Quantity
from mcsec.statistics.tally import CELLS, Accumulator, Tally
from mcsec.study.keys import KEYS
from mcsec.study.model import Study
from mcsec.study.names import FURTHER_LABELS, LABELS, metric_labels
from mcsec.study.plan import Plan

# A quantity's variable is NAME_STATISTIC, but these have had shorter names since the first release.
_OUTAGES = ("outage", "outage_low", "outage_high", "outage_trusted")
_SHORT_NAMES = {f"rate_{x}": x for x in ("positive_probability", *_OUTAGES, "cdf")}
_SHORT_NAMES["rate_value"] = "rate"


def variable_name(quantity: str, statistic: str) -> str:
    return _SHORT_NAMES.get(f"{quantity}_{statistic}", f"{quantity}_{statistic}")


def _statistics(
    quantity: Quantity, sums: Accumulator, study: Study, grid: np.ndarray
) -> Iterator[tuple[str, np.ndarray, tuple[str, ...]]]:
    """Yield each statistic's name, its values and its last dimensions. With no draws it is NaN."""
    draws, is_sobol = sums["draws"], study.sampling == "sobol"
    mean = np.where(draws > 0, sums["mean"], np.nan)
    deviation = np.sqrt(sums["spread"] / np.where(draws > 1, draws - 1, np.nan))
    stderr = deviation / np.sqrt(np.maximum(draws, 1))
    if is_sobol:
        # The spread can fall below float32's rounding, which all the sequences share.
        rounding = np.finfo(study.dtype).epsneg * mean
        stderr = np.hypot(sequence_stderr(sums["group_sums"], draws), rounding)
    yield from (("mean", mean, ()), ("stderr", stderr, ()), ("std", deviation, ()))
    if quantity.span:
        histograms = sums["histogram"]
        zeros = np.reshape(
            [x and x.at_most(np.array([0]))[0] for x in histograms.flat], draws.shape
        )
        yield "positive_probability", (draws - zeros) / np.where(draws > 0, draws, np.nan), ()
        estimate, low, high, trusted = estimate_outage(sums, study.confidence, is_sobol)
        outages = estimate, low, high, *[trusted.astype(np.int8)] * (study.estimator == "rare")
        yield from ((name, x, ("target_rate",)) for name, x in zip(_OUTAGES, outages, strict=False))
        yield "cdf", share_at_most(histograms, grid), (variable_name(quantity.name, "value"),)
        yield "quantile", quantiles(histograms), ("probability",)


@importing()  # The first dataset makes xarray import Dask, if that is installed.
def build_dataset(plan: Plan, tally: Tally, kept: Kept, attributes: dict[str, Any]) -> xr.Dataset:
    study, coordinates = plan.study, dict(plan.coordinates)
    if "uncertainty" not in plan.sweeps:  # Programs rely on its not being a scalar coordinate.
        del coordinates["uncertainty"]
    coordinates["target_rate"] = study.target_rate
    labels = {name: (key.meaning, key.units) for name, key in KEYS.items() if key.sweeps}
    labels |= LABELS | FURTHER_LABELS | metric_labels(plan.metrics)

    def by_cell(values: np.ndarray, *further: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*plan.sweeps, *further), values.reshape(plan.shape + values.shape[1:])

    variables = {"draws": by_cell(tally.draws)}
    for quantity in quantities_of(plan):
        sums, grid = tally[quantity.name], np.zeros(0, int)
        if quantity.span:
            grid = cdf_grid(sums["histogram"], quantity.span)
            coordinates[variable_name(quantity.name, "value")] = bin_edge(grid)
        for statistic, values, last in _statistics(quantity, sums, study, grid):
            if (name := variable_name(quantity.name, statistic)) in labels:
                variables[name] = by_cell(values, *last)
    if not plan.largest.is_single or any(scheme.traits.has_bounds for scheme in plan.built_schemes):
        variables["unproved_draws"] = by_cell(tally[CELLS]["unproved"])
    if any(scheme.traits.may_not_converge for scheme in plan.built_schemes):
        variables["unconverged_draws"] = by_cell(tally[CELLS]["unconverged"])
    coordinates["probability"] = PROBABILITIES
    for name, values in kept.arrays.items():
        sweeps, axes, _ = kept.variables[name]
        variables[name] = (*sweeps, "draw", *axes), values
        coordinates |= {axis: np.arange(n) for axis, n in ({"draw": plan.kept} | axes).items()}

    dataset = xr.Dataset(
        variables, {name: np.array(at) for name, at in coordinates.items()}, attributes
    )
    for name in map(str, dataset.variables):
        is_users = name not in labels or name in (study.parameters or ())
        long_name, units = (name, "1") if is_users else labels[name]
        dataset.variables[name].attrs = {"long_name": long_name, "units": units}
    # So that a variable taken out of the dataset still knows dBm from dB.
    for name in ("power_db", "interference_db"):
        if study.noise_db and name in dataset.variables:
            dataset.variables[name].attrs["noise_db"] = study.noise_db
    return dataset
