from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcsec.errors import InputError
from tests.files.fixtures import SAMPLES

H = (np.arange(1, 25) + 0.25j * np.arange(24, 0, -1)).reshape((4, 3, 2), order="F")
M = H[:, :, 0]
IN_BOTH = {"H": H, "M": M, "I": M.real, "z": [[1 + 2j]], "c2": [[1, 2], [3, 4]], "s.H": M}
IN_BOTH |= {"s.inner.H": H, "many": [np.arange(1, 13)]}
IN_TEXT = {"S": M, "G": M, "D": np.eye(2), "last": M, "c": [M, 2 * M, 3 * M], "sa.H": [M, 2 * M]}


@pytest.mark.parametrize(("form", "variables"), [("text", IN_BOTH | IN_TEXT), ("hdf5", IN_BOTH)])
def test_each_kind_of_variable(read, form, variables):
    file = SAMPLES / f"kinds_octave_{form}.mat"
    for name, value in variables.items():
        assert_array_equal(read(f"{file}:{name}").ravel(), np.ravel(value), err_msg=name)
    assert_array_equal(read(f"{file}:H[:, :, 1]"), H[:, :, 1])
    faults = {"sp": "sparse", "b": "true/false", "e": "empty", "s.note": "text", "x": "no variable"}
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            read(f"{file}:{name}")


def test_a_short_char_matrix_beside_the_channels(read):
    assert_array_equal(read(SAMPLES / "kinds_octave_chars.mat"), [[1 + 2j, 3], [4, 5j], [6, 7]])


@pytest.mark.parametrize("end", [b"\r\n", b"\r"])
def test_text_with_other_line_ends(read, end):
    Path("a.mat").write_bytes((SAMPLES / "octave_text.mat").read_bytes().replace(b"\n", end))
    assert_array_equal(read("a.mat:H"), read(f"{SAMPLES}/octave_text.mat:H"))


def test_text_cut_short(read):
    Path("a.mat").write_bytes((SAMPLES / "octave_text.mat").read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read("a.mat:H")


def test_a_matlab_string_is_named_as_one(read):
    with pytest.raises(InputError, match="object, of class string"):
        read(f"{SAMPLES}/with_string.mat:note")
