import numpy as np
import pytest
import xarray as xr

import mcsec
from tests.checks import ROOT

STUDY = {"power_db": [0, 10], "draws": 2000}


@pytest.fixture(scope="module")
def parts():
    return mcsec.run(STUDY), mcsec.run(STUDY | {"gain_r_db": [-20, 20], "eps": 0.1})


def test_each_cell_keeps_its_numbers_and_a_cdf_is_exact_wherever_it_is_given(parts):
    joined, whole = mcsec.join(parts, "gain_r_db"), mcsec.run(STUDY | {"gain_r_db": [0, 20, -20]})
    assert joined.eps_r.values.tolist() == joined.eps.values.tolist() == [0.05, 0.1, 0.1]
    first = joined.sel(gain_r_db=0, rate=parts[0].rate)
    for name, values in parts[0].items():
        np.testing.assert_array_equal(first[name], values, err_msg=name)
    found, known = xr.align(joined.cdf.sel(gain_r_db=0).dropna("rate"), whole.cdf[:, 0])
    assert found.size > parts[0].cdf.size / 2
    np.testing.assert_array_equal(found, known)
    assert (joined.cdf[..., -1] == 1).all()


def test_labels_make_a_dimension_and_a_sweep_of_one_part_is_one_of_all(parts):
    earlier = mcsec.load(ROOT / "tests" / "data" / "format-1.nc")
    joined = mcsec.join({"b": parts[0], "a": parts[1], "old": earlier}, "case")
    assert joined.case.values.tolist() == ["b", "a", "old"]
    assert joined.rate_mean.count() == sum(x.rate_mean.size for x in (*parts, earlier))
    assert joined.felt_eps_r.sel(case="old").max() == earlier.eps_r


@pytest.mark.parametrize(
    ("keys", "dim", "message"),
    [
        ({}, "antennas", "Two of the results have antennas = 4"),
        ({}, "case", "case is no key or parameter"),
        ({"confidence": 0.9, "seed": 1}, "seed", "different values of confidence"),
        ({"noise_db": -3, "seed": 1}, "seed", "dBm"),
    ],
)
def test_what_would_mislead_is_refused(parts, keys, dim, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.join([parts[0], mcsec.run(STUDY | keys)], dim)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")  # Of xr.concat's defaults.
def test_one_eavesdropper_joins_several_and_each_cell_keeps_its_conditions():
    study = STUDY | {"scheme": "mrt", "keep": 2}
    parts = mcsec.run(study), mcsec.run(study | {"eavesdroppers": 2, "judged": "actual"})
    for joined in xr.concat(parts, "eavesdroppers"), mcsec.join(parts, "eavesdroppers"):
        np.testing.assert_array_equal(joined.rate_mean, [x.rate_mean for x in parts])
        assert joined.judged.values.tolist() == ["worst", "actual"]
        assert joined.judged_actual.values.tolist() == [[0, 0], [1, 1]]
    assert joined.h_e.isel(eavesdropper=1).count(["draw", "antenna"]).values.tolist() == [[0], [8]]
