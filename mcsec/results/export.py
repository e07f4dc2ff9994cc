"""A dataset as a CSV table or a MATLAB file."""

import io
import re
import struct
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcsec.errors import InputError, warn
from mcsec.results.atomic import check_writable, write_atomically
from mcsec.results.conditions import FELT, JUDGED_ACTUAL, UNSAID, flat_study
from mcsec.results.families import (
    DERIVED,
    FURTHER,
    cdf_dimension,
    is_derived,
    is_foreign,
    metric_variable,
)
from mcsec.results.suffixes import EXPORT_SUFFIXES, check_suffix

# The variables, and the dimensions of others, that a table of cells leaves out.
_LEFT_OUT = {"cdf", *FELT.values(), JUDGED_ACTUAL}
_NO_COLUMNS = FURTHER.keys() - {"probability"}
# A loaded file has its variables in another order than a fresh run. The table shouldn't.
_FIRST_COLUMNS = ("draws", "outage", "outage_low", "outage_high", "outage_trusted", "rate_mean")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAT_VARIABLE_BYTES = 2**31
_MAT_NAME_LENGTH = 63
_MAT_KEYWORDS = {"break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for"}
_MAT_KEYWORDS |= {"function", "global", "if", "otherwise", "parfor", "persistent", "return"}
_MAT_KEYWORDS |= {"spmd", "switch", "try", "while"}


def export(
    results: xr.Dataset, path: Path, *, cdf: bool = False, variable: str | None = None
) -> None:
    """Write `.csv` or `.mat`, by the suffix. A `.mat` file holds everything.

    `cdf` chooses the table of a CDF, which is the rate's unless `variable` names a metric.
    """
    check_suffix(path, EXPORT_SUFFIXES)
    if variable is not None and not cdf:
        raise InputError("--variable chooses the metric whose CDF is written, so add --cdf.")
    check_writable(path)
    content = io.BytesIO()
    if path.suffix.lower() == ".mat":
        _write_mat(results, content)
    elif cdf:
        _write_csv(_cdf_table(results, metric_variable(results, variable, "cdf")), content)
    else:
        _write_csv(_table(results), content)
    write_atomically(path, content.getbuffer())


def _table(results: xr.Dataset) -> pd.DataFrame:
    """Make a row for each cell and target rate, or for each value that `derive` gave.

    The columns are the swept keys, the target, the statistics, and the keys that have one value.
    """
    if is_derived(results):
        dims, columns = results["value"].dims, {x: results[x].variable for x in DERIVED}
    else:
        dims, columns = (*results["draws"].dims, "target_rate"), dict(_columns(results))
    study = flat_study(results)
    constants = {
        str(name): key.variable
        for name, key in results.coords.items()
        if name not in dims
        and set(key.dims) <= set(dims)
        # Every result has these, but only a study that sets one gets its column.
        and (name not in UNSAID or name in study or key.ndim)
        and (is_derived(results) or not is_foreign(results, name, "draws"))
    }
    return _rows(results, dims, columns | dict(sorted(constants.items())))


