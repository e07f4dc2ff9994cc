"""What a user's scheme may return, and how each entry is judged."""

import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from tests.api.cases import rate_at_channels, reference_cases
from tests.oracles import capacity, precise_rate
from tests.pipeline.systems import link_rates, outer, secrecy

KEPT = {"draws": 40, "keep": 40, "power_db": 13, "gain_r_db": 4}
POWER = 10**1.3


def quiet(h_r, power):
    return {"signal_power": jnp.where(h_r[0].real > 0, 0.3 * power, 0)}


@pytest.mark.slow
def test_a_beam_that_is_left_out_is_the_optimum_for_the_signal_power():
    results = mcsec.run(KEPT | {"scheme": quiet, "eps": 0.2, "metrics": ["signal_power", "rate_e"]})
    powers = np.where(results.h_r[:, 0].real > 0, 0.3 * POWER, 0)
    pairs = zip(results.h_r.values[:12], results.h_e.values, powers, strict=False)
    known = [precise_rate(h_r, h_e, 0.2, 0.2, power) for h_r, h_e, power in pairs]
    np.testing.assert_allclose(results.sample_rate[:12], known, atol=1e-10)
    np.testing.assert_allclose([results.signal_power, results.sample_signal_power], [powers] * 2)
    assert not results.sample_rate_e[powers == 0].any()


def two_hops(h_r, h_e):
    """Two antennas in place of four, and two eavesdroppers of radii of their own."""
    return {
        "h_r": h_r[:2],
        "h_e": h_e.reshape(2, 1, 2),
        "beam": h_r[2:],
        "eps_e": jnp.array([0, 0.3]),
    }


def test_the_error_model_applies_to_channels_of_other_sizes():
    keys = {"scheme": two_hops, "uncertainty": ["relative", "gaussian"], "eps": 0.1}
    results = mcsec.run(KEPT | keys | {"metrics": ["rate_r", "rate_e"]})
    h_r, h_e = results.h_r.values, results.h_e.values.reshape(-1, 2, 1, 2)
    # 95% of Gamma(2) lies below that number.
    radii = 0.1 * np.linalg.norm(h_r[:, :2], axis=1), 0.1 * 4.743864518390577**0.5
    for k, eps_r in enumerate(radii):
        known = link_rates(h_r[:, 2:], h_r[:, :2], h_e, eps_r, np.array([0, 0.3]), POWER)
        found = results.sample_rate_r[k], results.sample_rate_e[k]
        np.testing.assert_allclose(found, known, rtol=1e-11, atol=1e-13)
    assert results.beamformer[..., 2:].isnull().all()


def jamming(h_r, h_e, power):
    towards = h_e[0, 0] / jnp.linalg.norm(h_e[0, 0])
    return {"beam": h_r, "noise_covariance": 0.4 * power * jnp.outer(towards, towards.conj())}


def recomputed(h_r, h_e, beam, signal_power, noise_covariance):
    """The secrecy rate from the definition, on the channels that a metric is given."""

    def rate(h):
        jammed = 1 + jnp.vdot(h, noise_covariance @ h).real
        return jnp.log2(1 + signal_power * abs(jnp.vdot(beam, h)) ** 2 / jammed)

    return jnp.maximum(rate(h_r) - jnp.maximum(rate(h_e[0, 0]), rate(h_e[1, 0])), 0)


@pytest.mark.slow
def test_noise_on_an_actual_error():
    keys = {"scheme": [jamming, "an"], "eavesdroppers": 2, "judged": "actual", "eps": [0, 0.3]}
    results = mcsec.run(KEPT | keys | {"metrics": [recomputed]})
    np.testing.assert_allclose(results.sample_rate, results.sample_recomputed, atol=1e-11)
    assert abs(results.sample_rate.diff("eps")).mean() > 0.02

    exact = results.sel(eps=0)
    spent = exact.signal_power + np.trace(exact.noise_covariance.values, axis1=-2, axis2=-1).real
    np.testing.assert_allclose(spent, POWER)
    np.testing.assert_allclose(exact.signal_power[:, 0], [0.6 * POWER, 0.5 * POWER])
    signal = exact.signal_power.values[..., None, None] * outer(exact.beamformer.values)
    channels = exact.h_r.values, exact.h_e.values
    known = rate_at_channels(signal, exact.noise_covariance.values, *channels)
    np.testing.assert_allclose(exact.sample_rate, known, atol=1e-11)


