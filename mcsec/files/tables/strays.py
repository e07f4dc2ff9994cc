"""Strays: rows and columns of numbers that are probably not channels.

People leave totals below a table, and row numbers, times or frequencies beside it. Taken as draws
or antennas, these would give a plausible wrong rate. Each is found by its label or its numbers, and
gets a warning with the index that settles the matter. The user's own index always wins.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import IndexItem
from mcsec.files.tables.table import WHOLE_NUMBER, Column, Table, is_ordinal, none_whole, titles

_TOTAL = (
    r"(?:grand |sub-? ?)?(?:total[es]?|sums?|means?|averages?|avg)|summe|gesamt|mittelwert|somme"
    r"|moyenne|suma|soma|totaal|promedio|итого|всего|сумма|среднее|[合总總][计計]|平均值?|합계|평균|[σ∑]"
)
_SURELY = re.compile(rf"(?:{_TOTAL})\W*", re.I)
# Labels such as "Max" and "Total Station" may be names, so they count only in the last rows.
_AT_THE_END = re.compile(
    rf"(?:{_TOTAL})\b.*|(?:all|overall|min(?:imum)?|max(?:imum)?|median|count|rms|var(?:iance)?"
    r"|st(?:d|andard)?[ ._]?(?:dev(?:iation)?)?|sd)\W*",
    re.I,
)
_MOST_AT_THE_END = 8
_FEWEST_SUMMED = 4

# Random values only rise, or only fall, over this many rows in one table of 20,000.
_STEADY_ROWS = 8
# A count this long from 0 or 1, beside measured values, is no accident.
_CONVINCING_ROWS = 5


def leave_out_summaries(table: Table, picked: IndexItem) -> None:
    """Remove rows of totals and averages, unless the user's row index, `picked`, decides."""
    rows, why = _labelled(table), "by its label"
    if not rows:
        rows, why = _computed(table), "since it is the sum or mean of the rows above"
    if not rows or picked == slice(0, None):
        return
    count = len(table.lines)
    if picked in (None, slice(None)):
        table.guesses.append(
            f"left out {table.places(rows)}, taken for a summary {why}. Delete it to confirm "
            "that, or add [0:] to the file's name to keep it as a draw."
        )
        kept = np.delete(np.arange(count), rows).tolist()
        table.columns = [column.only(kept) for column in table.columns]
        table.lines = table.lines[kept]
    elif isinstance(picked, slice) and (
        taken := [row for row in rows if row in range(count)[picked]]
    ):
        table.guesses.append(
            f"the index takes {table.places(taken)} as a draw, but it looks like a summary {why}."
        )


def _is_sum_or_mean(last: np.ndarray, others: np.ndarray, *, may_be_mean: bool = True) -> bool:
    """Whether the real row `last` is the sum or mean of the rows `others`, to within rounding."""
    with np.errstate(all="ignore"):
        varies = np.ptp(others, axis=0) > 0
        last, others = last[varies], others[:, varies]
        if len(last) < 2 or not last.any():
            return False
        spread, total = others.std(axis=0), others.sum(axis=0)
        for summary in (total, total / len(others)) if may_be_mean else (total,):
            # The spread alone is too wide a unit where the gains span decades.
            error = np.abs(last - summary) / np.minimum(spread, 3 * np.abs(summary))
            # Most columns must agree, not all, since nobody totals the times or the row numbers.
            if (error < 1e-6).all() or (error < 0.01).sum() >= max(3, 2 * len(last) / 3):
                return True
    return False


def _labelled(table: Table) -> list[int]:
    """Return the rows with a label such as Total or Mean."""
    count = len(table.lines)
    found: set[int] = set()
    for column in table.columns:
        words = np.flatnonzero(column.is_word).tolist()
        rows = {row for row in words if _SURELY.fullmatch(column.cells[row])}
        # A label that repeats, such as a quality of "average", marks no summary.
        counts = Counter(column.cells[row] for row in rows)
        rows = {
            r for r in rows if counts[column.cells[r]] == 1 or "total" in column.cells[r].lower()
        }
        for row in reversed(range(max(count - _MOST_AT_THE_END, 0), count) if words else ()):
            label = column.cells[row]
            if not _AT_THE_END.fullmatch(label) or column.cells.count(label) > 1:
                break
            rows.add(row)
        if 2 * len(rows) <= count:
            found |= rows
    return sorted(found) if len(found) < count else []


def _computed(table: Table) -> list[int]:
    """Return the last rows, from one that is the sum or mean of those above it."""
    count = len(table.lines)
    for row in range(max(count - 3, _FEWEST_SUMMED), count):
        columns = [
            column for column in table.columns if np.isfinite(column.values[: row + 1]).all()
        ]
        # Small whole numbers add up by chance.
        if not columns or (row < 2 * _FEWEST_SUMMED and all(column.is_whole for column in columns)):
            continue
        values = np.stack([column.values[: row + 1] for column in columns], axis=1).view(float)
        if _is_sum_or_mean(values[-1], values[:-1]):
            return list(range(row, count))
    return []


