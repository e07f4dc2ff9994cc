"""Turning a table's columns into arrays of draws by antennas.

Columns that are named as real and imaginary parts are paired, and labels and indexes are left out.
The rest are grouped into families by name: hr0, hr1, he0 and he1 give the variables hr and he.
Last, every cell in use must be a number that can be read only one way.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Index, IndexItem
from mcsec.files.array import Catalog, LazyArray, combine
from mcsec.files.names import DEFAULT_FAMILY, Name, polar_names
from mcsec.files.tables.strays import doubt_first_row, leave_out_summaries, without_strays
from mcsec.files.tables.table import (
    Column,
    Table,
    is_labels,
    is_ordinal,
    mistyped,
    refuse_channels_in_labels,
    titles,
)
from mcsec.files.text.literals import LIST, LIST_ADVICE, looks_numeric

Antenna = tuple[Column, ...]
"""The column of one antenna, or those of its real and imaginary parts."""

_UNNAMED = Name("", (), None)

_BRACKETED_REAL = re.compile(r"\([^ijIJ]*\)")
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def variables_of(table: Table, asked: str | None, index: Index) -> Catalog:
    """Return the table's variables. The user's variable name and index settle what they can."""
    rows, columns = _rows_and_columns(index)
    leave_out_summaries(table, rows)
    antennas, others = _find_antennas(table)
    if columns == slice(1, None) and min(antenna[0].position for antenna in antennas) > 0:
        table.guesses.append(
            "the first column is not a channel and was already left out, so the index leaves out "
            "the first antenna. Write 1::1 in place of 1: to confirm that."
        )
    families = _families(table, antennas, columns)
    doubt_first_row(table, [antenna[0] for antenna in antennas], rows)
    if others and asked:
        table.notes.append(f"not read as channels: {titles(others)}")
    elif others:
        table.guesses.append(
            f"left out {titles(others)}, real beside the complex channels. To confirm that, add "
            f":{next(iter(families))} to the file's name."
        )

    # Columns that were left out can still be asked for by their family's name.
    groups = _by_family(antennas) | _by_family([(column,) for column in others]) | families
    if asked and asked.lower() in groups:
        return {asked: _variable(table, groups[asked.lower()])}
    return {name: _variable(table, family) for name, family in families.items()}


def _rows_and_columns(index: Index) -> tuple[IndexItem, IndexItem]:
    """Return what the index says of the rows and of the columns, or None where it is silent."""
    items: list[IndexItem] = [item for item in index if item is not None]
    if ... in items:
        gap = items.index(...)
        items[gap : gap + 1] = [None] * (3 - len(items))
    rows, columns, *_ = *items, None, None
    return rows, columns


def _families(table: Table, antennas: list[Antenna], picked: IndexItem) -> dict[str, list[Antenna]]:
    """Group antennas into variables. Names such as left and right are antennas of one, called h."""
    names = [_name_of(antenna) for antenna in antennas]
    if any(name.names_a_family and name.words[:1] != ("unnamed",) for name in names):
        is_only_numbered = not any(word.isalpha() for name in names for word in name.words)
        if not is_only_numbered or len(antennas[0]) == 2:
            return _by_family(antennas)
        antennas = _by_family(antennas)[DEFAULT_FAMILY]
    if all(len(antenna) == 1 for antenna in antennas):
        columns = without_strays(table, [column for (column,) in antennas], picked)
        antennas = [(column,) for column in columns]
    return {DEFAULT_FAMILY: antennas}


def _variable(table: Table, antennas: list[Antenna]) -> LazyArray:
    magnitudes, phases = polar_names(column.name.text for column in table.columns if column.name)
    polar = [
        antenna[0]
        for antenna in antennas
        if _name_of(antenna).text in magnitudes + phases and not _is_complex(antenna)
    ]
    _check_spelling(table, [column for antenna in antennas for column in antenna])
    array = np.stack([_values(antenna) for antenna in antennas], axis=1)
    lines, row_noun = table.lines, table.row_noun  # The cells needn't stay in memory.
    gaps = np.searchsorted(lines, table.empty_lines).tolist()
    return LazyArray(
        array.shape,
        array.__getitem__,
        origin=lambda row: f"{row_noun} {lines[row]}",
        empty_rows=tuple(row for row in gaps if row < len(lines)),
        is_complex=any(map(_is_complex, antennas)),
        is_matrix=True,
        polar=titles(polar) if polar else "",
        guesses=tuple(table.guesses),
        notes=tuple(table.notes),
    )


def _values(antenna: Antenna) -> np.ndarray:
    if len(antenna) == 1:
        return antenna[0].values
    for column in antenna:
        if column.values.imag.any():
            raise InputError(
                f"column {column.position + 1} is named as a real or imaginary part, but holds "
                "complex numbers. Correct the header, or leave out the i."
            )
    return combine(antenna[0].values, antenna[1].values)


def _name_of(antenna: Antenna) -> Name:
    return antenna[0].name or _UNNAMED


def _is_complex(antenna: Antenna) -> bool:
    return len(antenna) == 2 or (antenna[0].is_complex and not _is_mostly_words(antenna[0]))


def _find_antennas(table: Table) -> tuple[list[Antenna], list[Column]]:
    """Return the antennas, and the columns of numbers that the header sets apart from them."""
    candidates = _paired(table.columns)
    sure = [antenna for antenna in candidates if _is_complex(antenna)]
    filled = [column.position for column in table.columns if not column.is_empty]
    antennas, others = [], []
    for antenna in candidates:
        column, name = antenna[0], _name_of(antenna)
        is_apart = _is_set_apart(antenna, sure)
        if LIST in column.cells:
            _leave_out_lists(table, column, is_apart, [x for x in candidates if x != antenna])
        elif antenna in sure or (name.is_numbered and not is_apart and not name.is_index):
            if column.is_word.all() and not sure and not mistyped(column):  # Such as label1
                continue
            antennas.append(antenna)
        elif column.is_empty:
            is_inside = filled[0] < column.position < filled[-1]
            if not is_apart and (name.text if column.name else is_inside):
                antennas.append(antenna)
        elif is_labels(column, is_first=column.position == filled[0]) or (
            is_apart and _is_mostly_words(column)
        ):
            refuse_channels_in_labels(column, has_other_channels=bool(sure))
            _report_labels(table, column, is_apart)
        elif column.name and name.is_index and is_ordinal(column):
            table.notes.append(f"left out {titles([column])}, an index")
        elif is_apart:
            others.append(column)
        else:
            antennas.append(antenna)
    if not antennas:
        raise InputError("no column holds channels. Write them as 1+2i, or as columns re0, im0.")
    return antennas, others


def _by_family(antennas: list[Antenna]) -> dict[str, list[Antenna]]:
    """Group antennas by their names' family, in the order of their numbers."""
    families = defaultdict(list)
    # By number, so that two files whose columns are in different orders still line up.
    for antenna in sorted(antennas, key=lambda antenna: _name_of(antenna).numbers):
        families[_name_of(antenna).family].append(antenna)
    return dict(families)


