"""A dataset as a CSV table or a MATLAB file."""

import io
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcsec.errors import InputError
from mcsec.results.atomic import check_writable, write_atomically
from mcsec.results.suffixes import EXPORT_SUFFIXES, check_suffix

# What a table has no row for, unless it is the table of that dimension.
_FURTHER = {"target_rate", "rate", "probability", "draw", "antenna"}
_FURTHER |= {"eavesdropper", "eavesdropper_antenna"}
# A loaded file has its variables in another order than a fresh run. The table shouldn't.
_FIRST_COLUMNS = ("draws", "outage", "outage_low", "outage_high", "outage_trusted", "rate_mean")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAT_VARIABLE_BYTES = 2**31
_MAT_NAME_LENGTH = 63


def export(results: xr.Dataset, path: Path, *, cdf: bool = False) -> None:
    """Write `.csv` or `.mat`, by the suffix. `cdf` chooses the table; `.mat` holds everything."""
    check_suffix(path, EXPORT_SUFFIXES)
    check_writable(path)
    content = io.BytesIO()
    if path.suffix.lower() == ".mat":
        _write_mat(results, content)
    else:
        table = _cdf_table(results) if cdf else _outage_table(results)
        # pgfplots reads "nan" as a gap, but stumbles on an empty field.
        _defused(table).to_csv(content, index=False, na_rep="nan", lineterminator="\n")
    write_atomically(path, content.getbuffer())


def _outage_table(results: xr.Dataset) -> pd.DataFrame:
    """Make a row for each cell and target rate.

    The columns are the swept keys, the target, the statistics, and the keys that have one value.
    """
    others = _FURTHER - {"target_rate"}
    cells = results.drop_dims(others, errors="ignore")
    cells = cells.drop_vars(["cdf", "rate_quantile", *others], errors="ignore")
    first = [name for name in _FIRST_COLUMNS if name in cells]
    cells = cells[[*first, *sorted(cells.data_vars.keys() - first, key=str)]]
    if "rate_quantile" in results:
        quantiles = results.rate_quantile
        if "probability" not in quantiles.dims:
            quantiles = quantiles.expand_dims("probability")
        for probability in quantiles.probability.values:
            column = quantiles.sel(probability=probability).variable
            cells[f"rate_quantile_{probability:g}"] = column
    table = _rows(cells, "target_rate")
    constants = [name for name in cells.coords if name not in cells.dims and name != "target_rate"]
    return table[[*table.columns.drop(constants), *sorted(constants, key=str)]]


def _cdf_table(results: xr.Dataset) -> pd.DataFrame:
    """Make a row for each cell and rate. They can be millions, so fixed keys are left out."""
    constants = [name for name in results.cdf.coords if name not in (*results.cdf.dims, "rate")]
    return _rows(results[["cdf"]].drop_vars(constants), "rate")


def _rows(cells: xr.Dataset, fastest: str) -> pd.DataFrame:
    if fastest not in cells.dims:
        cells = cells.expand_dims(fastest)
    widest = max(cells.data_vars.values(), key=lambda variable: variable.ndim)
    sweeps = [name for name in dict.fromkeys((*widest.dims, *cells.dims)) if name != fastest]
    return cells.to_dataframe([*sweeps, fastest]).reset_index()


def _defused(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""

    def as_text(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(as_text)
    return table.rename(columns=as_text)


def _write_mat(results: xr.Dataset, file: io.BytesIO) -> None:
    from scipy.io import savemat  # Slow to import, and a table doesn't need it.

    structs: dict[str, Any] = {"dims": {}, "units": {}, "long_name": {}, "attrs": {}}
    arrays = {}
    names = _matlab_names(results.variables, taken=structs)
    for name, variable in results.variables.items():
        if variable.nbytes >= _MAT_VARIABLE_BYTES:
            raise InputError(
                f"{name} takes {variable.nbytes / 2**30:.1f} GiB, and a .mat file holds 2 GiB in a "
                "variable. Read the .nc file with MATLAB's ncread instead."
            )
        arrays[names[name]] = _matlab_value(variable.values)
        dims = [names.get(dim, str(dim)) for dim in variable.dims]
        structs["dims"][names[name]] = np.array(dims, object).reshape(1, -1)
        for label in ("units", "long_name"):
            structs[label][names[name]] = str(variable.attrs.get(label, ""))
    for name, field in _matlab_names(results.attrs).items():
        structs["attrs"][field] = _matlab_value(results.attrs[name])
    savemat(file, arrays | structs, long_field_names=True, do_compression=True, oned_as="column")


def _matlab_value(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "biu":
        # MATLAB rounds whatever an integer touches: outage .* draws ./ draws would be 0 or 1.
        return array.astype(float)
    if array.dtype.kind in "fc":
        return array
    # Objects become a cell array, where a char matrix would pad the names with spaces.
    return array.astype(str).astype(object) if array.ndim else str(array)


def _matlab_names(names: Iterable[Hashable], taken: Iterable[str] = ()) -> dict[Any, str]:
    """Map names to distinct MATLAB identifiers. Only those that a user chose can change."""
    found: dict[Any, str] = {}
    for name in names:
        valid = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", str(name), flags=re.ASCII))
        candidate, count = valid[:_MAT_NAME_LENGTH], 1
        while candidate in taken or candidate in found.values():
            count += 1
            candidate = f"{valid[: _MAT_NAME_LENGTH - 4]}_{count}"
        found[name] = candidate
    return found
