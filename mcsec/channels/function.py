"""The user's function of one draw, as a fading model."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.channels.base import Source
from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import Traced, as_array, trace
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import FADING_KEYS
from mcsec.schemes.links import Cell, Shape, Vectors
from mcsec.solver.explicit.geometry import Lengths, decompose

_TRIAL_DRAWS = 32
# Entries whose vectors are held at once on their way to three lengths, for each draw of a batch.
_ENTRIES_PER_DRAW = 512


def _channels(function: UserFunction, shape: Shape, returned: Any) -> tuple[Array, Array]:
    """One draw's h_r, as (n,), and h_e, as (K, m, n)."""
    n, count, m = shape
    fits = [(n,)] * (shape.listeners == 1) + [(count, m, n)]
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
    traced: Traced = field(metadata={"static": True})
    shape: Shape = field(metadata={"static": True})
    dtype: str = field(metadata={"static": True})
    can_fail = True

    def lengths(self, draws: Draws) -> Lengths:
        def reduced(index: Array) -> Lengths:
            h_r, h_e = self._draw(Draws(draws.seed, index))
            h_r, h_e = h_r.T, h_e[0, 0].T
            sound = jnp.isfinite(h_r).all(axis=1) & jnp.isfinite(h_e).all(axis=1)
            lengths, _ = decompose(h_r, h_e)
            return Lengths(*(jnp.where(sound, x, jnp.nan).astype(self.dtype) for x in lengths))

        wanted = 1 << ((self.shape.entries - 1) // _ENTRIES_PER_DRAW).bit_length()
        pieces = draws.index.reshape(math.gcd(wanted, len(draws.index)), -1)
        return Lengths(*(x.ravel() for x in lax.map(reduced, pieces)))

    def vectors(self, draws: Draws, shape: Shape) -> Vectors:
        h_r, h_e = self._draw(draws)
        return Vectors(Split.of(h_r), Split.of(h_e)).padded(shape.eavesdroppers)

    def _draw(self, draws: Draws) -> tuple[Array, Array]:
        return self.traced.over_draws(draws, jnp.ones(len(draws.index), bool), {}, self.floats)


@dataclass(frozen=True)
class OwnFading(Source):
    shape: Shape
    traced: Traced
    floats: tuple[float, ...]

    @classmethod
    def for_cell(cls, cell: Cell) -> "OwnFading | None":
        function, shape = cell["fading"], Shape.of(cell)
        if function is None:
            return None
        traced = trace(
            function,
            per_draw={},
            shared={},
            static=shape._asdict(),
            parameters=cell["parameters"],
            stream=FADING_KEYS,
            convert=partial(_channels, function, shape),
        )
        return cls(shape, traced, tuple(cell["parameters"][name] for name in traced.floats))

    def __str__(self) -> str:
        return str(self.traced.function)

    def nanoseconds(self, takes_lengths: bool) -> float:
        return 200 * self.shape.entries

    def sampler(self, dtype: str, batch: int) -> Drawing:
        floats = dict(zip(self.traced.floats, map(np.float64, self.floats), strict=True))
        return Drawing(floats, self.traced, self.shape, dtype)

    def typical_entry(self) -> float:
        draws = Draws(np.uint64(0), np.arange(_TRIAL_DRAWS, dtype=np.uint64))
        with jax.enable_x64(True):
            squares = _receiver_squares(self.sampler("float64", _TRIAL_DRAWS), draws, self.shape)
        return float(np.sqrt(np.mean(np.asarray(squares))))


@partial(jax.jit, static_argnums=2)
def _receiver_squares(sampler: Drawing, draws: Draws, shape: Shape) -> Array:
    return sampler.vectors(draws, shape).h_r.square()
