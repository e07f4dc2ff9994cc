"""Metrics that are arrays, events or distributions, against their own kept draws."""

import json
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

import mcsec
from mcsec.results.caveats import probabilities
from tests.checks import ROOT

DRAWS = 1500


def measured(h_r, power):
    """`level` has an entry for each antenna. The event `outage` is named as the rate's own is."""
    heard = power * abs(h_r) ** 2
    events = {"weak": heard[0] < 0.01, "outage": heard[0] < 0}
    return {"rate": jnp.log2(1 + heard[0]), "level": 10 * jnp.log10(heard), **events}


STUDY = {"scheme": measured, "metrics": ["level", "weak", "outage"], "distributions": ["level"]}
STUDY |= {"antennas": [1, 2], "power_db": [-5, 5], "draws": DRAWS, "keep": DRAWS}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("quantities") / "r.nc"
    mcsec.run(STUDY, output=path)
    return path


@pytest.fixture(scope="module")
def results(stored):
    return mcsec.load(stored)


def test_an_array_has_each_entrys_statistics_and_nan_where_a_cell_is_smaller(results):
    draws = results.sample_level
    assert draws.isnull().all("draw").sum() == 2
    xr.testing.assert_allclose(results.level_mean, draws.mean("draw"), rtol=1e-12)
    xr.testing.assert_allclose(results.level_stderr, draws.std("draw", ddof=1) / DRAWS**0.5)
    groups = draws.groupby(draws.draw % 32).sum(min_count=1).transpose(..., "draw")
    np.testing.assert_allclose(results.level_mean_groups, groups, rtol=1e-10)
    padding = results.sel(antennas=1, level_axis_0=1)
    assert all(x.isnull().all() for name, x in padding.items() if name.startswith("level"))


def test_a_distribution_is_that_of_the_draws(results):
    cells = results.sel(antennas=2)
    draws = cells.sample_level
    for found in cells.level_cdf, cells.level_outage:
        known = (draws <= found[found.dims[-1]]).mean("draw")
        np.testing.assert_array_equal(found, known.transpose(*found.dims))
    assert cells.level_value[0] < draws.min() < 0 < draws.max() <= cells.level_value[-1]


def test_an_event_has_the_binomial_interval_even_if_it_never_happened(results):
    cell = results.isel(antennas=0, power_db=0)
    count = int(cell.sample_weak.sum())
    assert cell.weak_mean == count / DRAWS > 0
    ends = [[cell.weak_low, cell.weak_high], [cell.outage_mean_low, cell.outage_mean_high]]
    np.testing.assert_allclose(ends, [binomtest(k, DRAWS).proportion_ci() for k in (count, 0)])
    assert cell.outage_low.dims == ("target_rate",)
    renamed = results.rename({f"weak_{x}": f"far_outage_{x}" for x in ("mean", "low", "high")})
    assert {*probabilities(renamed)} == {"outage", "level_outage", "far_outage_mean", "outage_mean"}


@pytest.mark.parametrize("sampling", ["random", pytest.param("sobol", marks=pytest.mark.slow)])
def test_it_grows_in_draws_and_shapes_as_a_fresh_run_does(tmp_path, sampling):
    last = STUDY | {"sampling": sampling}
    for study in last | {"antennas": [1], "draws": 700}, last | {"draws": 1001}, last:
        grown = mcsec.run(study, output=tmp_path / "r.nc", chunk=333)
    xr.testing.assert_allclose(grown, mcsec.run(last), rtol=1e-11)
    with pytest.raises(mcsec.InputError, match=r'distributions is \["level"\] there'):
        mcsec.run(last | {"distributions": None}, output=tmp_path / "r.nc")


@pytest.mark.slow
def test_a_new_distribution_counts_the_draws_again(stored, tmp_path):
    more = STUDY | {"distributions": ["weak", "level"]}
    grown = mcsec.run(more, output=shutil.copy(stored, tmp_path))
    xr.testing.assert_allclose(grown, mcsec.run(more), rtol=1e-11)


@pytest.mark.slow
def test_format_2_goes_on_with_the_same_draws_and_groups(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-2.nc", tmp_path)
    study = json.loads(mcsec.load(path).study) | {"draws": 700}
    xr.testing.assert_allclose(mcsec.run(study, output=path), mcsec.run(study), rtol=1e-9)


@pytest.mark.parametrize("sampling", ["random", pytest.param("sobol", marks=pytest.mark.slow)])
def test_a_precision_covers_events_and_warns_of_one_that_never_happens(sampling):
    study = STUDY | {"antennas": 1, "power_db": -5, "relative_error": 0.2, "draws": 20_000}
    with pytest.warns(mcsec.McsecWarning, match="1 of 1 values of outage_mean reached the cap"):
        results = mcsec.run(study | {"target_rate": 0.5, "sampling": sampling})
    assert results.draws == 20_000
    assert results.weak_low < 1 - np.exp(-0.01 * 10**0.5) < results.weak_high


def sized(h_r, size):
    return abs(h_r[0]) * jnp.ones(size or ())


def square(h_r, size):
    return abs(h_r[0]) * jnp.ones((size, size - 1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"size": 10**6}}, r"1,000,000 entries \(sized of .* limit is 2,048"),
        (
            {"parameters": {"size": 2000}, "power_db": list(np.linspace(0, 1, 501))},
            "1,000,000 in all",
        ),
        ({"parameters": {"size": 300}, "distributions": ["sized"]}, "distributions have 300"),
        ({"parameters": {"size": [0, 2]}}, r"shape \(\) in some cells and \(2,\) in others"),
        ({"parameters": {"size": 1}, "metrics": [square]}, "square .*empty"),
    ],
)
def test_what_is_too_large_or_fits_no_array_is_refused(keys, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run({"scheme": "mrt", "metrics": [sized], "draws": 10**12} | keys)


def extremes(h_r):
    power = abs(h_r[0]) ** 2
    return {"rate": power * 0, "inverse": 1 / power, "far": jnp.array([-1e30, 1e70]) * power}


@pytest.mark.slow
def test_a_mean_that_does_not_exist_and_values_past_the_cdf_are_warned_of():
    study = {"scheme": extremes, "metrics": ["inverse", "far"], "distributions": ["far"]}
    with pytest.warns(mcsec.McsecWarning) as heard:
        results = mcsec.run(study | {"power_db": 0, "draws": 50_000})
    assert ["carry the mean of inverse" in str(x.message) for x in heard] == [True, False]
    assert "far has values beyond" in str(heard[1].message)
    median = results.far_quantile.sel(probability=0.5)
    np.testing.assert_allclose(median, [-1e30 * np.log(2), np.nan], rtol=0.03)
    with pytest.warns(mcsec.McsecWarning, match="carry the mean of inverse"):
        mcsec.derive(results, lambda r: 2 * r.inverse_mean)
