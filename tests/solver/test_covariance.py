from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

from mcsec.numerics.compilation import jit_for
from mcsec.numerics.complexes import Split
from mcsec.solver import artificial_noise, scoring
from mcsec.solver.covariance import covariance_rates, greatest_power, is_covariance, known_rates
from tests.api.cases import reference_cases
from tests.solver.cases import direction, gaussian, split

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 64
slow = pytest.mark.slow
# (K, m, n): the reference's sizes, then one antenna, and more antennas than n + 1.
SHAPES = [(6, 1, 4), (2, 2, 3), (1, 3, 4), (1, 1, 1), (1, 6, 3)]
EACH = [SHAPES[0], *(pytest.param(shape, marks=slow) for shape in SHAPES[1:])]

_judge = jit_for("cpu", lambda noise, *given: covariance_rates(*given)(noise), many_loops=True)
_known = jit_for("cpu", lambda noise, *given: known_rates(*given)(noise), many_loops=True)


def outer(root):
    return root @ root.conj().swapaxes(-1, -2)


def judge(beam, covariance, h_r, h_e, eps_r, eps_e, power, *shapes, dtype=np.float64):
    eps_r, eps_e = np.broadcast_to(eps_r, len(h_r)), np.broadcast_to(eps_e, h_e.shape[:2])
    noise = np.broadcast_to(power, len(h_r)) ** -0.5
    arrays = [split(z, dtype) for z in (beam, covariance, h_r, h_e, *shapes)]
    given = *arrays[:4], eps_r.astype(dtype), eps_e.T.astype(dtype), *arrays[4:]
    return np.array(_judge(noise.astype(dtype), *given))


def case(shape, seed=0):
    """Beams, roots of every rank, and channels."""
    random, n = np.random.default_rng(seed), shape[-1]
    h_r, h_e = 2 * gaussian(random, DRAWS, n), gaussian(random, DRAWS, *shape)
    ranks = 1 + np.arange(DRAWS) % n
    root = gaussian(random, DRAWS, n, n) * (np.arange(n) < ranks[:, None, None]) / n
    return direction(h_r + gaussian(random, DRAWS, n) / 2), root, h_r, h_e


