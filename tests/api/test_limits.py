"""Ellipsoids and limits through the public functions. tests/solver has the solver's hard cases."""

import jax
import numpy as np
import pytest

import mcsec
from tests.api.cases import rate_at_channels
from tests.oracles import EXAMPLE_1, normal_channels

COUNT = 24
SOLVERS = [mcsec.solve, mcsec.secrecy_rate, mcsec.best_beam]


def problems(seed=0):
    """Every argument at once, with n = 3, K = 2 and J = 3. Some shapes are singular."""
    random = np.random.default_rng(seed)
    shape_r, shape_e = normal_channels(random, 2, COUNT, 3, 3)
    shape_r[::3, :, 1:] = shape_e[::4, :, 1:] = 0
    return {
        "h_r": normal_channels(random, COUNT, 3),
        "h_e": 0.5 * normal_channels(random, COUNT, 2, 1, 3),
        "eps_r": random.uniform(0.02, 0.3, COUNT),
        "eps_e": random.uniform(0.02, 0.3, (COUNT, 2)),
        "power": 10 ** random.uniform(-1, 2, COUNT),
        "shape_r": shape_r,
        "shape_e": shape_e,
        "h_p": normal_channels(random, COUNT, 3, 3),
        "eps_p": random.uniform(0.02, 0.1, COUNT),
        "interference": 10 ** random.uniform(-1, 2, COUNT),
        "antenna_share": random.uniform(0.3, 0.9, COUNT),
    }


def solve(given, **changes):
    return mcsec.solve(**(given | changes), several=True)


def without(given, *names):
    return {name: x for name, x in given.items() if name not in names}


def guaranteed(given, w):
    """The worst-case rate of a transmission w, from the definitions."""
    reach_r, reach_e = (
        np.linalg.norm(w.conj()[:, None] @ given[name], axis=(1, 2))
        for name in ("shape_r", "shape_e")
    )
    x = abs(np.sum(w.conj() * given["h_r"], axis=1)) - given["eps_r"] * reach_r
    heard = np.linalg.norm(given["h_e"] @ w.conj()[:, None, :, None], axis=(2, 3))
    y = np.max(heard + given["eps_e"] * reach_e[:, None], axis=1)
    return np.maximum(np.log2((1 + np.maximum(x, 0) ** 2) / (1 + y**2)), 0)


def loads(given, found):
    """What the worst primary user hears and the busiest antenna sends, over their limits."""
    w = np.sqrt(found.signal_power)[:, None] * found.beamformer
    heard = abs(given["h_p"] @ w.conj()[..., None]).max(axis=(1, 2))
    heard += given["eps_p"] * np.linalg.norm(w, axis=1)
    busiest = abs(w).max(axis=1) ** 2 / given["power"]
    return heard**2 / given["interference"], busiest / given["antenna_share"]


@pytest.mark.slow
def test_the_solution_attains_its_rate_within_the_limits():
    given = problems()
    found = solve(given)
    w = np.sqrt(found.signal_power)[:, None] * found.beamformer
    np.testing.assert_allclose(guaranteed(given, w), found.rate, atol=1e-9)
    assert np.all((found.rate <= found.upper_bound) & (found.upper_bound <= found.rate + 1e-7))
    for load in (*loads(given, found), found.signal_power / given["power"]):
        assert load.max() <= 1 + 1e-12
        assert 0 < np.mean(load > 1 - 1e-6) < 1, "each limit binds somewhere"
    np.testing.assert_allclose(np.linalg.norm(found.beamformer, axis=1), found.positive, atol=1e-14)
    np.testing.assert_array_equal(found.positive, found.rate > 0)


def test_the_worst_channels_lie_in_the_ellipsoids_and_attain_the_rate():
    given = problems()
    found = solve(given)
    attained = rate_at_channels(
        found.covariance, found.noise_covariance, found.worst_h_r, found.worst_h_e
    )
    np.testing.assert_allclose(attained, found.rate, atol=1e-9)
    for link, error in (
        ("r", (found.worst_h_r - given["h_r"])[:, None]),
        ("e", (found.worst_h_e - given["h_e"])[:, :, 0]),
    ):
        shape = given[f"shape_{link}"].swapaxes(1, 2)
        d = error @ np.linalg.pinv(shape)
        np.testing.assert_allclose(d @ shape, error, atol=1e-12)
        assert np.all(np.linalg.norm(d, axis=2) <= given[f"eps_{link}"].reshape(COUNT, -1) + 1e-9)


