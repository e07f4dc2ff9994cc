"""A new XLA drops options and renames passes in silence. These tests notice."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from mcsec.numerics.barriers import barrier
from mcsec.numerics.compilation import HAS_OLDER_GENERATOR, cpu_options, jit_for, known

DRAWS = np.ones((8, 1 << 16), np.float32)


def compiled(function, *arguments):
    return jit_for("cpu", function).lower(*arguments).compile().as_text()


def test_this_jax_has_every_option_that_we_ask_for():
    wanted = cpu_options(many_loops=True)
    gone = wanted.keys() - dict(known(*wanted.items())).keys()
    # Without the older code generator, compiling takes longer. Nothing runs slower.
    assert gone <= (set() if HAS_OLDER_GENERATOR else {"xla_cpu_use_fusion_emitters"})


def test_an_unknown_option_is_left_out_and_the_others_stay():
    real = "xla_cpu_enable_fast_min_max", True
    assert known(("xla_cpu_no_such_option", True), real) == (real,)


def test_a_barrier_keeps_two_loops_apart():
    assert compiled(lambda x: barrier(x * x + x) * x + 1, DRAWS).count(" fusion(") == 2


def test_a_sum_stays_one_loop_on_one_thread():
    program = compiled(lambda x: (jnp.sum(x * x, 1), jnp.sqrt(x) * x + 1), DRAWS)
    assert "reduce-window" not in program
    assert 'outer_dimension_partitions":["' not in program


def test_a_small_loop_is_not_compiled_as_one_function():
    def doubled(x):
        return lax.while_loop(lambda x: x < 100, lambda x: 2 * x, x)

    assert "xla_cpu_small_call" not in compiled(doubled, np.float32(1))