def evenly(h_r, power):
    across = jnp.eye(4) - jnp.outer(h_r, h_r.conj()) / jnp.vdot(h_r, h_r)
    return {"beam": h_r, "noise_covariance": across * power / 6}


@pytest.mark.slow
def test_even_noise_as_a_covariance_has_the_worst_case_of_an():
    keys = {"scheme": [evenly, "an"], "eavesdroppers": 2, "eavesdropper_antennas": 2}
    keys |= {"eps": [0, 0.2], "power_db": [0, 40], "metrics": ["rate_r", "rate_e"]}
    results = mcsec.run(KEPT | keys)
    for name in ("sample_rate", "sample_rate_r", "sample_rate_e"):
        np.testing.assert_allclose(*results[name].transpose("scheme", ...), atol=1e-8)


def as_linked(sent, root, power):
    total = 1 + jnp.sum(abs(root) ** 2)
    noise = root @ root.conj().T * power / total
    return {"beam": sent, "noise_covariance": noise}


@pytest.mark.slow
def test_a_reference_covariance_through_a_study():
    case = max(reference_cases("covariance.jsonl"), key=lambda case: case["h_e"].size)
    root = case["noise_root"] / 10 ** (case["power_db"] / 20)
    results = mcsec.run(
        {"channels_r": case["h_r"][None], "channels_e": case["h_e"][None], "scheme": as_linked}
        | {"antenna_axis": -1, "eavesdropper_axis": 1, "eavesdropper_antenna_axis": 2}
        | {"links": {"sent": case["beam"][None], "root": root[None]}}
        | {"power_db": case["power_db"] + 10 * np.log10(1 + np.sum(abs(root) ** 2))}
        | {"eps_r": case["eps_r"], "eps_e": case["eps_e"], "metrics": ["rate_r", "rate_e"]}
    )
    found = results.rate_r_mean.item(), results.rate_e_mean.item()
    assert found == pytest.approx((case["rate_r"], case["rate_e"]), abs=1e-7)


def stated(h_r):
    return {"rate": h_r[0].real, "rate_r": 5.0}


@pytest.mark.slow
def test_a_stated_rate_has_only_the_metrics_that_it_states():
    keys = {"scheme": [stated, "mrt"], "metrics": ["rate_r", "rate_e"], "eps": 0.1}
    results = mcsec.run(KEPT | keys)
    own, h_r, h_e = results.sel(scheme="stated"), results.h_r.values, results.h_e.values
    np.testing.assert_allclose(own.sample_rate, h_r[:, 0].real.clip(0), rtol=1e-14)
    assert (own.rate_r_mean, np.isnan(own.rate_e_mean)) == (5, True)
    known = secrecy(h_r, h_r, h_e[:, None, None], 0.1, 0.1, POWER)
    np.testing.assert_allclose(results.sample_rate.sel(scheme="mrt"), known, atol=1e-12)


def true_r(h_r, part):
    return jnp.concatenate([h_r.real, h_r.imag])[part]


def true_e(h_e, part):
    return jnp.concatenate([h_e.real, h_e.imag])[part]


