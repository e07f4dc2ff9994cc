"""Studies with ellipsoidal errors, primary users and a limit on each antenna."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import mcsec
from tests.api.cases import rate_at_channels
from tests.oracles import normal_channels
from tests.pipeline.systems import outer

LIMITED = {"primary_users": 2, "interference_db": 0, "antenna_share": 0.4, "eps_p": 0.1}
LIMITED |= {"error_correlation": 0.7, "eps": 0.1, "gain_r_db": 3, "gain_p_db": -2}
LIMITED |= {"power_db": [0, 20], "draws": 60, "keep": 60}
ROOT_OF_C = np.linalg.cholesky(0.7 ** abs(np.subtract.outer(range(4), range(4))))


def loads(results, interference=1.0, share=0.4, eps_p=0.1):
    """How much of each limit the kept beams use, at the primary users' worst case."""
    beam = (results.beamformer * np.sqrt(results.signal_power)).transpose(..., "draw", "antenna")
    heard = abs(xr.dot(beam.conj(), results.h_p, dim="antenna")) + eps_p * np.sqrt(
        results.signal_power
    )
    power = 10 ** (results.power_db / 10)
    each = (abs(beam) ** 2).max("antenna") / (share * power)
    return (heard**2).max("primary_user") / interference, each, results.signal_power / power


def ellipsoid_rates(results):
    w = results.beamformer * np.sqrt(results.signal_power)
    w = w.transpose(*results.sample_rate.dims, "antenna").values
    error = 0.1 * np.linalg.norm(w @ ROOT_OF_C, axis=-1)
    signal, leak = (abs(np.sum(w.conj() * results[h].values, axis=-1)) for h in ("h_r", "h_e"))
    return np.log2((1 + (signal - error).clip(0) ** 2) / (1 + (leak + error) ** 2)).clip(0)


@pytest.mark.slow
def test_a_fixed_beam_is_turned_down_to_its_tightest_limit():
    results = mcsec.run(LIMITED | {"scheme": "mrt"})
    np.testing.assert_allclose(xr.concat(loads(results), "limit").max("limit"), 1, rtol=1e-12)
    assert all((load > 1 - 1e-12).any() for load in loads(results)[:2])
    np.testing.assert_allclose(results.sample_rate, ellipsoid_rates(results), atol=1e-11)
    assert np.mean(abs(results.h_p) ** 2) == pytest.approx(10**-0.2, rel=0.15)


def along(h_r, h_p, interference, eps_p):
    return {"beam": h_r - h_p[0] * jnp.vdot(h_p[0], h_r) / (interference + eps_p + 4)}


def leaving_it(power):
    return {"signal_power": power}


@pytest.mark.slow
def test_no_beam_beats_robust_under_limits():
    results = mcsec.run(LIMITED | {"scheme": ["robust", "nominal", "zf", along, leaving_it]})
    for load in loads(results):
        assert load.max() < 1 + 1e-9
    np.testing.assert_allclose(results.sample_rate, ellipsoid_rates(results), atol=1e-9)
    robust = results.sample_rate.sel(scheme="robust")
    assert (robust >= results.sample_rate - 1e-7).all()
    np.testing.assert_allclose(results.sample_rate.sel(scheme="leaving_it"), robust, atol=1e-9)
    assert not results.unproved_draws.any()
    shapes = {"shape_r": ROOT_OF_C, "shape_e": ROOT_OF_C, "antenna_share": 0.4, "eps": 0.1}
    channels = results.h_r.values, results.h_e.values
    limits = {"h_p": results.h_p.values, "eps_p": 0.1, "interference": 1.0}
    known = mcsec.solve(*channels, power=100, **shapes, **limits).rate
    np.testing.assert_allclose(robust.sel(power_db=20), known, atol=1e-7)


@pytest.mark.slow
def test_own_channels_in_physical_units_with_the_link_h_p(tmp_path):
    h = normal_channels(np.random.default_rng(3), 50, 4, 4)
    h[:, 2:] *= 2 / np.linalg.norm(h[:, 2:], axis=2, keepdims=True)
    keys = {"channels_r": 1e-5 * h[:, 0], "channels_e": 1e-5 * h[:, 1], "antenna_axis": -1}
    keys |= {"links": {"h_p": 1e-5 * h[:, 2:]}, "uncertainty": "relative", "eps": 0.05, "keep": 50}
    keys |= {"power_db": 20, "noise_db": -90, "scheme": ["robust", "perfect"], "eps_p": 0.1}
    mcsec.run(keys | {"interference_db": -90}, output=tmp_path / "r.nc")
    results = mcsec.run(keys | {"interference_db": [-90, 100]}, output=tmp_path / "r.nc")
    assert results.primary_users == 2
    norms = np.linalg.norm(h, axis=2)
    for scheme, eps in ("robust", 0.05), ("perfect", 0):
        given = {"eps_r": eps * norms[:, 0], "eps_e": eps * norms[:, 1], "power": 10}
        limits = {"h_p": h[:, 2:], "eps_p": 0.2, "interference": 1}
        known = [mcsec.solve(h[:, 0], h[:, 1], **given, **more).rate for more in (limits, {})]
        found = results.sample_rate.sel(scheme=scheme).transpose("interference_db", "draw")
        np.testing.assert_allclose(found, known, atol=1e-7)


