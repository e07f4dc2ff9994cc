"""The formats that hold a table with one draw in each row: delimited text, Excel and Parquet.

Each reader builds a `Table`, and `variables_of` finds the channels in it. A sheet of Excel is read
as its CSV would be, but with every digit.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import IO, Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Address, Index
from mcsec.files.array import Catalog, Unusable
from mcsec.files.names import parse_names
from mcsec.files.tables.antennas import variables_of
from mcsec.files.tables.table import Column, Table, table_from
from mcsec.files.text.decoding import read_text
from mcsec.files.text.grid import split_grid
from mcsec.files.text.literals import mark_lists

Rows = list[tuple[Any, ...]]


def read_delimited(address: Address, stack: ExitStack) -> Catalog:
    """Read CSV, or text with any other separator."""
    table = table_from(split_grid(read_text(address.path)))
    if re.fullmatch(r"\.s\d+p", address.path.suffix.lower()):
        table.guesses.append(
            "a Touchstone file was read as a plain table, frequencies and all. Save the "
            "S-parameters that are channels with np.save."
        )
    return variables_of(table, address.variable, address.index)


def read_spreadsheet(address: Address, stack: ExitStack) -> Catalog:
    """Read an .xlsx file. A sheet's variables are SHEET/NAME, or SHEET if it has just one."""
    with address.path.open("rb") as file:
        values, formulas = _sheets(file, computed=True), _sheets(file, computed=False)
    filled = [name for name, rows in formulas.items() if any(map(_filled, rows))]
    # A sheet of notes is passed over when no sheet is named.
    tables = [name for name in filled if _holds_table(formulas[name])] or filled
    asked_sheet, _, asked = (address.variable or "").partition("/")
    if (
        len(tables) == 1
        and address.variable
        and asked_sheet not in filled
        and "*" not in asked_sheet
    ):
        [sheet] = tables
        return _variables(values[sheet], formulas[sheet], address.variable, address.index)
    catalog: Catalog = {}
    for sheet in [asked_sheet] if asked_sheet in filled else filled:
        try:
            found = _variables(values[sheet], formulas[sheet], asked or None, address.index)
        except InputError as error:
            found = {"": Unusable(f"can't be read: {error}")}
        main = [name for name, variable in found.items() if not variable.is_auxiliary]
        for name, variable in found.items():
            if sheet not in tables:
                variable = replace(variable, is_auxiliary=True)
            if main == [name]:
                catalog[sheet], variable = variable, replace(variable, is_auxiliary=True)
            if name:
                catalog[f"{sheet}/{name}"] = variable
    return catalog


def _sheets(file: IO[bytes], *, computed: bool) -> dict[str, Rows]:
    """Return each sheet's rows, with a formula's value if `computed`, and otherwise its text."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers state too few rows.
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}


def _filled(row: tuple[Any, ...]) -> int:
    return sum(cell is not None for cell in row)


def _holds_table(rows: Rows) -> bool:
    """Whether most of the filled cells hold numbers or formulas."""
    cells = [str(cell) for row in rows for cell in row if cell is not None]
    return 2 * sum(bool(re.match(r"[-+(=]*\.?\d|=", cell)) for cell in cells) > len(cells)


def _variables(values: Rows, formulas: Rows, variable: str | None, index: Index) -> Catalog:
    from openpyxl.utils import get_column_letter

    for number, (row, written) in enumerate(zip(values, formulas, strict=True), start=1):
        for column, (value, formula) in enumerate(zip(row, written, strict=True), start=1):
            if value is None and formula is not None and '""' not in str(formula):
                raise InputError(
                    f"cell {get_column_letter(column)}{number} is a formula with no saved value. "
                    "Open the file in a spreadsheet program, and save it again."
                )
    width = max(map(len, values))
    lines = [
        "\t".join(map(_cell_text, row)) + "\t" * (width - len(row)) if _filled(row) else "\t"
        for row in values
    ]
    table = table_from(split_grid("\n".join(lines), separator="\t"))
    return variables_of(table, variable, index)


def _cell_text(value: Any) -> str:
    return "" if value is None else re.sub(r'[\s"“”]+', " ", str(value))


def read_parquet(address: Address, stack: ExitStack) -> Catalog:
    """Read a Parquet file, which needs the `parquet` extra."""
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(
            f"Parquet needs pyarrow ({error}). Save the table as CSV, "
            'or in the mcsec folder, run: pip install ".[parquet]"'
        ) from error
    with address.path.open("rb") as file:
        contents = parquet.ParquetFile(file).read(use_threads=False)
    if not contents.num_rows:
        raise InputError("the table has no rows. Give at least one channel.")
    index = (contents.schema.pandas_metadata or {}).get("index_columns", [])
    found = [
        plain
        for name, column in zip(contents.column_names, contents.columns, strict=True)
        if name not in index
        for plain in _plain_columns(name, column.combine_chunks())
    ]
    names = parse_names([name for name, _ in found])
    columns = [
        Column.of_numbers(at, name, data)
        if isinstance(data, np.ndarray)
        else Column.of_text(at, name, data)
        for at, (name, (_, data)) in enumerate(zip(names, found, strict=True))
    ]
    table = Table(columns, np.arange(1, contents.num_rows + 1), row_noun="row")
    if any(isinstance(name, str) for name in index):
        table.notes.append("left out the index that pandas saved")
    return variables_of(table, address.variable, address.index)


def _plain_columns(name: str, column: Any) -> Iterator[tuple[str, np.ndarray | list[str]]]:
    """Split a column of structs into one for each field, and of lists into one for each entry."""
    from pyarrow import float64, types

    kind = column.type
    if types.is_struct(kind):
        for field, child in zip(kind, column.flatten(), strict=True):
            yield from _plain_columns(f"{name} {field.name}", child)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = column.value_lengths().unique().to_pylist()
        if len(lengths) > 1 or None in lengths:
            raise InputError(
                f"column {name!r} holds lists of different lengths. Save lists of one length."
            )
        entries = column.flatten()
        for at in range(lengths[0]):
            taken = entries.take(np.arange(at, len(entries), lengths[0]))
            yield from _plain_columns(f"{name} {at}", taken)
    elif types.is_integer(kind) or types.is_floating(kind):
        yield name, column.cast(float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        cells = ("" if cell is None else str(cell).strip() for cell in column.to_pylist())
        yield name, list(map(mark_lists, cells))
