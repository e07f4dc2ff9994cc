"""Artificial noise through the public functions. tests/solver has the solvers' hard cases."""

import jax
import numpy as np
import pytest

import mcsec
from mcsec.api import iterative
from tests.api.cases import rate_at_channels
from tests.oracles import normal_channels

COUNT = 16


@pytest.fixture(autouse=True)
def one_program(monkeypatch):
    """A few problems would compile a program of their own."""
    monkeypatch.setattr(iterative, "_FEW", -1)


def outer(root):
    return root @ root.conj().swapaxes(-1, -2)


def transmissions():
    """Beams near h_r, with noise of rank 2 that mostly avoids it."""
    random = np.random.default_rng(0)
    h_r, root = normal_channels(random, COUNT, 4), normal_channels(random, COUNT, 4, 2)
    root -= 0.9 * outer(h_r[..., None]) @ root / np.linalg.norm(h_r, axis=1)[:, None, None] ** 2
    return {
        "beamformer": h_r + 0.2 * normal_channels(random, COUNT, 4),
        "h_r": h_r,
        "h_e": normal_channels(random, COUNT, 3, 1, 4),
        "eps_r": np.full(COUNT, 0.05),
        "eps_e": np.full((COUNT, 3), 0.1),
        "power": np.full(COUNT, 10.0),
        "noise_covariance": 5 * outer(root),
    }


def judged(given, **changes):
    return mcsec.worst_case_rate(**(given | changes), several=True)


@pytest.mark.slow
def test_with_no_error_the_rate_is_that_of_the_covariances(x64):
    given = transmissions()
    beam = given["beamformer"] / np.linalg.norm(given["beamformer"], axis=1, keepdims=True)
    signal = 10 * outer(beam[..., None])
    known = rate_at_channels(signal, given["noise_covariance"], given["h_r"], given["h_e"])
    assert (known > 0).sum() > COUNT / 2
    np.testing.assert_allclose(judged(given, eps_r=0, eps_e=0), known, atol=1e-10)


@pytest.mark.slow
def test_units_no_noise_and_bad_covariances(x64):
    given = transmissions()
    usual, noise = np.array(judged(given)), given["noise_covariance"]
    faint = {name: 1e-7 * given[name] for name in ("h_r", "h_e", "eps_r", "eps_e")}
    in_watts = judged(given, **faint, power=1e15, noise_covariance=1e14 * noise)
    np.testing.assert_allclose(in_watts, usual, atol=1e-10)
    quiet = judged(given, noise_covariance=np.zeros((4, 4)))
    np.testing.assert_allclose(quiet, judged(given, noise_covariance=None), atol=1e-10)

    noise[0] *= -1
    noise[1, 0, 1] += 1
    noise[2, 3, 3] = np.nan
    given["power"][3] = given["beamformer"][4] = given["h_r"][5] = 0
    usual[:6] = np.nan, np.nan, np.nan, 0, 0, 0
    np.testing.assert_allclose(judged(given), usual, atol=1e-12)


@pytest.mark.slow
def test_noise_has_first_derivatives_under_vmap_and_no_second_ones(x64):
    given, random = transmissions(), np.random.default_rng(1)
    step = {name: x * random.normal(size=x.shape) for name, x in given.items()}
    step["noise_covariance"] = given["noise_covariance"]
    gradient = jax.jit(jax.vmap(jax.grad(judged)))(given)
    slope = sum((gradient[x] * step[x]).real.reshape(COUNT, -1).sum(axis=1) for x in given)
    after, before = (
        judged({name: x + size * step[name] for name, x in given.items()}) for size in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (after - before) / 2e-6, rtol=1e-5, atol=1e-6)
    with pytest.raises(mcsec.InputError, match="no second derivatives"):
        jax.eval_shape(jax.hessian(lambda power: judged(given, power=power).sum()), 1.0)


def joint_cases():
    """Eight problems of the shape that tests/solver/test_joint.py compiles."""
    random = np.random.default_rng(2)
    h_r, h_e = normal_channels(random, 8, 4), normal_channels(random, 8, 6, 1, 4)
    radii = {"eps_r": np.full(8, 0.05), "eps_e": np.full((8, 6), 0.1)}
    h_e[:, 3:] = radii["eps_e"][:, 3:] = 0
    return radii | {"h_r": h_r, "h_e": h_e, "power": np.logspace(-1, 3, 8)}


def designed(given, **changes):
    return mcsec.solve(**(given | changes), several=True, artificial_noise=True)


@pytest.mark.slow
def test_the_joint_design_guarantees_its_rate_within_its_power(x64):
    given = joint_cases()
    found = designed(given)
    sent = {"beamformer": found.beamformer, "noise_covariance": found.noise_covariance}
    twice = given | sent | {"power": found.signal_power}
    twice |= {name: given[name][:, :3] for name in ("h_e", "eps_e")}
    twice = {name: np.resize(x, (COUNT, *x.shape[1:])) for name, x in twice.items()}
    np.testing.assert_allclose(judged(twice)[:8], found.rate, atol=1e-6)
    spent = np.trace(found.covariance + found.noise_covariance, axis1=1, axis2=2).real
    assert np.all(spent <= found.power * (1 + 1e-12))
    assert np.all(np.linalg.eigvalsh(found.noise_covariance)[:, 0] >= -1e-12 * found.power)
    assert np.isnan(found.upper_bound).all()
    np.testing.assert_array_equal(found.positive, found.rate > 0)
    is_noisy = found.noise_covariance.any(axis=(1, 2))
    assert is_noisy.any()
    np.testing.assert_array_equal(np.isnan(found.worst_h_r).all(axis=1), is_noisy)


@pytest.mark.slow
def test_the_joint_design_in_any_unit_in_silence_and_on_no_problem():
    given = joint_cases()
    usual = designed(given)
    faint = {name: 1e-7 * x for name, x in given.items()} | {"power": 1e14 * given["power"]}
    np.testing.assert_allclose(designed(faint).rate, usual.rate, atol=1e-5)
    for changes in ({"power": 0}, {"h_r": np.zeros(4)}):
        silent = designed(given, **changes)
        assert not any(map(np.any, (silent.rate, silent.covariance, silent.noise_covariance)))
    assert designed({name: x[:0] for name, x in given.items()}).noise_covariance.shape == (0, 4, 4)


@pytest.mark.slow
def test_designs_that_did_not_converge_are_reported(monkeypatch):
    real = iterative.in_batches

    def stalled(*given, **options):
        found = real(*given, **options)
        found.converged[2] = False
        return found

    monkeypatch.setattr(iterative, "in_batches", stalled)
    with pytest.warns(mcsec.McsecWarning, match=r"converge in 1 of 8 problems.*\[2\]") as seen:
        designed(joint_cases())
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape_r": np.eye(4)}, "beside shapes or limits"),
        ({"antenna_share": 0.5}, "beside shapes or limits"),
        ({"h_p": np.ones((1, 4)), "interference": 1}, "beside shapes or limits"),
        ({"h_r": np.ones(64), "h_e": np.ones((200, 1, 64)), "eps_e": 0}, "limit"),
    ],
)
def test_what_the_joint_design_cannot_do_is_refused(changes, message):
    with pytest.raises(mcsec.InputError, match=message):
        designed(joint_cases(), **changes)
