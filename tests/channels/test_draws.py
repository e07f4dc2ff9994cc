import jax
import numpy as np
import pytest
from jax.extend.random import threefry2x32_p
from scipy import stats

import mcsec
from mcsec.channels.rayleigh import Rayleigh, quantile_table
from mcsec.channels.rician import Rician
from mcsec.numerics.quantiles import look_up
from mcsec.numerics.random import LENGTHS, Draws, coin, complex_normal, threefry, uniform
from mcsec.steps.cell import FadingLaw
from tests.oracles import beam_rate, normal_channels

KEPT = 40_000  # One number, so that the tests that keep draws share their programs.


def draws(count, seed=0, first=0):
    return Draws(np.uint64(seed), np.arange(first, first + count, dtype=np.uint64))


def test_the_cipher_is_jaxs(x64):
    words = tuple(np.random.default_rng(0).integers(2**32, size=(4, 1000), dtype=np.uint32))
    ours = jax.jit(threefry)(words[:2], words[2:])
    np.testing.assert_array_equal(ours, threefry2x32_p.bind(*words))


def test_every_bit_of_seed_and_index_counts(x64):
    first = jax.jit(lambda some: uniform(some.words(LENGTHS), np.float64)[0])
    seeds = [float(first(draws(1, seed=1 << bit))) for bit in range(63)]
    places = [float(first(draws(1, first=1 << bit))) for bit in range(48)]
    assert len({*seeds, *places}) == 63 + 48


@pytest.mark.parametrize("shape", [1, 2, 7, 255, 4096])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 5e-7)])
def test_lengths_are_the_gamma_quantiles_into_the_far_tails(x64, shape, dtype, tolerance):
    random = np.random.default_rng(shape)
    bits = random.integers(2**63, size=5000, dtype=np.uint64) >> random.integers(
        63, size=5000, dtype=np.uint64
    )
    bits[:2] = 0, 2**63 - 1
    bits = np.append(bits, bits + np.uint64(2**63))
    words = tuple(
        jax.numpy.asarray(half.astype(np.uint32)) for half in (bits >> np.uint64(32), bits)
    )
    tail = np.asarray(uniform(words, np.float64)) / 2
    known = np.where(coin(words), stats.gamma.isf(tail, shape), stats.gamma.ppf(tail, shape))
    found = jax.jit(look_up)(
        quantile_table(shape)[None].astype(dtype), tuple(np.array(words)[:, None])
    )[0]
    np.testing.assert_allclose(found, np.sqrt(known), rtol=tolerance)


def test_rayleigh_lengths_are_independent_gammas(x64):
    lengths = np.array(
        jax.jit(Rayleigh.lengths)(Rayleigh.of(4, float), draws(200_000), np.ones(200_000, bool))
    )
    for length, shape in zip(lengths, (1, 3, 4), strict=True):
        assert stats.kstest(length**2, "gamma", (shape,)).pvalue > 1e-3
    np.testing.assert_allclose(np.corrcoef(lengths), np.eye(3), atol=0.01)


