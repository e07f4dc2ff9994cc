"""The transmit power that a target outage needs."""

import json
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcsec.errors import InputError, McsecWarning

# In dB: the interpolation's likely error that gets a warning, and the step that always does.
_TOLERANCE = 0.5
_WIDEST_STEP = 10


def power_for(
    results: xr.Dataset | xr.DataArray, outage: float | Sequence[float] = 1e-3
) -> xr.DataArray:
    """Find the transmit power at which the outage first falls to a level.

    It interpolates the outage's logarithm between the two cells around the crossing. The true curve
    bends, so the answer can lie on either side of the truth, and most often lies below it.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataArray
        A result that sweeps `power_db`, or one of its variables. `results.outage_high` allows for
        the sampling error, though not for that of the interpolation.
    outage : float or list of float
        The level, above 0 and below 1. A list adds the dimension `outage`.

    Returns
    -------
    xarray.DataArray
        `power_db` over the other dimensions. It is NaN where the sweep doesn't cross the level
        between two cells that saw outages: widen the sweep, or use `estimator = "rare"`.

    Warns
    -----
    McsecWarning
        If the two cells are over 10 dB apart, or the bend that their neighbours show suggests an
        error above 0.5 dB.

    Examples
    --------
    >>> import mcsec
    >>> sweep = {"start": -4, "stop": 10, "step": 2}
    >>> results = mcsec.run({"power_db": sweep, "target_rate": 1.0, "draws": 10_000})
    >>> round(mcsec.power_for(results, outage=0.1).item())
    0
    """
    values, levels = _outages(results), _levels(outage)
    powers = values["power_db"].values.astype(float)
    # Keys that vary with the power have no value at the crossing.
    others = values.isel(power_db=0, drop=True).rename(None)
    curves = values.values.reshape(-1, len(powers))
    crossings = [_crossing(powers, curve, level) for level in levels.ravel() for curve in curves]
    _warn_if_coarse(crossings)
    found = np.reshape([crossing.power for crossing in crossings], (levels.size, *others.shape))
    needed = xr.concat([others.copy(data=one) for one in found], "outage", coords="minimal")
    needed = needed.assign_coords(outage=levels.ravel()).rename("power_db")
    needed["outage"].attrs = {"long_name": "Secrecy outage probability", "units": "1"}
    needed.attrs = {"long_name": "Transmit power needed", "units": power_units(results)}
    if "study" in results.attrs:
        needed.attrs["study"] = results.attrs["study"]
    return needed if levels.ndim else needed.isel(outage=0)


def power_units(results: xr.Dataset | xr.DataArray) -> str:
    """Return "dB", over the noise, or "dBm" once `noise_db` gives the noise a level of its own."""
    attributes = results["power_db"].attrs if "power_db" in results.coords else {}
    noise = json.loads(results.attrs.get("study", "{}")).get("noise_db", attributes.get("noise_db"))
    units = str(attributes.get("units", "dB"))
    return "dBm" if noise and units == "dB" else units


def _outages(results: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return the outages with the power as their last dimension, in rising order."""
    values = results.data_vars.get("outage") if isinstance(results, xr.Dataset) else results
    if not isinstance(values, xr.DataArray):
        raise InputError("power_for needs the dataset that mcsec.run or mcsec.load returns.")
    if not values.sizes.get("power_db"):
        raise InputError(
            "power_for needs a sweep of power_db, and these results have none. Give the study "
            "power_db = {start = 0, stop = 30, step = 2}, and don't select one value of it."
        )
    # A selected value of another variable's dimension says nothing about the outage.
    foreign = [name for name in ("probability", "rate", "draw") if name not in values.dims]
    values = values.drop_vars([] if results is values else foreign, errors="ignore")
    return values.sortby("power_db").transpose(..., "power_db")


def _levels(outage: float | Sequence[float]) -> np.ndarray:
    levels = np.asarray(outage, object)
    fits = [isinstance(level, float | np.floating) and 0 < level < 1 for level in levels.ravel()]
    if not (fits and all(fits) and levels.ndim <= 1):
        raise InputError(
            f"outage must be a probability above 0 and below 1, such as 1e-3, and is {outage!r}."
        )
    return levels.astype(float)


class _Crossing(NamedTuple):
    """An interpolated power, and the powers of the cells around it if they are too far apart."""

    power: float
    coarse_step: tuple[float, float] | None = None


def _crossing(powers: np.ndarray, outages: np.ndarray, level: float) -> _Crossing:
    # Cells without a value, as a join of two sweeps leaves them, are passed over.
    powers, outages = powers[~np.isnan(outages)], outages[~np.isnan(outages)]
    if not (outages <= level).any():
        return _Crossing(np.nan)
    after = int(np.argmax(outages <= level))
    if outages[after] == level:
        return _Crossing(powers[after])
    if after == 0 or outages[after] <= 0:
        return _Crossing(np.nan)

    before, steps = after - 1, np.diff(powers)
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(outages)) / steps
    step, slope = steps[before], slopes[before]
    power = powers[before] + np.log(level / outages[before]) / slope
    # The error is taken from the parabola through a third cell, on the side where it bends more.
    bends = [
        abs(slopes[k] / slope - 1) / (step + steps[k])
        for k in (before - 1, after)
        if 0 <= k < len(slopes) and np.isfinite(slopes[k])
    ]
    # With no third cell, allow for a slope that changes by its own size from step to step.
    error = (power - powers[before]) * (powers[after] - power) * max(bends, default=0.5 / step)
    is_coarse = error > _TOLERANCE or step > _WIDEST_STEP
    return _Crossing(power, (powers[before], powers[after]) if is_coarse else None)


def _warn_if_coarse(crossings: list[_Crossing]) -> None:
    if steps := [crossing.coarse_step for crossing in crossings if crossing.coarse_step]:
        low, high = max(steps, key=np.ptp)
        count = f"{len(steps)} of the {len(crossings)} powers" if crossings[1:] else "The power"
        warnings.warn(
            f"{count} may be off by more than {_TOLERANCE} dB, as the cells around the crossing "
            f"are too far apart, such as power_db = {low:g} and {high:g}. Add powers in between, "
            f"at most {min(2, (high - low) / 2):g} dB apart.",
            McsecWarning,
            stacklevel=3,
        )
