"""The same 12 draws, as many programs and people save them."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning
from tests.files.fixtures import SAMPLES

CLEAN = np.array(
    [
        [complex(cell.replace("i", "j")) for cell in line.split(",")]
        for line in (SAMPLES / "clean_r.csv").read_text().split()
    ]
)


@pytest.mark.parametrize(
    ("name", "keys", "warning"),
    [
        ("parts_axis.npy", {"complex_axis": -1}, None),
        ("parts_unnamed.csv", {"complex_axis": -1, "complex_layout": "halves"}, None),
        ("part_*.csv", {"complex_axis": 0}, None),
        ("empty_struct.mat:run.H", {}, None),
        ("empty_struct.mat", {}, None),
        ("real_column.csv", {}, r"left out column 1.*\[:, 1:\]"),
        ("real_column.csv[:, 1:]", {}, None),
        ("summary_row.csv", {}, "left out line 14"),
        ("summary_row.csv[:-1]", {}, None),
        ("hash_labels.csv", {}, "took lines 2, 3"),
        ("other_columns.csv", {}, "'snr_db', 'angle', 'real_time'.*:h"),
        ("other_columns.csv:h", {}, None),
        *(
            (name, {}, None)
            for name in (
                *("legacy_encoding.csv", "odd_labels.csv", "month_names.csv", "cpp_complex.txt"),
                *("octave_text.mat:H", "octave_text.mat", "octave_hdf5.mat:H", "octave_hdf5.mat"),
                *("with_string.mat:H", "with_string.mat", "sheet.xlsx", "table.parquet"),
                *("snapshots/h*.npy", "groups.h5:snapshot_*/H", "ragged.mat:csi[:12]"),
            )
        ),
    ],
)
def test_same_as_the_clean_file(read, name, keys, warning):
    with pytest.warns(McsecWarning, match=warning) if warning else nullcontext():
        assert_array_equal(read(f"{SAMPLES}/{name}", None, **keys), CLEAN)


@pytest.mark.parametrize("name", ["parts_axis.npy", "parts_unnamed.csv"])
def test_parts_without_the_key_name_it(name):
    keys = {"antenna_axis": -1, "missing": "error"}
    with pytest.warns(McsecWarning, match="complex_axis = "):
        open_pairs(SAMPLES / name, SAMPLES / name, **keys).close()
    with pytest.raises(InputError, match="complex_axis"):
        open_pairs(SAMPLES / name, SAMPLES / "clean_e.npy", **keys)
