import mpmath
import numpy as np
import pytest
from scipy.optimize import minimize

from mcsec.numerics.compilation import jit_for
from mcsec.solver import artificial_noise
from tests.solver.cases import direction, gaussian, split

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 256
# (K, m, n): one antenna, a few, and more than the transmitter's, which takes the rolled loops.
SHAPES = [(3, 1, 4), (2, 2, 6), (1, 6, 4)]
EACH = [SHAPES[0], *(pytest.param(shape, marks=pytest.mark.slow) for shape in SHAPES[1:])]

_worst = jit_for(
    "cpu", lambda noise, *given: artificial_noise.worst_case_rates(*given)(noise).secrecy
)
_actual = jit_for("cpu", lambda noise, *given: artificial_noise.actual_rates(*given)(noise).secrecy)


def worst(h_r, h_e, eps_r, eps_e, share, power, dtype=np.float64):
    eps_r, eps_e = np.broadcast_to(eps_r, len(h_r)), np.broadcast_to(eps_e, h_e.shape[:2])
    given = split(h_r, dtype), split(h_e, dtype), eps_r.astype(dtype), eps_e.T.astype(dtype)
    return np.asarray(_worst(dtype(power**-0.5), *given, dtype(share)))


def actual(h_r, true_r, true_e, share, power):
    channels = map(split, (h_r, true_r, true_e))
    return np.asarray(_actual(np.float64(power**-0.5), *channels, np.float64(share)))


def channels(shape, seed=0):
    random = np.random.default_rng(seed)
    return 2 * gaussian(random, DRAWS, shape[-1]), gaussian(random, DRAWS, *shape)


def sinr(u, rows, share, power):
    """From the covariances, for one listener whose antennas' channels are `rows`."""
    jamming = (1 - share) * power / (len(u) - 1) * (np.eye(len(u)) - np.outer(u, u.conj()))
    a, noise = rows.conj() @ u, np.eye(len(rows)) + rows.conj() @ jamming @ rows.T
    return share * power * (a.conj() @ np.linalg.solve(noise, a)).real


def rate_of(receiver, eavesdroppers):
    return max(float(mpmath.log((1 + receiver) / (1 + max(eavesdroppers)), 2)), 0)


def searched(sign, u, rows, eps, share, power):
    """The most (1) or least (-1) SINR that a search of the ball finds."""

    def loss(x):
        error = (eps * np.sin(x[0]) * direction(x[1:])).view(complex).reshape(rows.shape)
        return -sign * np.log(sinr(u, rows + error, share, power))

    starts = np.random.default_rng(0).normal(size=(2, 1 + 2 * rows.size))
    return np.exp(-sign * min(minimize(loss, x, tol=1e-7).fun for x in starts))


def precise(h_r, h_e, eps_r, eps_e, share, power):
    """The formulas in 60 digits, with B's eigenvalues and a golden-section search."""
    with mpmath.workdps(60):
        h, share, eps_r = mpmath.matrix(h_r.tolist()), mpmath.mpf(share), mpmath.mpf(eps_r)
        norm, s, c = mpmath.norm(h), share * power, (1 - share) * power / (len(h) - 1)
        along = min(eps_r, (1 + c * eps_r**2) / (c * norm))
        receiver = s * max(norm - along, 0) ** 2 / (1 + c * (eps_r**2 - along**2))
        gains = [
            precise_gain(h / norm, mpmath.matrix(rows.T.tolist()), mpmath.mpf(eps), c)
            for rows, eps in zip(h_e, eps_e, strict=True)
        ]
        return rate_of(receiver, [s * gain for gain in gains])


def precise_gain(u, g, eps, c):
    a = g.H * u
    values, vectors = mpmath.eigh(g.H * g - a * a.H)
    weights = [abs(x) ** 2 for x in vectors.H * a]

    def bound(log_x):
        x = mpmath.exp(log_x)
        pivots = [1 - x + b * x / (x / c + eps**2) for b in values]
        if min(pivots) <= 0:
            return mpmath.inf
        return eps**2 / x + sum(w / d for w, d in zip(weights, pivots, strict=True))

    low, high = mpmath.mpf(-100), mpmath.mpf(100)
    for _ in range(90):
        left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
        low, high = (low, right) if bound(left) <= bound(right) else (left, high)
    return bound(low)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_worst_case_is_what_a_search_of_the_balls_finds(shape):
    h_r, h_e = channels(shape)
    h_e *= 0.3
    rate = worst(h_r, h_e, 0.3, 0.2, 0.4, 30.0)[0]
    u = direction(h_r[0])
    receiver = searched(-1, u, h_r[:1], 0.3, 0.4, 30.0)
    found = rate_of(receiver, [searched(1, u, rows, 0.2, 0.4, 30.0) for rows in h_e[0]])
    assert found > 0
    assert rate == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("shape", EACH)
