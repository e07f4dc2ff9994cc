import numpy as np
import pytest
from scipy.stats import unitary_group

import mcsec
from tests.oracles import beam_rate, capacity, normal_channels, precise_rate, reference, sdp_rate

METHODS = ["bracket", "companion"]
both_methods = pytest.mark.parametrize("method", METHODS)
one_antenna_is_meant = pytest.mark.filterwarnings("ignore:.*problems of one antenna")


def hard_lengths(seed, count):
    """SNRs from -80 to 100 dB, near-degenerate angles, and errors up to the edge of secrecy."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return 10 ** random.uniform(low, high, count)

    def pick(*options):
        return np.choose(random.integers(len(options), size=count), options)

    zero, norm = np.zeros(count), spread(-4, 5)
    angle = pick(random.uniform(0, np.pi / 2, count), spread(-9, 0), np.pi / 2 - spread(-9, 0))
    p, q = (norm * part * (random.random(count) > 0.05) for part in (np.sin(angle), np.cos(angle)))
    g = pick(spread(-4, 5), spread(-4, 5), norm * spread(-2, 1), p * (1 - spread(-6, 0)), zero)
    room = pick(np.hypot(q, np.maximum(p - g, 0)), q)
    eps = room * pick(zero, spread(-9, 0), random.uniform(0, 1.2, count), 1 - spread(-5, 0))
    share = pick(zero, zero + 1, random.random(count), spread(-9, 0))
    return p, q, g, eps * share, eps * (1 - share)


def as_pairs(p, q, g):
    return np.stack([p, q], axis=-1), np.stack([g, 0 * g], axis=-1)


def assert_close(rate, known):
    np.testing.assert_allclose(rate, known, rtol=0, atol=1e-9)
    np.testing.assert_allclose(rate, known, rtol=1e-7, atol=1e-300)


@both_methods
def test_reference_table(method):
    rows = reference("solver")
    p, q, g, eps_r, eps_e, power, known = np.array([list(row.values()) for row in rows]).T
    found = mcsec.solve(*as_pairs(p, q, g), eps_r=eps_r, eps_e=eps_e, power=power, method=method)
    assert_close(found.rate, known)


def test_hard_cases_match_high_precision():
    p, q, g, eps_r, eps_e = hard_lengths(0, 150)
    pairs = as_pairs(p, q, g)
    known = [precise_rate(*case, 1) for case in zip(*pairs, eps_r, eps_e, strict=True)]
    for method in METHODS:
        found = mcsec.solve(*pairs, eps_r=eps_r, eps_e=eps_e, power=1, method=method)
        assert_close(found.rate, known)


def test_methods_agree_on_many_hard_cases():
    p, q, g, eps_r, eps_e = hard_lengths(1, 200_000)
    first, second = (
        mcsec.solve(*as_pairs(p, q, g), eps_r=eps_r, eps_e=eps_e, power=1, method=method)
        for method in METHODS
    )
    assert_close(first.rate, second.rate)
    np.testing.assert_array_equal(first.positive, first.rate > 0)


@pytest.mark.slow
def test_the_whole_range_of_floats():
    random = np.random.default_rng(2)
    count = 120
    scale = 10.0 ** random.uniform(-300, 300, count)
    sizes = scale * 10.0 ** random.uniform(-6, 6, (5, count)) * (random.random((5, count)) > 0.2)
    sizes[2:, ::3] = 10.0 ** random.uniform(-320, 308, (3, count // 3))
    p, q, g, eps_r, eps_e = sizes
    power, pairs = 10.0 ** random.uniform(-310, 308, count), as_pairs(p, q, g)
    known = [precise_rate(*case, 700) for case in zip(*pairs, eps_r, eps_e, power, strict=True)]
    for method in METHODS:
        found = mcsec.solve(*pairs, eps_r=eps_r, eps_e=eps_e, power=power, method=method)
        assert_close(found.rate, known)
        np.testing.assert_allclose(np.linalg.norm(found.beamformer, axis=-1), found.positive)


@both_methods
@pytest.mark.parametrize("size", [5e-324, 1e-310, 1e-200, 1e200, 1e308])
def test_the_beam_is_found_at_any_scale(method, size):
    found = mcsec.solve([size, size * 1j], [size, 0], power=1, method=method)
    assert found.positive
    assert np.isfinite(found.rate)
    assert np.linalg.norm(found.beamformer) == pytest.approx(1)
    assert np.isfinite(found.worst_h_e).all()


@both_methods
def test_beam_and_worst_channels_attain_the_rate(method):
    p, q, g, eps_r, eps_e = hard_lengths(3, 5000)
    turn = unitary_group.rvs(4, random_state=3)[:2]
    h_r, h_e = (h @ turn for h in as_pairs(p, q, g))
    found = mcsec.solve(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=1, method=method)
    beam = found.beamformer
    np.testing.assert_allclose(np.linalg.norm(beam, axis=-1), found.positive, atol=1e-14)
    np.testing.assert_allclose(
        beam_rate(beam, h_r, h_e, eps_r, eps_e, 1), found.rate, rtol=0, atol=1e-9
    )
    at_worst = beam_rate(beam, found.worst_h_r, found.worst_h_e, 0, 0, 1)
    np.testing.assert_allclose(at_worst, found.rate, rtol=0, atol=1e-9)
    for worst, h, eps in (found.worst_h_r, h_r, eps_r), (found.worst_h_e, h_e, eps_e):
        rounding = 1e-15 * (eps + np.linalg.norm(h, axis=-1))
        assert (np.linalg.norm(worst - h, axis=-1) <= eps + rounding).all()
    reach = abs(np.sum(beam.conj() * h_r, axis=-1))
    np.testing.assert_allclose(found.z * np.hypot(p, q), reach, rtol=1e-6)


@both_methods
@one_antenna_is_meant
@pytest.mark.parametrize("antennas", [1, 4, pytest.param(64, marks=pytest.mark.slow)])
def test_no_error_gives_the_secrecy_capacity(method, antennas):
    random = np.random.default_rng(antennas)
    h_r, h_e = normal_channels(random, 2, 40, antennas)
    power = 10 ** random.uniform(-2, 3, 40)
    known = [capacity(*case)[0] for case in zip(h_r, h_e, power, strict=True)]
    np.testing.assert_allclose(
        mcsec.solve(h_r, h_e, power=power, method=method).rate, known, atol=1e-10, rtol=0
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_agrees_with_the_semidefinite_program():
    random = np.random.default_rng(5)
    h_r, h_e = normal_channels(random, 2, 12, 4)
    eps_r, eps_e = random.uniform(0.02, 0.9, (2, 12))
    power = 10 ** random.uniform(-1, 2, 12)
    known = [sdp_rate(*case) for case in zip(h_r, h_e, eps_r, eps_e, power, strict=True)]
    for method in METHODS:
        found = mcsec.solve(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power, method=method)
        np.testing.assert_allclose(found.rate, known, rtol=0, atol=1e-5)


@both_methods
@one_antenna_is_meant
@pytest.mark.parametrize("antennas", [1, 4, pytest.param(64, marks=pytest.mark.slow)])
@pytest.mark.parametrize("factor", [1, -1, 1j, 0.5, 0.3 - 0.4j])
def test_rounding_gives_parallel_channels_no_secrecy(method, antennas, factor):
    h_e = normal_channels(np.random.default_rng(6), 500, antennas)
    found = mcsec.solve(factor * h_e, h_e, power_db=100, method=method)
    assert not found.positive.any()
    assert not found.rate.any()
