"""`derive`: a confidence interval for any smooth function of a result's means.

Draw i is in group i mod 32 in every cell, so each group is an independent copy of the whole study.
With G groups, and f_g the function's value when group g is left out, the jackknife gives

    stderr² = (G - 1) / G Σ (f_g - the mean of the f_g)²

and the interval is Student's, with G - 1 degrees of freedom. A group leaves all cells at once, so
what their shared draws have in common cancels here as it does in the function.
"""

import warnings
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from mcsec.engine.tallies import MAX_GROUPED
from mcsec.errors import InputError, warn
from mcsec.results.caveats import FEW_OUTAGES, few_carry, probabilities
from mcsec.results.conditions import flat_study, summary_attributes
from mcsec.results.wording import describe
from mcsec.statistics.quantity import GROUPS, group_sizes
from mcsec.study.names import GROUP

Function = Callable[[xr.Dataset], xr.DataArray]
_Arrays = Mapping[str, np.ndarray]  # By the variable's name, and each in its shape.
_VARIABLES = {
    "value": "{}",
    "stderr": "{}: standard error",
    "low": "{}: lower confidence limit",
    "high": "{}: upper confidence limit",
}


def derive(results: xr.Dataset, function: Function, confidence: float | None = None) -> xr.Dataset:
    """Give a function of a result's means and outages, with its confidence interval.

    All cells share their draws, and the interval allows for that. So for the difference of two
    close schemes it is far narrower than either scheme's own.

    Parameters
    ----------
    results : xarray.Dataset
        What `mcsec.run`, `mcsec.load` or `mcsec.join` returned, or a selection of its cells.
    function : callable
        It takes a dataset of `rate_mean`, `outage`, each metric's `NAME_mean` and `NAME_outage`,
        and the coordinates, and returns a `DataArray`. It may mix cells, and call `power_for`. It
        should be smooth, and is called a few dozen times, on slightly different numbers.
    confidence : float, optional
        The interval's confidence, above 0 and below 1. By default it is the study's.

    Returns
    -------
    xarray.Dataset
        The function's `value`, its `stderr`, and the interval from `low` to `high`.

    Raises
    ------
    InputError
        If the function uses something that has no groups of draws: a quantile, a rare outage, a
        result of an earlier release, or one that was too large to keep them.

    Warns
    -----
    McsecWarning
        If a value rests on a probability with under 100 events, or on a mean that a few draws
        carry. Its interval is then too narrow.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"scheme": ["robust", "zf"], "power_db": 10, "draws": 10_000})
    >>> gain = mcsec.derive(
    ...     results, lambda r: r.rate_mean.sel(scheme="robust") - r.rate_mean.sel(scheme="zf")
    ... )
    >>> print(f"{gain.value:.3f} ± {gain.stderr:.4f}, against ± {results.rate_stderr[0]:.4f}")
    0.002 ± 0.0002, against ± 0.0088
    """
    confidence = _checked(results, function, confidence)
    estimates = _Estimates(results, function)
    value, groups = estimates.value, estimates.groups_in_use()
    left_out = np.stack([estimates.without(group) for group in range(groups.max())], axis=-1)
    is_counted = np.arange(groups.max()) < groups[..., None]
    with np.errstate(invalid="ignore"):  # Where the function is infinite.
        shifts = left_out - value.values[..., None]
        stderr = np.sqrt((groups - 1) * shifts.var(axis=-1, where=is_counted))
    half_width = stderr * stdtrit(groups - 1, (1 + confidence) / 2)
    _warn_of_doubts(estimates, stderr)

    words = describe(function, estimates.means.copy(deep=True), value)
    arrays = value.values, stderr, value.values - half_width, value.values + half_width
    variables = {
        name: (value.dims, array, words | {"long_name": text.format(words["long_name"])})
        for (name, text), array in zip(_VARIABLES.items(), arrays, strict=True)
    }
    for name in _VARIABLES.keys() & {*value.dims}:
        raise InputError(f"derive gives a variable {name}, so rename that dimension first.")
    coordinates = value.drop_vars(_VARIABLES, errors="ignore").coords
    attributes = summary_attributes(results) | {"confidence": confidence}
    return xr.Dataset(variables, coordinates, attributes)


def _checked(results: xr.Dataset, function: Function, confidence: float | None) -> float:
    """Check the arguments, and return the confidence."""
    if not isinstance(results, xr.Dataset) or "draws" not in results:
        raise InputError(
            "derive needs the dataset that mcsec.run or mcsec.load returns, with all its "
            "variables. Choose among those within the function."
        )
    if not callable(function):
        raise InputError(
            "derive needs a function of the dataset, such as lambda r: r.rate_mean.diff('scheme'),"
            f" and got a {type(function).__name__}."
        )
    if confidence is None:
        return flat_study(results).get("confidence", 0.95)
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(
            f"confidence must be above 0 and below 1, such as 0.95, and is {confidence!r}."
        )
    return float(confidence)


