"""Studies with several eavesdroppers. Most share the program for 4 antennas and up to 3 of them."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import mcsec
from mcsec.schemes import optimal
from mcsec.schemes.fixed import MaximumRatio
from tests.checks import assert_same_numbers
from tests.oracles import normal_channels, several_beam_rate, study_rows

THREE = {"eavesdroppers": 3, "power_db": 10, "draws": 600}


# tests/solver has the rates of every shape. These show that studies pad K, and pass m on.
ROWS = [
    row
    for row in study_rows("several")
    if row[0]["antennas"] == "4" and row[0]["eavesdroppers"] != "8"
]


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "known"), ROWS)
def test_reference_values(keys, known):
    results = mcsec.run(keys | {"draws": 20_000, "target_rate": 1}).squeeze()
    assert abs(results.rate_mean - known["rate_mean"]) < 4 * np.hypot(
        results.rate_stderr, known["rate_stderr"]
    )
    assert abs(results.outage - known["outage_at_1"]) < 4 * 1.9 * known["outage_stderr"]
    assert results.audit_max_error < 1e-9
    assert results.unproved_draws == 0


@pytest.fixture(scope="module")
def swept():
    keys = {"scheme": ["robust", "nominal", "mrt", "zf", "perfect"], "eavesdroppers": [1, 2, 3]}
    return mcsec.run(THREE | keys | {"eps_r": 0.1, "eps_e": 0.2, "gain_e_db": -3, "keep": 600})


@pytest.mark.slow
def test_one_eavesdropper_in_a_sweep_is_the_explicit_solution(swept):
    keys = {"eps_r": 0.1, "eps_e": 0.2, "gain_e_db": -3, "power_db": 10, "draws": 600, "keep": 600}
    alone, among = mcsec.run(keys), swept.sel(eavesdroppers=1, scheme="robust")
    assert_same_numbers(alone, among)
    np.testing.assert_array_equal(alone.h_e, among.h_e[:, 0, 0])


@pytest.mark.slow
def test_draws_nest_and_kept_ones_are_padded(swept):
    h_e = swept.h_e
    assert h_e.dims == ("eavesdroppers", "draw", "eavesdropper", "eavesdropper_antenna", "antenna")
    assert h_e[1, :, 2].isnull().all()
    np.testing.assert_allclose(h_e[0, :, :1], h_e[2, :, :1], atol=1e-14)
    np.testing.assert_allclose(h_e[1, :, :2], h_e[2, :, :2], atol=1e-14)
    assert (swept.sample_rate.sel(scheme="robust").diff("eavesdroppers") < 1e-9).all()


@pytest.mark.slow
def test_every_rate_is_what_its_beam_guarantees(swept):
    for count in (2, 3):
        for scheme in swept.scheme.values:
            cell = swept.sel(eavesdroppers=count, scheme=scheme)
            eps = (0, 0) if scheme == "perfect" else (0.1, 0.2)
            h_r, h_e = cell.h_r.values, cell.h_e.values[:, :count]
            known = several_beam_rate(cell.beamformer.values, h_r, h_e, *eps, 10)
            np.testing.assert_allclose(cell.sample_rate, known, atol=1e-10)
    rates = swept.sample_rate
    assert (rates.sel(scheme="perfect") >= rates.sel(scheme="robust") - 1e-9).all()
    assert (rates.sel(scheme="robust") >= rates.sel(scheme=["nominal", "mrt", "zf"]) - 1e-9).all()


@pytest.mark.slow
def test_the_baselines_are_what_they_say(swept):
    three = swept.sel(eavesdroppers=3)
    h_r, h_e, beams = three.h_r.values, three.h_e.values, three.beamformer
    nulls = np.array([scipy.linalg.null_space(g[:, 0].conj())[:, 0] for g in h_e])
    for scheme, known in ("zf", nulls), ("mrt", h_r / np.linalg.norm(h_r, axis=1, keepdims=True)):
        np.testing.assert_allclose(
            abs(np.sum(known.conj() * beams.sel(scheme=scheme).values, 1)), 1
        )
    np.testing.assert_allclose(beams.sel(scheme="nominal"), beams.sel(scheme="perfect"), atol=1e-12)


@pytest.mark.slow
def test_chunks_sweeps_stopping_and_extending_change_nothing(tmp_path):
    keys = THREE | {"power_db": [-5, 0], "relative_error": 0.04, "target_rate": 1, "draws": 10**5}
    whole = mcsec.run(keys)
    assert whole.draws.max() < 10**5
    assert_same_numbers(mcsec.run(keys, chunk=777), whole)
    among = mcsec.run(keys | {"eavesdroppers": [2, 3], "power_db": 0})
    assert_same_numbers(among.sel(eavesdroppers=3), whole.sel(power_db=0))
    with pytest.warns(mcsec.McsecWarning, match="reached the cap") as caught:
        mcsec.run(keys | {"draws": 501}, output=tmp_path / "r.nc")
    assert "rare" not in str(caught[0].message)
    assert_same_numbers(mcsec.run(keys, output=tmp_path / "r.nc"), whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k_e", "rho", "kappa"), [(0, 0, 0), (2, 0.6, 0.5)], ids=["rayleigh", "rician"]
)
def test_each_antenna_follows_the_eavesdroppers_keys(k_e, rho, kappa):
    count = 20_000
    keys = {"k_factor_e": k_e, "antenna_correlation": rho, "link_correlation": kappa, "eps": 0.1}
    keys |= {"eavesdroppers": 2, "eavesdropper_antennas": 2, "antennas": 3, "scheme": "mrt"}
    keys |= {"uncertainty": ["relative", "gaussian"], "power_db": 0, "gain_e_db": -10}
    results = mcsec.run(keys | {"draws": count, "keep": count})
    h_r, h_e, k = results.h_r.values, results.h_e.values, np.arange(3)
    mean = np.sqrt(k_e / (k_e + 1)) * np.exp(0.5j * np.pi * k)
    w = np.hstack([h_r, ((h_e * 10**0.5 - mean) * np.sqrt(k_e + 1)).reshape(count, -1)])
    links = np.full((5, 5), kappa**2, float)
    links[0] = links[:, 0] = kappa
    np.fill_diagonal(links, 1)
    known = np.kron(links, rho ** abs(k[:, None] - k))
    np.testing.assert_allclose(w.T @ w.conj() / count, known, atol=4.5 / np.sqrt(count))

    radii = {
        "relative": (0.1 * np.linalg.norm(h_r, axis=1), 0.1 * np.linalg.norm(h_e, axis=(2, 3))),
        "gaussian": 0.1 * np.sqrt(scipy.stats.gamma.ppf(0.95, [3, 6])),
    }
    for name, eps in radii.items():
        known = several_beam_rate(results.beamformer.values, h_r, h_e, *eps, 1)
        np.testing.assert_allclose(results.sample_rate.sel(uncertainty=name), known, atol=1e-11)


@pytest.mark.slow
def test_own_channels_in_physical_units_and_the_first_of_their_eavesdroppers(swept):
    known = swept.sel(scheme="robust")
    keys = {
        "channels_r": 1e-5 * known.h_r.values,
        "channels_e": 1e-5 * known.h_e.values[2, :, :, 0],
    }
    keys |= {"eavesdropper_axis": 1, "antenna_axis": -1, "eps_r": 1e-6, "eps_e": 2e-6}
    keys |= {"power_db": 20, "noise_db": -90, "keep": 600}
    assert mcsec.run(keys | {"keep": 0}).eavesdroppers == 3
    results = mcsec.run(keys | {"eavesdroppers": [1, 2, 3]}, chunk=250)
    np.testing.assert_allclose(results.sample_rate, known.sample_rate, atol=2e-9)
    np.testing.assert_allclose(results.h_e, 1e-5 * known.h_e, atol=1e-19)


@pytest.mark.parametrize(
    "schemes", [["robust"], pytest.param(["nominal", "joint"], marks=pytest.mark.slow)]
)
def test_one_transmit_antenna_sends_wherever_the_receiver_is_ahead(schemes):
    keys = {"antennas": 1, "eavesdropper_antennas": 2, "gain_e_db": -9, "eps": 0.1, "keep": 600}
    results = mcsec.run(THREE | keys | {"scheme": schemes})
    x, y = abs(results.h_r.values[:, 0]), np.linalg.norm(results.h_e.values, axis=(2, 3)).max(1)
    known = several_beam_rate(
        np.ones((600, 1)), results.h_r.values, results.h_e.values, 0.1, 0.1, 10
    )
    assert 0.2 < np.mean(known > 0) < 0.8
    for scheme in schemes:
        cell = results.sel(scheme=scheme)
        np.testing.assert_allclose(cell.sample_rate, known, atol=1e-13)
        sends = x > y if scheme == "nominal" else known > 0
        np.testing.assert_allclose(abs(cell.beamformer[:, 0]), sends, atol=1e-15)
    assert not results.unproved_draws.any()
    assert "joint" not in schemes or not results.noise_covariance.sel(scheme="joint").any()


@pytest.mark.slow
def test_bounds_that_stay_apart_are_counted_reported_and_stored(monkeypatch, tmp_path):
    class Unsure(MaximumRatio):
        def design(self, prepared, channels, setting):
            is_strong = channels.h_r.square().sum(axis=0) > 4
            return optimal.Transmission(prepared, gap=np.float64(1e-3) * is_strong.astype(float))

    monkeypatch.setattr(optimal, "Conic", lambda sizes, traits, *_: Unsure(sizes, traits))
    for draws in (300, 600):
        with pytest.warns(mcsec.McsecWarning, match="bounds stayed apart for .* up to 0.001"):
            results = mcsec.run(THREE | {"draws": draws, "keep": 600}, output=tmp_path / "r.nc")
        assert results.unproved_draws == (np.linalg.norm(results.h_r, axis=1) > 2).sum() > 0
        assert results.audit_bound_gap == results.audit_max_error == 1e-3
        assert "audit_method_difference" not in results.attrs


_H = normal_channels(np.random.default_rng(0), 6, 2, 4)
_OWN = {"channels_r": _H[:, 0], "channels_e": _H, "eavesdropper_axis": 1, "antenna_axis": -1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"eavesdroppers": [1, 2], "estimator": "rare"}, "covers one eavesdropper"),
        ({"eavesdropper_antennas": 2, "estimator": "rare"}, "covers one eavesdropper"),
        ({"eavesdroppers": 65, "antennas": [4, 66]}, "the limit is 65"),
        ({"eavesdroppers": 100, "eavesdropper_antennas": 3}, "the limit is 256"),
        ({"eavesdroppers": 0}, "eavesdroppers must be from 1"),
        ({"eavesdroppers": 64, "keep": 10**6}, "Keep at most"),
        (_OWN | {"eavesdroppers": 3}, "the channels have 2"),
    ],
)
def test_refusals(keys, message, tmp_path):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys, output=tmp_path / "r.nc")
    assert not list(tmp_path.iterdir())
