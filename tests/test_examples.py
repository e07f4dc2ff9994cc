"""The files of examples/ against closed forms and plain NumPy."""

import runpy

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import null_space, toeplitz
from scipy.optimize import minimize, minimize_scalar

import mcsec
from mcsec.study.reading import as_study
from tests.benchmarks import systems
from tests.checks import ROOT
from tests.oracles import beam_rate, normal_channels, precise_rate

DRAWS = 20_000


def run(name, **keys):
    return mcsec.run(as_study(ROOT / "examples" / f"{name}.toml", {"draws": DRAWS} | keys))


def kept(name, draws, **keys):
    return run(name, draws=draws, keep=draws, **keys)


def each_draw(results, scheme, count=None):
    """The first kept draws of one scheme at every power, each with its linear power."""
    for power_db in results.power_db.values:
        for draw in range(count or results.sizes["draw"]):
            yield (
                results.sel(scheme=scheme, power_db=power_db).isel(draw=draw),
                10 ** (power_db / 10),
            )


def optimum(h_r, h_e, eps_r, eps_e, power):
    return precise_rate(np.asarray(h_r), np.asarray(h_e), eps_r, eps_e, power, digits=20)


def assert_probability(found, known):
    assert found == pytest.approx(known, abs=4 * np.sqrt(known * (1 - known) / DRAWS))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nakagami", "quick_nakagami"])
def test_nakagami_has_the_outage_of_gamma_powers(name):
    fading = f"{ROOT / 'examples' / 'nakagami.py'}:{name}"
    results = run("nakagami", fading=fading, antennas=1, eps=0, gain_r_db=5, power_db=10)
    for m in results.m.values:
        power = stats.gamma(m, scale=1 / m)
        known = power.expect(lambda x, power=power: power.cdf((1 + 20 * x) / 10**1.5))
        assert_probability(results.outage.sel(m=m).item(), known)


@pytest.mark.slow
def test_the_surface_gives_the_capacity_that_numpy_does():
    results = run(
        "surface", eps=0, power_db=10, parameters={"elements": [4, 16], "element_db": -25.0}
    )
    random = np.random.default_rng(0)
    for elements in results.elements.values:
        h_r, h_e = normal_channels(random, 2, DRAWS, 2)
        # In phase the amplitudes add. The eavesdropper's paths stay a sum of Gaussians.
        in_phase = random.rayleigh(0.5**0.5, (DRAWS, elements)).sum(axis=1)
        h_r += 10**-1.25 * (in_phase * np.exp(1j * np.angle(h_r.sum(axis=1))))[:, None]
        h_e += 10**-1.25 * np.sqrt(elements) * normal_channels(random, DRAWS, 1)
        top, bottom = (np.eye(2) + 10 * h[:, :, None] * h[:, None].conj() for h in (h_r, h_e))
        rates = np.log2(np.linalg.eigvals(np.linalg.solve(bottom, top)).real.max(axis=1))
        found = results.rate_mean.sel(elements=elements).item()
        assert found == pytest.approx(rates.mean(), abs=4 * rates.std() * np.sqrt(2 / DRAWS))


@pytest.mark.slow
def test_the_disc_has_the_intercept_probability_of_its_integral():
    results = run("disc", scheme="mrt", eps=0, uncertainty="absolute")
    for radius in results.radius.values:

        def all_hear_less(gain, radius=radius):
            one = quad(lambda area: -np.expm1(-gain * radius**3 * area**1.5), 0, 1)[0]
            return one**3 * stats.gamma.pdf(gain, 4)

        found = results.positive_probability.sel(radius=radius).item()
        assert_probability(found, quad(all_hear_less, 0, 40)[0])


@pytest.mark.slow
def test_the_leakage_beam_is_the_one_that_numpy_finds():
    results = run("leakage", draws=200, keep=200)
    h_r, h_e = results.h_r.values, results.h_e.values
    power = 10 ** (results.power_db.values[:, None] / 10)
    along = np.sum(h_e.conj() * h_r, axis=1) / (1 / power + 0.04 + np.sum(abs(h_e) ** 2, axis=1))
    beam = h_r - along[..., None] * h_e
    beam /= np.linalg.norm(beam, axis=-1, keepdims=True)
    known = beam_rate(beam, h_r, h_e, 0.2, 0.2, power).mean(axis=1)
    np.testing.assert_allclose(results.rate_mean.sel(scheme="leakage"), known, rtol=1e-10)
    assert (results.rate_mean <= results.rate_mean.sel(scheme="robust")).all()


def test_the_leakage_beam_faces_several_eavesdroppers(x64):
    leakage = runpy.run_path(ROOT / "examples" / "leakage.py")["leakage"]
    h_r, *rows = normal_channels(np.random.default_rng(0), 5, 3)
    matrix = (0.1 + 2 * 0.05) * np.eye(3) + sum(np.outer(g, g.conj()) for g in rows)
    with jax.numpy_dtype_promotion("standard"):
        beam = leakage(h_r, np.reshape(rows, (2, 2, 3)), np.array([0.1, 0.2]), 10, 2)
    np.testing.assert_allclose(beam, 0.2 * np.linalg.solve(matrix, h_r))


