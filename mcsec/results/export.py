"""A dataset as a CSV table or a MATLAB file."""

import io
import re
import struct
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcsec.errors import InputError, warn
from mcsec.results.atomic import check_writable, write_atomically
from mcsec.results.conditions import FELT, JUDGED_ACTUAL, UNSAID, flat_study
from mcsec.results.suffixes import EXPORT_SUFFIXES, check_suffix

# What a table has no row for, unless it is the table of that dimension.
_FURTHER = {"target_rate", "rate", "probability", "draw", "antenna"}
_FURTHER |= {"eavesdropper", "eavesdropper_antenna", "draw_group"}
# A loaded file has its variables in another order than a fresh run. The table shouldn't.
_FIRST_COLUMNS = ("draws", "outage", "outage_low", "outage_high", "outage_trusted", "rate_mean")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MAT_VARIABLE_BYTES = 2**31
_MAT_NAME_LENGTH = 63
_MAT_KEYWORDS = {"break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for"}
_MAT_KEYWORDS |= {"function", "global", "if", "otherwise", "parfor", "persistent", "return"}
_MAT_KEYWORDS |= {"spmd", "switch", "try", "while"}


def export(results: xr.Dataset, path: Path, *, cdf: bool = False) -> None:
    """Write `.csv` or `.mat`, by the suffix. `cdf` chooses the table; `.mat` holds everything."""
    check_suffix(path, EXPORT_SUFFIXES)
    check_writable(path)
    content = io.BytesIO()
    if path.suffix.lower() == ".mat":
        _write_mat(results, content)
    else:
        _write_csv(_cdf_table(results) if cdf else _outage_table(results), content)
    write_atomically(path, content.getbuffer())


def _outage_table(results: xr.Dataset) -> pd.DataFrame:
    """Make a row for each cell and target rate.

    The columns are the swept keys, the target, the statistics, and the keys that have one value.
    """
    others = _FURTHER - {"target_rate"}
    cells = results.drop_dims(others, errors="ignore")
    unsaid = [x for x in UNSAID.keys() - flat_study(results) - {*cells.dims} if x in cells]
    others |= {*FELT.values(), JUDGED_ACTUAL, *(x for x in unsaid if not cells[x].ndim)}
    cells = cells.drop_vars(["cdf", "rate_quantile", *others], errors="ignore")
    # The axes of a kept link outlast it, and would multiply the rows.
    used = {name for variable in cells.data_vars.values() for name in variable.dims}
    cells = cells.drop_dims(cells.sizes.keys() - used)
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