@pytest.mark.slow
def test_artificial_noise_counts_toward_the_limits():
    keys = LIMITED | {
        "scheme": "an",
        "eps": [0, 0.1],
        "eps_p": [0, 0.1],
        "judged": ["worst", "actual"],
    }
    results = mcsec.run(keys, workers=1)
    exact = results.sel(eps=0, eps_p=0, judged="worst", power_db=20)
    signal = exact.signal_power.values[:, None, None] * outer(exact.beamformer.values)
    noise = (exact.signal_power.values[:, None, None] * np.eye(4) - signal) / 3
    h_p = exact.h_p.values
    heard = np.einsum("djn,dnk,djk->dj", h_p.conj(), signal + noise, h_p).real.max(axis=1)
    np.testing.assert_allclose(heard, 1, rtol=1e-10)
    known = rate_at_channels(signal, noise, exact.h_r.values, exact.h_e.values[:, None, None])
    np.testing.assert_allclose(exact.sample_rate, known, atol=1e-8)
    assert (results.signal_power.diff("eps_p") <= 0).all()
    assert (results.sample_rate.diff("judged") > -1e-8).all()


def first_error(h_r, estimate):
    return abs(h_r[0] - estimate[0]) ** 2


def shared_error(h_r, estimate):
    return ((h_r - estimate)[0] * (h_r - estimate)[2].conj()).real


def twice(key, antennas):
    h = jax.random.normal(key, (2, antennas), complex)
    return {"h_r": h[0], "h_e": h[1], "estimate": h[0]}


@pytest.mark.slow
def test_a_gaussian_error_has_the_correlation():
    keys = {"fading": twice, "scheme": "mrt", "metrics": [first_error, shared_error], "eps": 0.2}
    keys |= {"uncertainty": "gaussian", "judged": "actual", "error_correlation": [0.5, 1]}
    results = mcsec.run(keys | {"power_db": 0, "draws": 40_000})
    np.testing.assert_allclose(results.first_error_mean, 0.04, rtol=0.02)
    np.testing.assert_allclose(results.shared_error_mean, [0.01, 0.04], atol=8e-4)


@pytest.mark.slow
def test_primary_users_nest_and_none_is_no_limit(tmp_path):
    keys = {"scheme": "mrt", "power_db": 10, "draws": 60, "keep": 60}
    plain = mcsec.run(keys, output=tmp_path / "r.nc")
    keys |= {"primary_users": [0, 1, 2], "interference_db": 0}
    results = mcsec.run(keys, output=tmp_path / "r.nc")
    np.testing.assert_array_equal(results.sample_rate[0], plain.sample_rate)
    np.testing.assert_array_equal(results.h_p[1, :, 0], results.h_p[2, :, 0])
    assert results.h_p[0].isnull().all()
    assert (results.signal_power.diff("primary_users") <= 0).all()


def halved(h_r, h_e):
    return {"h_r": h_r[:2], "h_e": h_e[:2]}


def stating(h_r):
    return abs(h_r[0])


def too_few(key, antennas):
    return twice(key, antennas) | {"h_p": jnp.ones((1, antennas))}


ONE_USER = {"primary_users": 1, "interference_db": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"primary_users": 1}, "needs interference_db"),
        ({"interference_db": 0}, "there are none"),
        ({"interference_db": 0, "fading": twice}, "there are none"),
        ({"antenna_share": 0}, "antenna_share must be above 0 and at most 1"),
        ({"antenna_share": 1.1}, "antenna_share must be"),
        ({"eps_p": -1}, "eps_p must be"),
        ({"error_correlation": 0.5, "antennas": 65}, "the limit with ellipsoidal errors is 64"),
        ({"antenna_share": 0.5, "estimator": "rare"}, "antenna_share needs whole vectors"),
        (ONE_USER | {"scheme": halved}, "interference can't be judged"),
        (ONE_USER | {"scheme": stating}, "can't be made to meet the limits"),
        (ONE_USER | {"fading": too_few, "primary_users": 2}, r"h_p of shape \(1, 4\)"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys)


def test_a_parameter_may_keep_a_name_that_became_a_key():
    def scaled(h_r, antenna_share):
        return antenna_share * abs(h_r[0])

    keys = {"scheme": scaled, "parameters": {"antenna_share": [2.0, 4.0]}, "draws": 10}
    results = mcsec.run(keys).isel(power_db=0)
    assert results.rate_mean[1] == pytest.approx(2 * results.rate_mean[0].item())
