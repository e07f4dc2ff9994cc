"""Artificial noise, actual errors and distances."""

import numpy as np
import pytest
from scipy import stats

import mcsec
from tests.checks import assert_same_numbers
from tests.oracles import normal_channels, study_rows


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "known"), study_rows("noise"))
def test_reference_values(keys, known):
    results = mcsec.run(keys | {"draws": 100_000, "target_rate": 1}).squeeze()
    assert abs(results.rate_mean - known["rate_mean"]) < 4 * np.hypot(
        results.rate_stderr, known["rate_stderr"]
    )
    assert abs(results.outage - known["outage_at_1"]) < 4 * 2.3 * known["outage_stderr"]


@pytest.mark.slow
def test_a_share_of_one_is_mrt_and_chunks_change_nothing():
    keys = {"scheme": ["an", "mrt"], "signal_share": [0.3, 1], "draws": 3000, "keep": 50}
    results = mcsec.run(keys)
    whole = results.sample_rate.sel(signal_share=1)
    np.testing.assert_allclose(whole.sel(scheme="an"), whole.sel(scheme="mrt"), atol=1e-11)
    assert "signal_share" not in results.beamformer.dims
    np.testing.assert_allclose(*results.beamformer, atol=1e-12)
    assert_same_numbers(mcsec.run(keys, chunk=777), results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("schemes", "eavesdroppers"), [(["robust", "nominal", "mrt", "zf", "an"], 1), (["robust"], 2)]
)
def test_an_actual_error_in_the_ball_never_beats_the_guarantee(schemes, eavesdroppers):
    keys = {"scheme": [*schemes, "perfect"], "judged": ["worst", "actual"], "eps": [0, 0.3]}
    keys |= {"uncertainty": ["absolute", "relative"], "eavesdroppers": eavesdroppers}
    results = mcsec.run(keys | {"power_db": [0, 20], "gain_e_db": -4, "draws": 1000, "keep": 1000})
    gain = results.sample_rate.diff("judged").squeeze()
    assert gain.sel(scheme=schemes).min() > -1e-9
    assert abs(gain.sel(eps=0)).max() < 1e-9
    # "perfect" guarantees nothing: it is designed on the true channel, and so beats the others.
    actual = results.sample_rate.sel(judged="actual")
    assert (actual.sel(scheme="perfect") - actual).min() > -1e-9
    assert (gain.sel(scheme=schemes, eps=0.3).mean("draw") > 0.1).all()
    beams = results.beamformer.sel(scheme=schemes).transpose("judged", ...)
    np.testing.assert_allclose(*beams, atol=1e-12)


@pytest.mark.parametrize("uncertainty", ["absolute", "gaussian"])
def test_the_law_of_an_actual_error(uncertainty):
    """With h_e = 0 and no error on h_r, the rate tells |u^H error|² at the eavesdropper."""
    keys = {"channels_r": np.tile([30j, 0, 0, 0], (8000, 1)), "channels_e": [0j] * 4}
    keys |= {"scheme": "mrt", "judged": "actual", "uncertainty": uncertainty, "power_db": 0}
    results = mcsec.run(keys | {"eps_r": 0, "eps_e": 2, "gain_r_db": 20, "keep": 8000})
    leak = (90_001 / 2**results.sample_rate.values - 1) / 4
    law = stats.expon() if uncertainty == "gaussian" else stats.beta(1, 4)
    assert stats.kstest(leak, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("uncertainty", ["absolute", "relative"])
def test_path_loss_scales_an_estimate_and_its_error(uncertainty):
    keys = {"distance_r": 20, "distance_e": [10, 50], "path_loss_exponent": [2, 3.5], "eps": 0.1}
    keys |= {"path_loss_db": 40, "power_db": 10, "noise_db": -80, "gain_e_db": 3}
    results = mcsec.run(keys | {"uncertainty": uncertainty, "draws": 200, "keep": 200})
    unscaled = mcsec.run({"draws": 200, "keep": 200, "gain_e_db": 3, "power_db": 0})
    assert results.distance_e.units == "m"
    for distance, exponent in (10, 2), (50, 3.5):
        cell = results.sel(distance_e=distance, path_loss_exponent=exponent)
        radii = {}
        for side, metres in ("r", 20), ("e", distance):
            amplitude, h = 0.01 * metres ** (-exponent / 2), cell[f"h_{side}"].values
            np.testing.assert_allclose(h, amplitude * unscaled[f"h_{side}"], rtol=1e-12)
            size = np.linalg.norm(h, axis=1) if uncertainty == "relative" else amplitude
            radii[f"eps_{side}"] = 0.1 * size
        known = mcsec.solve(cell.h_r, cell.h_e, power_db=90, method="bracket", **radii).rate
        np.testing.assert_allclose(cell.sample_rate, known, atol=1e-10)


def test_distances_apply_to_own_channels():
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 100, 4)
    keys = {"channels_r": h_r, "channels_e": h_e}
    far = mcsec.run(keys | {"distance_r": 10, "distance_e": 10, "power_db": 70})
    assert abs(far.rate_mean - mcsec.run(keys | {"power_db": 10}).rate_mean) < 1e-12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": "an", "antennas": [1, 2]}, "at least 2 antennas"),
        ({"scheme": "an", "signal_share": 0}, "above 0 and at most 1"),
        ({"scheme": "an", "estimator": "rare"}, "the scheme an"),
        ({"judged": "actual", "estimator": "rare"}, "draws errors too"),
        ({"distance_r": 10}, "both distance_r and distance_e"),
        ({"distance_r": 0, "distance_e": 1}, "distance_r must be from"),
        ({"distance_r": 1e12, "distance_e": 1}, "path loss at distance_r, gives an SNR of -400"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys)