def _columns(results: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    """Yield the statistics of a cell. Each quantile, and each entry of an array, is a column."""

    def order(name: str) -> tuple[int, bool, bool, str]:
        place = _FIRST_COLUMNS.index(name) if name in _FIRST_COLUMNS else len(_FIRST_COLUMNS)
        return place, is_quantile(name), name != "rate_quantile", name

    def is_quantile(name: str) -> bool:
        return name.endswith("_quantile") and name.replace("_quantile", "_mean") in results

    rows = {*results["draws"].dims, "target_rate"}
    for name in sorted(map(str, results.data_vars.keys() - _LEFT_OUT), key=order):
        values = results[name]
        if is_quantile(name):
            values = values if "probability" in values.dims else values.expand_dims("probability")
            values = values.transpose("probability", ...)
        further = [dim for dim in values.dims if dim not in rows]
        if _NO_COLUMNS & {*further} or cdf_dimension(name) in further:
            continue
        entries = values.variable.transpose(*further, ...)
        places = [values[dim].values.tolist() for dim in further]
        for index, at in zip(np.ndindex(*map(len, places)), product(*places), strict=True):
            yield "_".join([name, *map(str, at)]), entries[index]


def _cdf_table(results: xr.Dataset, variable: str) -> pd.DataFrame:
    """Make a row for each cell and value. They can be millions, so fixed keys are left out."""
    if variable not in results:
        raise InputError("These results have no CDF. Leave out --cdf.")
    cdf, along = results[variable], cdf_dimension(variable)
    dims = (*(dim for dim in cdf.dims if dim != along), along)
    varying = {str(x): key.variable for x, key in cdf.coords.items() if key.ndim and x not in dims}
    return _rows(results, dims, {variable: cdf.variable} | varying)


def _rows(
    results: xr.Dataset, dims: tuple[Hashable, ...], columns: dict[str, xr.Variable]
) -> pd.DataFrame:
    """Make a table with a row for each place along `dims`, whose values lead it."""
    sizes = {dim: results.sizes.get(dim, 1) for dim in dims}
    columns = {str(dim): results[dim].variable for dim in dims} | columns
    return pd.DataFrame({name: x.set_dims(sizes).values.ravel() for name, x in columns.items()})


def _write_csv(table: pd.DataFrame, file: io.BytesIO) -> None:
    """Write numbers in full, and NaN as "nan", which pgfplots reads as a gap."""
    columns = [
        map(str if values.dtype.kind in "biuf" else _csv_field, values.to_numpy())
        for _, values in table.items()
    ]
    rows = chain([map(_csv_field, table.columns)], zip(*columns, strict=True))
    file.writelines(f"{','.join(row)}\n".encode(errors="backslashreplace") for row in rows)


@lru_cache(maxsize=1024)
def _csv_field(value: object) -> str:
    """Write text so that it stays text, which no CSV library does for one field alone.

    What a spreadsheet would run as a formula gets an apostrophe, and what reads as a number is
    quoted. Other text is quoted only if it must be, as pgfplots keeps the quotes.
    """
    text = str(value)
    if not isinstance(value, str):
        return text
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = f"'{text}"
    # Some spreadsheets also split at a semicolon or a tab.
    needs_quotes = not text or text != text.strip() or any(x in text for x in ',;"\t\r\n')
    with suppress(ValueError):
        float(text)
        needs_quotes = True
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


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
    texts = {name: structs.pop(name) for name in ("units", "long_name")}
    texts |= {name: x for name, x in arrays.items() if np.asarray(x).dtype.kind in "UO"}
    numbers = {name: x for name, x in arrays.items() if name not in texts}
    savemat(file, numbers | structs, long_field_names=True, do_compression=True, oned_as="column")
    file.writelines(_mat_text(value, name) for name, value in texts.items())


def _mat_text(value: str | np.ndarray | dict[str, str], name: str = "") -> bytes:
    """Encode text, or a cell array or struct of texts, as a variable of a version 5 MAT-file.

    SciPy writes UTF-8, which Octave cuts short unless it is ASCII. This writes UTF-16, as MATLAB
    does, or UTF-32 where a character needs two units of UTF-16, which SciPy couldn't read back.
    The numbers are the format's codes for the types of elements and the classes of arrays.
    """

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    shape: tuple[int, ...]
    if isinstance(value, str):
        kind, unit = (17, np.uint16) if max(value, default="") < "\U00010000" else (18, np.uint32)
        array_class, shape = 4, (min(len(value), 1), len(value))
        content = element(kind, np.array(list(map(ord, value)), unit).tobytes())
    elif isinstance(value, dict):
        array_class, shape, room = 2, (1, 1), _MAT_NAME_LENGTH + 1
        fields = b"".join(field.encode().ljust(room, b"\0") for field in value)
        content = struct.pack("=Ii", 4 << 16 | 5, room) + element(1, fields)
        content += b"".join(map(_mat_text, value.values()))
    else:
        array_class, shape = 1, value.shape + (1,) * (value.ndim == 1)
        content = b"".join(map(_mat_text, value.ravel(order="F")))
    flags, sizes = struct.pack("=II", array_class, 0), np.array(shape, np.int32).tobytes()
    return element(14, element(6, flags) + element(5, sizes) + element(1, name.encode()) + content)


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
    """Map names to distinct MATLAB identifiers, and warn of those that had to change."""
    valid = {
        name: re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", str(name), flags=re.ASCII))
        for name in names
    }
    found, used = {}, {*taken, *_MAT_KEYWORDS}
    # A name that MATLAB accepts must not be lost to one that was changed into it.
    for name in sorted(valid, key=lambda name: valid[name] != name):
        candidate, count = valid[name][:_MAT_NAME_LENGTH], 1
        while candidate in used:
            count += 1
            candidate = f"{valid[name][: _MAT_NAME_LENGTH - 4]}_{count}"
        found[name] = candidate
        used.add(candidate)
    if changes := [f"{name!r} is {new}" for name, new in found.items() if new != name]:
        warn(f"Some names are taken, or aren't valid in MATLAB. In the file, {', '.join(changes)}.")
    return found
