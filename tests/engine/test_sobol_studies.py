"""Studies with sampling = "sobol"."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import exp1
from scipy.stats import sem

import mcsec
from mcsec.engine.scheduling.cluster import local_cluster
from tests.checks import assert_same_numbers

STUDY = {"sampling": "sobol", "power_db": [0, 10], "target_rate": [2.0, 0.5], "draws": 5001}
RICIAN = {"k_factor_r": 5, "k_factor_e": 2, "angle_e_deg": 30, "antenna_correlation": 0.3}
RANDOM = {"sampling": "random"}


def assert_same_errors_too(found, known):
    assert_same_numbers(found, known)
    names = [name for name in known if name.endswith(("_stderr", "_low", "_high"))]
    xr.testing.assert_allclose(found[names], known[names].reindex_like(found[names]), rtol=1e-7)


def assert_agrees_with_random_draws(study):
    sobol, random = mcsec.run(study), mcsec.run(study | RANDOM | {"keep": 0})
    error = np.hypot(sobol.rate_stderr, random.rate_stderr)
    assert (abs(sobol.rate_mean - random.rate_mean) < 4 * error).all()
    np.testing.assert_allclose(sobol.rate_std, random.rate_std, rtol=0.08)
    return sobol, (random.rate_stderr / sobol.rate_stderr) ** 2


def assert_errors_are_the_sequences_spread(results, name="rate"):
    kept = results[f"sample_{name}"].transpose(..., "draw")
    means = kept.values.reshape(*kept.shape[:-1], -1, 32).mean(axis=-2)
    found = results[f"{name}_stderr"].transpose(*kept.dims[:-1])
    np.testing.assert_allclose(found, sem(means, axis=-1), rtol=1e-7, atol=1e-14)


@pytest.mark.slow
def test_the_variance_falls_ten_thousand_times_and_an_outages_twenty():
    study = STUDY | {"power_db": 10 * np.log10(3), "eps": 0.1, "target_rate": 1.0, "draws": 2**20}
    sobol, gain = assert_agrees_with_random_draws(study)
    assert gain > 10_000
    outage, width = sobol.outage.item(), (sobol.outage_high - sobol.outage_low).item()
    assert outage * (1 - outage) / 2**20 / (width / (2 * 1.96)) ** 2 > 20


@pytest.mark.parametrize(
    ("seeds", "least", "most"),
    [(20, 0.8, 1), pytest.param(200, 0.91, 0.99, marks=pytest.mark.slow)],
)
def test_intervals_cover_the_closed_form_of_one_antenna(seeds, least, most):
    power = 10.0
    mean = (np.exp(1 / power) * exp1(1 / power) - np.exp(2 / power) * exp1(2 / power)) / np.log(2)
    outage = 1 - np.exp(-1 / power) / 3
    study = STUDY | {"antennas": 1, "eps": 0, "power_db": 10, "target_rate": 1.0, "draws": 30_001}
    runs = [mcsec.run(study | {"seed": seed}) for seed in range(seeds)]
    assert least <= np.mean([abs(r.rate_mean - mean) < 2.04 * r.rate_stderr for r in runs]) <= most
    assert least <= np.mean([r.outage_low <= outage <= r.outage_high for r in runs]) <= most


def test_chunks_resuming_and_growing_change_nothing(tmp_path):
    path, larger = tmp_path / "r.nc", STUDY | {"antennas": [4, 2], "draws": 7003}
    assert_same_errors_too(mcsec.run(STUDY, chunk=777, output=path), mcsec.run(STUDY))
    for change in ({}, {"target_rate": [0.5, 2.0], "draws": 7100}, {"target_rate": [2, 1, 0.5]}):
        larger |= change
        assert_same_errors_too(mcsec.run(larger, chunk=1001, output=path), mcsec.run(larger))
    with pytest.raises(mcsec.InputError, match="sampling"):
        mcsec.run(larger | RANDOM, output=path)


def test_a_precision_is_reached_sooner_and_at_one_place_for_any_chunk():
    study = STUDY | {"target_rate": 2.0, "relative_error": 0.01, "draws": 1e8}
    results = mcsec.run(study)
    assert ((results.outage_high - results.outage_low) / 2 <= 0.01 * results.outage).all()
    assert (4 * results.draws < mcsec.run(study | RANDOM).draws).sel(power_db=10)
    assert_same_errors_too(mcsec.run(study, chunk=10_001), results)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"estimator": "rare"}, "rare"),
        ({"fading": lambda key: None}, "fading function"),
        ({"channels_r": [1, 2j], "channels_e": [1j, 0]}, "channels_r"),
    ],
)
def test_it_is_refused_where_it_cannot_hold(keys, cause):
    with pytest.raises(mcsec.InputError, match=f"sobol.*{cause}"):
        mcsec.run(STUDY | keys)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "least_gain"), [({}, 100), (RICIAN, 10)])
def test_kept_channels_are_the_points_that_were_counted(keys, least_gain):
    results, gain = assert_agrees_with_random_draws(STUDY | keys | {"draws": 8192, "keep": 8192})
    assert (gain > least_gain).all()
    assert_errors_are_the_sequences_spread(results)
    known = mcsec.solve(results.h_r.values[:9], results.h_e.values[:9], eps=0.05, power_db=10).rate
    np.testing.assert_allclose(results.sample_rate.sel(power_db=10)[:9], known, atol=1e-10)


def half(h_r, power):
    return {"beam": h_r, "signal_power": power / 2, "spare": abs(h_r[0]) ** 2}


@pytest.mark.slow
def test_a_users_scheme_and_metric_with_actual_errors_and_several_eavesdroppers():
    study = STUDY | {"scheme": {"MRT": "mrt", "Half": half}, "judged": "actual", "draws": 2048}
    results = mcsec.run(study | {"eavesdroppers": 2, "metrics": ["spare"], "keep": 2048})
    for name in ("rate", "spare"):
        assert_errors_are_the_sequences_spread(results, name)
    assert results.spare_stderr.sel(scheme="MRT").isnull().all()
    gains = abs(results.h_e) ** 2
    np.testing.assert_allclose(gains.mean("draw"), 1, atol=0.08)


@pytest.mark.slow
def test_metrics_grow_on_a_worker(tmp_path):
    study = STUDY | {"metrics": ["rate_r", "rate_e"]}
    mcsec.run(STUDY | {"draws": 999}, output=tmp_path / "r.nc")
    mcsec.run(study, output=tmp_path / "r.nc")
    study |= {"draws": 9000}
    with local_cluster(1) as client:
        grown = mcsec.run(study, output=tmp_path / "r.nc", client=client, chunk=700)
    assert_same_errors_too(grown, mcsec.run(study))


@pytest.mark.slow
def test_float32_has_the_same_points_and_owns_up_to_its_rounding():
    study = STUDY | {"power_db": 10, "draws": 2**25}
    single, double = mcsec.run(study | {"dtype": "float32"}), mcsec.run(study)
    assert abs(single.rate_mean - double.rate_mean) < 2 * single.rate_stderr < 1e-6


@pytest.mark.slow
def test_a_batch_need_not_be_a_multiple_of_the_sequences(monkeypatch):
    known = mcsec.run(STUDY)
    monkeypatch.setattr("mcsec.tuning._fitted", lambda *arguments: 45)
    assert_same_errors_too(mcsec.run(STUDY, chunk=1001), known)