def test_units_change_nothing():
    given = problems()
    usual = solve(given)
    for unit in (1e-6, 1e100):
        scaled = {name: given[name] * unit for name in ("h_r", "h_e", "eps_e", "shape_r")}
        primary = {name: given[name] * unit * 1e-3 for name in ("h_p", "eps_p")}
        limit = 1e-6 * given["interference"]
        found = solve(
            given, **scaled, **primary, power=given["power"] / unit**2, interference=limit
        )
        np.testing.assert_allclose(found.rate, usual.rate, atol=1e-8)


def test_positive_holds_at_any_power_and_any_limit_above_0():
    given = problems()
    usual = solve(given)
    assert 0 < usual.positive.mean() < 1
    for changes in ({"power": 0}, {"power": 1e-30}, {"interference": 1e-40}):
        found = solve(given, **changes)
        np.testing.assert_array_equal(found.positive, usual.positive)
        assert found.rate.max() < 1e-25
    assert loads(given | changes, found)[0].max() <= 1 + 1e-12
    silent = solve(given, interference=0)
    assert not (silent.positive.any() or silent.signal_power.any() or silent.rate.any())


def test_zero_channels_broadcasting_and_empty_batches():
    given = problems()
    assert not solve(given, h_r=np.zeros(3)).rate.any()
    free = solve(given, interference=1e9).rate
    np.testing.assert_allclose(solve(given, h_p=np.zeros((3, 3)), eps_p=0).rate, free, atol=1e-8)
    one = {name: x[1] for name, x in given.items()}
    grid = solve(one, interference=[[one["interference"]], [1e9]], antenna_share=[0.1, 0.2, 0.3])
    assert grid.noise_covariance.shape == grid.covariance.shape == (2, 3, 3, 3)
    assert grid.rate[0, 1] == pytest.approx(solve(one, antenna_share=0.2).rate, abs=1e-9)
    assert solve({name: x[:0] for name, x in given.items()}).worst_h_e.shape == (0, 2, 1, 3)


def test_a_whole_share_is_no_limit():
    found = mcsec.solve(*EXAMPLE_1, eps=0.01, power_db=5, antenna_share=1)
    assert found.rate == found.upper_bound == pytest.approx(3.11624498)


def test_any_beam_is_judged_on_the_ellipsoids(x64):
    given = without(problems(), "h_p", "eps_p", "interference", "antenna_share")
    w = given["h_r"] * (np.sqrt(given["power"]) / np.linalg.norm(given["h_r"], axis=1))[:, None]
    known = guaranteed(given, w)
    assert known.any()
    np.testing.assert_allclose(mcsec.worst_case_rate(w, **given, several=True), known, atol=1e-12)


@pytest.mark.parametrize("function", SOLVERS)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape_r": np.eye(3)}, r"shape_r must be \(..., n, n\) with n = 2, .* \(3, 3\)"),
        ({"shape_e": [1, 2]}, r"shape_e must be \(..., n, n\)"),
        ({"shape_e": np.ones((2, 1))}, r"shape_e must be \(..., n, n\)"),
        ({"h_p": [1, 2], "interference": 1}, r"h_p must be \(..., J, n\) with n = 2"),
        ({"h_p": [[1, 2]], "interference": [1, -1]}, r"interference\[1\] is -1.0, but must be 0"),
        ({"h_p": [[1, 2]]}, "h_p needs interference"),
        ({"h_p": np.ones((0, 2)), "interference": 1}, "at least one primary user"),
        ({"h_p": np.ones((3, 2, 2)), "interference": [1, 1]}, "one interference for all J"),
        ({"h_p": np.ones((9999, 2)), "interference": 1}, "9999|9,999"),
        ({"interference": 1}, "interference applies to primary users"),
        ({"eps_p": 0.1}, "eps_p applies to primary users"),
        ({"antenna_share": 0}, "antenna_share is 0.0, but must be above 0 and at most 1"),
        ({"antenna_share": 1.5}, "antenna_share is 1.5"),
    ],
)
def test_bad_shapes_and_limits_are_refused(function, changes, message):
    with pytest.raises(mcsec.InputError, match=message):
        function([1, 2], [2, 1], eps=0.1, power=1, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape_e": np.eye(3), "eps_r": 0.1}, "shape_e has no effect"),
        ({"h_p": np.ones((5, 3)), "interference": 1}, "read as 5 primary users"),
    ],
)
def test_likely_slips_are_warned_of(changes, message):
    with pytest.raises(mcsec.McsecWarning, match=message):
        mcsec.solve(np.ones((5, 3)), np.ones(3), power=1, **changes)


