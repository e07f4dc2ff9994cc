"""A table's columns as arrays of draws by antennas."""

import numpy as np

from mcsec.errors import InputError
from mcsec.files.notation import Index, IndexItem
from mcsec.files.stored import Catalog, Stored, combine
from mcsec.files.tables.columns import Table, titles
from mcsec.files.tables.names import DEFAULT_FAMILY, polar_names
from mcsec.files.tables.roles import Antenna, by_family, find_antennas, is_complex, name_of
from mcsec.files.tables.spelling import check_spelling
from mcsec.files.tables.strays import doubt_first_row, without_strays
from mcsec.files.tables.summaries import leave_out_summaries


def variables_of(table: Table, asked: str | None, index: Index) -> Catalog:
    """`asked` and `index` are the user's, and settle what would otherwise be guessed."""
    rows, columns = _rows_and_columns(index)
    leave_out_summaries(table, rows)
    antennas, others = find_antennas(table)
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

    # Any other group of columns is there for the asking.
    groups = by_family(antennas) | by_family([(column,) for column in others]) | families
    if asked and asked.lower() in groups:
        return {asked: _variable(table, groups[asked.lower()])}
    return {name: _variable(table, family) for name, family in families.items()}


def _rows_and_columns(index: Index) -> tuple[IndexItem, IndexItem]:
    """What the index says of each, with None where it says nothing."""
    items: list[IndexItem] = [item for item in index if item is not None]
    if ... in items:
        gap = items.index(...)
        items[gap : gap + 1] = [None] * (3 - len(items))
    rows, columns, *_ = *items, None, None
    return rows, columns


def _families(table: Table, antennas: list[Antenna], picked: IndexItem) -> dict[str, list[Antenna]]:
    """Columns left, middle and right are three antennas, where hr0 and he0 are two variables."""
    names = [name_of(antenna) for antenna in antennas]
    if any(name.names_a_family and name.words[:1] != ("unnamed",) for name in names):
        is_only_numbered = not any(word.isalpha() for name in names for word in name.words)
        if not is_only_numbered or len(antennas[0]) == 2:
            return by_family(antennas)
        antennas = by_family(antennas)[DEFAULT_FAMILY]
    if all(len(antenna) == 1 for antenna in antennas):
        columns = without_strays(table, [column for (column,) in antennas], picked)
        antennas = [(column,) for column in columns]
    return {DEFAULT_FAMILY: antennas}


def _variable(table: Table, antennas: list[Antenna]) -> Stored:
    magnitudes, phases = polar_names(column.name.text for column in table.columns if column.name)
    polar = [
        antenna[0]
        for antenna in antennas
        if name_of(antenna).text in magnitudes + phases and not is_complex(antenna)
    ]
    check_spelling(table, [column for antenna in antennas for column in antenna])
    array = np.stack([_values(antenna) for antenna in antennas], axis=1)
    lines, unit = table.lines, table.unit  # The cells needn't stay in memory.
    gaps = np.searchsorted(lines, table.empty_lines).tolist()
    return Stored(
        array.shape,
        array.__getitem__,
        origin=lambda row: f"{unit} {lines[row]}",
        empty_rows=tuple(row for row in gaps if row < len(lines)),
        is_complex=any(map(is_complex, antennas)),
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
