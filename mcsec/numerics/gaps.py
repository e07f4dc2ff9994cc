"""How a solver that a user's function calls tells the study that its answer isn't proved.

The solver returns only arrays, through any number of `jit`, `vmap` and `grad`. So it marks the gap
between its two bounds with a name, which `functions/` finds again in the traced program.
"""

from contextlib import AbstractContextManager
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.typing import ArrayLike

from mcsec.numerics import PROVED_GAP

Arrays = TypeVar("Arrays")

GAP_MARK = "mcsec_reported_gap"
_IS_UNWATCHED = jax.make_user_context(False)


def reported_gap(value: Arrays, gap: ArrayLike) -> Arrays:
    """Return the floats in `value` as they are, and tell a study that uses them of the `gap`.

    The gap is in bit/s/Hz and has any shape, and NaN means that nothing is proved. A scheme's
    largest on each draw counts in `unproved_draws`. In any other function, one that is too wide
    stops the run.
    """
    gap = lax.stop_gradient(jnp.asarray(gap))
    largest = jnp.max(jnp.where(jnp.isnan(gap), jnp.inf, gap), initial=0)
    largest = checkpoint_name(largest, GAP_MARK)
    # No gap is negative. The test keeps the mark in every program that uses the value.
    is_lost = largest > PROVED_GAP if _IS_UNWATCHED.value else largest < 0

    def passed(x: Array) -> Array:
        return jnp.where(is_lost, jnp.nan, x)

    return jax.tree.map(passed, value)


def unproved_as_nan() -> AbstractContextManager[object]:
    """Within this context, where nothing will look for marks, an unproved value is NaN."""
    return _IS_UNWATCHED(True)
