from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mcsec.api.iterative import joint_design, solved_in_batches
from mcsec.errors import InputError
from mcsec.numerics.compilation import jit_for, targeting
from mcsec.solver import joint_limits
from mcsec.solver.joint_path import follow_path
from mcsec.solver.joint_problem import JointProblem
from mcsec.solver.proofs import Problems
from tests.api.cases import reference_cases
from tests.solver.cases import direction, gaussian, split
from tests.solver.test_covariance import precise_rate

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 64
slow = pytest.mark.slow
# (K, m, n). Each shape takes long to compile, so smaller K and n are padded. A padded antenna
# would change the problem.
SHAPES = [(6, 1, 4), (2, 3, 4)]


def design(h_r, h_e, eps_r, eps_e, power, size=None):
    """By the program that `mcsec.solve` has for large batches."""
    eps_r, power = (np.broadcast_to(x, DRAWS).astype(float) for x in (eps_r, power))
    eps_e = np.broadcast_to(eps_e, h_e.shape[:2]).astype(float)
    size = size or joint_limits.batch_size("cpu", h_r.shape[1], *h_e.shape[1:3])
    with np.errstate(divide="ignore"):
        given = Problems(h_r, h_e, eps_r, eps_e, power), power**-0.5
    return solved_in_batches(joint_design, given, size)


