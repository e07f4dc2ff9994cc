"""The building blocks of `mcsec.fading`: their laws, their draws and their messages."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry2x32_p
from scipy import stats

from mcsec import InputError, McsecWarning, fading
from tests.functions.calls import quickly

SIZE = 60_000
LEAST_P = 1e-3


def key(seed=0):
    return jax.random.key(seed)


def assert_law(h, power):
    """The powers follow the law, the phases are uniform, and neither tells of the other."""
    h = np.asarray(h).ravel()
    levels, turns = power.cdf(abs(h) ** 2), np.angle(h) / (2 * np.pi) % 1
    assert stats.kstest(levels, "uniform").pvalue > LEAST_P
    assert stats.kstest(turns, "uniform").pvalue > LEAST_P
    for first, second in (levels, turns), (levels[::2], levels[1::2]), (turns[::2], turns[1::2]):
        counts = np.histogram2d(first, second, 8, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(counts.ravel()).pvalue > LEAST_P


def test_rayleigh_has_its_law(x64):
    assert_law(fading.rayleigh(key(), SIZE), stats.expon())


@pytest.mark.parametrize("m", [0.05, 0.5, 1, 2.5, 40, 1e6])
def test_nakagami_has_its_law(x64, m):
    assert_law(fading.nakagami(key(1), SIZE, m), stats.gamma(m, scale=1 / m))


@pytest.mark.parametrize("m", [1, 2, 8, 9, 0.7])
def test_a_power_gain_has_its_law(x64, m):
    levels = stats.gamma(m, scale=1 / m).cdf(fading.power_gain(key(4), SIZE, m))
    assert stats.kstest(levels, "uniform").pvalue > LEAST_P
    counts = np.histogram2d(levels[::2], levels[1::2], 8, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(counts.ravel()).pvalue > LEAST_P


@pytest.mark.parametrize("k", [0, 0.5, 10])
def test_rician_has_its_law(x64, k):
    direct = np.exp(1j * np.arange(SIZE))
    h = np.asarray(fading.rician(key(2), direct, k))
    assert_law((h - np.sqrt(k / (k + 1)) * direct) * np.sqrt(k + 1), stats.expon())


def test_an_infinite_k_factor_leaves_the_line_of_sight(x64):
    direct = np.exp(1j * np.arange(SIZE))
    np.testing.assert_array_equal(fading.rician(key(), direct, np.inf), direct)


@pytest.mark.slow
def test_nakagami_takes_an_m_for_each_entry_in_float32():
    m = np.array([[0.5], [1], [7]])
    h = fading.nakagami(key(3), (3, 10_002), m)
    assert h.dtype == np.complex64
    for row, (one,) in zip(h, m, strict=True):
        assert_law(row, stats.gamma(one, scale=1 / one))


def test_rayleigh_is_box_muller_on_counters_that_no_child_key_has(x64):
    words = jax.random.key_data(key(5))
    counter = np.full(SIZE, 2**31, np.uint32), np.arange(SIZE, dtype=np.uint32)
    operands = jnp.broadcast_arrays(*words, *counter)
    high, low = (np.asarray(x, np.int64) for x in threefry2x32_p.bind(*operands))
    level = ((high >> 1 << 11 | low >> 21) + 0.5) / 2**42
    angle = ((low % 2**21 + 0.5) / 2**21 - 0.5) * np.pi
    expected = np.sqrt(-np.log1p(-level)) * np.exp(1j * angle) * (high % 2 * 2 - 1)
    np.testing.assert_allclose(fading.rayleigh(key(5), SIZE), expected, rtol=1e-13)
    children = np.asarray(jax.random.key_data(jax.random.split(key(5), SIZE)), np.int64)
    assert not set(zip(high, low, strict=True)) & set(map(tuple, children))


def test_the_released_draws_stay(x64):
    """Stored studies go on from these. The sums cover the entries that needed more attempts."""
    rayleigh, nakagami = fading.rayleigh(key(7), SIZE), fading.nakagami(key(7), SIZE, 0.7)
    found = [rayleigh[0], rayleigh.sum(), nakagami[0], nakagami.sum()]
    pinned = [
        (-0.23821452640455046 + 0.28687658707161723j),
        (228.23178927125088 + 134.1426099957875j),
        (-0.3541680393461763 + 0.049815867470620515j),
        (83.8272424316985 - 141.98419529304516j),
    ]
    np.testing.assert_allclose(found, pinned, rtol=1e-11)


def test_a_power_gain_is_a_mean_of_exponentials_or_a_squared_amplitude(x64):
    counters = np.arange(2, dtype=np.uint32)[:, None] + 2**31 + 2, np.arange(SIZE, dtype=np.uint32)
    with jax.numpy_rank_promotion("allow"):
        operands = jnp.broadcast_arrays(*jax.random.key_data(key()), *counters)
    high, low = (np.asarray(x, np.int64) for x in threefry2x32_p.bind(*operands))
    exponentials = -np.log(((high % 2**31 << 31) + (low >> 1) + 0.5) / 2**62)
    np.testing.assert_allclose(fading.power_gain(key(), SIZE, 2), exponentials.mean(0), atol=1e-14)
    squares = abs(np.asarray(fading.nakagami(key(), SIZE, 0.7))) ** 2
    np.testing.assert_allclose(fading.power_gain(key(), SIZE, 0.7), squares, rtol=1e-14)


@pytest.mark.slow
def test_a_draw_depends_on_its_key_alone(x64):
    """Not on `vmap`, on the kind of key, or on how many rows follow."""

    def both(key, m):
        return jnp.stack([fading.rayleigh(key, (3, 7)), fading.nakagami(key, (3, 7), m)])

    keys, m = jax.random.split(key(), 6), np.array([0.5, 3.0])
    grid = jax.jit(jax.vmap(jax.vmap(both, (0, None)), (None, 0)))(jax.random.key_data(keys), m)
    for i, j in np.ndindex(2, 6):
        alone = fading.rayleigh(keys[j], SIZE)[:21], fading.nakagami(keys[j], SIZE, m[i])[:21]
        np.testing.assert_allclose(grid[i, j].reshape(2, 21), alone, rtol=1e-13)


def test_float32_draws_are_float64_draws_rounded():
    single = fading.rayleigh(key(), SIZE)
    with jax.enable_x64(True):
        np.testing.assert_allclose(single, fading.rayleigh(key(), SIZE), rtol=2e-6)


def test_a_key_of_another_generator_serves(x64):
    assert_law(fading.rayleigh(jax.random.key(0, impl="rbg"), SIZE), stats.expon())


def test_jax_sees_a_key_used_twice():
    def twice(key):
        return fading.rayleigh(key, 2) + fading.rayleigh(key, 2)

    with jax.debug_key_reuse(True), pytest.raises(jax.errors.KeyReuseError):
        jax.jit(twice)(key())


@pytest.mark.slow
def test_the_slope_in_m_is_unbiased(x64):
    """E|h|⁴ = 1 + 1/m."""

    def moments(m):
        gains = abs(fading.nakagami(key(), SIZE, m)) ** 2, fading.power_gain(key(), SIZE, m)
        return jnp.mean(gains[0] ** 2), jnp.mean(gains[1] ** 2)

    np.testing.assert_allclose(quickly(jax.jacrev(moments))(2.0), -1 / 4, atol=0.01)


def test_steering_is_the_manuals_vector(x64):
    angles = np.array([[-90, -17.3, 0], [30, 90, 200]])
    expected = np.exp(1j * np.pi * np.arange(64) * np.sin(np.radians(angles))[..., None])
    np.testing.assert_allclose(quickly(partial(fading.steering, 64))(angles), expected, atol=1e-13)


def test_attenuate_is_the_manuals_path_loss(x64):
    h, metres = np.arange(6).reshape(2, 3) * (1 + 2j), np.array([[0.5], [200]])
    loss_db = 41 + 10 * 2.2 * np.log10(metres)
    np.testing.assert_allclose(
        quickly(fading.attenuate)(h, metres, 2.2, 41), h / 10 ** (loss_db / 20), 1e-14
    )
    assert quickly(fading.attenuate)(1, 100) == pytest.approx(10**-4.5, rel=1e-14)
    assert jax.eval_shape(fading.attenuate, h.astype(np.complex64), 2.0).dtype == np.complex64


def test_distances_that_could_belong_to_either_axis_warn():
    with pytest.warns(McsecWarning, match=r"distance\[..., None\]"):
        jax.eval_shape(fading.attenuate, np.ones((2, 2)), [1, 2])


@pytest.mark.slow
def test_a_traced_bad_value_gives_nan(x64):
    def blocks(x):
        sampled = fading.nakagami(key(), (), x), fading.rician(key(), 1, x)
        return *sampled, fading.attenuate(1j, x)

    results = np.array(jax.jit(jax.vmap(blocks))(np.array([1, -1e-3, -2, np.nan])))
    np.testing.assert_array_equal(np.isnan(results), [[False, True, True, True]] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fading.rayleigh(0, 4), "key must be a JAX random key"),
        (lambda: fading.rayleigh(np.random.default_rng(0), 4), "not Generator"),
        (lambda: fading.rayleigh((2, 4), key()), "must be an integer"),
        (lambda: fading.rayleigh(jax.random.split(key()), 4), r"one key, but has shape \(2,\)"),
        (lambda: fading.rayleigh(key(), (2, 4.0)), "integer .* but is 4.0"),
        (lambda: fading.rayleigh(key(), -1), "0 or more, but is -1"),
        (lambda: jax.jit(fading.rayleigh)(key(), 4), "but is a traced value"),
        (lambda: fading.nakagami(key(), 4, 0), "m is 0, but must be finite and above 0"),
        (lambda: jax.jit(lambda key: fading.nakagami(key, 4, -1))(key()), "m is -1"),
        (lambda: fading.nakagami(key(), (2, 4), [1, 2]), "m has shape .* doesn't broadcast"),
        (lambda: fading.rician(key(), np.ones(4), -3), "linear, not in dB"),
        (lambda: fading.rician(key(), np.ones(4), np.ones((2, 1))), "more than the channel's"),
        (lambda: fading.rician(key(), None, 1), "line_of_sight must be a number"),
        (lambda: fading.steering(30.0, 4), "antennas must be an integer"),
        (lambda: fading.steering(4, 1j), "angle_deg must hold real numbers"),
        (lambda: fading.attenuate(1, [1, 0]), "distance is 0"),
        (lambda: fading.attenuate(1, 1, -3), "exponent is -3"),
        (lambda: fading.attenuate(1, 1, loss_db=np.nan), "loss_db is nan"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
