"""Splitting delimited text into a rectangle of cells, apart from its titles, comments and notes.

`split_grid` sets the comments aside, finds the separator, finds the first and last rows of data,
and splits those. A line of numbers that it leaves out always gets a warning. `csv.Sniffer` is of no
use here, since titles and decimal commas mislead it.
"""

import bisect
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mcsec.errors import InputError
from mcsec.files.array import listing
from mcsec.files.text.literals import (
    COLUMN_HEADING,
    LIST,
    LIST_ADVICE,
    SCALE_FACTOR,
    SPREADSHEET_ERROR,
    close_up_signs,
    is_date_or_time,
    looks_numeric,
    mark_lists,
    parse_number,
    plain_typography,
    spell_out_pairs,
    split_on_spaces,
)

_SNIFFED_LINES = 50
_LIKE_A_ROW = re.compile(r"(?:^|[,;|\t])\W*\d|\d[.,]\d|\d[ij]|\d\s+[-+]?\d")
_LABEL_THEN_NUMBERS = re.compile(r" ?[\w/]+(?:\s*[,;|\s]\s*\(?[-+]?\.?\d[-+.\w]*\)?){2}")

_COMMENT = re.compile(rf"\s*(?:(?!{SPREADSHEET_ERROR})#|%|//|```)+")
_EXCEL_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.I)
_MARKDOWN_RULE = re.compile(r"[\s|:+=-]*(?:---|===)[\s|:+=-]*")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t])\s*"(?:[^"]|"")*$')
_OPEN_LIST = re.compile(r'"(?:\w+\()?\[[^"]*$')  # NumPy breaks a long array into lines.
_ADJACENT_NUMBERS = re.compile(r'\d[ij]?\)?"?\s*[,;|\t]\s*"?\(?[-+.]?\d')
_MOST_LINES_IN_A_CELL = 20

_COMMA_BETWEEN = re.compile(r"\d\.\d\S*,\s*[-+(]?\d")
_QUOTED_WORDS = re.compile(r'"([^"]*)"')


@dataclass
class Grid:
    """The rows of data in a text, split into equally many cells, and the lines above them."""

    separator: str | None
    """The character between cells, or None for runs of spaces."""
    headings: list[tuple[str, bool]]
    """The lines above the data, each with whether it was a comment."""
    rows: list[list[str]]
    lines: list[int]
    """The line number of each row."""
    empty_lines: list[int]
    """The numbers of the lines below the headings that hold only separators."""
    guesses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class _SortedLines:
    """The lines of a text by their kind, each under its line number."""

    plain: dict[int, str] = field(default_factory=dict)
    comments: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The mark that starts each comment, and the text after it."""
    empty: list[int] = field(default_factory=list)
    """The lines that hold only separators."""
    separator: str | None = None
    """The separator that a line such as Excel's `sep=;` declares."""


def split_grid(text: str, separator: str | None = None) -> Grid:
    """Split a text into a `Grid`, at `separator` or else at the one that the text shows."""
    lines = _sort_lines(spell_out_pairs(plain_typography(text)))
    if not any(map(_LIKE_A_ROW.search, lines.plain.values())):
        _unmark_labelled_rows(lines)
    numbers = list(lines.plain)
    if any(LIST in mark_lists(lines.plain[number]) for number in numbers[-_SNIFFED_LINES:]):
        lines.plain = {number: mark_lists(line) for number, line in lines.plain.items()}
    sniffed = [lines.plain[number] for number in numbers[-_SNIFFED_LINES:]]
    separator = separator or lines.separator or _find_separator(sniffed)
    if "*" in text or "Column" in text:
        _refuse_matlab_display(lines, separator)
    above, numbers, below = _find_data(lines, separator)

    if separator is None:
        rows = split_on_spaces([_unquoted(lines.plain[number]) for number in numbers])
    else:
        rows = [split_line(lines.plain[number], separator) for number in numbers]
    _make_rectangular(rows, numbers)
    empty = [number for number in lines.empty if number > max(above, default=0)]
    grid = Grid(separator, [], rows, numbers, empty)
    _settle_commented_rows(grid, lines.comments)
    headings = {number: (lines.plain[number], False) for number in above}
    headings |= {at: (rest, True) for at, (_, rest) in lines.comments.items() if at < grid.lines[0]}
    grid.headings = [headings[number] for number in sorted(headings)]
    _report_titles(grid, {number: lines.plain[number] for number in above + below})
    return grid


def _unmark_labelled_rows(lines: _SortedLines) -> None:
    """Take back comments such as `#1, 0.5, 0.25` as labelled rows, in a text with no other rows."""
    for number, (mark, rest) in list(lines.comments.items()):
        if mark != "%" and _LABEL_THEN_NUMBERS.match(rest):
            lines.plain[number] = "row_" + lines.comments.pop(number)[1].lstrip()
    lines.plain = dict(sorted(lines.plain.items()))


def _refuse_matlab_display(lines: _SortedLines, separator: str | None) -> None:
    for number, line in lines.plain.items():
        if SCALE_FACTOR.fullmatch(line) or (separator is None and COLUMN_HEADING.fullmatch(line)):
            raise InputError(
                f"line {number}, {line.strip()!r}, is part of MATLAB's rounded display. "
                "Save the matrix with save or writematrix."
            )


