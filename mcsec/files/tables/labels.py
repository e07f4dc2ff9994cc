"""Telling a column that labels the rows from a column of channels with a fault in it."""

import re

import numpy as np

from mcsec.errors import InputError
from mcsec.files.tables.columns import Column
from mcsec.files.tables.names import FROM_POLAR, are_polar, parse_names
from mcsec.files.text.literals import is_date_or_time, looks_numeric

_ADDRESS = re.compile(r"\d+(?:\.\d+){3}(?::\d+)?")
_LIST_OF_NUMBERS = re.compile(r"[\[{(][-+\d.eEij()\[\]\s,;]{12,}")


def is_labels(column: Column, *, is_first: bool) -> bool:
    """Whether it holds words, dates or times, and among them no number but a whole one."""
    words = set(column.words)
    if not words:
        return False
    rows = np.flatnonzero(np.isfinite(column.values)).tolist()
    # The labels a, b, c go on to i and j.
    numbers = column.values[[row for row in rows if not column.cells[row].isalpha()]]
    if (numbers != numbers.real.round()).any():
        return False
    if len(numbers) and 2 * column.is_word.sum() < max(4, len(numbers)):
        return False
    like_a_channel = r"\d\s*[-+]\s*\d*\.\d" if is_first else r"\."
    return not any(re.search(like_a_channel, word) for word in mistyped(column))


def mistyped(column: Column) -> list[str]:
    """The words that may have been meant as numbers."""
    words = (word for word in dict.fromkeys(column.words) if not _ADDRESS.fullmatch(word))
    return [word for word in words if looks_numeric(word) and not is_date_or_time(word)]


def refuse_channels_in_labels(column: Column, *, has_other_channels: bool) -> None:
    words = column.words[:4096]
    if has_other_channels:
        return
    if {"real", "imag"} <= {label.part for label in parse_names(words)}:
        raise InputError("the rows are named as real and imaginary parts. Transpose them.")
    if are_polar(words):
        raise InputError(f"the rows are named as magnitudes and phases. {FROM_POLAR}")
    if (
        words
        and all(map(_LIST_OF_NUMBERS.match, words))
        and len(re.findall(r"[\s,;]+", words[0])) > 2
    ):
        raise InputError(
            f"column {column.title} holds a list of numbers in each cell, as a capture tool's own "
            "log does. Give each number a column of its own, or save the channels with np.save."
        )
