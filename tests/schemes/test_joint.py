"""Studies with scheme = "joint". Each program takes long to compile, so they share one solver."""

import numpy as np
import pytest
import xarray as xr

import mcsec
from tests.api.cases import rate_at_channels
from tests.solver.cases import gaussian

slow = pytest.mark.slow
DRAWS = 64
STUDY = {
    "scheme": "joint",
    "antennas": 6,
    "eavesdroppers": [2, 3],
    "k_factor_r": 2,
    "gain_e_db": 3,
    "eps_r": 0.1,
    "eps_e": 0.1,
    "power_db": [0, 20],
    "draws": DRAWS,
    "keep": DRAWS,
    "metrics": ["rate_r", "rate_e", "signal_power"],
}


def run(changes=(), **options):
    return mcsec.run(STUDY | dict(changes), progress=False, **options)


@pytest.fixture(scope="module")
def results():
    return run()


def transmission(cell):
    beam, power = cell.beamformer.values, cell.signal_power.values[:, None, None]
    return power * beam[:, :, None] * beam[:, None].conj(), cell.noise_covariance.values


@slow
def test_the_kept_design_spends_the_power_and_holds_for_errors_in_the_balls(results):
    cell = results.sel(eavesdroppers=3, power_db=20).transpose("draw", ...)
    signal, noise = transmission(cell)
    assert np.linalg.eigvalsh(noise).min() > -1e-12
    spent = np.trace(signal + noise, axis1=1, axis2=2).real
    np.testing.assert_allclose(spent, 100 * (cell.sample_rate > 0), rtol=1e-12)
    np.testing.assert_allclose(cell.sample_rate_r - cell.sample_rate_e, cell.sample_rate, atol=1e-9)
    np.testing.assert_allclose(cell.sample_signal_power, cell.signal_power)
    assert not results.unconverged_draws.any()

    errors = gaussian(np.random.default_rng(0), 200, DRAWS, 4, 1, 6)
    errors *= 0.1 / np.linalg.norm(errors, axis=-1, keepdims=True)
    h_r, h_e = cell.h_r.values + errors[:, :, 0, 0], cell.h_e.values + errors[:, :, 1:]
    assert np.all(
        np.maximum(rate_at_channels(signal, noise, h_r, h_e), 0) >= cell.sample_rate.values
    )


@slow
def test_no_draw_is_below_the_robust_beam_or_even_noise(results):
    shares = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
    even = run({"scheme": "an", "signal_share": shares, "metrics": []}).sample_rate
    robust = run({"scheme": "robust", "metrics": []}).sample_rate
    gain = results.sample_rate - np.maximum(even.max("signal_share"), robust)
    assert gain.min() > -1e-9
    assert gain.sel(power_db=20).mean() > 0.1


@slow
def test_growing_and_dask_give_the_same_numbers(results, tmp_path):
    distributed = pytest.importorskip("distributed")
    output = tmp_path / "joint.nc"
    run({"power_db": [20]}, output=output)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    options |= {"protocol": "tcp", "host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        grown = run(output=output, client=client)
    for name in (
        "rate_mean",
        "rate_e_mean",
        "sample_rate",
        "noise_covariance",
        "unconverged_draws",
    ):
        xr.testing.assert_allclose(grown[name], results[name], rtol=1e-13)


@slow
def test_draws_that_do_not_converge_are_counted_and_warned_of():
    # A null of known eavesdroppers is then deeper than the path's floats can resolve.
    harsh = {"power_db": [120], "eavesdroppers": [2], "eps_e": 0}
    with pytest.warns(mcsec.McsecWarning, match="didn't converge"):
        found = run(harsh)
    assert 0 < found.unconverged_draws.sum() <= DRAWS
    robust = run(harsh | {"scheme": "robust", "metrics": []})
    assert (found.sample_rate >= robust.sample_rate - 1e-6).all()


@slow
def test_own_channels_on_the_actual_error():
    random = np.random.default_rng(1)
    h_r, h_e = 1e-5 * gaussian(random, DRAWS, 6), 1e-5 * gaussian(random, DRAWS, 6)
    study = {"channels_r": h_r, "channels_e": h_e, "eps_r": 0, "eps_e": [0, 1e-6], "keep": DRAWS}
    study |= {"scheme": "joint", "judged": "actual", "power_db": 30, "noise_db": -90}
    found = mcsec.run(study, progress=False).transpose("draw", ...)
    known = found.sel(eps_e=0)
    rates = rate_at_channels(*transmission(known), h_r, h_e[:, None, None])
    np.testing.assert_allclose(known.sample_rate, rates, atol=1e-9)
    np.testing.assert_allclose(rates, mcsec.solve(h_r, h_e, eps=0, power=1e12).rate, atol=1e-8)
    promised = mcsec.solve(h_r, h_e, eps_r=0, eps_e=1e-6, power=1e12).rate
    assert np.all(found.sample_rate.sel(eps_e=1e-6) >= promised)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"error_correlation": [0, 0.5]}, "can't take error_correlation"),
        ({"antenna_share": 0.5}, "can't take antenna_share"),
        ({"primary_users": 1, "interference_db": 0}, "can't take primary_users"),
        ({"antennas": 16, "eavesdroppers": [2, 12]}, "limit for the joint design is 12 antennas"),
        ({"estimator": "rare", "target_rate": 1, "metrics": [], "eavesdroppers": 1}, "joint"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(mcsec.InputError, match=message):
        run(changes)