def _find_data(
    lines: _SortedLines, separator: str | None
) -> tuple[list[int], list[int], list[int]]:
    """Return the numbers of the lines above the data, of the data, and of the notes below it."""

    def cells(at: int) -> list[str]:
        return split_line(lines.plain[numbers[at]], separator)

    numbers = list(lines.plain)
    last = len(numbers) - 1
    while last >= 0 and not any(map(looks_numeric, cells(last))):
        last -= 1
    width = len(cells(last)) if numbers else 0
    found = (at for at in range(len(numbers)) if _is_data(cells(at), separator, width, at > 0))
    first = next(found, None)
    if first is None:
        for number in [number for number in numbers if LIST in lines.plain[number]][:1]:
            raise InputError(f"line {number} holds a list of numbers in a cell. {LIST_ADVICE}")
        raise InputError("the file holds no rows of numbers. Write one channel on each line.")
    end = len(numbers)
    while end - 1 > max(first, last) and len(cells(end - 1)) != width:
        end -= 1
    # Files joined end to end repeat their header.
    repeated = {lines.plain[number] for number in numbers[:first]}
    data = [number for number in numbers[first:end] if lines.plain[number] not in repeated]
    return numbers[:first], data, numbers[end:]


def _is_data(cells: list[str], separator: str | None, width: int, is_below_heading: bool) -> bool:
    """Whether a line is a row of data, and not a title, a header or a row of units."""
    numeric = [looks_numeric(cell) for cell in cells]
    filled = [cell for cell in cells if cell]
    if all(cell in ("i", "j", "-i", "-j") for cell in cells):
        return True
    is_units = is_below_heading and "-" in cells and not re.search(r"\d", "".join(cells))
    if is_units or not any(numeric) or (width > 1 and all(map(is_date_or_time, filled))):
        return False
    if numeric[0]:
        return True
    # What remains mixes words and numbers: a labelled or mistyped row, or a title with a number.
    if separator is None:
        # A row with a label or two still ends in numbers, and is as wide as the others.
        return 2 * sum(numeric) > len(filled) or (len(filled) == width and numeric[-1])
    is_short = len(filled) < width - 1 or len(cells) != width
    return not cells[0] or not is_short or 2 * sum(numeric) > len(filled)


def _make_rectangular(rows: list[list[str]], lines: list[int]) -> None:
    """Give the rows one length. Only a spare separator or a note may make a row longer."""
    width = min(map(len, rows))
    notes = [cell for row in rows for cell in row[width:] if cell]
    if notes and all(cell[0].isalpha() and not looks_numeric(cell) for cell in notes):
        longest = max(map(len, rows))
        for row in rows:
            row += [""] * (longest - len(row))
        return
    for row in rows:
        if any(row[width:]):
            other = next(at for at, cells in enumerate(rows) if len(cells) != len(rows[0]))
            raise InputError(
                f"line {lines[other]} has {len(rows[other])} values, but line {lines[0]} has "
                f"{len(rows[0])}. Give each row the same columns, use decimal points if commas "
                "separate them, and start any note with #."
            )
        del row[width:]