@pytest.mark.slow
def test_the_tuned_surface_is_as_good_as_a_search_in_numpy():
    parameters = {"elements": 8, "element_db": -10.0}
    results = kept("tuned_surface", 100, parameters=parameters, power_db=[10])
    for one, power in each_draw(results, "Tuned surface", 4):
        h_r, h_e, via_r, via_e = (one[name].values for name in ("h_r", "h_e", "via_r", "via_e"))
        # Both listeners' paths through an element share its first hop.
        assert (np.linalg.matrix_rank(np.stack([via_r, via_e], axis=1)) == 1).all()

        def loss(angles, links=(h_r, h_e, via_r, via_e), power=power):
            pair = (
                h + np.exp(1j * angles) @ via for h, via in zip(links[:2], links[2:], strict=True)
            )
            return -systems.robust_rate(systems.geometry(*pair), 0.1, 0.1, power, power)

        best = -min(minimize(loss, np.full(8, start), tol=1e-3).fun for start in (0.0, 2.0))
        assert one.sample_rate == pytest.approx(best, abs=0.01)

    # Random phases leave each path's law as it was, so phases of 1 have the same mean rate.
    pair = ((results[f"h_{x}"] + results[f"via_{x}"].values.sum(axis=1)).values.T for x in "re")
    unturned = systems.robust_rate(systems.geometry(*pair), 0.1, 0.1, 10, 10)
    tuned, random, none = results.rate_mean.squeeze().values
    assert random == pytest.approx(unturned.mean(), abs=4 * unturned.std() * np.sqrt(2 / 100))
    assert tuned > random > none
    assert np.mean(abs(results.via_r) ** 2) == pytest.approx(0.1, rel=0.15)


@pytest.mark.slow
def test_the_downlink_guarantees_the_rate_of_regularised_zero_forcing():
    results = kept("downlink", 20, eps=[0, 0.05], power_db=[0, 20])
    errors = normal_channels(np.random.default_rng(0), 500, 4, 4)
    errors /= np.linalg.norm(errors, axis=-1, keepdims=True)
    for scheme, loading in ("Regularised", 0.3), ("Zero-forcing", 0):
        for one, power in each_draw(results, scheme):
            users = np.vstack([one.h_r, one.h_e[:, 0]])
            beams = (
                np.linalg.inv(users.T @ users.conj() + loading * 4 / power * np.eye(4)) @ users.T
            )
            beams *= np.sqrt(power / 4) / np.linalg.norm(beams, axis=0)

            def rates(true, beams=beams):
                heard = abs(true.conj() @ beams) ** 2  # By user and stream.
                sinr = heard[..., 0, 0] / (1 + heard[..., 0, 1:].sum(axis=-1))
                return np.maximum(np.log2((1 + sinr) / (1 + heard[..., 1:, 0].max(axis=-1))), 0)

            exact, guarantee = one.sample_rate.values
            assert exact == pytest.approx(rates(users), abs=1e-9)
            assert guarantee <= rates(users + 0.05 * errors).min()
    assert (results.rate_mean.sel(eps=0.05) > results.rate_mean.sel(eps=0) / 3).all()
    np.testing.assert_allclose(results.sum_rate_mean, 4 * results.rate_mean)


def assert_the_benchmark_does_the_same(name, results):
    links = {
        x: results[x].values.T for x in results if x.startswith(("h_", "jam_", "to_", "relay_"))
    }
    powers = 10 ** (results.power_db.values / 10)
    rates = list(systems.SYSTEMS[name][1](links, systems.keys_of(name), powers))
    found = results.sample_rate.transpose("power_db", "scheme", "draw")
    np.testing.assert_allclose(found, rates, atol=1e-6)
    for link, drawn in systems.SYSTEMS[name][0](
        np.random.default_rng(0), systems.keys_of(name)
    ).items():
        assert np.mean(abs(links[link]) ** 2) == pytest.approx(np.mean(abs(drawn) ** 2), rel=0.15)


@pytest.mark.slow
def test_the_jammer_gives_the_optimum_under_its_worst_errors():
    results = kept("jammer", 500, power_db=[0, 25])
    for one, power in each_draw(results, results.scheme.values[0], 10):
        jam_r, jam_e = one.jam_r.values, one.jam_e.values
        unheard = null_space(jam_r.conj()[None])
        aim = unheard @ unheard.conj().T @ jam_e
        aim /= np.linalg.norm(aim)
        # The worst errors lie along the jammer's beam.
        gain_r, gain_e = (
            np.sqrt(0.7 / (1 + 0.3 * power * abs(np.vdot(aim, true)) ** 2))
            for true in (jam_r + 0.05 * aim, jam_e - 0.05 * aim)
        )
        known = optimum(gain_r * one.h_r, gain_e * one.h_e, gain_r * 0.05, gain_e * 0.5, power)
        assert one.sample_rate == pytest.approx(known, abs=1e-9)
    assert_the_benchmark_does_the_same("jammer", results)


