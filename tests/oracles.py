"""Right answers that share no code with mcsec."""

import csv
from pathlib import Path

import mpmath as mp
import numpy as np
import scipy.linalg
import scipy.optimize

EXAMPLE_1 = (
    np.array([-1.0301 + 0.3060j, -0.0162 + 0.5618j, 0.7134 - 0.1504j, 1.0488 + 0.1086j]),
    np.array([-0.3475 - 0.0816j, 0.3662 - 0.1442j, 0.2450 - 0.4282j, 0.2369 + 0.2346j]),
)
EXAMPLE_2 = (
    np.array([0.1216 + 0.0118j, 0.0106 - 0.0316j, -0.0856 - 0.1063j, 0.2241 - 0.0216j]),
    np.array([0.3599 + 0.0174j, 0.1655 - 0.1923j, -0.2323 - 0.4065j, 0.7313 - 0.2272j]),
)


def reference(name):
    """The rows of tests/data/NAME.csv."""
    with (Path(__file__).parent / "data" / f"{name}.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def normal_channels(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def precise_rate(h_r, h_e, eps_r, eps_e, power, digits=60):
    """Bisection on the rate's slope, over the logarithm of the beam's tangent, in mpmath."""
    with mp.workdps(digits):
        h_r, h_e = (mp.matrix([mp.mpc(complex(z)) for z in h]) for h in (h_r, h_e))
        eps_r, eps_e, power = (mp.mpf(float(x)) for x in (eps_r, eps_e, power))
        g = mp.norm(h_e)
        overlap = (h_e.H * h_r)[0] / g if g else 0
        p, q = abs(overlap), mp.norm(h_r - h_e * (overlap / g) if g else h_r)

        def amplitudes(log_tangent):
            cosine = 1 / mp.sqrt(1 + mp.exp(2 * log_tangent))
            sine = cosine * mp.exp(log_tangent)
            return (
                q * cosine + p * sine - eps_r,
                g * sine + eps_e,
                p * cosine - q * sine,
                g * cosine,
            )

        low, high = mp.mpf(-2 * digits), mp.mpf(digits)
        for _ in range(64):
            middle = (low + high) / 2
            x, y, dx, dy = amplitudes(middle)
            rising = (
                x * dx * (1 + power * y * y) > y * dy * (1 + power * x * x) if x > y else dx > dy
            )
            low, high = (middle, high) if rising else (low, middle)
        x, y, _, _ = amplitudes(low)
        return (
            float(mp.log1p(power * (x * x - y * y) / (1 + power * y * y)) / mp.log(2))
            if x > y
            else 0.0
        )


def capacity(h_r, h_e, power):
    """With no error: the largest generalised eigenvalue."""
    top, bottom = (np.eye(len(h)) + power * np.outer(h, h.conj()) for h in (h_r, h_e))
    values, vectors = scipy.linalg.eigh(top, bottom)
    return max(0.0, np.log2(values[-1])), vectors[:, -1] / np.linalg.norm(vectors[:, -1])


def beam_rate(beam, h_r, h_e, eps_r, eps_e, power):
    signal = np.maximum(abs(np.sum(beam.conj() * h_r, axis=-1)) - eps_r, 0)
    leak = abs(np.sum(beam.conj() * h_e, axis=-1)) + eps_e
    return np.maximum(np.log1p(power * signal**2) - np.log1p(power * leak**2), 0) / np.log(2)


def one_antenna_outage(snr_r, snr_e, target):
    exponent = -np.log1p(2**target * snr_e / snr_r) - (2**target - 1) / snr_r
    return -np.expm1(exponent)


def sdp_rate(h_r, h_e, eps_r, eps_e, power):
    return max(0.0, -np.log2(sdp_problem(h_r, h_e, eps_r, eps_e, power).solve(solver="CLARABEL")))


def sdp_problem(h_r, h_e, eps_r, eps_e, power):
    """The S-procedure and Charnes-Cooper program, which assumes nothing about rank."""
    import cvxpy as cp

    n = len(h_r)
    covariance = cp.Variable((n, n), hermitian=True)
    scale, leak, slack_r, slack_e = (cp.Variable(nonneg=True) for _ in range(4))

    def holds_on_ball(h, eps, sign, slack, constant):
        lift = np.hstack([np.eye(n), h[:, None]])
        corner = np.diag([0.0] * n + [1.0])
        ball = np.diag([1.0] * n + [-(eps**2)])
        return sign * (lift.conj().T @ covariance @ lift) + slack * ball + constant * corner >> 0

    constraints = [
        covariance >> 0,
        cp.real(cp.trace(covariance)) <= power * scale,
        holds_on_ball(h_r, eps_r, 1, slack_r, scale - 1),
        holds_on_ball(h_e, eps_e, -1, slack_e, leak - scale),
    ]
    return cp.Problem(cp.Minimize(leak), constraints)


def several_beam_rate(beam, h_r, h_e, eps_r, eps_e, power):
    """For h_e of shape (draw, K, m, n)."""
    signal = np.maximum(abs(np.sum(beam.conj() * h_r, axis=-1)) - eps_r, 0)
    heard = np.linalg.norm(np.einsum("dn,dkmn->dkm", beam.conj(), h_e), axis=-1)
    leak = np.max(heard + eps_e, axis=-1)
    return np.maximum(np.log1p(power * signal**2) - np.log1p(power * leak**2), 0) / np.log(2)


def study_rows(name):
    """The rows of tests/data/NAME.csv, each as a study's keys and its results."""
    with (Path(__file__).parent / "data" / f"{name}.csv").open() as file:
        rows = [{key: text for key, text in row.items() if text} for row in csv.DictReader(file)]
    results = ("rate_mean", "rate_stderr", "outage_at_1", "outage_stderr")
    return [(row, {key: float(row.pop(key)) for key in results}) for row in rows]


def mimo_rate(covariance, h_r, h_e, noise=0):
    def heard(h, sent):
        gram = h.conj() @ (sent + 0 * covariance) @ h.mT
        return np.linalg.slogdet(np.eye(h.shape[-2]) + gram)[1] / np.log(2)

    gains = [heard(h, covariance + noise) - heard(h, noise) for h in (h_r, h_e)]
    return np.maximum(gains[0] - gains[1], 0)


def mimo_bound(covariance, h_r, h_e, power):
    """Bound the MIMO capacity from any covariance, by raising the receiver to the top gradient."""
    ones = np.eye(h_r.shape[-1])
    a, b = (h.mT @ h.conj() for h in (h_r, h_e))
    slope_r, slope_e = (np.linalg.solve(ones + x @ covariance, x) for x in (a, b))
    price = np.maximum(np.linalg.eigvalsh(slope_r - slope_e)[..., -1], 0)
    spread = covariance + covariance @ b @ covariance
    values = np.linalg.eigvalsh(ones - price[..., None, None] * spread)
    unused = power - np.trace(covariance, axis1=-2, axis2=-1).real
    return (price * unused - np.log(values).sum(-1)) / np.log(2)


def mimo_search(h_r, h_e, power, tolerance=1e-7):
    """SciPy's BFGS over Q = P W W^H / |W|², with the exact gradient, from the GSVD's streams."""
    ones = np.eye(h_r.shape[1])
    a, b = (power * h.T @ h.conj() for h in (h_r, h_e))
    values, vectors = scipy.linalg.eigh(ones + a, ones + b)
    start = vectors[:, values > 1 + 1e-12]
    if not start.size:
        return 0.0

    def loss(x):
        w, size = x.view(complex).reshape(start.shape), x @ x
        grown = ones + np.array([a, b]) @ (w @ w.conj().T / size)
        gains, pulls = np.linalg.slogdet(grown)[1], np.linalg.solve(grown, np.array([a @ w, b @ w]))
        slope = (pulls[0] - pulls[1]).ravel().view(float) * (2 / size)
        return gains[1] - gains[0], x * (slope @ x / size) - slope

    x = np.ascontiguousarray(start / np.linalg.norm(start, axis=0)).ravel().view(float)
    found = scipy.optimize.minimize(loss, x, jac=True, method="BFGS", options={"gtol": tolerance})
    return -found.fun / np.log(2)