def without_strays(table: Table, columns: list[Column], picked: IndexItem) -> list[Column]:
    """Return the columns that are antennas, among those that no header explains.

    `picked` is the user's index of the columns. If there is one, it counts them all and none is
    removed.
    """
    first, *others = columns
    if not others or picked in (slice(1, None), slice(None)):
        return columns
    has_phase = any(column.finite.imag.any() for column in columns)
    is_judged_below = has_phase and picked is None and len(table.lines) >= _CONVINCING_ROWS
    if not is_judged_below and _is_row_numbers(first, others, may_assume=picked is None):
        _report(table, "left out", [first], "which numbers the rows", columns)
        columns = others
    if picked is not None:
        return columns
    if _ends_in_totals(columns):
        _report(table, "left out", columns[-1:], "the sum of the others", columns)
        return columns[:-1]
    if has_phase:
        return _beside_complex(table, columns)
    typical = (
        float(np.median([_size(column) for column in columns])) if len(columns) > 2 else np.inf
    )
    if odd := [c for c in columns if _is_steady(c) or _size(c) > 1000 * typical > 0]:
        why = "which looks more like a time or a frequency, as channels"
        _report(table, "took", odd, why, columns)
    return columns


def _beside_complex(table: Table, columns: list[Column]) -> list[Column]:
    """Sort out real columns beside complex ones. Such a column may be the phases' reference."""
    real = [column for column in columns if len(column.finite) and not column.finite.imag.any()]
    channels = [column for column in columns if column not in real]
    # A word at the top may mean that the first row is a header, so it must be reported.
    strays = [c for c in real if not c.is_word[0] and _is_unlike(c, channels)]
    if strays:
        _report(table, "left out", strays, "real and unlike the complex columns", columns)
    doubtful = [column for column in real if column not in strays and not column.is_complex]
    if doubtful and len(table.lines) > 2:
        _report(table, "took", doubtful, "though real beside complex columns, as channels", columns)
    return [column for column in columns if column not in strays]


def doubt_first_row(table: Table, columns: Sequence[Column], picked: IndexItem) -> None:
    """Warn of a first row that is real and rising above complex rows, as frequencies would be."""
    if picked not in (None, slice(None)) or min(len(columns), len(table.lines)) < 3:
        return
    first = np.array([column.values[0] for column in columns])
    rises = (np.diff(first.real) > 0).all() and not first.imag.any()
    if rises and all(column.values[1:3].imag.all() for column in columns):
        table.guesses.append(
            f"took {table.places([0])} as channels, though it is real and rising, like a header. "
            "Add [1:] to the file's name to leave it out, or [0:] to keep it."
        )


def _is_unlike(column: Column, channels: list[Column]) -> bool:
    """Whether a real column's size or regularity shows that it is no antenna like `channels`."""
    values, size = column.finite.real, _size(column)
    sizes = [_size(channel) for channel in channels]
    if len(values) < _CONVINCING_ROWS:
        return size > 1e4 * max(sizes)
    if size > 10 * max(sizes) or 0 < size < min(sizes) / 100:
        return True
    if (values == values[0]).all():  # A dead antenna, or the one that the others were divided by
        return values[0] not in (0, 1) and not column.is_complex
    is_count = column.is_whole and not any(channel.is_whole for channel in channels)
    return is_count or _is_steady(column)


def _is_steady(column: Column) -> bool:
    """Whether it only rises or only falls, by equal steps if the table is short."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(column.finite.real)
        if len(steps) < _CONVINCING_ROWS - 1 or not steps.any():
            return False
        if len(steps) < _STEADY_ROWS - 1:
            return bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _ends_in_totals(columns: list[Column]) -> bool:
    rows = np.stack([column.values[:50] for column in columns]).view(float)
    if len(columns) < 3 or len(columns[0].values) < _CONVINCING_ROWS:
        return False
    # An antenna can be near the mean of its neighbours, so only a sum is convincing.
    return _is_sum_or_mean(rows[-1], rows[:-1], may_be_mean=False)


def _size(column: Column) -> float:
    with np.errstate(over="ignore"):
        return float(np.abs(column.finite).mean()) if len(column.finite) else 0.0


def _report(table: Table, verb: str, odd: list[Column], why: str, columns: list[Column]) -> None:
    """Warn that the `odd` columns were taken or left out, with the indexes that settle it."""
    kept = [at for at, column in enumerate(columns) if column not in odd]
    span = str(kept)
    if kept and kept[-1] - kept[0] + 1 == len(kept):
        span = f"{kept[0] or ''}:{kept[-1] + 1 if kept[-1] + 1 < len(columns) else ''}"
    leave = f"[:, {span}] to the file's name to leave it out, or " if kept else ""
    table.guesses.append(f"{verb} {titles(odd)}, {why}. Add {leave}[:, :] to keep every column.")


def _is_row_numbers(column: Column, others: Sequence[Column], *, may_assume: bool) -> bool:
    """Whether a first column with no name numbers the rows. Raise InputError if it is unclear."""
    if len(column.values) < 2 or not (is_ordinal(column) and column.is_whole):
        return False
    values, is_long = column.values.real, len(column.values) >= _CONVINCING_ROWS
    is_count = values[0] <= 1 and (np.diff(values) == 1).all()
    if not all(map(WHOLE_NUMBER.fullmatch, column.cells)):
        # np.savetxt writes a count as 1.000000000000000000e+00.
        if not (is_count and is_long):
            return False
    elif not is_count:
        if not (is_long and (np.diff(values) > 0).all()):
            return False
    elif is_long and may_assume and not all(map(_is_written_whole, others)):
        return True
    elif len(values) == 2 and not none_whole(itertools.chain(*(other.cells for other in others))):
        return False
    raise InputError(
        f"the first column ({', '.join(f'{value:.0f}' for value in values[:3])}, ...) could number "
        "the rows or be an antenna. Add [:, 1:] to the file's name to leave it out, or [:, :] to "
        "keep it."
    )


def _is_written_whole(column: Column) -> bool:
    return column.is_whole and all(map(WHOLE_NUMBER.fullmatch, column.cells))
