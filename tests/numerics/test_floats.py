from functools import partial

import jax
import numpy as np

from mcsec.numerics.barriers import barrier


def test_storing_together_changes_no_bit(x64):
    special = np.array([0.0, -0.0, 1.5, -1e300, np.inf, -np.inf, np.nan, 3e-308])
    arrays = special, {"nested": -special}, special > 0, np.arange(8)
    fused = partial(barrier, fused=True)
    for store in fused, jax.jit(jax.vmap(fused)):
        for kept, given in zip(*map(jax.tree.leaves, (store(arrays), arrays)), strict=True):
            assert np.asarray(kept).tobytes() == given.tobytes()


def test_storing_together_keeps_gradients(x64):
    slope = jax.grad(lambda x: sum(barrier((x * x, 3 * x), fused=True)).sum())(np.arange(4.0))
    np.testing.assert_array_equal(slope, [3, 5, 7, 9])
