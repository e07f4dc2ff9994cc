"""A benchmark's ratios mean something only if the peers do the same work."""

import numpy as np
import pytest

import mcsec
from tests.benchmarks.numba_peer import mean_rates
from tests.benchmarks.recipe import printed_recipe
from tests.oracles import normal_channels


def test_the_printed_recipe_agrees_on_ordinary_draws():
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 2000, 4)
    ours = mcsec.solve(h_r, h_e, eps_r=0.05, eps_e=0.05, power=10).rate
    np.testing.assert_allclose(printed_recipe(np, h_r, h_e, 0.05, 10), ours, atol=1e-9, rtol=0)


@pytest.mark.slow
def test_numba_makes_the_same_draws_and_rates():
    ours = mcsec.run({"power_db": [-10, 0, 30], "draws": 1 << 15}).rate_mean
    np.testing.assert_allclose(
        mean_rates(1 << 15, 4, 0.05, np.array([0.1, 1, 1000])), ours, rtol=1e-12
    )
