from pathlib import Path

import numpy as np
import pytest

from mcsec.errors import InputError
from mcsec.files.address import Address, anchor, parse_address

ALL = slice(None)


@pytest.mark.parametrize(
    ("text", "file", "variable", "index"),
    [
        ("h.npy", "h.npy", None, ()),
        ("h.npy[::2, -1]", "h.npy", None, (slice(None, None, 2), -1)),
        (r"C:\data\csi.mat:H[:, 0]", r"C:\data\csi.mat", "H", (ALL, 0)),
        (r"C:\data\csi", r"C:\data\csi", None, ()),
        ("C:/data/csi", "C:/data/csi", None, ()),
        (r"\\server\share\csi.MAT:s.dat", r"\\server\share\csi.MAT", "s.dat", ()),
        ("run[1]/12:30.npy", "run[1]/12:30.npy", None, ()),
        ("a.h5:/run/H[..., [0, 2]]", "a.h5", "/run/H", (..., [0, 2])),
        ("dump.bin:H", "dump.bin", "H", ()),
    ],
)
def test_parse(text, file, variable, index):
    assert parse_address(text) == Address(Path(file), variable, index)


@pytest.mark.parametrize(
    "index", ["[open('made', 'w')]", "[1+1]", "[1:end]", "[::0]", "[]", "[0][1]", "[[0], [1]]"]
)
def test_index_is_never_evaluated(index):
    with pytest.raises(InputError, match="index"):
        parse_address("h.npy" + index)
    assert not Path("made").exists()


def test_anchor(tmp_path):
    assert anchor("a.mat:g/H[:, 0]", tmp_path) == f"{tmp_path / 'a.mat'}:g/H[:, 0]"
    assert anchor("a.npy[0]", Path("study")) == f"{tmp_path / 'study' / 'a.npy'}[0]"
    assert anchor("~/a.npy", tmp_path) == str(Path.home() / "a.npy")
    assert anchor(r"C:\data\csi.mat:H[:, 0]", tmp_path) == r"C:\data\csi.mat:H[:, 0]"


def test_existing_file_wins_over_notation(read):
    Path("h[1]").write_text("0.5,2\n")
    np.testing.assert_array_equal(read("h[1]"), [[0.5, 2]])