def test_complex_normals(x64):
    normal = jax.jit(lambda some, dtype: complex_normal(some.words(0), dtype), static_argnums=1)
    real, imaginary = np.array(normal(draws(400_000), np.float64))
    assert stats.kstest(real**2 + imaginary**2, "expon").pvalue > 1e-3
    assert stats.kstest(np.arctan2(imaginary, real), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert abs(np.corrcoef(real**2 + imaginary**2, np.sign(real))[0, 1]) < 0.007
    single = np.array(normal(draws(400_000), np.float32))
    assert (np.hypot(*(single - [real, imaginary])) < 1e-6 * np.hypot(real, imaginary)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k_r", "k_e", "rho", "kappa"), [(0, 0, 0, 0), (3, 1, 0.6, 0.5), (0, 10, 0.95, 0), (0, 0, 0, 1)]
)
@pytest.mark.filterwarnings("ignore:angle_._deg has no effect")
def test_moments_of_the_channels(k_r, k_e, rho, kappa):
    count = KEPT
    keys = {
        "k_factor_r": k_r,
        "k_factor_e": k_e,
        "antenna_correlation": rho,
        "link_correlation": kappa,
    }
    keys |= {"angle_r_deg": -20, "angle_e_deg": 45, "gain_r_db": 6, "gain_e_db": -3, "power_db": 10}
    results = mcsec.run(keys | {"draws": count, "keep": count})
    h = np.hstack([results.h_r / 10 ** (6 / 20), results.h_e / 10 ** (-3 / 20)])
    k = np.arange(4)
    steering = [np.exp(1j * np.pi * k * np.sin(np.radians(angle))) for angle in (-20, 45)]
    mean = np.hstack([np.sqrt(f / (f + 1)) * s for f, s in zip((k_r, k_e), steering, strict=True)])
    deviation = 1 / np.sqrt([k_r + 1, k_e + 1])
    links = np.outer(deviation, deviation) * [[1, kappa], [kappa, 1]]
    scattered, sampling_error = h - mean, 4.5 / np.sqrt(count)
    np.testing.assert_allclose(scattered.mean(axis=0), 0, atol=sampling_error)
    covariance = scattered.T @ scattered.conj() / count
    np.testing.assert_allclose(
        covariance, np.kron(links, rho ** abs(k[:, None] - k)), atol=sampling_error
    )
    np.testing.assert_allclose(scattered.T @ scattered / count, 0, atol=1.5 * sampling_error)
    solved = mcsec.solve(
        results.h_r, results.h_e, eps_r=0.05, eps_e=0.05, power_db=10, method="bracket"
    )
    np.testing.assert_allclose(results.sample_rate, solved.rate, atol=1e-11, rtol=0)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_identical_links_are_parallel_and_equally_long(x64, dtype):
    """Rounding must leave them no secrecy."""
    lengths = jax.jit(Rician.lengths)
    for antennas in (1, 4, 64):
        sampler = Rician.of(FadingLaw(antennas, link_correlation=1), dtype)
        along, across, eavesdropper = np.array(lengths(sampler, draws(5000), np.ones(5000, bool)))
        assert not across.any()
        np.testing.assert_array_equal(along, eavesdropper)


@pytest.mark.slow
def test_gaussian_balls_hold_the_errors_and_then_the_rate():
    count, eps, coverage = KEPT, 0.08, 0.9
    keys = {"uncertainty": "gaussian", "eps": eps, "coverage": coverage, "power_db": 10}
    results = mcsec.run(keys | {"draws": count, "keep": count})
    h_r, h_e, beam, promised = (
        results[name].values for name in ("h_r", "h_e", "beamformer", "sample_rate")
    )
    radius = eps * np.sqrt(stats.chi2.ppf(coverage, 2 * 4) / 2)
    np.testing.assert_allclose(beam_rate(beam, h_r, h_e, radius, radius, 10), promised, atol=1e-11)

    errors = eps * normal_channels(np.random.default_rng(0), 2, count, 4)
    inside = np.linalg.norm(errors, axis=-1) <= radius
    np.testing.assert_allclose(inside.mean(axis=1), coverage, atol=4 * np.sqrt(0.09 / count))
    actual = beam_rate(beam, h_r + errors[0], h_e + errors[1], 0, 0, 10)
    assert (actual >= promised)[inside.all(axis=0)].all()


@pytest.mark.slow
def test_relative_errors_scale_with_each_channel():
    keys = {"uncertainty": "relative", "eps_r": 0.1, "eps_e": 0.2, "gain_r_db": -7, "gain_e_db": 4}
    results = mcsec.run(keys | {"power_db": 10, "draws": KEPT, "keep": KEPT})
    radii = {
        f"eps_{side}": keys[f"eps_{side}"] * np.linalg.norm(results[f"h_{side}"], axis=-1)
        for side in "re"
    }
    solved = mcsec.solve(results.h_r, results.h_e, power_db=10, method="bracket", **radii)
    np.testing.assert_allclose(results.sample_rate, solved.rate, atol=1e-11, rtol=0)
