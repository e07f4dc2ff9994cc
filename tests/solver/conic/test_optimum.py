"""The rate and the beam against answers found in other ways."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

from tests.oracles import precise_rate
from tests.solver.conic.cases import SHAPES, Draws, hard, solved

REFERENCE = Path(__file__).parents[2] / "data" / "several.jsonl"

pytestmark = pytest.mark.slow  # Each shape compiles a solver of its own.


def padded(draws):
    """With zero channels, to the first shape that is compiled anyway."""
    _, count, each, antennas = draws.h_e.shape
    room = (np.subtract(shape, (antennas, count, each)) for shape in SHAPES)
    n, k, m = ((0, more) for more in next(more for more in room if (more >= 0).all()))
    return draws._replace(
        h_r=np.pad(draws.h_r, [(0, 0), n]),
        h_e=np.pad(draws.h_e, [(0, 0), k, m, n]),
        eps_e=np.pad(draws.eps_e, [(0, 0), k]),
    )


def test_the_reference_rates():
    cases = [json.loads(line) for line in REFERENCE.read_text().splitlines()]
    assert len(cases) == 54
    for case in cases:
        h_r, h_e = (case[f"{h}_real"] + 1j * np.array(case[f"{h}_imag"]) for h in ("h_r", "h_e"))
        one = h_r, h_e, case["eps_r"], case["eps_e"], case["power"]
        found = solved(padded(Draws(*(np.array([x]) * 1.0 for x in one))))
        assert found.rate[0] == pytest.approx(case["rate"], abs=1e-9), case["kind"]
        assert found.upper_bound[0] == pytest.approx(case["rate"], abs=1e-9), case["kind"]


@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("kind", ["unequal errors", "no error", "spread"])
def test_one_eavesdropper_with_one_antenna_has_the_papers_rate(kind, antennas):
    draws = hard(kind, (antennas, 1, 1), 8)
    expected = [
        float(precise_rate(h_r, h_e[0, 0], eps_r, eps_e[0], power))
        for h_r, h_e, eps_r, eps_e, power in zip(*draws, strict=True)
    ]
    np.testing.assert_allclose(solved(padded(draws)).rate, expected, rtol=1e-9, atol=1e-30)


def test_with_no_error_one_eavesdropper_gets_the_generalised_eigenvector():
    draws = hard("no error", (10, 1, 3), 32, power_db=(-20, 40))
    found = solved(padded(draws))
    for h, (g,), power, beam in zip(draws.h_r, draws.h_e, draws.power, found.beam, strict=True):
        pencil = (np.eye(10) + power * x for x in (np.outer(h, h.conj()), g.T @ g.conj()))
        best = scipy.linalg.eigh(*pencil)[1][:, -1]
        best *= np.vdot(best, h) / abs(np.vdot(best, h)) / np.linalg.norm(best)
        np.testing.assert_allclose(beam, best, atol=1e-7)


def semidefinite_rate(h_r, h_e, eps_r, eps_e, power):
    """The program of Li and Ma (arXiv:1012.3875), over all transmit covariances."""
    import cvxpy as cp

    covariance = cp.Variable((len(h_r),) * 2, hermitian=True)
    scale, leak = cp.Variable(nonneg=True), cp.Variable()

    def nonnegative_on_ball(form, centre, radius, constant):
        """By the S-lemma: x^H form x + constant >= 0 wherever |x - centre| <= radius."""
        lift = np.column_stack([np.eye(len(centre)), centre])
        corner = np.diag([0.0] * len(centre) + [1.0])
        ball = np.eye(len(corner)) - (1 + radius**2) * corner
        return (
            lift.conj().T @ form @ lift + constant * corner + cp.Variable(nonneg=True) * ball >> 0
        )

    constraints = [
        covariance >> 0,
        cp.real(cp.trace(covariance)) <= scale * power,
        nonnegative_on_ball(covariance, h_r, eps_r, scale - 1),
        *(
            nonnegative_on_ball(-cp.kron(np.eye(len(g)), covariance), g.ravel(), eps, leak - scale)
            for g, eps in zip(h_e, eps_e, strict=True)
        ),
    ]
    return -np.log2(cp.Problem(cp.Minimize(leak), constraints).solve(cp.CLARABEL))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("shape", [(4, 3, 1), (3, 5, 1), (3, 2, 2)], ids=str)
def test_no_covariance_beats_the_beam(shape):
    draws = hard("unequal errors", shape, 3, power_db=(-5, 15))
    draws = draws._replace(h_r=2 * draws.h_r, eps_e=draws.eps_e + 0.02)
    expected = [semidefinite_rate(*one) for one in zip(*draws, strict=True)]
    assert max(expected) > 0.5
    np.testing.assert_allclose(solved(padded(draws)).rate, expected, atol=1e-5)
