from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs, read_vector
from mcsec.errors import InputError
from tests.files.fixtures import read_both


def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(item) for name, item in value.items()}
    if isinstance(value, tuple):
        structs = np.empty(len(value), [(field, object) for field in value[0]])
        for at, struct in enumerate(value):
            structs[at] = tuple(struct.values())
        return structs
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        for at, item in enumerate(value):
            cells[at] = for_scipy(item)
        return cells
    return value


@pytest.fixture(params=["v7", "v7.3"])
def save(request, save_v73):
    if request.param == "v7.3":
        return save_v73
    return lambda path, variables: scipy.io.savemat(path, for_scipy(variables))


def test_cells_and_structs(save, read, channels):
    h = channels(4, 3, 2)
    structs = [{"H": packet, "other": 2 * packet} for packet in h]
    save("a.mat", {"c": list(h), "s": {"inner": {"H": h}}, "many": tuple(structs), "cs": structs})
    for name in ("c", "s.inner.H", "many.H", "cs.H"):
        assert_array_equal(read(f"a.mat:{name}[1:, 2]"), h[1:, 2])
    with pytest.raises(InputError, match=r"many.H \(4, 3, 2\), many.other"):
        read("a.mat:many")
    with pytest.raises(InputError, match=r"no variable G.*s.inner.H \(4, 3, 2\)"):
        read("a.mat:G")


def test_structs_with_no_fields(save, read, channels):
    h = channels(3, 2)
    save("a.mat", {"options": {}, "run": {"H": h, "notes": [{}, {}]}, "lost": [h, {}]})
    assert_array_equal(read("a.mat:run.H"), h)
    assert_array_equal(read("a.mat:lost[0]"), h)
    for name, message in {"options": "no fields", "lost": "no array in packet 1"}.items():
        with pytest.raises(InputError, match=message):
            read(f"a.mat:{name}")


def test_ragged_cells_are_never_passed_over(save, read, channels):
    save("a.mat", {"c": [channels(n, 2) for n in (3, 3, 1, 3)], "carrier": channels(1, 1)})
    with pytest.raises(InputError, match=r"\(3, 2\) in packets 0-1, 3; \(1, 2\) in packet 2"):
        read("a.mat")


def test_an_index_picks_equal_pieces_of_ragged_cells(save, read, channels):
    cells = [channels(n, 2) for n in (3, 3, 1, 3)]
    save("a.mat", {"c": cells})
    assert_array_equal(read("a.mat:c[[0, 3]]"), np.vstack([cells[0], cells[3]]))
    assert_array_equal(read("a.mat:c[:, 0]"), [cell[0] for cell in cells])
    for index, message in {"[1:]": "ragged", "[..., 0]": "ragged", "[:, 1]": "outside"}.items():
        with pytest.raises(InputError, match=message):
            read(f"a.mat:c{index}")


def test_version_4_and_ascii(read, channels):
    h = channels(3, 2)
    scipy.io.savemat("v4.mat", {"H": h}, format="4")
    np.savetxt("ascii.mat", h.real)
    assert_array_equal(read("v4.mat"), h)
    assert_array_equal(read("ascii.mat"), h.real)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("words", "text"),
        (np.eye(2, dtype=bool), "true/false"),
        (scipy.sparse.eye(2), "sparse"),
        (np.empty((0, 0)), "empty"),
    ],
)
def test_not_channels(read, value, message):
    scipy.io.savemat("a.mat", {"H": value})
    with pytest.raises(InputError, match=message):
        read("a.mat:H")


@pytest.mark.parametrize(("offset", "byte"), [(176, 200), (145, 8)], ids=["type", "complex flag"])
def test_damage_that_would_crash_scipy(read, offset, byte):
    scipy.io.savemat("a.mat", {"H": np.ones((3, 2)), "G": np.ones((3, 2))})
    with Path("a.mat").open("r+b") as file:
        file.seek(offset)
        file.write(bytes([byte]))
    with pytest.raises(InputError, match="damaged"):
        read("a.mat:H")


def test_intel_5300(public):
    cut = [public / f"intel5300_{link}.npy" for link in "re"]
    whole = [f"{public}/intel5300.mat:csi_scaled[:, :, {antenna}, :]" for antenna in (0, 1)]
    with (
        open_pairs(*whole, antenna_axis=1, missing="error") as pairs,
        open_pairs(*cut, antenna_axis=None, missing="error") as expected,
    ):
        assert (pairs.count, pairs.antennas, pairs.digest) == (780, 2, expected.digest)
        assert_array_equal(read_both(pairs, 0, 780), [np.load(path) for path in cut])


def test_intel_5300_ragged(public, read):
    with pytest.raises(
        InputError, match=r"\(1, 3, 30\) in packets 0-9; \(2, 3, 30\) in packets 10"
    ):
        read(f"{public}/intel5300_ragged.mat:csi_scaled[:, :, 0, :]", 1)


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_complex_row_from_matlab(public, version):
    vector = read_vector(f"{public}/complex_v{version}.mat", "--h-r")
    assert_array_equal(vector, [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j])


def test_v73_from_matlab(public, read):
    path = public / "array_v7.3.mat"
    assert_array_equal(read(f"{path}:a2x2"), [[1, 3], [4, 2]])
    for name, message in {"": r"a1x2 \(1, 2\)", ":string": "text", ":empty": "empty"}.items():
        with pytest.raises(InputError, match=message):
            read(f"{path}{name}")