def _is_set_apart(antenna: Antenna, sure: list[Antenna]) -> bool:
    """Whether the header shows a real column to be of another kind than the complex ones."""
    name = _name_of(antenna)
    if not sure or antenna[0].name is None:
        return False
    if name.is_numbered and any(_name_of(other).family == name.family for other in sure):
        return False
    is_systematic = any(len(other) == 2 or _name_of(other).names_a_family for other in sure)
    return is_systematic or name.names_a_family or name.is_polar or name.is_index


def _is_mostly_words(column: Column) -> bool:
    return bool(column.is_word.sum() > len(column.finite))


def _leave_out_lists(table: Table, column: Column, is_apart: bool, others: list[Antenna]) -> None:
    """Pass over lists beside what are surely channels. Elsewhere the lists may be the channels."""
    found = f"column {column.title} holds a list of numbers in a cell"
    if not any(_is_complex(other) or _name_of(other).is_numbered for other in others):
        raise InputError(f"{table.places([column.cells.index(LIST)])}: {found}. {LIST_ADVICE}")
    if is_apart:
        table.notes.append(f"left out {titles([column])}, of lists")
    else:
        table.guesses.append(f"{found}, and was left out. Delete it to confirm that. {LIST_ADVICE}")


def _report_labels(table: Table, column: Column, is_named_apart: bool) -> None:
    has_numbers = len(column.finite) and not is_named_apart
    if has_numbers or any("." in word for word in mistyped(column)):
        table.guesses.append(
            f"left out {titles([column])} as labels, such as {column.words[0]!r}, though some "
            "look like numbers. Correct it if it is a channel, or delete it to confirm."
        )
    else:
        table.notes.append(f"left out {titles([column])}, of labels")


