"""Samplers that stand as one step in a user's traced function, and are traced only to be compiled.

Every run traces its users' functions, to know whether it has compiled them before. A sampler is
thousands of operations, which would take most of that time.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from mcsec.numerics.complexes import Split
from mcsec.numerics.experimental import new_primitive
from mcsec.numerics.transforms import for_one_draw

DEFERRED = "mcsec_deferred"  # The step's name. Its one parameter is `sampler`.
_IS_DEFERRING = jax.make_user_context(False)


class Deferred(NamedTuple):
    """A function of mcsec's own, and the type of one draw of its result.

    The function takes that type, and then arrays with the draws last. An array that all the draws
    share may have 1 for that axis.
    """

    function: Callable[..., Array | Split]
    result: ShapeDtypeStruct
    has_unit_modulus: bool = False

    def __call__(self, *arrays: Array) -> Array:
        """Compute one draw. `jax.vmap` turns that back into a call on many."""
        return _one_draw(self, *arrays)

    def on_draws(self, *arrays: Array) -> Array | Split:
        return self.function(self.result, *arrays)


def deferring() -> AbstractContextManager[object]:
    """Within this context, a `Deferred` is traced as one step."""
    return _IS_DEFERRING(True)


@partial(jax.jit, static_argnums=0)
def _one_draw(sampler: Deferred, *arrays: Array) -> Array:
    def on_draws(*arrays: Array) -> Array:
        if _IS_DEFERRING.value and (primitive := _primitive()):
            return primitive.bind(*arrays, sampler=sampler)
        return _joined(*arrays, sampler=sampler)

    return for_one_draw(on_draws)(*arrays)


def _joined(*arrays: Array, sampler: Deferred) -> Array:
    found = sampler.on_draws(*arrays)
    return found.joined() if isinstance(found, Split) else jnp.asarray(found)


@cache
def _primitive() -> Any:
    def result(*arrays: Any, sampler: Deferred) -> ShapeDtypeStruct:
        return ShapeDtypeStruct((*sampler.result.shape, arrays[0].shape[-1]), sampler.result.dtype)

    return new_primitive(DEFERRED, _joined, result)
