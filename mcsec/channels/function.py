"""The user's function of one draw, as a fading model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Int, Shaped

from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import Traced, as_array, trace
from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import FADING_KEYS
from mcsec.solver.explicit.geometry import Lengths, decompose
from mcsec.steps.arrays import Links, Mask, Number, all_finite
from mcsec.steps.cell import Cell, Sizes
from mcsec.steps.interfaces import NOT_FINITE_ADVICE, Fault, Source, Types

# Entries whose vectors are held at once on their way to three lengths, for each draw of a batch.
_ENTRIES_PER_DRAW = 512
_COUNTS = (*Sizes._fields, "primary_users")  # The keys that the function may take.


class _Drawn(NamedTuple):
    """What the function returns. In a batch, each array has the draws as a last axis.

    A channel that it leaves out is a single zero, which still turns NaN on a draw that fails.
    """

    h_r: Complex[Array, "..."]
    h_e: Complex[Array, "..."]
    further: dict[str, Shaped[Array, "..."]]


def _checked_draw(function: UserFunction, sizes: Sizes, value: object) -> _Drawn:
    """Check the types and shapes of one draw's result."""
    n, count, m = sizes
    fits = [(n,)] * sizes.is_single + [(count, m, n)]
    wanted = f"Return h_r of shape ({n},), and h_e of shape {' or '.join(map(str, fits))}."
    if isinstance(value, Mapping) and value:
        entries = dict(value)
    elif isinstance(value, tuple | list | Array | np.ndarray) and _is_pair(value):
        entries = {"h_r": value[0], "h_e": value[1]}
    else:
        raise function.fault(f"doesn't return two arrays. {wanted} For other links, return a dict.")
    arrays = {}
    for name, entry in entries.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise function.fault(f"returns the link {name!r}. Name it as you would an argument.")
        if (array := as_array(entry)) is None or not array.size:
            advice = wanted if name in ("h_r", "h_e") else "A link is an array of numbers."
            raise function.fault(f"doesn't return {name} as an array. {advice}")
        arrays[name] = array
    allowed: dict[str, Sequence[tuple[int, ...]]] = {"h_r": [(n,)], "h_e": fits}
    given = {name: arrays.pop(name) for name in allowed if name in arrays}
    if any(h.shape not in allowed[name] for name, h in given.items()):
        shapes = " and ".join(str(h.shape) for h in given.values())
        raise function.fault(
            f"returns shape{'s' * (len(given) > 1)} {shapes}. {wanted} Those follow the study's "
            "keys antennas, eavesdroppers and eavesdropper_antennas, which it may take."
        )
    h_r, h_e = (
        given[name].astype(jnp.complex128).reshape(shapes[-1])
        if name in given
        else jnp.zeros((), jnp.complex128)
        for name, shapes in allowed.items()
    )
    return _Drawn(h_r, h_e, arrays)


def _is_pair(value: tuple | list | Array | np.ndarray) -> bool:
    return getattr(value, "ndim", 2) > 1 and len(value) == 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FunctionSampler:
    floats: Mapping[str, Number]
    function: Traced = field(metadata={"static": True})
    dtype: str = field(metadata={"static": True})

    def lengths(self, draws: Draws, wanted: Mask) -> Lengths:
        def reduced(piece: tuple[Array, Array]) -> Lengths:
            index, wanted = piece
            h_r, h_e, _ = self._draw(draws._replace(index=index), wanted)
            lengths, _ = decompose(h_r.T, h_e[0, 0].T)
            is_sound = all_finite(h_r) & all_finite(h_e)
            return Lengths(*(jnp.where(is_sound, x, jnp.nan).astype(self.dtype) for x in lengths))

        entries = 2 * self.function.returns.h_r.size
        count = math.gcd(1 << ((entries - 1) // _ENTRIES_PER_DRAW).bit_length(), len(wanted))
        pieces = draws.index.reshape(count, -1), wanted.reshape(count, -1)
        return Lengths(*(x.ravel() for x in lax.map(reduced, pieces)))

    def links(self, draws: Draws, wanted: Mask, sizes: Sizes) -> Links:
        h_r, h_e, further = self._draw(draws, wanted)
        if h_r.ndim == 1:
            h_r = jnp.broadcast_to(h_r, (sizes.antennas, len(wanted)))
        if h_e.ndim == 1:
            h_e = jnp.broadcast_to(h_e, (*sizes[1:], sizes.antennas, len(wanted)))
        return Links(Split.of(h_r), Split.of(h_e), further).padded(sizes.eavesdroppers)

    def count_faults(self, drawn: Links | Lengths, wanted: Mask) -> Int[Array, ""]:
        is_sound = barrier(reduce(jnp.logical_and, map(all_finite, jax.tree.leaves(drawn))))
        return jnp.sum(wanted & ~is_sound, dtype=jnp.int32)

    def _draw(self, draws: Draws, wanted: Mask) -> _Drawn:
        return self.function.over_draws(draws, wanted, {}, jax.tree.map(jnp.asarray, self.floats))


@dataclass(frozen=True)
class OwnFading(Source):
    sizes: Sizes
    function: Traced = field()
    floats: tuple[float, ...]

    @classmethod
    def for_cell(cls, cell: Cell) -> "OwnFading":
        assert cell.fading is not None
        traced = trace(
            cell.fading,
            per_draw={},
            shared={},
            static={x: getattr(cell, x) for x in _COUNTS if x in cell.study_keys},
            parameters=cell.parameters,
            stream=FADING_KEYS,
            convert=partial(_checked_draw, cell.fading, cell.sizes),
            study_keys=cell.study_keys,
        )
        return cls(cell.sizes, traced, tuple(cell.parameters[name] for name in traced.floats))

    @property
    def faults(self) -> tuple[Fault, ...]:
        what = f"gave a NaN or infinite channel{' or link' * bool(self.link_types)}"
        return (Fault(what, NOT_FINITE_ADVICE, self.function),)

    @property
    def link_types(self) -> Types:
        return self.function.returns.further

    @property
    def absent(self) -> frozenset[str]:
        returns = self.function.returns
        return frozenset(name for name in ("h_r", "h_e") if not getattr(returns, name).shape)

    def sampler(self, dtype: str, batch: int) -> FunctionSampler:
        floats = dict(zip(self.function.floats, map(np.float64, self.floats), strict=True))
        return FunctionSampler(floats, self.function, dtype)