def _sort_lines(text: str) -> _SortedLines:
    lines = _SortedLines()
    for number, line in _records(text.split("\n")):
        if comment := _COMMENT.match(line):
            lines.comments[number] = comment[0].strip(), line[comment.end() :]
        elif not lines.plain and (declared := _EXCEL_SEPARATOR.fullmatch(line)):
            lines.separator = declared[1]
        elif line.strip(' \t\f,;|"'):
            if not _MARKDOWN_RULE.fullmatch(line):
                lines.plain[number] = line
        elif line.strip(" \f"):
            lines.empty.append(number)
    return lines


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers, joined where a quoted label has a line break in it."""
    at = 0
    while at < len(lines):
        count = _lines_in_record(lines, at) if lines[at].count('"') % 2 else 1
        yield at + 1, " ".join(lines[at : at + count])
        at += count


def _lines_in_record(lines: list[str], at: int) -> int:
    if not _OPEN_QUOTE.search(lines[at]) or _COMMENT.match(lines[at]):
        return 1
    following = lines[at + 1 : at + _MOST_LINES_IN_A_CELL]
    count = next((n for n, line in enumerate(following, start=2) if line.count('"') % 2), 1)
    # Two stray quotes must not swallow the rows between them.
    rows = sum(bool(_ADJACENT_NUMBERS.search(line)) for line in lines[at : at + count])
    return count if rows <= 1 or _OPEN_LIST.search(lines[at]) else 1


def _find_separator(lines: list[str]) -> str | None:
    """Return the separator, or None for runs of spaces.

    It is judged from the lines of numbers, since a title may hold anything.
    """
    with_digits = [line for line in lines if re.search(r"\d\W+\d", line)] or lines
    numeric = [line for line in lines if not re.search(r"[^\W\d]{4}", line)]
    numeric = numeric if set(numeric) & set(with_digits) else with_digits
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for line in numeric[len(numeric) // 2 :]]
    for separator in ";|\t,":
        if 2 * sum(separator in line.removesuffix(";") for line in sample) <= len(sample) - 1:
            continue
        cells = [cell.strip() for line in sample for cell in line.split(separator)]
        # Tabs may only pad a comma, and commas may only be decimal ones between spaces.
        if separator == "\t" and any(cell.endswith(",") for cell in cells):
            continue
        if separator == "," and all(map(_has_only_decimal_commas, sample)):
            continue
        # A label may hold a semicolon or a bar of its own.
        is_number = [parse_number(cell.replace(",", ".")) is not None for cell in cells]
        if separator != "," and not any(is_number) and any(map(_COMMA_BETWEEN.search, sample)):
            continue
        return separator
    return None


def split_line(line: str, separator: str | None) -> list[str]:
    """Split one line into cells, honouring quotes. A separator of None means runs of spaces."""
    if separator is None:
        return close_up_signs(_unquoted(line)).split()
    cells = line.split(separator)
    if '"' in line:
        [quoted] = csv.reader([line], delimiter=separator, skipinitialspace=True)
        # A quote that never closes would swallow the rest of the row.
        if line.count('"') % 2 == 0 or len(quoted) == len(cells):
            cells = quoted
    return [cell.strip() for cell in cells]


def _unquoted(line: str) -> str:
    """Remove the quotes from cells between spaces, joining the words of each quoted label."""

    def closed_up(found: re.Match[str]) -> str:
        is_label = re.search(r"[^\W\d]{2}|:", found[1]) and parse_number(found[1]) is None
        return "_".join(found[1].split()) if is_label else found[1]

    if '"' in line:
        line = _QUOTED_WORDS.sub(closed_up, line).replace('"', "")
    return line.rstrip().removesuffix(";")  # The semicolon ends a row in MATLAB.


def _has_only_decimal_commas(line: str) -> bool:
    if "." in line or re.search(r"(?<!\d),|,(?!\d)", line):
        return False
    return any(parse_number(cell) is None for cell in line.split(",")) and all(
        parse_number(word.replace(",", ".")) is not None or word in "+-" for word in line.split()
    )


def _settle_commented_rows(grid: Grid, comments: dict[int, tuple[str, str]]) -> None:
    """Warn of each comment that is a row of numbers, and restore it if its # starts a label."""
    width, needed = len(grid.rows[0]), 2 * _count_numbers(grid.rows[0]) / 3
    labels: set[str] | None = None
    taken, dropped = [], []
    for number, (mark, rest) in comments.items():
        cells = split_line(rest, grid.separator)
        if _count_numbers(cells) < max(needed, sum(map(bool, cells)) - width / 2, 1):
            continue
        if labels is None:
            labels = {_form(row[0]) for row in grid.rows if not _count_numbers(row[:1])} - {""}
        fits = len(cells) >= width and not any(cells[width:])
        is_label = cells[0].isdigit() or not (rest[0].isspace() or _form(cells[0]) in labels)
        if labels and fits and is_label:
            at = bisect.bisect(grid.lines, number)
            grid.lines.insert(at, number)
            grid.rows.insert(at, [mark + cells[0], *cells[1:width]])
            taken.append(number)
        else:
            dropped.append(number)
    if taken:
        grid.guesses.append(
            f"took {listing('line', taken)} as channels whose label starts like a comment. Put "
            "such a label in quotes to confirm that, or delete the line."
        )
    if dropped:
        grid.guesses.append(
            f"left out the numbers in {listing('line', dropped)}, as a comment. Delete the line "
            "to confirm that, or remove the mark that starts it to read it."
        )


def _report_titles(grid: Grid, titles: dict[int, str]) -> None:
    """Note the lines above and below the data, and warn of any that could be a row."""
    counts = {at: _count_numbers(split_line(line, grid.separator)) for at, line in titles.items()}
    like_rows = max(2, _count_numbers(grid.rows[0]) / 2)
    width = len(grid.rows[0])
    # Below a full row of names, even one number is more likely a row cut short.
    header = next(
        (
            at
            for at, line in titles.items()
            if not counts[at] and _count_filled(line, grid) == width
        ),
        grid.lines[0],
    )
    if doubtful := [
        at for at, count in counts.items() if count >= (1 if at > header else like_rows)
    ]:
        grid.guesses.append(
            f"left out {listing('line', doubtful)} as a title, though it holds numbers. Delete it "
            "to confirm that, or give it the columns of the other rows."
        )
    if len(titles) > 1 or any(counts.values()):
        grid.notes.append(f"headings and notes: {listing('line', list(titles))}")


def _count_filled(line: str, grid: Grid) -> int:
    return sum(map(bool, split_line(line, grid.separator))) if grid.separator else 0


def _count_numbers(cells: list[str]) -> int:
    with_digits = (cell for cell in cells if re.search(r"\d", cell))
    return sum(parse_number(cell.replace(",", ".")) is not None for cell in with_digits)


def _form(label: str) -> str:
    """Return a label's pattern, which "spot 1" and "spot 12" share."""
    return re.sub(r"\d+", "0", label)
