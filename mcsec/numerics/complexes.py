"""Complex arrays as two real ones, since XLA doesn't vectorise complex arithmetic on the CPU."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.numerics.floats import cosine_and_sinc

# Sums of up to this many terms are written out, so that they fuse into one loop over the draws.
_UNROLLED_TERMS = 16

if TYPE_CHECKING:
    Part: TypeAlias = Array
else:  # While it traces, JAX fills a pytree with placeholders, which a run-time check must allow.
    Part = Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Split:
    """A complex array. Operands broadcast as real arrays do, and a factor may be real."""

    real: Part
    imag: Part

    @classmethod
    def of(cls, z: Part) -> "Split":
        return cls(z.real, z.imag)

    def joined(self) -> Array:
        return lax.complex(self.real, self.imag)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def dtype(self) -> np.dtype:
        """The complex type, so that `Complex[Split, "n draw"]` is an annotation like any other."""
        return np.result_type(self.real.dtype, np.complex64)

    def map(self, function: Callable[[Array], Array]) -> "Split":
        """Apply a real-linear `function`, such as a reshape or a sum, to both parts."""
        return Split(function(self.real), function(self.imag))

    def __getitem__(self, index: Any) -> "Split":
        return Split(self.real[index], self.imag[index])

    def __add__(self, other: "Split") -> "Split":
        return Split(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Split") -> "Split":
        return Split(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Split | Array | float") -> "Split":
        if not isinstance(other, Split):
            return Split(self.real * other, self.imag * other)
        return Split(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)

    def square(self) -> Array:
        """Return the squared magnitude of each entry."""
        return self.real * self.real + self.imag * self.imag

    def total(self, axis: int) -> "Split":
        return self.map(lambda x: total(x, axis))


def total(x: Array, axis: int) -> Array:
    """Sum over an axis other than the last, so that a short sum still vectorises over the draws."""
    if not 0 < x.shape[axis] <= _UNROLLED_TERMS:
        return jnp.sum(x, axis)
    return reduce(operator.add, jnp.unstack(x, axis=axis))


def phasor(half_turns: Array) -> Split:
    """Return exp(i pi x), in arithmetic that vectorises."""
    whole = jnp.round(half_turns)
    angle = (half_turns - whole) * math.pi
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))
    cosine, sinc = cosine_and_sinc(angle, terms=11 if angle.dtype == jnp.float64 else 7)
    return Split(sign * cosine, sign * angle * sinc)
