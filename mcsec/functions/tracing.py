"""A user's function of one draw, traced once, checked, and then run on batches of draws."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, PyTree

from mcsec.errors import InputError
from mcsec.functions.loading import UserFunction, ordinary_jax
from mcsec.functions.mistakes import advice_for
from mcsec.functions.places import place_of_error
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import keys

_TRACED: WeakKeyDictionary[UserFunction, dict[object, "Traced"]] = WeakKeyDictionary()


class Cost(NamedTuple):
    """What one draw takes, roughly, on one CPU core."""

    nanoseconds: float
    bytes: int


@dataclass(frozen=True)
class Traced:
    """A function that is ready for the kernel. Two are equal if they compute the same."""

    digest: str
    stream: int
    function: UserFunction = field(compare=False)
    returns: PyTree[jax.ShapeDtypeStruct] = field(compare=False)
    takes: tuple[str, ...]  # The names in `per_draw` and `shared` that it lists.
    floats: tuple[str, ...]  # The float parameters that it lists.
    doubts: tuple[str, ...] = field(compare=False)
    cost: Cost = field(compare=False)
    call: Callable[..., PyTree] = field(compare=False)

    def over_draws(
        self,
        draws: Draws,
        wanted: Bool[Array, " draw"],
        per_draw: Mapping[str, Array | Split],
        shared: Mapping[str, Array],
    ) -> PyTree:
        """What the function returns for each draw, with the draws last, as in `per_draw`."""
        arrays = {k: x.joined() if isinstance(x, Split) else x for k, x in per_draw.items()}
        arrays["key"] = keys(draws, self.stream)
        with ordinary_jax():
            return jax.vmap(lambda one: self.call(one | dict(shared)), -1, -1)(arrays)

    def explain(self, seed: int, draw: int) -> str | None:
        """Why that draw's results were NaN, in whole sentences, if more is known than that."""
        return None


def _call(function: UserFunction, fixed: Any, convert: Any, offered: Any) -> PyTree:
    offered = offered | fixed
    return convert(function.call(**{k: offered[k] for k in function.arguments if k in offered}))


def trace(
    function: UserFunction,
    *,
    per_draw: Mapping[str, jax.ShapeDtypeStruct],
    shared: Mapping[str, float],
    static: Mapping[str, int],
    parameters: Mapping[str, int | float],
    stream: int,
    convert: Callable[[object], PyTree],
    study_keys: Collection[str] = (),
) -> Traced:
    """Trace and check a function, once for each case of shapes and integers."""
    offered = [*per_draw, *shared, *static, "key"]
    for name, is_required in function.arguments.items():
        if is_required and name not in offered and name not in parameters:
            raise function.fault(f"has the unknown argument {name}. Did you mean h_r? parameters")
    taken = {name: parameters[name] for name in function.arguments if name in parameters}
    fixed = {**static, **{name: x for name, x in taken.items() if isinstance(x, int)}}
    floats = tuple(name for name in taken if name not in fixed)
    case = tuple(per_draw.items()), tuple(shared), tuple(fixed.items()), floats, stream
    known = _TRACED.setdefault(function, {})
    if case not in known:
        call = partial(_call, function, fixed, convert)
        try:
            with ordinary_jax():
                given = dict.fromkeys((*shared, *floats), jax.ShapeDtypeStruct((), jnp.float64))
                given |= {**per_draw, "key": jax.eval_shape(lambda: jax.random.key(0))}
                lowered = jax.jit(lambda x: call(x), keep_unused=True).lower(given)
        except InputError:
            raise
        except Exception as error:
            raise function.fault(advice_for(error), place_of_error(error)) from None
        digest = hashlib.sha256(lowered.as_text().encode()).hexdigest()
        returns = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), lowered.out_info)
        takes = tuple(name for name in (*per_draw, *shared) if name in function.arguments)
        cost = Cost(200, 1000)
        known[case] = Traced(digest, stream, function, returns, takes, floats, (), cost, call)
    return known[case]


def as_array(value: object) -> Array | None:
    """The value as an array, or None if it isn't made of numbers."""
    try:
        return None if value is None or isinstance(value, str | dict) else jnp.asarray(value)
    except (TypeError, ValueError):
        return None