def precise_rate(sign, beam, root, rows, shape, power):
    """log2(1 + SINR) in 50 digits, from a^H (M + t J)^-1 a and a bisection on its slope.

    Complex matrices are written as real ones of twice the size, since `Decimal` is real and fast.
    """

    def real(z):
        return np.vectorize(Decimal)(np.block([[z.real, -z.imag], [z.imag, z.real]]))

    with localcontext(prec=50):
        n, m, b = len(beam), len(rows), real(np.hstack([shape, rows.T]))
        a, heard = b.T @ real(beam[:, None])[:, 0], real(root).T @ b
        signs = np.array(([1] * n + [-1] * m) * 2, object)
        if (sign < 0 and signs @ (a * a) >= 0) or not a.any():
            return 0.0
        form = heard.T @ heard + np.diag((1 - signs) // 2 / Decimal(float(power)))
        low, high, best = Decimal(-70), Decimal(40), None
        for _ in range(48):
            middle = (low + high) / 2
            z, positive = eliminate(form + np.diag(sign * middle.exp() * signs), a)
            is_valid = positive == 2 * (n + m) if sign > 0 else positive == 2 and a @ z > 0
            if is_valid:
                best = a @ z
            is_below = signs @ (z * z) > 0 if is_valid else sign < 0
            low, high = (middle, high) if is_below else (low, middle)
        return float((1 + best).ln() / Decimal(2).ln())


def eliminate(matrix, side):
    """The solution, and the number of positive eigenvalues, by Sylvester's law of inertia."""
    rows, positive = np.column_stack([matrix, side]), 0
    for i in range(len(rows)):
        positive += rows[i, 0] > 0
        row = rows[i, 1:] / rows[i, 0]
        rows = rows[:, 1:] - np.outer(rows[:, 0], row)
        rows[i] = row
    return rows[:, 0], positive


@pytest.mark.parametrize("shape", EACH[:3])
def test_the_reference_cases(shape):
    cases = [c for c in reference_cases("covariance.jsonl") if c["h_e"].shape[1] == shape[1]]

    def stacked(name, *size):
        padded = np.zeros((DRAWS, *size), complex)
        for row, c in zip(padded, cases, strict=False):
            row[tuple(map(slice, c[name].shape))] = c[name]
        return padded

    def numbers(name):
        return np.resize([float(c[name]) for c in cases], DRAWS)

    n, power = shape[-1], 10 ** (numbers("power_db") / 10)
    beam, h_e = stacked("beam", n), stacked("h_e", *shape)
    beam[: len(cases)] = direction(beam[: len(cases)])
    covariance = outer(stacked("noise_root", n, n)) / power[:, None, None]
    eps_e = numbers("eps_e")[:, None] * h_e.any(axis=(2, 3))
    rates = judge(beam, covariance, stacked("h_r", n), h_e, numbers("eps_r"), eps_e, power)
    known = [numbers("rate_r")[: len(cases)], numbers("rate_e")[: len(cases)]]
    np.testing.assert_allclose(rates[1:, : len(cases)], known, atol=1e-9)
    assert not rates[:, len(cases) :].any()


@pytest.mark.parametrize("shape", EACH)
def test_hard_transmissions_keep_their_digits(shape):
    beam, root, h_r, h_e = case(shape)
    n = shape[-1]
    eps_r, eps_e = np.full(DRAWS, 0.1), np.zeros(h_e.shape[:2])
    h_e[:, 1:], eps_e[:, 0] = 0, 0.2
    power = np.resize([1e12, 1e-8, 100.0], DRAWS)
    h_e[0] = 0
    eps_r[1:4], eps_e[1:4, 0] = 0, 0
    eps_r[4:7], eps_e[4:7, 0] = 1e-7, 1e-7
    eps_r[7:9], eps_e[7:9, 0] = 1.5, 5
    root[9] = np.diag(np.logspace(0, -8, n))
    beam[10:13], h_e[10:13, :, :, 0], root[10:13, 0] = np.eye(n)[0], 0, 0  # Deaf to the beam.
    h_e[14, 0] = h_e[14, 0, 0]  # Twins.
    h_r[15], eps_r[15] = direction(h_r[15]), 0  # The noise avoids the receiver.
    root[15] -= np.outer(h_r[15], h_r[15].conj() @ root[15])
    root[15] *= n > 1
    rates = judge(beam, outer(root), h_r, h_e, eps_r, eps_e, power)
    for i in range(16):
        known = [
            precise_rate(-1, beam[i], root[i], h_r[i, None], eps_r[i] * np.eye(n), power[i]),
            precise_rate(1, beam[i], root[i], h_e[i, 0], eps_e[i, 0] * np.eye(n), power[i]),
        ]
        np.testing.assert_allclose(rates[1:, i], known, rtol=1e-9, err_msg=f"draw {i}")
    np.testing.assert_allclose(rates[0], np.maximum(rates[1] - rates[2], 0), atol=1e-13)


@pytest.mark.parametrize("shape", [SHAPES[0], (2, 1, 64)])
@slow
def test_even_noise_and_no_noise_agree_with_their_own_judges(shape):
    beam, _, h_r, h_e = case(shape)
    random, n = np.random.default_rng(1), shape[-1]
    eps_r, eps_e = (
        10 ** random.uniform(-4, 0.3, DRAWS),
        10 ** random.uniform(-4, 0.5, (DRAWS, shape[0])),
    )
    power, u = np.logspace(-8, 12, DRAWS), direction(h_r)
    given = split(h_r), split(h_e), eps_r, eps_e.T
    even = jit_for("cpu", lambda std, *x: artificial_noise.worst_case_rates(*x)(std))
    alone = jit_for("cpu", lambda std, *x: scoring.beam_rates(*x)(std))
    covariance = 0.75 * (np.eye(n) - outer(u[..., None])) / (n - 1)
    np.testing.assert_allclose(
        judge(u / 2, covariance, h_r, h_e, eps_r, eps_e, power),
        even(power**-0.5, *given, np.float64(0.25)),
        rtol=1e-9,
    )
    np.testing.assert_allclose(
        judge(beam, 0 * covariance, h_r, h_e, eps_r, eps_e, power),
        alone(power**-0.5, split(beam), *given),
        rtol=1e-11,
    )


@slow
def test_singular_shapes():
    beam, root, h_r, h_e = case((1, 2, 3))
    shape_r, shape_e = case((1, 2, 3), 1)[1], case((1, 2, 3), 2)[1][::-1] * 4
    shape_r[0] = shape_e[1] = 0
    root[6:8] = 0
    rates = judge(beam, outer(root), h_r, h_e, 0.5, 0.2, 1e3, shape_r, shape_e)
    for i in range(8):
        known = [
            precise_rate(-1, beam[i], root[i], h_r[i, None], 0.5 * shape_r[i], 1e3),
            precise_rate(1, beam[i], root[i], h_e[i, 0], 0.2 * shape_e[i], 1e3),
        ]
        np.testing.assert_allclose(rates[1:, i], known, rtol=1e-9)
    radii = np.full(DRAWS, 0.5), np.full((1, DRAWS), 0.2)
    alone = jit_for("cpu", lambda *given: scoring.beam_rates(*given)(1e3**-0.5))
    found = alone(*map(split, (beam, h_r, h_e)), *radii, split(shape_r), split(shape_e))
    np.testing.assert_allclose(np.array(found)[:, 6:8], rates[:, 6:8], rtol=1e-12)


@slow
def test_known_channels_follow_the_covariances():
    beam, root, h_r, h_e = case(SHAPES[1])
    h_e[0], beam[1] = 0, 0

    def rate(rows):
        a, heard = rows.conj() @ beam[:, None, :, None], rows.conj() @ root[:, None]
        noise = np.eye(rows.shape[2]) / 100 + outer(heard)
        return np.log2(1 + (a.conj() * np.linalg.solve(noise, a)).real.sum((2, 3)).max(1))

    rates = _known(np.float64(0.1), *map(split, (beam, outer(root), h_r, h_e)))
    np.testing.assert_allclose(rates[1:], [rate(h_r[:, None, None]), rate(h_e)], rtol=1e-11)


def test_units_silence_nans_and_neighbours():
    beam, root, h_r, h_e = case(SHAPES[0])
    rates = judge(beam, outer(root), h_r, h_e, 0.1, 0.2, 100.0)
    for unit in (1e-50, 1e50):
        scaled = judge(
            beam, outer(root), h_r * unit, h_e * unit, 0.1 * unit, 0.2 * unit, 100 / unit**2
        )
        np.testing.assert_allclose(scaled, rates, atol=1e-12)
        scaled = judge(beam * unit, outer(root * unit), h_r, h_e, 0.1, 0.2, 100 / unit**2)
        np.testing.assert_allclose(scaled, rates, atol=1e-12)
    with np.errstate(divide="ignore"):
        assert not judge(beam, outer(root), h_r, h_e, 0.1, 0.2, 0.0).any()
    beam[0], beam[1, 0], root[2, 1, 0], h_r[3, 0], h_e[4, 2, 0, 0] = 0, *[np.nan] * 4
    spoilt = judge(beam, outer(root), h_r, h_e, 0.1, 0.2, 100.0)
    assert not spoilt[:, 0].any()
    assert np.isnan(spoilt[0, 1:5]).all()
    np.testing.assert_array_equal(spoilt[:, 5:], rates[:, 5:])


@slow
def test_float32_agrees():
    beam, root, h_r, h_e = case(SHAPES[1])
    eps = np.resize([0, 1e-3, 0.1, 0.5, 1], DRAWS) * 1e-5
    for power in (1e2, 1e10, 1e14):
        given = beam, outer(root), h_r * 1e-5, h_e * 1e-5, eps, eps[:, None], power
        np.testing.assert_allclose(
            judge(*given, dtype=np.float32), judge(*given), rtol=1e-4, atol=1e-12 * power**0.5
        )


@slow
def test_derivatives_match_differences_under_vmap():
    shape = SHAPES[1]
    beam, root, h_r, h_e = case(shape)
    random, n = np.random.default_rng(3), shape[-1]
    root[:8] = np.eye(n) - outer(direction(h_r[:8])[..., None])  # The receiver's hard case.
    beam[:8] = direction(h_r[:8])
    beam[8:16], h_e[8:16, :, :, 0], root[8:16, 0] = np.eye(n)[0], 0, 0  # The eavesdropper's.
    start = [
        beam,
        root,
        h_r,
        h_e,
        np.full(DRAWS, 0.3),
        np.full((DRAWS, shape[0]), 0.2),
        np.full(DRAWS, 0.1),
    ]
    changes = [gaussian(random, *x.shape) if np.iscomplexobj(x) else x for x in start]
    for x, change in zip(start[:4], changes, strict=False):
        change[:16] = x[:16] * random.normal()  # Other directions have a kink there.
    start[4][16:20] = start[5][16:20] = 0
    changes[4:6] = np.ones(DRAWS), np.ones((DRAWS, shape[0]))

    def rates(step, start, changes):
        beam, root, h_r, h_e, eps_r, eps_e, std = (
            x + step.astype(x.dtype) * d for x, d in zip(start, changes, strict=True)
        )
        given = (Split.of(z[..., None]) for z in (beam, outer(root), h_r, h_e))
        found = covariance_rates(*given, eps_r[None], eps_e[:, None])(std)
        return found.receiver[0] + 2 * found.eavesdropper[0]

    both = jax.jit(jax.vmap(jax.value_and_grad(rates), (None, 0, 0)))
    (f0, slope), (f1, _), (f2, _) = (both(np.float64(x), start, changes) for x in (0, 1e-6, 2e-6))
    np.testing.assert_allclose(slope, (4 * f1 - 3 * f0 - f2) / 2e-6, rtol=1e-5, atol=1e-5)


@slow
def test_the_greatest_power_is_what_a_search_of_the_ball_finds():
    beam, root, _, h_e = case((2, 1, 3))
    h_p, eps = h_e[:, :, 0], np.resize([0.3, 0.3, 0, 2], DRAWS)
    h_p[0], beam[4], root[4], root[5] = 0, 0, 0, 0
    sent = outer(root) + outer(beam[..., None])
    found = jit_for("cpu", greatest_power)(*map(split, (beam, outer(root), h_p)), eps)

    def loss(x, i):
        y = h_p[i, 1] + eps[i] * direction(x).view(complex)
        return -(y.conj() @ sent[i] @ y).real

    known = [
        -minimize(loss, (sent[i] @ h_p[i, 1] + 0.01).view(float), (i,), tol=1e-9).fun
        for i in range(8)
    ]
    np.testing.assert_allclose(found[1, :8], known, rtol=1e-9, atol=1e-300)


def test_what_counts_as_a_covariance():
    good = outer(case(SHAPES[0])[1]) * np.logspace(-100, 100, DRAWS)[:, None, None]
    good[0] = 0
    check = jit_for("cpu", is_covariance)
    assert check(split(good), 0.0).all()
    size = abs(good).max(axis=(1, 2), keepdims=True)
    lowered = good - np.eye(4) * (np.linalg.eigvalsh(good)[:, :1, None] + 1e-6 * size)
    for bad in (
        lowered,
        good + 1e-6 * size * np.eye(4, k=1),
        good + 1e-6j * size * np.eye(4),
        good * np.nan,
    ):
        assert not check(split(bad), 0.0)[1:].any()
    assert check(split(-good * 1e-115), 1.0).all()
