import hashlib
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning
from mcsec.solver.limits import MAX_ANTENNAS
from tests.files.fixtures import read_both

pytestmark = pytest.mark.filterwarnings("ignore:.*holds only real numbers")


def pairs_of(h_r, h_e, antenna_axis=None, missing="error"):
    return open_pairs(h_r, h_e, antenna_axis=antenna_axis, missing=missing)


def test_skipping_keeps_pairs_together_under_random_access(channels, small_batches):
    h_r, h_e = channels(200, 3), channels(200, 3)
    h_r[[0, 7, 199], 1] = np.nan
    h_e[20:60, 2] = np.inf
    h_e[7] = 1e9
    kept = np.isfinite(h_r + h_e).all(axis=1)
    with pytest.warns(McsecWarning, match="43 of 200"):
        pairs = pairs_of(h_r, h_e, missing="skip")
    assert (pairs.count, pairs.skipped, pairs.antennas) == (157, 43, 3)
    assert (pairs.largest_r, pairs.largest_e) == (abs(h_r[kept]).max(), abs(h_e[kept]).max())
    for start, stop in [(150, 157), (0, 157), (17, 19), (18, 40), (5, 5), (157, 157)]:
        assert_array_equal(
            read_both(pairs, start, stop), [h_r[kept][start:stop], h_e[kept][start:stop]]
        )
    values = np.stack([h_r[kept], h_e[kept]], axis=1).tobytes()
    assert pairs.digest == hashlib.sha256((3).to_bytes(8, "little") + values).hexdigest()
    with pytest.raises(IndexError):
        pairs.read(0, 158)


def test_digest_ignores_the_sign_of_zero():
    assert pairs_of([0.0, 1], [1, 1]).digest == pairs_of([-0.0, 1], [1, 1]).digest


def test_one_nan_in_a_large_batch_is_located_in_the_users_array(channels):
    h = channels(3, 2, 50_000)
    h[2, 1, 49_001] = np.nan
    np.save("e.npy", h)
    with pytest.raises(InputError, match=r"channels_e \(e.npy.*index \[2, 1, 49001\].*skip"):
        pairs_of(np.ones(3), "e.npy[:, 1, ::-1]", antenna_axis=0)


def test_one_draw_is_paired_with_all(channels, small_batches):
    h_r, h_e = channels(40, 2), channels(2)
    assert_array_equal(read_both(pairs_of(h_r, h_e), 0, 40), [h_r, np.tile(h_e, (40, 1))])


def test_zero_and_tiny_channels_are_kept_exactly(channels):
    tiny = 1e-5 * channels(4, 2)
    pairs = pairs_of(tiny, np.zeros((4, 2)))
    assert_array_equal(pairs.read(0, 4)[0], tiny)
    assert (pairs.count, pairs.largest_e) == (4, 0)


def test_neither_input_nor_later_reads_are_aliased():
    h = np.ones((3, 2), complex)
    pairs = pairs_of(h, h)
    pairs.read(0, 3)[0][:] = 7
    assert (h == 1).all() and (pairs.read(0, 3)[0] == 1).all()


@pytest.mark.parametrize("shape", [(4, 1), (9, 4, 1)])
def test_column_vectors_ask_for_the_axis(read, shape):
    with pytest.raises(InputError, match=f"4 antennas.*antenna_axis = {len(shape) - 2}"):
        read(np.ones(shape), None)
    assert read(np.ones(shape), -1).shape[1] == 1


def test_wide_matrix_warns_unless_the_axis_is_given(read):
    with pytest.warns(McsecWarning, match="4 draws of 100 antennas.*antenna_axis"):
        read(np.ones((4, 100)), None)
    assert read(np.ones((4, 100)), -1).shape == (4, 100)
    assert read(np.ones((1, 100)), None).shape == (1, 100)


def test_draws_laid_out_differently_warn(channels):
    with pytest.warns(McsecWarning, match=r"\(3, 5\) and \(5, 3\)"):
        pairs_of(channels(3, 5, 2), channels(5, 3, 2), -1)
    h = xr.DataArray(channels(3, 3, 2), dims=["time", "tone", "antenna"])
    with pytest.warns(McsecWarning, match="'tone', 'time'"):
        pairs_of(h, h.T)


def test_antenna_limit_comes_from_the_shape():
    with pytest.raises(InputError, match=f"limit is {MAX_ANTENNAS}.*antenna_axis"):
        pairs_of(np.broadcast_to(np.nan, (10**6, 10**7)), [1])


@pytest.mark.parametrize(
    ("h_e", "message"),
    [
        (np.ones((3, 3)), "3 draws of 2 antennas and 3 draws of 3"),
        (np.ones((4, 2)), "same number of draws"),
        ([], "empty"),
        ([[1, 2], [3], [4, 5]], r"ragged.*\(1,\) in packet 1"),
        ([["1", "2"]], "text"),
        ([[1, 2], [3, None], [5, 6]], r"index \[1, 1\]"),
        (np.ones((3, 2), bool), "true/false"),
        ({"h": [1, 2]}, "dict"),
        (np.ma.masked_equal([[1, 2], [3, 4], [5, 6]], 5), r"index \[2, 0\]"),
        ([np.ma.masked_equal([1, 2], 2)], r"index \[0, 1\]"),
        ("", "no file is named"),
    ],
)
def test_faults_name_the_key(h_e, message):
    with pytest.raises(InputError, match=f"channels_e.*{message}"):
        pairs_of(np.ones((3, 2)), h_e)


def test_bad_axis_index_and_nothing_left(read):
    np.save("a.npy", np.full((3, 2), np.nan))
    for source, axis, message in [
        ("a.npy", 2, "axes 0 to 1"),
        ("a.npy[3]", -1, "count from 0"),
        ("a.npy[0, 0, 0]", -1, "3 axes"),
        ("a.npy[3:]", -1, "selects nothing"),
        ("a.npy:H", -1, "no name"),
        ("a.npy", -1, "every pair"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source, axis, "skip")


def test_python_objects(read):
    import jax.numpy as jnp

    h = [[1, 2], [3, 4], [5, 0.5]]
    labelled = xr.DataArray(np.transpose(h), dims=["antenna", "time"])
    exact = [[Fraction(value) for value in row] for row in h]
    for source in (h, exact, jnp.array(h), jnp.array(h, jnp.bfloat16), pd.DataFrame(h), labelled):
        assert_array_equal(read(source, None), h)
    assert_array_equal(read(labelled, 1), np.transpose(h))


def test_libraries_load_only_when_a_file_needs_them():
    np.save("a.npy", np.ones(2))
    code = (
        "import sys; from mcsec.channels.own import read_vector; read_vector('a.npy', 'h');"
        "print(*{'jax', 'h5py', 'netCDF4', 'scipy.io', 'pandas', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