@pytest.mark.slow
def test_the_relay_has_half_the_rate_of_its_less_secure_hop():
    results = kept("relay", 500, power_db=[-10, 10])
    for one, power in each_draw(results, "Through the relay", 5):
        hops = (one.to_relay, one.h_e), (one.relay_r, one.relay_e)
        known = min(optimum(*hop, 0.1, 0.1, power) for hop in hops) / 2
        assert one.sample_rate == pytest.approx(known, abs=1e-9)
    assert_the_benchmark_does_the_same("relay", results)


@pytest.mark.slow
def test_the_most_efficient_power_is_found_to_a_thousandth():
    results = kept("energy_efficiency", 5, power_db=[0, 30])
    for scheme in results.scheme.values:
        for one, power in each_draw(results, scheme):
            lengths = systems.geometry(one.h_r.values, one.h_e.values)

            def efficiency(milliwatts, lengths=lengths):
                rate = systems.robust_rate(lengths, 0.1, 0.1, milliwatts, milliwatts)
                return rate / (milliwatts / 1000 / 0.35 + 0.1)

            found = one.sample_secret_bits_per_joule
            assert found == pytest.approx(efficiency(one.signal_power.item()), rel=1e-7)
            if scheme == "Full power":
                assert one.signal_power == pytest.approx(power)
            else:
                best = minimize_scalar(lambda x, f=efficiency: -f(x), bounds=(0, power))
                assert found == pytest.approx(-best.fun, rel=1e-3)


@pytest.mark.slow
def test_power_control_keeps_the_outage_and_spends_only_what_the_rate_needs():
    results = kept("power_control", 500, power_db=[0, 10])
    least, full = (results.sel(scheme=scheme) for scheme in ("Least power", "Full power"))
    np.testing.assert_array_equal(least.outage, full.outage)
    np.testing.assert_array_equal(least.signal_power > 0, full.sample_rate > 2)
    np.testing.assert_allclose(least.signal_power_mean, least.signal_power.mean("draw"))
    for one, _ in each_draw(results, "Least power", 10):
        known = optimum(one.h_r, one.h_e, 0.1, 0.1, one.signal_power.item())
        assert known == pytest.approx(2.000001 if one.signal_power else 0, abs=1e-8)
        assert one.sample_rate == pytest.approx(known, abs=1e-9)


@pytest.mark.slow
def test_the_semidefinite_program_finds_the_robust_beam():
    results = kept("cvxpy_baseline", 6, power_db=[0, 15])
    for one, power in each_draw(results, "Semidefinite program"):
        pair = one.h_r.values, one.h_e.values
        judged = beam_rate(one.beamformer.values, *pair, 0.1, 0.1, power)
        assert one.sample_rate == pytest.approx(judged, abs=1e-9)
        assert one.sample_rate == pytest.approx(optimum(*pair, 0.1, 0.1, power), abs=1e-4)


def cognitive_optimum(h_r, h_e, h_p, root, power):
    """By the cone program, with errors of 0.1 and a limit of 1. CVXPY's SDP has too few digits."""
    w, (a, b, y, omega) = cp.Variable(4, complex=True), cp.Variable(4)
    sent = np.sqrt(power) * w
    error = 0.1 * cp.norm(root.T @ sent)
    constraints = [
        cp.norm(cp.hstack([a + y, omega + b])) <= 1,
        cp.norm(cp.hstack([a - y, omega - b])) <= 1,
        cp.norm(w) <= omega,
        cp.abs(h_e.conj() @ sent) + error <= y,
        cp.abs(h_p.conj() @ sent) + 0.1 * cp.norm(sent) <= omega,
    ]
    best = cp.Problem(cp.Maximize(a + cp.real(h_r.conj() @ sent) - error), constraints)
    return 2 * np.log2(best.solve(solver="CLARABEL"))


@pytest.mark.slow
def test_the_cognitive_study_is_optimal_within_its_limits():
    keys = {"draws": 4, "keep": 4, "power_db": [0, 20], "scheme": ["robust", "mrt"]}
    results = mcsec.run(as_study(ROOT / "configs" / "cognitive.toml", keys))
    root = np.linalg.cholesky(toeplitz(0.7 ** np.arange(4)))
    for one, power in each_draw(results, "robust"):
        known = cognitive_optimum(one.h_r.values, one.h_e.values, one.h_p.values, root, power)
        assert one.sample_rate == pytest.approx(known, abs=1e-6)
    for one, power in each_draw(results, "mrt"):
        beam = one.h_r.values / np.linalg.norm(one.h_r)
        allowed = min(power, (abs(one.h_p.values @ beam.conj()).max() + 0.1) ** -2)
        eps = 0.1 * np.linalg.norm(root.T @ beam)
        known = beam_rate(beam, one.h_r.values, one.h_e.values, eps, eps, allowed)
        assert one.sample_rate == pytest.approx(known, abs=1e-9)
