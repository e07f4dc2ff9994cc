import json
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcsec
from mcsec.engine import tallies
from tests.checks import ROOT, assert_same_numbers

STUDY = {"gain_e_db": [0, 0.2], "power_db": [-4, -2, 0, 2], "target_rate": 1, "draws": 6400}


def gap(r):
    return -r.rate_mean.diff("gain_e_db")


def outage_ratio(r):
    return r.outage.isel(gain_e_db=1) / r.outage.isel(gain_e_db=0)


def decibels(r):
    return mcsec.power_for(r, 0.2).diff("gain_e_db")


@pytest.fixture(scope="module")
def results():
    return mcsec.run(STUDY)


def test_the_interval_is_students_on_the_paired_draws():
    results = mcsec.run(STUDY | {"power_db": 0, "keep": 6400})
    differences = -results.sample_rate.diff("gain_e_db").values.ravel()
    found = mcsec.derive(results, gap, confidence=0.9).squeeze()
    known = stats.ttest_1samp(differences.reshape(-1, 32).mean(axis=0), 0).confidence_interval(0.9)
    np.testing.assert_allclose([found.low, found.high], known, rtol=1e-9)
    assert found.stderr == pytest.approx(stats.sem(differences), rel=0.3)
    assert found.stderr < results.rate_stderr.min() / 30
    assert found.value.long_name == "Difference in mean secrecy rate"


def test_with_few_draws_only_their_own_groups_count(results):
    few = mcsec.run(STUDY | {"draws": 7})
    found = mcsec.derive(mcsec.join({"few": few, "many": results}, "case"), lambda r: r.rate_mean)
    np.testing.assert_allclose(found.stderr[0], few.rate_stderr, rtol=1e-9)
    widths = ((found.high - found.value) / found.stderr).max(["gain_e_db", "power_db"])
    np.testing.assert_allclose(widths, stats.t.ppf(0.975, [6, 31]))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"sampling": "sobol"}, {"relative_error": 0.08, "draws": 10**6}])
def test_intervals_cover_a_difference_a_ratio_and_a_gain_in_decibels(keys):
    study = STUDY | {"gain_e_db": [0, 1], "draws": 16_384}
    truth = mcsec.run(study | {"sampling": "sobol", "draws": 4_000_000})
    runs = (mcsec.run(study | keys | {"seed": seed}).drop_dims("rate") for seed in range(1, 301))
    runs = mcsec.join(runs, "seed")
    assert runs.draws.min() < runs.draws.max() or "relative_error" not in keys
    for function in gap, outage_ratio, decibels:
        found, known = mcsec.derive(runs, function), function(truth)
        assert 0.92 <= ((found.low <= known) & (known <= found.high)).mean() <= 0.98


@pytest.mark.filterwarnings("ignore::FutureWarning")  # Of xr.concat's defaults.
def test_it_survives_selecting_concatenating_and_saving(results, tmp_path):
    known = mcsec.derive(results, decibels)
    assert known.value.units == "dB"
    results.to_netcdf(tmp_path / "copy.nc")
    parts = [mcsec.run(STUDY | {"gain_e_db": gain}) for gain in STUDY["gain_e_db"]]
    with xr.open_dataset(tmp_path / "copy.nc") as lazy:
        for same in lazy, xr.concat(parts, "gain_e_db"), results.transpose():
            np.testing.assert_allclose(
                mcsec.derive(same, decibels).high.squeeze(), known.high.item()
            )
    one = mcsec.derive(results.sel(power_db=0, target_rate=1), outage_ratio)
    assert one.low == mcsec.derive(results, outage_ratio).low.sel(power_db=0)


def test_few_events_are_warned_of_only_where_they_matter():
    results = mcsec.run(STUDY | {"power_db": [-4, -2, 0, 2, 40], "target_rate": [0, 1]})
    with pytest.warns(mcsec.McsecWarning, match="For 6 of the 10 values, .* under 100 events"):
        mcsec.derive(results, lambda r: r.outage.diff("gain_e_db"))
    mcsec.derive(results.sel(target_rate=1), decibels)
    mcsec.derive(results, gap)


def test_two_outages_that_hardly_differ_are_warned_of():
    results = mcsec.run(STUDY | {"power_db": [0, 1e-6], "target_rate": 1})
    with pytest.warns(mcsec.McsecWarning, match="differ on hardly any draw"):
        mcsec.derive(results, lambda r: r.outage.diff("power_db"))


@pytest.mark.parametrize(
    ("change", "function", "message"),
    [
        (None, lambda r: r.rate_quantile, "uses rate_quantile, .* target_rate"),
        (None, lambda r: r["positive_probability"], "Put 0 in target_rate"),
        (None, lambda r: xr.DataArray([1.0]), "uses no variable"),
        (None, lambda r: r.rate_mean > 1, "DataArray of bool"),
        (None, lambda r: r.rate_mean.values, "ndarray"),
        (None, lambda r: r.rate_mean.assign_coords(power_db=r.rate_mean.values[0]), "other cells"),
        (lambda x: mcsec.load(ROOT / "tests/data/format-1.nc"), lambda r: r.outage, "earlier"),
        (lambda x: x.rate_mean, gap, "needs the dataset"),
        (lambda x: x.isel(draw_group=0), gap, "dropped or selected"),
        (lambda x: x.assign(rate_mean=x.rate_mean * 20e6), gap, "changed after the run"),
    ],
)
def test_what_has_no_interval_is_refused(results, change, function, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.derive(change(results) if change else results, function)


@pytest.mark.slow
def test_an_earlier_file_grows_and_only_its_new_cells_have_groups(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1.nc", tmp_path)
    stored = mcsec.load(path)
    study = json.loads(stored.study) | {"gain_e_db": [stored.gain_e_db.item(), -7]}
    assert_same_numbers(mcsec.run(study, output=path), mcsec.run(study))
    grown = mcsec.run(study | {"draws": study["draws"] + 100}, output=path)
    with pytest.raises(mcsec.InputError, match=r"earlier release .*overwrite"):
        mcsec.derive(grown, lambda r: r.rate_mean.mean())
    new = mcsec.derive(grown, lambda r: r.rate_mean.sel(gain_e_db=-7))
    np.testing.assert_allclose(new.stderr, grown.rate_stderr.sel(gain_e_db=-7), rtol=0.4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, "too large"), pytest.param({"estimator": "rare"}, '"rare"', marks=pytest.mark.slow)],
)
def test_outages_without_groups_are_refused_and_means_are_not(results, keys, message, monkeypatch):
    monkeypatch.setattr(tallies, "MAX_GROUPED", 10)
    lacking = mcsec.run(STUDY | keys)
    np.testing.assert_allclose(mcsec.derive(lacking, gap).low, mcsec.derive(results, gap).low)
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.derive(lacking, decibels)