class _Estimates:
    """A result's means and probabilities, and the function's value on those or on others."""

    def __init__(self, results: xr.Dataset, function: Function) -> None:
        self.results, self._function = results, function
        # A kept draw's name can end as theirs do, but it has neither an error nor an interval.
        companions = {"_mean": "_stderr", "outage": "outage_low"}
        names = [
            name
            for name in map(str, results)
            for end, other in companions.items()
            if name.endswith(end)
            and (name.removesuffix(end) + other in results or f"{name}_groups" in results)
        ]
        self.means = results.drop_vars(results.data_vars.keys() - names).compute()
        self.means = self.means.drop_dims([GROUP], errors="ignore")
        self.values = {x: self.means[x].values for x in names}
        self.draws = {x: np.nan_to_num(self.like(x, "draws")) for x in names}
        self.value = self._first_value()
        self._shifts = {x: self._shifts_of(x) for x in names}

    def like(self, name: str, other: str, *further: str) -> np.ndarray:
        """Give another variable in the shape of one of the means, with any `further` axes."""
        sizes = {x: self.results.sizes[x] for x in (*self.means[name].dims, *further)}
        return self.results[other].variable.set_dims(sizes).values

    def _first_value(self) -> xr.DataArray:
        try:
            value = self._function(self.means.copy(deep=True))
        except (AttributeError, KeyError) as error:
            for name in map(str, self.results.data_vars.keys() - self.values.keys()):
                if repr(name) in str(error):
                    raise InputError(_why_not_offered(name, list(self.values))) from None
            raise
        value = xr.DataArray(value) if isinstance(value, Real) else value
        if not isinstance(value, xr.DataArray) or value.dtype.kind != "f":
            found = type(value).__name__ + (f" of {value.dtype}" if hasattr(value, "dtype") else "")
            raise InputError(
                f"derive's function must return a DataArray of real numbers, and gave a {found}. "
                "Keep the labels, by leaving out .values. For a comparison, return the difference."
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                self._function(self.means.drop_vars(self.values))
        except Exception:  # As it should, without the variables.
            return value
        raise InputError(
            "derive's function uses no variable of its argument, so it would have no interval. In "
            "lambda r: ..., write r.rate_mean, and not results.rate_mean."
        )

    def _at(self, changed: _Arrays) -> np.ndarray:
        """Evaluate the function with some variables changed. Its warnings were heard already."""
        arrays = {name: np.array(x) for name, x in {**self.values, **changed}.items()}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            value = xr.DataArray(self._function(self.means.copy(data=arrays)))
        if value.shape != self.value.shape or not all(
            index.equals(self.value.indexes[name]) for name, index in value.indexes.items()
        ):
            raise InputError(
                "derive's function gives other cells when the numbers change a little, as with "
                "where(drop=True) or sortby. Do that to what derive returns."
            )
        return value.values

    def _shifts_of(self, name: str) -> np.ndarray:
        """Find how far a variable moves as each group is left out. Refuse it if that matters."""
        values, draws, variable = self.values[name], self.draws[name], f"{name}_groups"
        sums = np.full(GROUPS, np.nan)
        if variable in self.results and self.results.sizes.get(GROUP) == GROUPS:
            sums = self.like(name, variable, GROUP)
        sizes = group_sizes(draws)
        with np.errstate(all="ignore"):
            shifts = (sizes * values[..., None] - sums) / (draws[..., None] - sizes)
            # float32 rounds the groups and the whole differently.
            is_foreign = abs(sums.sum(-1) - draws * values) > 1e-5 * abs(sums).sum(-1)
        is_unknown = np.isnan(sums).any(-1) & ~np.isnan(values)
        if self.rests_on({name: is_unknown}).any():
            raise InputError(_why_no_groups(self, name, is_unknown))
        if self.rests_on({name: is_foreign}).any():
            raise InputError(
                f"{name} was changed after the run, and no longer agrees with its groups of draws. "
                "Give derive the results as they were, and do that arithmetic within the function."
            )
        return np.where((is_unknown | is_foreign)[..., None], 0, shifts)

    def without(self, group: int) -> np.ndarray:
        return self._at({x: self.values[x] + self._shifts[x][..., group] for x in self.values})

    def rests_on(self, masks: _Arrays) -> np.ndarray:
        """Tell which of the function's values move if the masked numbers do, by about one draw."""
        return self.moved_by(masks) > 0

    def moved_by(self, masks: _Arrays) -> np.ndarray:
        """Find how far the values move then. One that becomes NaN, or stops being so, moves far."""
        moves = np.zeros(self.value.shape)
        masks = {name: mask for name, mask in masks.items() if mask.any()}
        # Unequal steps, so that they don't cancel, and twice, for a difference that is clipped.
        random, events = np.random.default_rng(0), probabilities(self.results)
        shares = {name: random.uniform(0.1, 0.9, mask.shape) for name, mask in masks.items()}
        for flip in (0, 1) if masks else ():
            changed = {}
            for name, mask in masks.items():
                x, step = self.values[name], abs(flip - shares[name]) / np.fmax(self.draws[name], 2)
                toward = np.where(x > 0.5, -1, 1) if name in events else np.where(x, 1e-3 * x, 1)
                changed[name] = x + np.where(mask, toward * np.fmax(step, 1e-12), 0)
            found = self._at(changed)
            value = self.value.values
            is_same = (found == value) | (np.isnan(found) & np.isnan(value))
            with np.errstate(invalid="ignore"):
                moves = np.fmax(moves, np.where(is_same, 0, np.fmin(abs(found - value), np.inf)))
        return moves

    def groups_in_use(self) -> np.ndarray:
        """Count for each value the groups that aren't empty in all the cells that it rests on."""
        groups = np.full(self.value.shape, GROUPS)
        for count in np.unique(self.results["draws"])[::-1].tolist():
            if 0 < count < GROUPS:
                groups[~self.rests_on({x: n > count for x, n in self.draws.items()})] = count
        return groups


def _why_not_offered(name: str, offered: list[str]) -> str:
    remedy = f"The function may use {', '.join(offered)}."
    if name.endswith(("quantile", "cdf")):
        remedy += (
            " To compare distributions, put the values that matter in target_rate, and use the "
            "outages there."
        )
    elif name == "positive_probability":
        remedy += " Put 0 in target_rate, and use 1 - outage there."
    return f"derive's function uses {name}, which isn't kept by groups of draws. {remedy}"


def _why_no_groups(estimates: _Estimates, name: str, is_unknown: np.ndarray) -> str:
    results, lack = estimates.results, f"derive needs {name} by groups of draws"
    is_weighted = name == "outage" and "outage_trusted" in results
    if is_weighted and not np.isnan(estimates.like(name, "outage_trusted")[is_unknown]).all():
        return (
            f'{lack}, and estimator = "rare" keeps none of its weighted draws. Use estimator = '
            '"count", or compare outage_low with outage_high.'
        )
    if results.attrs.get("too_large_for_groups"):
        return (
            f"{lack}, and this study was too large to keep them: the limit is {MAX_GROUPED:,} "
            "means and outages in all cells. Run it with fewer cells, target rates or metrics."
        )
    return (
        f"{lack}, and these results lack them in some cells. An earlier release of mcsec, which "
        "kept no groups, counted some of their draws: run the study again, with --overwrite "
        f"(overwrite=True in Python). Or else {name}_groups was dropped or selected from: keep it."
    )


def _warn_of_doubts(estimates: _Estimates, stderr: np.ndarray) -> None:
    results, total = estimates.results, estimates.value.size

    def subject(mask: np.ndarray) -> str:
        return f"For {mask.sum():,} of the {total:,} values, the" if total > 1 else "The"

    for name in estimates.values.keys() & probabilities(results):
        x = estimates.values[name]
        are_few = np.rint(np.minimum(x, 1 - x) * estimates.draws[name]) < FEW_OUTAGES
        if (doubtful := estimates.rests_on({name: are_few})).any():
            warn(
                f"{subject(doubtful)} interval rests on a probability in {name} with under "
                f"{FEW_OUTAGES} events, or as few draws without one. It may be far too narrow: 0 "
                "minus 0 is not 0 ± 0. Use more draws, or leave out those cells."
            )
        one_draw = estimates.moved_by({name: ~are_few})
        if (are_alike := ~doubtful & (stderr < 2 * one_draw) & np.isfinite(one_draw)).any():
            warn(
                f"{subject(are_alike)} interval compares values of {name} that differ on hardly "
                "any draw, so it may be far too narrow. Use more draws."
            )
    for name in estimates.values:
        if f"{name}_trusted" in results and name.endswith("_mean"):
            is_heavy = estimates.like(name, f"{name}_trusted") == 0
            if estimates.rests_on({name: is_heavy}).any():
                warn(few_carry(results, name.removesuffix("_mean")))
    if (lacks_interval := np.isfinite(estimates.value.values) & ~np.isfinite(stderr)).any():
        warn(
            f"{subject(lacks_interval)} interval is NaN, as the function has no value once one "
            "group of the draws is left out. Use more draws, or for power_for a wider sweep."
        )
