"""A solver's gap, reported from inside a user's function, is counted or stops the run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import mcsec
from mcsec.functions.loading import ordinary_jax
from mcsec.numerics.gaps import reported_gap
from mcsec.numerics.random import Draws
from tests.functions.calls import channels, replay, runner, traced


def solver(x):
    """Its answer is proved unless x is positive."""
    return reported_gap(x * x, jnp.where(x > 1, jnp.nan, x))


def in_many_ways(h_r, power):
    x = h_r.real
    slope = jax.jit(jax.vmap(jax.grad(solver)))(x[:2]).sum()
    looped = lax.while_loop(lambda y: y < 0, lambda y: solver(x[2]) + 1, x[3])
    chosen = lax.cond(h_r[0].imag > 0, solver, lambda y: y, h_r[1].imag)
    solver(power)  # An answer that nothing uses doesn't count.
    return slope + looped + power * chosen


def test_the_largest_gap_of_a_draw_comes_through_every_transformation():
    ready, h_r = traced(in_many_ways), channels(32)["h_r"].T

    def gaps(h_r):
        draws = Draws(jnp.uint64(0), jnp.arange(32, dtype=jnp.uint64))
        return ready.over_sweep("power", draws, jnp.ones(32, bool), {"h_r": h_r}, {})(9.0).gap

    x, y = h_r.real, h_r.imag
    expected = np.max([x[0], x[1], x[2] * (x[3] < 0), y[1] * (y[0] > 0)], axis=0, initial=0)
    with ordinary_jax():
        np.testing.assert_array_equal(jax.jit(gaps)(h_r), np.where(expected > 1, np.inf, expected))
    assert ready.has_gap and ready.is_storable and not traced(lambda h_r: h_r).has_gap


@pytest.mark.parametrize("is_numpy", [False, True])
def test_elsewhere_an_unproved_draw_fails(is_numpy):
    def measured(h_r):
        return jax.jit(solver)(h_r[0].real)

    ready = traced(mcsec.numpy_function(measured) if is_numpy else measured, "metric")
    x = channels(8)["h_r"][:, 0].real
    np.testing.assert_array_equal(runner(ready)(8), np.where(x > 0, np.nan, x * x))
    assert jax.jit(solver)(0.5) == 0.25
    if not is_numpy:
        assert "couldn't prove: its bounds are 0.35 bit/s/Hz apart" in replay(ready, 0).cause


@pytest.mark.slow
def test_a_study_counts_the_unproved_draws_of_a_scheme():
    study = {"scheme": lambda h_r: solver(h_r[0].real), "power_db": 0, "draws": 50, "keep": 50}
    with pytest.warns(mcsec.McsecWarning, match="bounds stayed apart"):
        results = mcsec.run(study)
    assert results.unproved_draws == (results.h_r.real[:, 0] > 0).sum() > 0


def test_a_gap_that_would_be_lost_is_refused():
    def mutable(h_r):
        total = jax.new_ref(solver(h_r[0].real))
        total[...] += 1
        return total[...]

    with pytest.raises(mcsec.InputError, match="hides from mcsec whether its answers are proved"):
        traced(mutable)