@pytest.mark.slow
def test_perfect_is_the_capacity_of_the_true_channels():
    keys = {"antennas": 1, "judged": "actual", "eps": 0.5, "scheme": ["perfect", "mrt"]}
    results = mcsec.run(KEPT | keys | {"metrics": [true_r, true_e], "parameters": {"part": [0, 1]}})
    h_r, h_e = (
        results[name].sel(scheme="mrt", part=0).values + 1j * results[name][1, 1].values
        for name in ("sample_true_r", "sample_true_e")
    )
    assert 0 < abs(h_r - results.h_r.values[:, 0]).max() <= 0.5
    known = [capacity(*pair, POWER)[0] for pair in zip(h_r[:, None], h_e[:, None], strict=True)]
    np.testing.assert_allclose(results.sample_rate.sel(scheme="perfect", part=0), known, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("eavesdroppers", [1, 2])
def test_no_beam_beats_perfect_on_an_actual_error(eavesdroppers):
    keys = {"judged": "actual", "uncertainty": "gaussian", "eps": 0.3, "power_db": [0, 30]}
    keys |= {"scheme": ["perfect", "mrt", "nominal"], "eavesdroppers": eavesdroppers}
    rates = mcsec.run(keys | {"draws": 500, "keep": 500}).sample_rate
    assert (rates.sel(scheme="perfect") >= rates - 1e-9).all()


def returning(**entries):
    def scheme(h_r, power):
        return {name: x(h_r, power) if callable(x) else x for name, x in entries.items()}

    return scheme


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"baem": jnp.ones(4)}, r"scheme \(.*line.* baem, which no metric uses. Did you mean beam"),
        ({"power": 1.0}, "mcsec uses itself. Did you mean signal_power"),
        ({"noise": jnp.eye(4)}, "Did you mean noise_covariance"),
        ({"rate": 1.0, "beam": jnp.ones(4)}, "rate beside beam"),
        ({"beam": jnp.ones(3)}, r"beam of shape \(3,\), but it must be of shape \(4,\)"),
        ({"noise_covariance": jnp.ones(4)}, r"must be of shape \(4, 4\)"),
        ({"signal_power": 1j}, "complex signal_power"),
        ({"eps_r": jnp.ones(2)}, "must be a scalar"),
        ({"h_r": jnp.ones(2)}, "h_r with 2 antennas and h_e with 4"),
        ({"h_r": 1.0, "h_e": 1.0}, r"h_r\[None\]"),
        ({"h_e": jnp.ones((2, 4))}, r"h_e\[:, None, :\]"),
        ({"h_e": jnp.ones((300, 1, 4))}, "the limit is 256"),
        ({"beam": "mrt"}, "beam as str"),
    ],
)
def test_a_wrong_entry_is_refused_before_the_work(entries, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run({"scheme": returning(**entries), "draws": 10**12})


def faulty(h_r, power, fault):
    """It commits the fault of that number, on the draws whose first entry is large."""
    on = (h_r[0].real > 1) * (fault == jnp.arange(8))
    noise = jnp.diag(jnp.array([0.5, -0.1 * on[1], -1e-5 * on[7], 0])).at[0, 1].set(0.1 * on[2])
    return {
        "beam": h_r / (1 - on[3]),
        "signal_power": power * (0.5 + 1e-4 * on[0] - on[4]),
        "noise_covariance": power * noise,
        "eps_e": 0.1 - on[5],
    }


@pytest.mark.parametrize(
    ("fault", "message"),
    list(
        enumerate(
            [
                "spent more than power",
                "isn't Hermitian and positive semidefinite on draw.*run from -1 to 5",
                "isn't Hermitian and positive semidefinite on draw.*is 0.5 from Hermitian",
                "NaN or infinite beam on draw.*came from the division",
                "negative signal_power",
                "negative eps_e",
            ]
        )
    ),
)
def test_a_fault_on_one_draw_stops_the_run(fault, message):
    keys = {"scheme": faulty, "judged": "actual", "power_db": 10, "draws": 60, "keep": 60}
    h_r = mcsec.run(keys | {"parameters": {"fault": 6.0}}).h_r
    draw = np.flatnonzero(h_r[:, 0].real > 1)[0]
    with pytest.raises(mcsec.InputError, match=f"faulty .*{message}") as raised:
        mcsec.run(keys | {"parameters": {"fault": [6.0, fault]}})
    assert f" on draw {draw}, where fault = {fault}" in str(raised.value)


def test_a_slightly_negative_eigenvalue_is_taken_as_zero():
    keys = {"scheme": faulty, "judged": "actual", "power_db": 10, "draws": 60, "keep": 60}
    results = mcsec.run(keys | {"parameters": {"fault": [6.0, 7.0]}})
    assert (results.h_r[:, 0].real > 1).any()
    np.testing.assert_allclose(*results.noise_covariance, atol=1e-14)
    np.testing.assert_allclose(*results.sample_rate, atol=1e-12)


def test_a_huge_rate_is_not_blamed_on_a_division():
    with pytest.raises(mcsec.InputError, match=r"above 256 .*log2") as raised:
        mcsec.run({"scheme": returning(rate=lambda h_r, power: 1e6 + h_r[0].real)})
    assert "division" not in str(raised.value)
