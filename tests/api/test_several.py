import warnings

import jax
import numpy as np
import pytest

import mcsec
from mcsec.api import iterative
from tests.oracles import EXAMPLE_1, normal_channels
from tests.solver.conic.cases import KINDS, Draws, guaranteed, hard, solved

SHAPE = (4, 3, 1)  # n, K, m


@pytest.fixture(autouse=True)
def one_program(monkeypatch):
    """A few problems would compile a program of their own. test_limits.py runs that way."""
    monkeypatch.setattr(iterative, "_FEW", -1)


def solve(draws):
    h_r, h_e, eps_r, eps_e, power = draws
    return mcsec.solve(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power, several=True)


def mixed(shape, each=4, **options):
    parts = (hard(kind, shape, each, **options) for kind in KINDS)
    return Draws(*map(np.concatenate, zip(*parts, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [SHAPE, pytest.param((10, 3, 3), marks=pytest.mark.slow)])
def test_the_beam_and_the_worst_channels_attain_the_rate(shape):
    draws = mixed(shape)
    found = solve(draws)
    np.testing.assert_allclose(guaranteed(draws, found.beamformer), found.rate, atol=1e-9)
    assert np.all((found.rate <= found.upper_bound) & (found.upper_bound <= found.rate + 1e-7))
    np.testing.assert_allclose(np.linalg.norm(found.beamformer, axis=1), found.positive, atol=1e-14)
    np.testing.assert_array_equal(found.positive, found.rate > 0)
    worst = Draws(found.worst_h_r, found.worst_h_e, 0, 0, draws.power)
    np.testing.assert_allclose(guaranteed(worst, found.beamformer), found.rate, atol=1e-9)
    assert np.all(np.linalg.norm(found.worst_h_r - draws.h_r, axis=1) <= draws.eps_r + 1e-12)
    assert np.all(np.linalg.norm(found.worst_h_e - draws.h_e, axis=(2, 3)) <= draws.eps_e + 1e-12)
    reach = abs(np.sum(found.beamformer.conj() * draws.h_r, axis=1))
    np.testing.assert_allclose(found.z, reach / np.linalg.norm(draws.h_r, axis=1), atol=1e-14)


def test_positive_holds_at_any_power_and_rates_in_any_unit():
    draws = mixed(SHAPE, power_db=(0, 20))
    usual = solve(draws)
    assert 0 < usual.positive.mean() < 1
    for power in (0, 1e-300, 1e-30):
        faint = solve(draws._replace(power=power))
        np.testing.assert_array_equal(faint.positive, usual.positive)
        np.testing.assert_array_equal(faint.rate > 0, usual.positive & (power > 0))
        assert faint.upper_bound.max() <= 100 * power
    for unit in (1e-150, 1e150):
        scaled = solve((*(x * unit for x in draws[:4]), draws.power / unit**2))
        np.testing.assert_allclose(scaled.rate, usual.rate, atol=1e-9)


def test_more_power_than_the_solver_resolves_loses_no_rate():
    draws = mixed(SHAPE)
    high = solve(draws._replace(power=1e12))
    with warnings.catch_warnings(action="ignore", category=mcsec.McsecWarning):
        extreme = solve(draws._replace(power=1e30))
    assert np.all(extreme.rate >= high.rate - 1e-3)


def test_axes_broadcast_and_eps_follows_the_batch():
    h_r, h_e, *_ = hard("plain", SHAPE, 2)
    eps = np.array([0, 0.1, 0.2])[:, None]
    found = mcsec.solve(h_r[0], h_e, eps=eps, power_db=10, several=True)
    assert found.upper_bound.shape == (3, 2)
    assert found.worst_h_e.shape == (3, *h_e.shape)
    assert found.rate[2, 1] == pytest.approx(solve((h_r[0], h_e[1], 0.2, [0.2] * 3, 10)).rate)
    assert solve((h_r[:0], h_e[:0], 0, 0, 1)).worst_h_e.shape == (0, 3, 1, 4)


def test_one_antenna_on_one_eavesdropper_is_explicit():
    h_r, h_e = EXAMPLE_1
    found, known = solve((h_r, [[h_e]], 0.1, [0.1], 3)), mcsec.solve(h_r, h_e, eps=0.1, power=3)
    assert found.rate == found.upper_bound == known.rate
    np.testing.assert_array_equal(found.worst_h_e, [[known.worst_h_e]])


def test_bounds_that_stay_apart_are_reported(monkeypatch):
    real = iterative.in_batches

    def loose(*given, **options):
        proved = real(*given, **options)
        proved.upper_bound[1:2] += 0.5
        return proved

    monkeypatch.setattr(iterative, "in_batches", loose)
    with pytest.warns(mcsec.McsecWarning, match=r"0.5 bit apart in 1 of 3 problems.*\[1\]") as seen:
        solve(hard("plain", SHAPE, 3))
    assert seen[0].filename == __file__


@pytest.mark.parametrize("function", [mcsec.solve, mcsec.secrecy_rate])
@pytest.mark.parametrize(
    ("shape", "eps_e", "message"),
    [
        ((3, 4), 0, r"h_e\[:, None, :\], of shape \(3, 1, 4\).*h_e\[None, :, :\].*\(1, 3, 4\)"),
        ((4,), 0, r"\(1, 1, 4\)"),
        ((3, 1, 4), [0, 0], r"K is 3"),
        ((0, 1, 4), 0, "at least one eavesdropper"),
        ((257, 1, 4), 0, "limit is 256"),
        ((13, 5, 66), 0, "limit is 65"),
        ((2, 1, 5000), 0, "is 4096"),
    ],
)
def test_wrong_shapes_are_refused(function, shape, eps_e, message):
    with pytest.raises(mcsec.InputError, match=message):
        function(np.ones(shape[-1]), np.ones(shape), eps_e=eps_e, power=1, several=True)


def test_draws_taken_for_eavesdroppers_are_warned_of():
    h_r, h_e, *_ = hard("plain", SHAPE, 3)
    with pytest.warns(mcsec.McsecWarning, match="read as 3 eavesdroppers of 1 antennas"):
        solve((h_r, h_e[0], 0, 0, 1))
    assert solve((h_r, h_e[:1], 0, 0, 1)).rate.shape == (3,)


def rates(h_r, h_e, eps_r, eps_e, power):
    return mcsec.secrecy_rate(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power, several=True)


@pytest.mark.slow
def test_gradients_match_differences_with_nulls_and_several_active(x64):
    random = np.random.default_rng(0)
    draws = hard("plain", SHAPE, 64, power_db=(-10, 40))
    draws = draws._replace(eps_e=random.uniform(0.01, 0.5, (64, 3)))
    draws.h_e[:8, 1] = draws.h_e[:8, 0]
    draws.eps_e[8:16] = 0.3  # With equal radii, exact zero-forcing of all three.
    draws.eps_e[16:24], draws.power[16:20] = 0, 1e7
    step = Draws(
        normal_channels(random, 64, 4),
        normal_channels(random, 64, 3, 1, 4),
        random.normal(size=64),
        draws.eps_e * random.normal(size=(64, 1)),
        draws.power * random.normal(size=64),
    )
    step.eps_e[24:] *= random.normal(size=(40, 3))

    def total(*draws):
        each = rates(*draws)
        return each.sum(), each

    gradient, rate = jax.jit(jax.grad(total, range(5), has_aux=True))(*draws)
    slope = sum(
        (np.asarray(g) * x).real.reshape(64, -1).sum(1) for g, x in zip(gradient, step, strict=True)
    )
    after, before = (
        solve([x + size * dx for x, dx in zip(draws, step, strict=True)]).rate
        for size in (1e-4, -1e-4)
    )
    best = solve(draws)
    np.testing.assert_allclose(rate, best.rate, atol=1e-9)
    np.testing.assert_allclose(slope, (after - before) / 2e-4, rtol=1e-4, atol=1e-4)
    leaks = abs(np.einsum("dn,dkn->dk", best.beamformer.conj(), draws.h_e[:, :, 0]))[best.positive]
    heard = leaks + draws.eps_e[best.positive]
    assert (leaks.max(axis=1) < 1e-8).sum() >= 2
    assert ((heard > heard.max(axis=1, keepdims=True) - 1e-7).sum(axis=1) > 1).sum() > 20


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_float32_beam_loses_only_what_its_rounding_leaks(kind):
    draws = hard(kind, SHAPE, 256, power_db=(60, 160))
    h_r, h_e, eps_r, eps_e, power = draws
    beam = mcsec.best_beam(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power, several=True)
    assert beam.dtype == np.complex64
    loudest = np.maximum(np.linalg.norm(h_e, axis=-1).max((1, 2)), np.linalg.norm(h_r, axis=1))
    leak = 4e-6 * loudest / np.hypot(power**-0.5, eps_e.max(1))
    loss = solved(draws).rate - guaranteed(draws, np.asarray(beam))
    assert np.all(loss < 0.01 + 2 * np.log2(1 + leak))


def test_second_derivatives_are_refused():
    h_r, h_e, *_ = hard("plain", SHAPE, 1)
    for outer in (jax.grad, jax.jacfwd):
        with pytest.raises(mcsec.InputError, match="no second derivatives"):
            jax.eval_shape(outer(jax.grad(lambda power: rates(h_r[0], h_e[0], 0, 0, power))), 1.0)


def test_any_beam_is_scored_against_the_eavesdropper_that_hears_best(x64):
    draws = mixed((4, 2, 2), power_db=(-20, 40))
    h_r, h_e, eps_r, eps_e, power = draws
    found = mcsec.worst_case_rate(
        5 * h_r, h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power, several=True
    )
    known = guaranteed(draws, h_r / np.linalg.norm(h_r, axis=1, keepdims=True))
    np.testing.assert_allclose(found, known, atol=1e-12)