@pytest.mark.parametrize("power", [1e-8, 10.0, 1e10])
def test_hard_channels_keep_their_digits(shape, power):
    h_r, h_e = channels(shape)
    h_r[:, 0], h_r[:8, 1:] = 50, 0
    eps_e = np.full(h_e.shape[:2], 0.2)
    h_e[0] = 0
    h_e[1, :, :, 0] = 0  # Deaf to the beam.
    h_e[2, :, :, 1:] = 0  # Deaf to the noise.
    h_e[3] = h_e[3, 0, 0]  # Twins.
    h_e[4, :, -1] = 0
    h_e[5, :, :, 0] *= 1e-7
    eps_e[6] = np.linalg.norm(h_e[6, :, 0, 1:], axis=-1)  # Just able to escape the noise.
    eps_e[8], eps_e[9], eps_e[10] = 0, 1e-9, 10
    rates = worst(h_r, h_e, 1e-4, eps_e, 0.7, power)[:12]
    known = [precise(h_r[i], h_e[i], 1e-4, eps_e[i], 0.7, power) for i in range(12)]
    np.testing.assert_allclose(rates, known, rtol=1e-10)


@pytest.mark.parametrize("shape", EACH)
def test_the_whole_share_is_maximum_ratio(shape):
    h_r, h_e = channels(shape)
    leak = np.linalg.norm(np.einsum("dkmn,dn->dkm", h_e.conj(), direction(h_r)), axis=-1)
    x, y = np.linalg.norm(h_r, axis=-1) - 0.1, leak.max(axis=1) + 0.2
    known = np.maximum(np.log2((1 + 100 * x**2) / (1 + 100 * y**2)), 0)
    np.testing.assert_allclose(worst(h_r, h_e, 0.1, 0.2, 1.0, 100.0), known, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [SHAPES[1], EACH[2]])
def test_the_actual_rate_follows_the_covariances_and_the_guarantee(shape):
    h_r, h_e = channels(shape)
    errors = channels(shape, seed=1)
    true_r = h_r + 0.1 * direction(errors[0])
    true_e = h_e + 0.2 * errors[1] / np.linalg.norm(errors[1], axis=(2, 3), keepdims=True)
    known = [
        rate_of(sinr(u, r[None], 0.3, 50.0), [sinr(u, rows, 0.3, 50.0) for rows in e])
        for u, r, e in zip(direction(h_r), true_r, true_e, strict=True)
    ]
    rates = actual(h_r, true_r, true_e, 0.3, 50.0)
    np.testing.assert_allclose(rates, known, atol=1e-12)
    assert np.all(rates >= worst(h_r, h_e, 0.1, 0.2, 0.3, 50.0))
    exact = worst(h_r, h_e, 0, 0, 0.3, 50.0)
    np.testing.assert_allclose(actual(h_r, h_r, h_e, 0.3, 50.0), exact, atol=1e-12)
    assert not actual(0 * h_r, true_r, true_e, 0.3, 50.0).any()


@pytest.mark.parametrize("shape", EACH)
def test_scale_padding_ties_and_neighbours(shape):
    h_r, h_e = channels(shape)
    rates = worst(h_r, h_e, 0.1, 0.2, 0.5, 100.0)
    for unit in (1e-50, 1e50):
        scaled = worst(h_r * unit, h_e * unit, 0.1 * unit, 0.2 * unit, 0.5, 100 / unit**2)
        np.testing.assert_allclose(scaled, rates, atol=1e-12)
        for power in (1e-30, 1e30):
            assert np.isfinite(worst(h_r * unit, h_e, 0.1, 0.2 * unit, 0.5, power)).all()
            assert np.isfinite(worst(h_r, h_e * unit, 0, 0, 0.5, power)).all()
    alone = np.log2(1 + 50 * np.linalg.norm(h_r, axis=-1) ** 2)
    np.testing.assert_allclose(worst(h_r, 0 * h_e, 0, 0, 0.5, 100.0), alone, rtol=1e-14)
    assert not worst(0 * h_r, h_e, 0, 0, 0.5, 100.0).any()
    h_e[1:, 0], h_e[1:, 0, 0] = 0, h_r[1:]
    assert not worst(h_r, h_e, 0, 0, 0.5, 100.0)[1:].any()
    assert worst(h_r, h_e, 0.1, 0.2, 0.5, 100.0)[0] == rates[0]


@pytest.mark.slow
def test_float32_agrees():
    h_r, h_e = channels(SHAPES[1])
    for power in (1e-30, 1.0, 1e6, 1e30):
        single = worst(h_r, h_e, 0.01, 0.2, 0.5, power, np.float32)
        np.testing.assert_allclose(single, worst(h_r, h_e, 0.01, 0.2, 0.5, power), atol=1e-4)