def _paired(columns: list[Column]) -> list[Antenna]:
    """Pair each column of real parts with that of its imaginary parts. Others stay single."""
    imaginary = defaultdict(list)
    for column in columns:
        if column.name and column.name.part == "imag":
            imaginary[column.name.words].append(column)
    antennas: list[Antenna] = []
    for column in columns:
        name = column.name or _UNNAMED
        if name.part == "real" and imaginary[name.words]:
            antennas.append((column, imaginary[name.words].pop(0)))
        elif name.part != "imag":
            antennas.append((column,))
    antennas += [(column,) for unpaired in imaginary.values() for column in unpaired]

    # A lone re2 beside re0 and im0 is an error, but a column such as real_time is not a part.
    families = {_name_of(antenna).family for antenna in antennas if len(antenna) == 2}
    has_complex = any(map(_is_complex, antennas))
    for antenna in antennas:
        name = _name_of(antenna)
        is_channel = name.family in {*families, DEFAULT_FAMILY} or name.is_numbered
        if len(antenna) == 1 and name.part and (is_channel or not has_complex):
            raise InputError(
                f"column {name.text!r} has no matching real or imaginary part. "
                "Name the columns in pairs: re0, im0, re1, im1 and so on."
            )
    return antennas


def _check_spelling(table: Table, columns: Sequence[Column]) -> None:
    """Raise InputError at the first cell that is no number, or could be read in two ways."""
    _check_commas(table, columns)
    for column in columns:
        if column.is_word.any():
            row = int(column.is_word.argmax())
            cell = column.cells[row]
            advice = "Write numbers such as 0.5 or 1+2i, and start any note with #."
            if re.fullmatch(r"[\d.,]+-", cell):
                advice = "Put its minus sign first."
            raise InputError(f"{_place(table, column, row)}: {cell!r} is not a number. {advice}")
        for row, cell in enumerate(column.cells):
            if cell.startswith("(") and _BRACKETED_REAL.fullmatch(cell):
                raise InputError(
                    f"{_place(table, column, row)}: {cell!r} could be a negative number as "
                    "accountants write it, or a real and an imaginary part. Write -1.5 or 1+2i."
                )


def _place(table: Table, column: Column, row: int) -> str:
    return f"{table.places([row])}, column {column.position + 1}"


def _check_commas(table: Table, columns: Sequence[Column]) -> None:
    """Raise InputError if a comma could be decimal, or separate thousands or cells."""

    def holding(mark: str) -> Iterator[tuple[int, str]]:
        for column in columns:
            for row, cell in enumerate(column.cells):
                if mark in cell and looks_numeric(cell):
                    yield row, cell

    def refuse(place: tuple[int, str], cause: str) -> InputError:
        return InputError(
            f"{table.places(place[:1])}: {place[1]!r} {cause}. "
            "Save the file with decimal points and no thousands separators."
        )

    comma, point = next(holding(","), None), next(holding("."), None)
    if comma and point:
        raise refuse(comma, f"has a comma, but {point[1]!r} has a point")
    if comma and table.separator != ";":
        if all(_GROUPED_THOUSANDS.fullmatch(cell) for _, cell in holding(",")):
            raise refuse(comma, "could have a decimal comma or a thousands separator")
    elif table.separator == "," and not point:
        for place in holding("0"):
            if re.match(r"0\d", place[1]):
                raise refuse(place, "looks like the end of a number with a decimal comma")
