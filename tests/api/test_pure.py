import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from tests.oracles import EXAMPLE_1, beam_rate, normal_channels, precise_rate


def rate_of(x):
    h_r, h_e = jax.lax.complex(x[0:3], x[3:6]), jax.lax.complex(x[6:9], x[9:12])
    return mcsec.secrecy_rate(h_r, h_e, eps_r=x[12], eps_e=x[13], power=x[14])


rate_and_gradient = jax.jit(jax.vmap(jax.value_and_grad(rate_of)))
hessian = jax.jit(jax.vmap(jax.hessian(rate_of)))


def numpy_rate(x):
    h_r, h_e = x[..., 0:3] + 1j * x[..., 3:6], x[..., 6:9] + 1j * x[..., 9:12]
    return mcsec.solve(
        h_r, h_e, eps_r=x[..., 12], eps_e=x[..., 13], power=x[..., 14], method="bracket"
    )


def gradient_cases(seed):
    random = np.random.default_rng(seed)
    errors, power = random.uniform(0.01, 0.8, (300, 2)), 10 ** random.uniform(-1, 3, (300, 1))
    return np.hstack([random.normal(size=(300, 12)), errors, power])


@pytest.mark.slow
def test_gradients_match_finite_differences(x64):
    x = gradient_cases(0)
    x[:20, [1, 2, 4, 5, 7, 8, 10, 11]] = 0  # Parallel, where the end of the range moves.
    rate, gradient = rate_and_gradient(x)
    np.testing.assert_allclose(rate, numpy_rate(x).rate, rtol=1e-12)
    step = 1e-6 * np.eye(15)
    differences = (numpy_rate(x[:, None] + step).rate - numpy_rate(x[:, None] - step).rate) / 2e-6
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-7)
    solution = numpy_rate(x)
    leak = abs(np.sum(solution.beamformer.conj() * (x[:, 6:9] + 1j * x[:, 9:12]), axis=-1))
    assert (solution.positive & (leak < 1e-12)).sum() > 20, "zero-forcing cases are covered"


def test_a_faint_eavesdropper_has_an_accurate_gradient(x64):
    x, fainter = gradient_cases(1), gradient_cases(1)
    x[:, 6:12] *= 1e-7
    fainter[:, 6:12] *= 1e-100
    np.testing.assert_allclose(
        rate_and_gradient(fainter)[1], rate_and_gradient(x)[1], atol=1e-3, rtol=1e-3
    )


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.slow)])
def test_gradients_are_finite_and_zero_with_the_rate(x64, dtype):
    x = gradient_cases(2)
    random = np.random.default_rng(2)
    for part in (slice(0, 6), slice(6, 12), [1, 2, 4, 5], [6, 9], [7, 8, 10, 11], [12], [13], [14]):
        x[:, part] *= random.choice([0, 1, 1, 1e-6, 1e6], (300, 1))
    x[:20, 6:12] = x[:20, :6]
    rate, gradient = map(np.asarray, rate_and_gradient(x.astype(dtype)))
    assert rate.dtype == gradient.dtype == dtype
    assert np.isfinite(gradient).all()
    assert not gradient[rate == 0].any()
    assert 50 < (rate == 0).sum() < 250


def test_parallel_channels_keep_their_gradient_at_any_power(x64):
    x = np.zeros((300, 15))
    x[:, [0, 3, 6, 9]], x[:, 14] = (3, 1, 0.4, -1.1), np.logspace(-100, 100, 300)
    power = x[:, 14:]
    known = np.hstack([[[3, 1]] / (1 / power + 10), [[-0.4, 1.1]] / (1 / power + 1.37)])
    np.testing.assert_allclose(rate_and_gradient(x)[1][:, [0, 3, 6, 9]], known * 2 / np.log(2))


def special_cases():
    """Points where the three lengths aren't smooth, though the rate is."""
    x = gradient_cases(3)
    x[:20, [1, 2, 4, 5, 7, 8, 10, 11]] = 0  # Parallel.
    x[:20, [0, 3]] *= 3
    x[20:40, [1, 2, 4, 5, 6, 9, 13]] = 0  # Orthogonal, with no error.
    x[40:60, [1, 2, 4, 5, 6, 9]] = 0  # Orthogonal, and held at zero-forcing.
    x[60:80, [6, 7, 8, 9, 10, 11, 13]] = 0  # Nobody listens.
    x[80:100, 13] = 0
    free = np.ones_like(x)
    free[:, 13] = x[:, 13] > 0
    return x, free


@pytest.mark.slow
def test_second_derivatives_match_differences_of_the_gradient(x64):
    x, free = special_cases()
    found = np.asarray(hessian(x))
    for i, step in enumerate(1e-6 * np.eye(15)):
        after, before = (rate_and_gradient(x + sign * step * free)[1] for sign in (1, -1))
        known = (after - before) / 2e-6 * free
        np.testing.assert_allclose(found[:, i] * free * free[:, i, None], known, 1e-5, 1e-6)
    assert found[:100].any(axis=(1, 2)).reshape(5, 20).sum(axis=1).min() >= 3


