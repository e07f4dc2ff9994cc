"""A table as named columns, and finding the header that names them.

`table_from` turns a grid of text into a `Table`. The tests for a column of labels or row numbers
are here too, since a header often leaves that column out.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcsec.errors import InputError
from mcsec.files.array import listing
from mcsec.files.names import FROM_POLAR, Name, are_polar, describes_channels, parse_names
from mcsec.files.text.grid import Grid, split_line
from mcsec.files.text.literals import is_date_or_time, looks_numeric, parse_number

_IMAGINARY_UNIT = re.compile(r"[ij](?![na])", re.I)  # Not the i in "inf" or "missing"

WHOLE_NUMBER = re.compile(r"[+-]?\d+")
_CONVINCING_COLUMNS = 3

_ADDRESS = re.compile(r"\d+(?:\.\d+){3}(?::\d+)?")


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, both as it was written and as numbers."""

    position: int
    name: Name | None
    cells: Sequence[str]
    """The text of each cell, or nothing if the format has a type for numbers."""
    values: np.ndarray
    """The cells as complex numbers, with NaN for a word or a missing value."""
    is_word: np.ndarray

    @classmethod
    def of_text(cls, position: int, name: Name | None, cells: Sequence[str]) -> Self:
        """Parse cells of text. A comma counts as decimal until the column is used, and checked."""
        numbers = [parse_number(cell.replace(",", ".")) for cell in cells]
        is_word = np.array([number is None for number in numbers], bool)
        values = np.array([np.nan if number is None else number for number in numbers], complex)
        return cls(position, name, cells, values, is_word)

    @classmethod
    def of_numbers(cls, position: int, name: Name, values: np.ndarray) -> Self:
        return cls(position, name, (), values.astype(complex), np.zeros(len(values), bool))

    @property
    def title(self) -> str:
        return repr(self.name.text) if self.name and self.name.text else str(self.position + 1)

    @property
    def is_empty(self) -> bool:
        return bool(self.cells) and not any(self.cells)

    @cached_property
    def finite(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def is_complex(self) -> bool:
        """Whether any number is written with an imaginary unit, as even 1+0i is."""
        rows = np.flatnonzero(np.isfinite(self.values)).tolist() if self.cells else ()
        return any(_IMAGINARY_UNIT.search(self.cells[row]) for row in rows)

    @property
    def is_whole(self) -> bool:
        return bool((self.finite == self.finite.round()).all())

    @property
    def words(self) -> list[str]:
        return [self.cells[row] for row in np.flatnonzero(self.is_word).tolist()]

    def only(self, rows: list[int]) -> "Column":
        """Return the column with only those rows."""
        cells = [self.cells[row] for row in rows] if self.cells else ()
        return replace(self, cells=cells, values=self.values[rows], is_word=self.is_word[rows])


@dataclass
class Table:
    """The columns of a table, with where its rows are in the file and what was said of them."""

    columns: list[Column]
    lines: np.ndarray
    """The number that each row has in the file."""
    row_noun: str = "line"
    """What messages call a row: a line of text, or a row of Parquet."""
    separator: str | None = None
    empty_lines: Sequence[int] = ()
    guesses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def places(self, rows: Sequence[int]) -> str:
        """Name some rows for a message, such as "lines 3, 7"."""
        return listing(self.row_noun, [self.lines[row] for row in rows])


def titles(columns: Sequence[Column]) -> str:
    """Name some columns for a message, by their header or else by their number from 1."""
    return listing("column", [column.title for column in columns])


def table_from(grid: Grid) -> Table:
    """Parse a grid's cells into columns, named by its header if it has one."""
    names = _find_header(grid)
    if names is None and _starts_with_column_numbers(grid):
        names = parse_names(grid.rows.pop(0))
        grid.notes.append(f"line {grid.lines.pop(0)} numbers the columns")
    columns = [
        Column.of_text(position, names[position] if names else None, cells)
        for position, cells in enumerate(zip(*grid.rows, strict=True))
    ]
    return Table(
        columns,
        np.array(grid.lines),
        separator=grid.separator,
        empty_lines=grid.empty_lines,
        guesses=grid.guesses,
        notes=grid.notes,
    )


def _find_header(grid: Grid) -> list[Name] | None:
    """Return the names in the line above the data that names its columns, if any does."""
    width = len(grid.rows[0])
    filled = max(at + 1 for at in range(width) if at == 0 or any(row[at] for row in grid.rows))
    first_column = [row[0] for row in grid.rows]
    fitting, misfit = [], None
    for line, is_comment in reversed(grid.headings):
        # A header that was typed by hand may not use the separator of the data.
        for separator in dict.fromkeys([grid.separator, ",", ";", None]):
            texts = split_line(line, separator)
            while len(texts) > width and not texts[-1]:
                texts.pop()
            if len(texts) == width - 1 and _could_be_index(first_column):
                texts.insert(0, "")  # R and pandas leave the index column out of the header.
            names = parse_names(texts + [""] * (width - len(texts)))
            if not filled <= len(texts) <= width:
                if {"real", "imag"} <= {name.part for name in names}:
                    misfit = line
            elif describes_channels(names) or (
                not is_comment and separator == grid.separator and all(texts[1:filled])
            ):
                fitting.append(names)
    with_parts = [names for names in fitting if any(name.part for name in names)]
    if misfit and not with_parts and not re.search(r"\d[ij]", "".join(grid.rows[0])):
        raise InputError(
            f"the heading {misfit.strip()!r} speaks of real and imaginary parts, but doesn't name "
            f"each of the {width} columns. Use a header such as re0, im0, re1, im1."
        )
    return next(iter([*with_parts, *filter(describes_channels, fitting), *fitting]), None)


def is_ordinal(column: Column) -> bool:
    """Whether a column could be an index: whole numbers, or real ones that never fall."""
    values = column.values
    if not np.isfinite(values).all() or values.imag.any() or (values.real < 0).any():
        return False
    return column.is_whole or (len(values) > 2 and bool((np.diff(values.real) >= 0).all()))


def _could_be_index(cells: Sequence[str]) -> bool:
    """Whether the cells number or label the rows, perhaps above a last one that says Total."""
    column = Column.of_text(0, None, cells)
    if len(cells) > 2 and column.is_word[-1] and not column.is_word[:-1].any():
        return is_ordinal(column.only(list(range(len(cells) - 1))))
    return is_ordinal(column) or is_labels(column, is_first=True)


def _starts_with_column_numbers(grid: Grid) -> bool:
    """Whether the first row is the header 0, 1, 2, ... that pandas writes."""
    first, *rest = grid.rows
    has_corner = parse_names(first[:1])[0].is_index and not looks_numeric(first[0])
    numbered = [at for at, cell in enumerate(first) if looks_numeric(cell)]
    numbers = [first[at] for at in numbered]
    start = _count_start(numbers)
    if not rest or start is None:
        return False
    if named := [
        at for at, cell in enumerate(first) if at >= has_corner and cell and at not in numbered
    ]:
        # pandas writes such a header for a frame with numbered columns and a named one.
        if len(numbers) < 2 or not none_whole(row[at] for row in rest for at in numbered):
            return False
        if start == 0 or any(all(looks_numeric(row[at]) for row in rest) for at in named):
            return True
    if has_corner:
        index = [row[0] for row in rest]
        return _could_be_index(index) and (not first[0] or looks_numeric(index[0]))
    is_apart = none_whole(row[at] for row in rest for at in numbered)
    is_long = len(numbers) >= _CONVINCING_COLUMNS
    if start == 0 and is_apart and (is_long or rest[0][0].startswith("(")):
        return True
    if (start == 0 and (is_apart or is_long)) or (is_apart and len(rest) * len(numbers) >= 6):
        raise InputError(
            f"line {grid.lines[0]} counts from {start}, so it could be a header or a channel. "
            f"Delete it if it is a header; if it is a channel, write {start} as {start}.0."
        )
    return False


def _count_start(cells: Sequence[str]) -> int | None:
    """Return 0 or 1 if the cells count up from it."""
    for start in (0, 1):
        if cells and all(cell == str(number) for number, cell in enumerate(cells, start)):
            return start
    return None


def none_whole(cells: Iterable[str]) -> bool:
    """Whether no cell is written as a whole number."""
    return not any(map(WHOLE_NUMBER.fullmatch, cells))


def is_labels(column: Column, *, is_first: bool) -> bool:
    """Whether a column holds words, dates or times, with no numbers among them but whole ones."""
    words = set(column.words)
    if not words:
        return False
    rows = np.flatnonzero(np.isfinite(column.values)).tolist()
    # Among the labels a, b, c, ..., the letters i and j are not imaginary units.
    numbers = column.values[[row for row in rows if not column.cells[row].isalpha()]]
    if (numbers != numbers.real.round()).any():
        return False
    if len(numbers) and 2 * column.is_word.sum() < max(4, len(numbers)):
        return False
    like_a_channel = r"\d\s*[-+]\s*\d*\.\d" if is_first else r"\."
    return not any(re.search(like_a_channel, word) for word in mistyped(column))


def mistyped(column: Column) -> list[str]:
    """Return the words in a column that may have been meant as numbers."""
    words = (word for word in dict.fromkeys(column.words) if not _ADDRESS.fullmatch(word))
    return [word for word in words if looks_numeric(word) and not is_date_or_time(word)]


def refuse_channels_in_labels(column: Column, *, has_other_channels: bool) -> None:
    """Raise InputError if what looks like labels holds the channels, or names their parts."""
    words = column.words[:4096]
    if has_other_channels:
        return
    if {"real", "imag"} <= {label.part for label in parse_names(words)}:
        raise InputError("the rows are named as real and imaginary parts. Transpose them.")
    if are_polar(words):
        raise InputError(f"the rows are named as magnitudes and phases. {FROM_POLAR}")
