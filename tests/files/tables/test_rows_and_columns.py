"""No row or column of numbers is left out, or taken for a channel, without a word."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcsec.errors import McsecWarning

RNG = np.random.default_rng(5)
H = RNG.normal(size=(12, 6)).round(3).view(complex)
PARTS = H.view(float).tolist()
NAMES = ["re0", "im0", "re1", "im1", "re2", "im2"]


def saved(rows, encoding="utf-8"):
    with Path("h.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows(rows)
    return "h.csv"


def labelled(labels):
    return [["label", *NAMES], *([label, *row] for label, row in zip(labels, PARTS, strict=True))]


def with_column(at, column):
    return [[*row[:at], x, *row[at:]] for x, row in zip(column, H.tolist(), strict=True)]


@pytest.mark.parametrize(
    "label",
    [
        *(
            "3, east wing",
            "12",
            "1st",
            "0.5",
            "75 ℃, 26 µm",
            "**a**",
            "two\nlines",
            "一楼，东",
            "i",
        ),
        *("\x1b[31mred\x1b[0m", "a\0\0", "“", '5" dish', "a;b|c", "NA", "", "Max", "(1.5, 2)"),
    ],
)
def test_any_label(read, label):
    assert_array_equal(read(saved(labelled([label, *["desk"] * 11]))), H)


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp949", "big5"])
def test_labels_in_code_pages(read, encoding):
    assert_array_equal(read(saved(labelled(["東京", "表示", "大門"] * 4), encoding)), H)


def test_labels_that_only_sound_like_summaries(read):
    assert_array_equal(read(saved(labelled(["good", "good", "average"] * 4))), H)


@pytest.mark.parametrize(
    "column",
    [
        2.4e9 + 1e5 * np.arange(12),
        np.arange(12),
        np.sort(RNG.random(12)),
        RNG.normal(-40, 3, 12),
        RNG.integers(1, 4, 12),
        [2.4] * 12,
        np.arange(12) + 0j,
    ],
)
@pytest.mark.parametrize(("at", "index"), [(0, "1:"), (1, "[0, 2, 3]"), (3, ":3")])
def test_real_column_beside_complex_ones(read, column, at, index):
    saved(with_column(at, column))
    with pytest.warns(McsecWarning, match=f"left out column {at + 1}") as caught:
        assert_array_equal(read("h.csv"), H)
    assert f"[:, {index}]" in str(caught[0].message)
    assert_array_equal(read(f"h.csv[:, {index}]"), H)
    assert_array_equal(read("h.csv[:, :]"), np.insert(H, at, column, axis=1))


@pytest.mark.parametrize("column", [abs(H[:, 0]), np.ones(12)])
def test_a_real_reference_antenna_is_kept(read, column):
    with pytest.warns(McsecWarning, match="took column 1"):
        assert_array_equal(read(saved(with_column(0, column))), np.column_stack([column, H]))


def test_strays_among_real_columns(read):
    with pytest.warns(McsecWarning, match="left out column 1, which numbers the rows"):
        assert_array_equal(read(saved([n, *row] for n, row in enumerate(PARTS))), PARTS)
    saved([0.1 * n, 2.4e9, *row] for n, row in enumerate(PARTS))
    with pytest.warns(McsecWarning, match=r"took columns 1, 2.*\[:, 2:\]"):
        read("h.csv", complex_axis=1)
    assert_array_equal(read("h.csv[:, 2:]", complex_axis=1), H)


@pytest.mark.parametrize("name", ["h", "phase", "rssi_0", "imag_rejection", "x", "real_time", ""])
def test_named_column_beside_parts(read, name):
    saved([[*NAMES, name], *([*row, -row[0]] for row in PARTS)])
    with pytest.warns(McsecWarning, match="left out column"):
        assert_array_equal(read("h.csv"), H)
    assert_array_equal(read("h.csv:h"), H)


@pytest.mark.parametrize("labels", [["Total"], ["合计"], ["Mean", "Std dev"], ["Sum of all rows"]])
def test_labelled_summaries(read, labels):
    saved(labelled(range(12)) + [[label, *range(6)] for label in labels])
    with pytest.warns(McsecWarning, match="left out lines? 14"):
        assert_array_equal(read("h.csv"), H)


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_unlabelled_summary(read, summary):
    rows = np.vstack([H, summary(H, axis=0).round(4)])
    with pytest.warns(McsecWarning, match="left out line 13"):
        assert_array_equal(read(saved(rows.tolist())), H)
    assert_array_equal(read("h.csv[0:]"), rows)
    with pytest.warns(McsecWarning, match="takes line 13"):
        read("h.csv[2:]")


def test_column_of_totals_and_row_of_frequencies(read):
    with pytest.warns(McsecWarning, match="left out column 4, the sum"):
        assert_array_equal(read(saved(with_column(3, H.sum(axis=1).round(3)))), H)
    with pytest.warns(McsecWarning, match="took line 1"):
        read(saved([[2.4, 2.5, 2.6], *H.tolist()]))


def test_ordinary_channels_lose_nothing(read, channels):
    tables = [channels(rows, columns) for rows in (5, 9, 30) for columns in (1, 2, 3)]
    tables += [np.tile(0.1 * H[0], (9, 1)), H[0] + 1e-9 * H, np.vstack([H, -H, 0 * H[:1]])]
    tables += [channels(5000, 2) * np.logspace(0, -60, 5000)[:, None]]
    for h in tables:
        assert_array_equal(read(saved(h.tolist())), h)


@pytest.mark.parametrize("mark", ["# ", "#", "%"])
def test_rows_that_were_commented_out(read, mark):
    for rows in (labelled(f"spot {n}" for n in range(12)), [NAMES, *map(list, PARTS)]):
        rows[3][0] = f"{mark}{rows[3][0]}"
        with pytest.warns(McsecWarning, match="left out the numbers in line 4"):
            assert_array_equal(read(saved(rows)), np.delete(H, 2, axis=0))


def test_a_short_first_row_is_not_a_silent_title(read):
    rows = labelled("abcdefghijkl")
    rows[1] = rows[1][:2]
    with pytest.warns(McsecWarning, match="left out line 2"):
        assert_array_equal(read(saved(rows)), H[1:])


def test_stray_quotes_swallow_no_rows(read):
    rows = labelled(['"a', "b", 'c"', *"defghijkl"])
    Path("h.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert_array_equal(read("h.csv"), H)