@pytest.mark.slow
def test_curvature_in_every_mode_matches_high_precision(x64):
    x, free = special_cases()
    x, free = x[::10], free[::10]
    step = np.random.default_rng(4).normal(size=x.shape) * free

    def precise(x):
        return precise_rate(x[0:3] + 1j * x[3:6], x[6:9] + 1j * x[9:12], *x[12:], digits=30)

    weights = np.array([-1, 16, -30, 16, -1]) / 12e-8
    points = x[:, None] + 1e-4 * np.arange(-2, 3)[:, None] * step[:, None]
    known = np.array([[precise(point) for point in row] for row in points]) @ weights

    def curvatures(x, step):
        def along(s):
            return rate_of(x + s * step)

        return jax.grad(jax.grad(along))(0.0), jax.jacfwd(jax.jacfwd(along))(0.0)

    for found in jax.jit(jax.vmap(curvatures))(x, step):
        np.testing.assert_allclose(found, known, rtol=1e-5, atol=1e-5)


def test_worst_case_rate_scores_a_direction(x64):
    beam, h_r, h_e = normal_channels(np.random.default_rng(3), 3, 200, 4)
    beam /= np.linalg.norm(beam, axis=-1, keepdims=True)
    known = beam_rate(beam, h_r, h_e, 0.1, 0.2, 10)
    lengths = np.logspace(-300, 300, 200)[:, None]
    found = mcsec.worst_case_rate(lengths * beam, h_r, h_e, eps_r=0.1, eps_e=0.2, power_db=10)
    np.testing.assert_allclose(found, known, atol=1e-13)
    assert not mcsec.worst_case_rate(0 * beam, h_r, h_e, power=10).any()
    assert np.isnan(mcsec.worst_case_rate(np.nan * beam, h_r, h_e, power=10)).all()


def test_an_exact_null_has_its_curvature(x64):
    def rate(leak):
        return mcsec.worst_case_rate(jnp.array([3.0, 0]), [2.0, 1], jnp.array([leak, 1]), power=5)

    assert jax.jit(jax.hessian(rate))(0.0) == pytest.approx(-2 * 5 / np.log(2))


def test_pure_functions_flag_bad_values_with_nan():
    h_r = np.array([EXAMPLE_1[0], [np.nan] * 4, EXAMPLE_1[0]])
    rate = jax.jit(mcsec.secrecy_rate)(
        h_r, EXAMPLE_1[1], eps_r=np.array([0.01, 0, -1]), eps_e=0.01, power_db=5
    )
    np.testing.assert_allclose(rate, [3.116245, np.nan, np.nan], rtol=1e-6)


def test_best_beam_is_the_beam_of_solve_one_draw_at_a_time(x64):
    h_r, h_e = normal_channels(np.random.default_rng(5), 2, 200, 4)
    power = np.logspace(-10, 10, 200)
    h_r[0], h_e[1], h_e[2], power[3] = 0, 0, h_r[2], 0
    known = mcsec.solve(h_r, h_e, eps=0.3, power=power, method="bracket").beamformer
    h_r[4, 0], power[5], known[4:6] = np.nan, -1, np.nan
    beam = jax.vmap(lambda h_r, h_e, power: mcsec.best_beam(h_r, h_e, eps=0.3, power=power))
    np.testing.assert_allclose(beam(h_r, h_e, power), known, atol=1e-9)


@pytest.mark.slow
def test_the_explicit_beam_has_derivatives(x64):
    x, free = special_cases()
    step = np.random.default_rng(6).normal(size=x.shape) * free

    def beam(x):
        h_r, h_e = jax.lax.complex(x[:, 0:3], x[:, 3:6]), jax.lax.complex(x[:, 6:9], x[:, 9:12])
        return mcsec.best_beam(h_r, h_e, eps_r=x[:, 12], eps_e=x[:, 13], power=x[:, 14])

    weights = normal_channels(np.random.default_rng(7), 300, 3)
    gradient = jax.jit(jax.grad(lambda x: (weights * beam(x)).real.sum()))(x)
    after, before = (numpy_rate(x + size * step).beamformer for size in (1e-6, -1e-6))
    known = (weights * (after - before)).real.sum(axis=1) / 2e-6
    np.testing.assert_allclose((gradient * step).sum(axis=1), known, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("function", [mcsec.solve, mcsec.explain])
def test_a_traced_argument_is_sent_to_the_pure_functions(function):
    with pytest.raises(mcsec.InputError, match=r"power is being traced.*mcsec\.best_beam"):
        jax.jit(lambda power: function(*EXAMPLE_1, power=[power]).rate)(1.0)


@pytest.mark.parametrize("h_r", [None, "12", [[1, 2], [3]]])
def test_pure_functions_name_what_is_no_array(h_r):
    with pytest.raises(mcsec.InputError, match="h_r must be an array of numbers"):
        mcsec.secrecy_rate(h_r, [1, 2], power=1)
