"""Ellipsoids and limits: against the reference rates, CVXPY, and their own two bounds."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from mcsec.errors import InputError
from mcsec.solver import conic, limits
from tests.solver.conic import cases
from tests.solver.conic.limited_cases import (
    KINDS,
    SIZE,
    Limited,
    guaranteed,
    limited,
    overrun,
    proved,
    ruled_out,
)

REFERENCE = Path(__file__).parents[2] / "data" / "limited.jsonl"

pytestmark = pytest.mark.slow  # Each shape compiles a solver of its own.


def assert_proved(problems, found, gap=1e-7):
    assert all(np.isfinite(part).all() for part in jax.tree.leaves(found))
    assert ((found.rate >= 0) & (found.upper_bound >= found.rate)).all()
    assert (found.upper_bound - found.rate).max() <= gap
    w = found.beam * np.sqrt(found.signal_share)[:, None]
    np.testing.assert_allclose(guaranteed(problems, w), found.rate, atol=1e-9, rtol=0)
    assert overrun(problems, w).max() < 1e-14
    assert (ruled_out(problems, found) - found.rate).max() <= gap
    np.testing.assert_allclose(np.linalg.norm(found.beam, axis=1), found.rate > 0, atol=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_the_beam_meets_the_limits_and_the_bounds_meet_from_minus_80_to_120_db(kind):
    problems = limited(kind, 128, power_db=(-80, 120))
    found = proved(problems)
    assert found.rate.any()
    assert_proved(problems, found)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "shapes" not in kind])
def test_the_same_holds_for_limits_without_shapes(kind):
    problems = limited(kind, 128, power_db=(-80, 120))._replace(shape_r=None, shape_e=None)
    assert_proved(problems, proved(problems))


def padded(case, size):
    """A reference case, with zero channels and idle limits that bring it to a common size."""
    n, count, each, users = size

    def grown(name, *shape, otherwise):
        x = case[name][0] + 1j * np.array(case[name][1]) if name in case else otherwise
        return np.pad(x, [(0, more) for more in np.subtract(shape, x.shape)])

    h_p = grown("h_p", users, n, otherwise=np.zeros((0, n), complex))
    fields = Limited(
        grown("h_r", n, otherwise=None),
        grown("h_e", count, each, n, otherwise=None),
        case["eps_r"],
        np.full(count, case["eps_e"]),
        case["power"] ** -0.5,
        *(grown(name, n, n, otherwise=np.eye(n) + 0j) for name in ("shape_r", "shape_e")),
        h_p,
        case.get("eps_p", 0.0) * h_p.any(1),
        (case.get("interference", np.inf) / case["power"]) ** 0.5,
        case.get("antenna_share", 1.0),
    )
    return jax.tree.map(lambda x: np.array([x]), fields)


@pytest.mark.parametrize(
    "size", [SIZE, pytest.param((8, 3, 2, 3), marks=pytest.mark.slow)], ids=str
)
def test_the_reference_rates(size):
    everything = [json.loads(line) for line in REFERENCE.read_text().splitlines()]
    fitting = [x for x in everything if (np.roll(np.shape(x["h_e"])[1:], 1) <= size[:3]).all()]
    assert len(fitting) == (16 if size == SIZE else 40)
    problems = jax.tree.map(lambda *x: np.concatenate(x), *(padded(x, size) for x in fitting))
    found = proved(problems)
    np.testing.assert_allclose(found.rate, [x["rate"] for x in fitting], atol=5e-6, rtol=0)
    assert_proved(problems, found, 2e-9)


def cvxpy_rate(one):
    """The cone program of the manual, as CVXPY and Clarabel solve it."""
    import cvxpy as cp

    w, (omega, a, y, b) = cp.Variable(len(one.h_r), complex=True), cp.Variable(4)

    def heard(rows, unit=one.noise_std):
        return cp.norm(np.atleast_2d(rows).conj() / unit @ w)

    constraints = [
        cp.norm(cp.hstack([a + y, omega + b])) <= 1,
        cp.norm(cp.hstack([a - y, omega - b])) <= 1,
        cp.norm(w) <= omega,
        cp.abs(w) <= one.antenna_share**0.5 * omega,
        *(
            heard(g) + eps * heard(one.shape_e.T) <= y
            for g, eps in zip(one.h_e, one.eps_e, strict=True)
        ),
        *(
            heard(f, 1) + eps * cp.norm(w) <= one.leak * omega
            for f, eps in zip(one.h_p, one.eps_p, strict=True)
        ),
    ]
    signal = cp.real(one.h_r.conj() / one.noise_std @ w) - one.eps_r * heard(one.shape_r.T)
    return 2 * np.log2(cp.Problem(cp.Maximize(a + signal), constraints).solve(cp.CLARABEL))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", KINDS[:10])
def test_cvxpy_finds_the_same_rates(kind):
    problems = limited(kind, 3, seed=1, power_db=(-5, 25))
    expected = [cvxpy_rate(problems.take(draw)) for draw in range(3)]
    np.testing.assert_allclose(proved(problems).rate, expected, atol=2e-6, rtol=0)


def test_balls_and_limits_that_never_bind_give_the_spherical_answer():
    problems = limited("limits that never bind", 128)
    ball = np.broadcast_to(np.eye(4) + 0j, problems.shape_r.shape)
    found = proved(problems._replace(shape_r=ball, shape_e=ball))
    h_e, eps_e = (np.concatenate([x, x[:, :1]], 1) for x in (problems.h_e, problems.eps_e))
    draws = cases.Draws(problems.h_r, h_e, problems.eps_r, eps_e, problems.noise_std**-2)
    np.testing.assert_allclose(found.rate, cases.solved(draws).rate, rtol=2e-9, atol=1e-14)
    np.testing.assert_allclose(found.signal_share, found.rate > 0, atol=1e-14)


def test_a_limit_of_0_on_an_uncertain_channel_leaves_only_silence():
    problems = limited("limit of 0", 64)
    found, is_uncertain = proved(problems), problems.eps_p[:, 0] > 0
    assert found.rate[~is_uncertain].any()
    for part in found.rate, found.upper_bound, found.beam, found.signal_share:
        assert not part[is_uncertain].any()


def test_a_draws_digits_depend_on_no_neighbour_and_no_place():
    problems = jax.tree.map(lambda *x: np.concatenate(x), *(limited(kind, 12) for kind in KINDS))
    order = np.random.default_rng(0).permutation(len(problems.h_r))[:128]
    for part, again in zip(proved(problems), proved(problems.take(order)), strict=True):
        np.testing.assert_array_equal(again, part[order])


@pytest.mark.parametrize("field", [name for name in Limited._fields if name != "antenna_share"])
def test_any_scale_gives_finite_bounds_in_order_and_a_beam_within_the_limits(field):
    problems = limited("plain", 64)
    factors = np.resize([1e-140, 1e-50, 1e50, 1e140 if field == "noise_std" else 0], 64)
    problems = problems._replace(**{field: (getattr(problems, field).T * factors).T})
    found = proved(problems)
    assert all(np.isfinite(part).all() for part in found)
    assert ((found.rate >= 0) & (found.upper_bound >= found.rate)).all()
    assert overrun(problems, found.beam * np.sqrt(found.signal_share)[:, None]).max() < 1e-14


@pytest.mark.parametrize(
    ("size", "absent"),
    [
        ((40, 2, 2, 2), ["shape_r", "shape_e", "antenna_share"]),
        ((1, 1, 1, 2), ["shape_r", "h_p", "eps_p", "leak", "antenna_share"]),
    ],
    ids=["primary users alone", "one shape on one antenna"],
)
def test_a_few_draws_with_only_some_of_the_arguments(size, absent):
    problems = limited("unequal errors", 5, size)._replace(**dict.fromkeys(absent))
    found = proved(problems, batch=5)
    assert found.rate.any()
    assert_proved(problems, found)


def test_float32_works_to_its_precision_in_physical_units():
    problems = limited("physical units", 128, power_db=(-40, 30))
    single = proved(problems, x64=False)
    assert single.rate.dtype == np.float32
    for bound in single.rate, single.upper_bound:
        np.testing.assert_allclose(bound, proved(problems).rate, atol=2e-4, rtol=0)


@pytest.mark.parametrize(
    ("size", "extras", "cause"),
    [
        ((65, 1, 1), {"shaped": True}, "ellipsoidal errors is 64"),
        ((65, 1, 1), {"limits_antennas": True}, "antenna_share is 64"),
        ((4, 1, 1), {"primary_users": 65}, "primary_users is 65"),
        ((4, 65, 1), {"primary_users": 1}, "eavesdroppers is 65"),
        ((100, 8, 4), {"primary_users": 33}, "eavesdroppers and primary users together"),
    ],
)
def test_problems_that_are_too_large_are_refused(size, extras, cause):
    limits.check_size(*size)
    with pytest.raises(InputError, match=cause):
        limits.check_size(*size, **extras)


def test_rounding_is_forgiven_only_beside_a_tiny_budget(x64):
    forgiven = conic.forgiven(jax.numpy.full(3, 1e-6), jax.numpy.array([0, 1e-16, 1e-9]))
    np.testing.assert_allclose(forgiven, [5.7e-20, 5.7e-20, 0], rtol=0.01)
