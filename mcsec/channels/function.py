"""The user's function of one draw, as a fading model."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.channels.base import Source
from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import abstract, abstract_key, as_array, ordinary_jax, over_draws
from mcsec.functions.trial import parameters_of, try_function
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import FADING_KEYS, keys
from mcsec.schemes.links import Cell, Shape, Vectors
from mcsec.solver.explicit.geometry import Lengths, decompose

OFFERED = ("key", *Shape._fields)
_TRIAL_DRAWS = 32
# Entries whose vectors are held at once on their way to three lengths, for each draw of a batch.
_ENTRIES_PER_DRAW = 512


@dataclass(frozen=True)
class Model:
    """The function, with all that its compiled program depends on."""

    shape: Shape
    name: str
    integers: tuple[tuple[str, int], ...]
    floats: tuple[str, ...]
    function: UserFunction = field(compare=False)
    digest: str = ""

    def abstract_arguments(self) -> dict[str, Any]:
        return {"key": abstract_key(), **dict.fromkeys(self.floats, abstract(jnp.float64))}

    def call(self, offered: dict[str, Any]) -> tuple[Array, Array]:
        """One draw's h_r, as (n,), and h_e, as (K, m, n)."""
        function, (n, count, m) = self.function, self.shape
        offered = offered | self.shape._asdict() | dict(self.integers)
        returned = function.call(**{k: offered[k] for k in function.arguments if k in offered})
        fits = [(n,)] * (self.shape.listeners == 1) + [(count, m, n)]
        wanted = f"Return h_r of shape ({n},), and h_e of shape {' or '.join(map(str, fits))}."
        is_sequence = isinstance(returned, tuple | list) or getattr(returned, "ndim", 0) > 1
        h_r, h_e = map(as_array, returned if is_sequence and len(returned) == 2 else (None, None))
        if h_r is None or h_e is None:
            raise function.fault(f"doesn't return two arrays. {wanted}")
        if h_r.shape != (n,) or h_e.shape not in fits:
            raise function.fault(
                f"returns shapes {h_r.shape} and {h_e.shape}. {wanted} Those follow the study's "
                "keys antennas, eavesdroppers and eavesdropper_antennas, which it may take."
            )
        return h_r.astype(jnp.complex128), h_e.astype(jnp.complex128).reshape(count, m, n)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Drawing:
    floats: dict[str, Any]
    model: Model = field(metadata={"static": True})
    dtype: str = field(metadata={"static": True})
    can_fail = True

    def lengths(self, draws: Draws) -> Lengths:
        def reduced(key: Array) -> Lengths:
            with ordinary_jax():
                h_r, h_e = over_draws(self._draw, key, 0)
            h_r, h_e = h_r.T, h_e[0, 0].T
            sound = jnp.isfinite(h_r).all(axis=1) & jnp.isfinite(h_e).all(axis=1)
            lengths, _ = decompose(h_r, h_e)
            return Lengths(*(jnp.where(sound, x, jnp.nan).astype(self.dtype) for x in lengths))

        key = keys(draws, FADING_KEYS)
        wanted = 1 << ((self.model.shape.entries - 1) // _ENTRIES_PER_DRAW).bit_length()
        pieces = key.reshape(math.gcd(wanted, len(key)), -1)
        return Lengths(*(x.ravel() for x in lax.map(reduced, pieces)))

    def vectors(self, draws: Draws, shape: Shape) -> Vectors:
        with ordinary_jax():
            h_r, h_e = over_draws(self._draw, keys(draws, FADING_KEYS), 0)
        return Vectors(Split.of(h_r), Split.of(h_e)).padded(shape.eavesdroppers)

    def _draw(self, key: Array) -> tuple[Array, Array]:
        return self.model.call(self.floats | {"key": key})


@dataclass(frozen=True)
class OwnFading(Source):
    shape: Shape
    model: Model
    floats: tuple[float, ...]

    @classmethod
    def for_cell(cls, cell: Cell) -> "OwnFading | None":
        function, shape = cell["fading"], Shape.of(cell)
        if function is None:
            return None
        integers, floats = parameters_of(function, OFFERED, cell["parameters"])
        model = Model(shape, function.name, integers, floats, function)
        digest, _ = try_function(function, (shape, integers), model.call, model.abstract_arguments)
        values = tuple(cell["parameters"][name] for name in floats)
        return cls(shape, replace(model, digest=digest), values)

    def __str__(self) -> str:
        return str(self.model.function)

    def nanoseconds(self, takes_lengths: bool) -> float:
        return 200 * self.shape.entries

    def sampler(self, dtype: str, batch: int) -> Drawing:
        floats = dict(zip(self.model.floats, map(np.float64, self.floats), strict=True))
        return Drawing(floats, self.model, dtype)

    def typical_entry(self) -> float:
        draws = Draws(np.uint64(0), np.arange(_TRIAL_DRAWS, dtype=np.uint64))
        with jax.enable_x64(True):
            squares = _receiver_squares(self.sampler("float64", _TRIAL_DRAWS), draws, self.shape)
        return float(np.sqrt(np.mean(np.asarray(squares))))


@partial(jax.jit, static_argnums=2)
def _receiver_squares(sampler: Drawing, draws: Draws, shape: Shape) -> Array:
    return sampler.vectors(draws, shape).h_r.square()
