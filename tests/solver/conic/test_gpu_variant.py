"""The solver in the form that it takes on a GPU, run on the CPU."""

import jax
import numpy as np
import pytest

from mcsec.numerics.compilation import jit_for, targeting
from tests.solver.conic.cases import Draws, answer, hard, solved


@pytest.mark.slow
def test_the_gpu_variant_finds_the_same_rates(x64):
    kinds = [hard(kind, (4, 3, 1), 64) for kind in ("plain", "parallel")]
    draws = Draws(*jax.tree.map(lambda *x: np.concatenate(x), *kinds))
    with targeting("gpu"):
        found = jit_for("cpu", answer, many_loops=True)(draws)
    np.testing.assert_allclose(found.rate, solved(draws).rate, atol=1e-7, rtol=0)
    assert (found.upper_bound - found.rate).max() < 1e-7
