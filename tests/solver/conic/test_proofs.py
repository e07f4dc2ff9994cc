"""Every answer against its own two bounds, worked out again in extended precision."""

from functools import partial

import jax
import numpy as np
import pytest

from mcsec.numerics.compilation import jit_for
from mcsec.solver.conic import scheduling
from mcsec.solver.conic.certificate import certify
from mcsec.solver.conic.interior import interior_point
from mcsec.solver.proofs import Problems
from tests.solver.conic.cases import (
    KINDS,
    ORDINARY,
    SHAPES,
    Draws,
    answer,
    guaranteed,
    hard,
    ruled_out,
    solved,
)

every_shape = pytest.mark.parametrize(
    "shape", [SHAPES[0], *(pytest.param(x, marks=pytest.mark.slow) for x in SHAPES[1:])], ids=str
)


def assert_proved(draws, found, tolerance):
    assert all(np.isfinite(part).all() for part in found)
    assert ((found.rate >= 0) & (found.upper_bound >= found.rate)).all()
    assert (found.upper_bound - found.rate).max() <= tolerance
    lower, upper = guaranteed(draws, found.beam), ruled_out(draws, found.v, found.t)
    assert np.abs(lower - found.rate).max() <= tolerance
    assert (upper - found.rate).max() <= tolerance
    np.testing.assert_allclose(np.linalg.norm(found.beam, axis=1), found.rate > 0, atol=1e-14)


@every_shape
@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_meet_from_minus_80_to_100_db(kind, shape):
    draws = hard(kind, shape, 128)
    assert_proved(draws, solved(draws), 1e-9 if kind in ORDINARY else 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "no error", "spread", "twins", "parallel"])
def test_they_meet_for_very_many_eavesdroppers(kind):
    shape = 6, 130, 1
    assert scheduling.effort("cpu", scheduling.Size.of(*shape), 8).working_set < 130
    draws = hard(kind, shape, 8)
    draws = draws._replace(h_r=draws.h_r * (3000 if kind == "spread" else 3))
    found = solved(draws, size=8)
    assert found.rate.any()
    assert_proved(draws, found, 1e-9 if kind in ORDINARY else 1e-7)


@partial(jit_for, "cpu", many_loops=True)
def interior_gaps(draws):
    problem = Problems(*draws).reduced()[-1].at_power(draws.power**-0.5)
    proof = certify(problem, interior_point(problem))
    return proof.upper_bound - proof.rate


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_interior_point_method_needs_no_help(kind, x64):
    gaps = interior_gaps(hard(kind, (4, 3, 2), 128))
    assert gaps.max() < (1e-9 if kind in ORDINARY else 1e-7)


@every_shape
def test_tiny_rates_keep_their_relative_accuracy(shape):
    draws = hard("unequal errors", shape, 128, power_db=(-300, -60))
    found = solved(draws)
    np.testing.assert_allclose(
        found.upper_bound / draws.power, found.rate / draws.power, 1e-9, 1e-12
    )
    np.testing.assert_allclose(found.rate, guaranteed(draws, found.beam), rtol=1e-10)


@pytest.mark.parametrize("gain", [1, 1e-6, 1e-50, 0])
def test_with_errors_the_bounds_meet_up_to_300_db(gain):
    draws = hard("plain", SHAPES[0], 128, power_db=(100, 300))
    draws = draws._replace(h_e=draws.h_e * gain)
    found = solved(draws)
    assert (found.upper_bound - found.rate).max() < 1e-7


@pytest.mark.parametrize("unit", [1e-5, 1e-100, 1e100])
def test_the_unit_of_the_channels_changes_nothing(unit):
    draws = hard("unequal errors", SHAPES[0], 128)
    scaled = Draws(*(x * unit for x in draws[:4]), draws.power / unit**2)
    np.testing.assert_allclose(solved(scaled).rate, solved(draws).rate, rtol=1e-9, atol=0)


@every_shape
@pytest.mark.parametrize("field", ["h_r", "h_e", "eps_r", "eps_e", "power"])
def test_any_scale_gives_finite_bounds_in_order(field, shape):
    draws = hard("plain", shape, 64)
    factors = np.resize([1e-300, 1e-50, 1e50, 1e290 if field == "power" else 0], 64)
    found = solved(draws._replace(**{field: (getattr(draws, field).T * factors).T}))
    assert all(np.isfinite(part).all() for part in found)
    assert ((found.rate >= 0) & (found.upper_bound >= found.rate)).all()


@every_shape
def test_hopeless_draws_have_exactly_no_rate_and_no_beam(shape):
    draws = hard("no error", shape, 128)
    draws.h_r[0::4] = 0
    draws.h_e[1::4, -1, 0] = draws.h_r[1::4] * 1j
    draws.eps_r[2::4] = np.linalg.norm(draws.h_r[2::4], axis=1)
    draws.eps_e[3::4, 0] = np.linalg.norm(draws.h_r[3::4], axis=1)
    found = solved(draws)
    assert not found.rate.any()
    assert not found.beam.any()
    assert found.upper_bound.max() < 1e-7


@every_shape
def test_a_draws_digits_depend_on_no_neighbour_and_no_place(shape):
    draws = Draws(*map(np.concatenate, zip(*(hard(k, shape, 48) for k in KINDS), strict=True)))
    order = np.random.default_rng(0).permutation(len(draws.power))[:500]
    shuffled = solved(Draws(*(x[order] for x in draws)))
    for part, again in zip(solved(draws), shuffled, strict=True):
        np.testing.assert_array_equal(again, part[order])


_answer = jit_for("cpu", answer, many_loops=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*ORDINARY, "twins", "zero eavesdropper", "parallel"])
def test_float32_works_to_its_precision_in_physical_units(kind):
    draws = hard(kind, SHAPES[0], 128, power_db=(-80, 40))
    physical = Draws(*(x * 1e-5 for x in draws[:4]), draws.power * 1e10)
    single = _answer(physical)
    assert single.rate.dtype == np.float32
    for bound in np.array(single[:2]):
        assert (np.abs(bound - solved(draws).rate) < 1e-4 * np.minimum(draws.power, 1)).all()


@pytest.mark.slow
def test_one_draw_with_one_antenna_everywhere_under_a_plain_jit_and_vmap(x64):
    draws = hard("unequal errors", (1, 1, 1), 40)
    found = jax.jit(jax.vmap(answer))(Draws(*(x[:, None] for x in draws)))
    expected = guaranteed(draws, np.ones((40, 1)))
    assert 0 < (expected > 0).mean() < 1
    np.testing.assert_allclose(found.rate[:, 0], expected, rtol=1e-12)
    np.testing.assert_allclose(found.upper_bound[:, 0], expected, atol=1e-9, rtol=0)
