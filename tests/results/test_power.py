import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import gammainc, gammaincinv

from mcsec import InputError, McsecWarning, power_for

NAN = np.nan


def sweep(outages, powers=(0, 10, 20, 30), **attributes):
    return xr.Dataset({"outage": ("power_db", outages)}, {"power_db": list(powers)}, attributes)


def test_a_power_law_is_read_exactly_over_the_other_dimensions():
    powers = np.random.default_rng(0).permutation(np.arange(0.0, 61, 7.5))
    order = xr.DataArray([1, 2, 4], {"antennas": [2, 3, 5]})
    outage = 10 ** (-xr.DataArray(powers, {"power_db": powers}) * order / 10)
    results = outage.to_dataset(name="outage")
    needed = power_for(results)
    assert needed.dims == ("antennas",)
    assert_allclose(needed, 30 / order, rtol=1e-13)
    assert_allclose(power_for(results, [1e-2, 1e-5]), np.outer([20, 50], 1 / order), rtol=1e-13)
    assert_allclose(power_for(results.outage), needed)


@pytest.mark.parametrize(
    ("outages", "power"),
    [
        ([1, 1e-2, 1e-4, 0], 15),
        ([1, 1e-4, 1, 1e-6], 7.5),  # The first crossing.
        ([1, 1e-3, 1e-3, 0], 10),
        ([1e-3, 0, 0, 0], 0),
        ([1, NAN, 1e-4, NAN], 15),
        ([1, 1e-2, 0, 0], NAN),
        ([1, 0, 1e-2, 1e-4], NAN),
        ([1, 0.5, 0.1, 0.1], NAN),
        ([1e-4, 1e-5, 1e-6, 1e-7], NAN),
        ([NAN, 1e-4, 1e-5, 1e-6], NAN),
        ([NAN] * 4, NAN),
    ],
)
@pytest.mark.filterwarnings("ignore::mcsec.McsecWarning")
def test_only_a_crossing_between_two_outages_counts(outages, power):
    assert_allclose(power_for(sweep(outages), outage=1e-3), power)


def fading_curve(antennas, powers):
    """The outage of a link with no eavesdropper, whose gain is Gamma(antennas)."""
    return sweep(gammainc(antennas, 10 ** (-np.array(powers) / 10)), powers)


@pytest.mark.parametrize("powers", [[-20, 20], [-60, -20, 20, 60], [-10, 0]])
def test_cells_too_far_apart_get_a_warning(powers):
    with pytest.warns(McsecWarning, match=r"too far apart, such as power_db = -[12]0 and 2?0\."):
        power_for(fading_curve(4, powers), 0.1)


def test_an_answer_without_a_warning_is_close_and_fine_steps_get_none():
    rng = np.random.default_rng(0)
    for step in (1, 2, 3, 5, 10, 20):
        for antennas, level in zip(
            rng.integers(1, 9, 20), 10 ** rng.uniform(-5, -1, 20), strict=True
        ):
            powers = np.arange(rng.uniform(-40, -20), 80, step)
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                found = power_for(fading_curve(antennas, powers), level).item()
            truth = -10 * np.log10(gammaincinv(antennas, level))
            assert (warned and step > 3) or (not warned and abs(found - truth) < 0.75)


def test_units_follow_the_noise():
    assert power_for(sweep([1.0] * 4)).units == "dB"
    assert power_for(sweep([1.0] * 4, study='{"noise_db": -90}')).units == "dBm"


@pytest.mark.parametrize("level", [0, 1, 5.0, -1e-3, NAN, "1e-3", None, [], [[0.1]]])
def test_a_level_is_a_probability(level):
    with pytest.raises(InputError, match="above 0 and below 1"):
        power_for(sweep([1.0] * 4), level)


def test_power_must_be_swept():
    with pytest.raises(InputError, match="sweep of power_db"):
        power_for(sweep([1.0] * 4).sel(power_db=10))
    with pytest.raises(InputError, match="needs the dataset"):
        power_for("results.nc")
    with pytest.raises(InputError, match=r'sweep of gain_r_db .* along = "power_db"'):
        power_for(sweep([1.0] * 4), along="gain_r_db")


@pytest.mark.parametrize(("along", "sign"), [("gain_r_db", 1), ("gain_e_db", -1)])
def test_any_key_is_read_whichever_way_the_outage_goes(along, sign):
    gains = np.arange(-20.0, 21)
    results = fading_curve(2, gains).assign_coords(power_db=sign * gains).rename(power_db=along)
    needed = power_for(results, 1e-3, along=along)
    assert_allclose(needed, -sign * 10 * np.log10(gammaincinv(2, 1e-3)), atol=0.01)
    assert (needed.name, needed.long_name, needed.units) == (along, f"{along} needed", "dB")


def test_a_key_in_other_units_is_judged_by_its_own_scale():
    def outages(metres):
        return sweep(gammainc(4, np.square(metres) / 1e6), metres).rename(power_db="distance_r")

    found = power_for(outages(np.arange(100, 1001, 50)), 1e-3, "distance_r")
    assert_allclose(found, 1000 * gammaincinv(4, 1e-3) ** 0.5, atol=1)
    with pytest.warns(McsecWarning, match="more than 18, .* distance_r = 100 and 1000"):
        power_for(outages([100, 1000]), 1e-3, "distance_r")