def fresh_cases(shape, seed=0):
    """Radii from 0 to large, and from one eavesdropper up, at -10 to 40 dB."""
    random, (count, _, n) = np.random.default_rng(seed), shape
    h_r, h_e = gaussian(random, DRAWS, n), gaussian(random, DRAWS, *shape)
    eps_r, eps_e = random.choice([0, 0.01, 0.1, 0.3, 1], (2, DRAWS))
    listens = np.arange(count) <= np.arange(DRAWS)[:, None] % count
    power = 10 ** random.uniform(-1, 4, DRAWS)
    return h_r, h_e * listens[:, :, None, None], eps_r, eps_e[:, None] * listens, power


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "form"), [(SHAPES[0], "cpu"), (SHAPES[1], "cpu"), ((2, 2, 3), "gpu")]
)
def test_it_reaches_the_best_rates_known(shape, form):
    cases = [c for c in reference_cases("joint.jsonl") if c["h_e"].shape[1] == shape[1]]
    h_r, h_e = np.zeros((DRAWS, shape[2]), complex), np.zeros((DRAWS, *shape), complex)
    eps_r, eps_e, power, known = np.zeros(DRAWS), np.zeros((DRAWS, shape[0])), *np.zeros((2, DRAWS))
    for i, case in enumerate(cases):
        r, e = case["h_r"], case["h_e"]
        h_r[i, : len(r)], h_e[i][tuple(map(slice, e.shape))] = r, e
        eps_r[i], eps_e[i, : len(e)] = case["eps_r"], case["eps_e"]
        power[i], known[i] = 10 ** (case["power_db"] / 10), case["rate"]
    with targeting("gpu") if form == "gpu" else nullcontext():
        found = design(h_r, h_e, eps_r, eps_e, power, 8 if form == "gpu" else None)
    assert found.converged.all()
    assert np.all(found.rates.secrecy >= known - 3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_rates_are_what_the_design_guarantees(shape):
    h_r, h_e, eps_r, eps_e, power = given = fresh_cases(shape)
    found = design(*given)
    values, vectors = np.linalg.eigh(found.covariance)
    sends = found.rates.secrecy > 0
    assert values.min() > -1e-15
    np.testing.assert_allclose(found.signal_share + values.sum(1), sends, atol=1e-14)
    np.testing.assert_allclose(np.linalg.norm(found.beam, axis=1), sends, atol=1e-14)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    beams, eye = found.beam * np.sqrt(found.signal_share)[:, None], np.eye(shape[-1])
    for i in (0, 1, 2, 6):
        receiver = precise_rate(-1, beams[i], roots[i], h_r[i, None], eps_r[i] * eye, power[i])
        leak = max(
            precise_rate(1, beams[i], roots[i], rows, eps * eye, power[i])
            for rows, eps in zip(h_e[i], eps_e[i], strict=True)
        )
        known = max(receiver - leak, 0), receiver, leak
        np.testing.assert_allclose(np.array(found.rates)[:, i], known, atol=1e-9)


@slow
@pytest.mark.parametrize("shape", SHAPES)
def test_it_reaches_what_a_search_over_semidefinite_programs_finds(shape):
    pytest.importorskip("cvxpy")
    from tests.solver.searching import searched_rate

    h_r, h_e, eps_r, eps_e, power = given = fresh_cases(shape, seed=1)
    h_e[6:12, :, :, 2:] = h_r[6:12, 2:] = 0  # Fewer transmit antennas than listening ones.
    rates = design(*given).rates.secrecy
    for i in (0, 1, 5, 6, 8, 11):
        n, rows = 4 if i < 6 else 2, h_e[i, : i % shape[0] + 1]
        known = searched_rate(h_r[i, :n], rows[..., :n], eps_r[i], eps_e[i, 0], power[i])[0]
        assert known - 1e-4 <= rates[i] <= known + 0.02, i  # Clarabel often stops a little short.


@slow
@pytest.mark.parametrize("gain", [0.01, 1])
def test_more_power_never_loses_rate(gain):
    """Where the best noise stays near the receivers' own, its share of the power falls to 1e-11."""
    h_r, h_e, *_ = fresh_cases(SHAPES[0], seed=2)
    z = np.random.default_rng(1).normal(size=(4, 3, 2)) @ [1, 1j] / 2**0.5
    h_r[0], h_e[0] = 0, 0
    h_r[0, :3], h_e[0, :3, 0, :3] = z[0], z[1:]
    eps_e = 0.3 * gain * h_e.any((2, 3))
    found = [design(h_r, gain * h_e, 0.3, eps_e, 10.0**x) for x in (5, 7, 10, 12)]
    rates = np.array([one.rates.secrecy for one in found])
    assert all(one.converged.all() for one in found)
    assert (np.maximum.accumulate(rates) - rates).max() < 1e-3
    assert rates[:, 0].min() > 0.98


@pytest.mark.slow
def test_simple_cases_have_their_closed_forms():
    h_r, h_e, *_ = fresh_cases(SHAPES[0])
    power, norm = np.logspace(-8, 12, DRAWS), np.linalg.norm(h_r, axis=1)
    alone = design(h_r, 0 * h_e, 0.1, 0, power)
    np.testing.assert_allclose(alone.rates.secrecy, np.log1p(power * (norm - 0.1) ** 2) / np.log(2))
    assert alone.converged.all()

    # Against one known eavesdropper no noise helps, and the capacity is a generalised eigenvalue.
    h_e[:, 1:], power = 0, np.logspace(-2, 6, DRAWS)
    a, b = (
        np.eye(4) + power[:, None, None] * h[:, :, None] * h[:, None].conj()
        for h in (h_r, h_e[:, 0, 0])
    )
    capacity = np.log2(np.linalg.eigvals(np.linalg.solve(b, a)).real.max(axis=1))
    np.testing.assert_allclose(design(h_r, h_e, 0, 0, power).rates.secrecy, capacity, atol=1e-8)


@pytest.mark.slow
def test_hopeless_draws_are_silent_and_disturb_no_other():
    h_r, h_e, eps_r, eps_e, power = fresh_cases(SHAPES[0])
    before = design(h_r, h_e, eps_r, eps_e, power)
    h_r[0], eps_r[1], power[2], h_e[3:5, 0, 0] = 0, 100, 0, h_r[3:5] * [[1], [2j]]
    after = design(h_r, h_e, eps_r, eps_e, power)
    assert after.converged[:5].all()
    for old, new in zip(jax.tree.leaves(before[:3]), jax.tree.leaves(after[:3]), strict=True):
        assert not new[:5].any()
        np.testing.assert_array_equal(new[5:], old[5:])
    assert not np.array(after.rates)[:, :5].any()


@pytest.mark.slow
def test_units_and_bases_do_not_matter():
    h_r, h_e, eps_r, eps_e, power = fresh_cases(SHAPES[0])
    rates = design(h_r, h_e, eps_r, eps_e, power).rates.secrecy
    turn = np.linalg.qr(direction(gaussian(np.random.default_rng(1), 4, 4)))[0] * 1e-30
    turned = design(h_r @ turn, h_e @ turn, eps_r * 1e-30, eps_e * 1e-30, power * 1e60)
    np.testing.assert_allclose(turned.rates.secrecy, rates, atol=1e-5)


@pytest.mark.parametrize("shape", [(13, 12, 1), (4, 65, 1), (257, 1, 1), (64, 4, 3)])
def test_sizes_past_the_limits_are_refused(shape):
    with pytest.raises(InputError, match="the limit for the joint design"):
        joint_limits.check_size(*shape)
    joint_limits.check_size(12, 64, 1)
    joint_limits.check_size(256, 11, 1)


@slow
def test_a_wide_span_takes_about_as_few_steps(monkeypatch):
    monkeypatch.setattr("mcsec.solver.joint_path.MOST_STEPS", 70)
    h_e = gaussian(np.random.default_rng(0), 8, 5, 1, 6) / 2
    problem = JointProblem.of(split(h_e), jnp.full((6, 8), 0.05), jnp.logspace(-3, 0, 8))
    end = jit_for("cpu", follow_path, many_loops=True)(problem)
    assert end.converged.all()