def test_the_beam_of_a_cone_program_has_no_derivative():
    def beam(share):
        return mcsec.best_beam([1, 2], [2, 1], power=1, antenna_share=share).real[0]

    with pytest.raises(mcsec.InputError, match="stop_gradient"):
        jax.eval_shape(jax.grad(beam), 0.5)


def directions(given):
    random = np.random.default_rng(1)
    return {
        name: normal_channels(random, *x.shape)
        if x.dtype == complex
        else x * random.normal(size=x.shape)
        for name, x in given.items()
    }


def along(gradient, step):
    return sum((gradient[x] * step[x]).real.reshape(COUNT, -1).sum(axis=1) for x in step)


@pytest.mark.slow
def test_the_rate_has_its_gradient_in_every_argument_and_bad_values_give_nan(x64):
    given = problems()
    # Where eps_p alone uses up the limit, the beam nulls the primary user.
    given["h_p"][-8:, 1:], given["eps_p"][-8:] = 0, 0.5
    given["interference"][-8:] = given["power"][-8:] / 10
    given["eps_r"][-12:-8] = given["eps_e"][-12:-8] = 1
    given["h_r"][-12:-8] *= 10
    given["h_p"][:3, 1:] = given["eps_p"][:2] = given["interference"][:3] = 0
    step = directions(given)
    step["h_p"][:3, 1:] = 0
    rate = jax.jit(jax.vmap(jax.value_and_grad(lambda x: mcsec.secrecy_rate(**x, several=True))))
    found, gradient = rate(given)
    np.testing.assert_allclose(found, solve(given).rate, atol=1e-9)
    after, before = (
        solve({name: x + size * step[name] for name, x in given.items()}).rate
        for size in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(along(gradient, step), (after - before) / 2e-6, rtol=1e-4, atol=1e-4)

    given["interference"][0], given["antenna_share"][1:3], given["eps_p"][3] = -1, (0, 1.5), -1
    given["shape_r"][4, 0, 0] = np.nan
    np.testing.assert_allclose(rate(given)[0], np.append([np.nan] * 5, found[5:]), atol=1e-9)


@pytest.mark.slow
def test_best_beam_in_float32_and_physical_units_under_vmap():
    given = problems()
    known = solve(given)
    scaled = {name: given[name] * 1e-6 for name in ("h_r", "h_e", "h_p", "eps_r", "eps_e", "eps_p")}
    scaled["power"] = given["power"] * 1e12
    beam = jax.vmap(lambda x: mcsec.best_beam(**x, several=True))(given | scaled)
    assert beam.dtype == np.complex64
    np.testing.assert_allclose(beam, known.beamformer, atol=1e-2)


@pytest.mark.slow
def test_the_least_power_just_reaches_the_rate(x64):
    given = without(problems(), "power", "antenna_share")
    rate = np.linspace(0, 3, COUNT)
    power = np.array(mcsec.least_power(**given, rate=rate, several=True))
    is_met = power < np.inf
    assert power[0] == 0 and 4 < is_met.sum() < COUNT - 4
    reached = solve(given, power=np.where(is_met, power, 1e6), antenna_share=[1]).rate
    np.testing.assert_allclose(reached[is_met], rate[is_met], atol=1e-8)
    assert np.all(reached[~is_met] < rate[~is_met])


@pytest.mark.slow
def test_the_least_power_for_one_antenna_and_its_gradient_follow_the_formula(x64):
    def formula(h_r, eps, rate):
        return (2**rate - 1) / ((h_r - eps) ** 2 - 2**rate * (0.5 + eps) ** 2)

    def power(h_r, eps, rate):
        return mcsec.least_power(h_r[None], [0.5], eps=eps, rate=rate)

    given = np.array([[2, 0.1, 1], [3, 0, 1e-9], [2, 0.1, 9], [0, 0.1, 1], [0, 0, 0], [2, 0, -1]]).T
    found, gradient = jax.jit(jax.vmap(jax.value_and_grad(power, (0, 1, 2))))(*given)
    known, slopes = jax.vmap(jax.value_and_grad(formula, (0, 1, 2)))(*given[:, :2])
    np.testing.assert_allclose(found, [*known, np.inf, np.inf, 0, np.nan], rtol=1e-6)
    np.testing.assert_allclose(np.array(gradient)[:, :2], slopes, rtol=1e-6)
    assert not np.array(gradient)[:, 2:].any()
