import jax.numpy as jnp
import numpy as np
import pytest

from mcsec.numerics.barriers import barrier
from mcsec.numerics.batches import map_batches
from mcsec.numerics.compilation import jit_for, targeting
from mcsec.numerics.loops import iterate, repeat_while


@pytest.fixture(params=["cpu", "gpu"])
def each_form(request):
    """Runs an accelerator's form on the CPU too."""
    with targeting(request.param):
        yield


@pytest.mark.parametrize(("most", "known", "done"), [(2, [0, 0, 3], False), (9, [0, 0, 0], True)])
def test_iterate(each_form, most, known, done):
    start = jnp.array([0, 2, 5])
    found = iterate(lambda x: jnp.maximum(x - 1, 0), start, lambda x: jnp.all(x == 0), most)
    assert (found[0].tolist(), found[1]) == (known, done)


def test_repeat_while(each_form):
    halved = repeat_while(
        lambda x: jnp.any(x > 3), lambda x: jnp.where(x > 3, x // 2, x), jnp.array([1, 12, 512])
    )
    assert halved.tolist() == [1, 3, 2]


@pytest.mark.parametrize("draws", [0, 3, 8, 10])
@pytest.mark.parametrize("axis", [0, -1])
def test_batches_keep_the_shape_and_the_order(draws, axis):
    x = np.arange(2 * draws, dtype=np.float32).reshape(draws, 2).swapaxes(0, axis)
    found = map_batches(lambda pair: (pair[0] + pair[1], pair[0].sum(~axis)), (x, 2 * x), 4, axis)
    np.testing.assert_array_equal(found[0], 3 * x)
    np.testing.assert_array_equal(found[1], x.sum(~axis))


def test_a_loop_over_one_draw_may_hold_a_barrier():
    """XLA would end the whole process here, if it were left to merge small loops."""

    def doubled(x):
        return repeat_while(lambda x: x[0] < 100, lambda x: sum(barrier((x, x))), x)

    assert jit_for("cpu", doubled)(np.ones(1, np.float32)) == 128
