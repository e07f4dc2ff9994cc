"""The interface of a scheme: all that the engine knows of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Float

from mcsec.numerics.random import Draws
from mcsec.schemes.links import Links, Setting, Shape, Vectors
from mcsec.solver.explicit.geometry import Lengths


class Sampler(Protocol):
    """A source's side on the device. It is a pytree, whose type selects the compiled program."""

    @property
    def can_fail(self) -> bool:
        """Whether a channel might be NaN or infinite, so that each must be checked."""

    def lengths(self, draws: Draws) -> Lengths:
        """The shortcut for one eavesdropper with one antenna."""

    def vectors(self, draws: Draws, shape: Shape) -> Vectors:
        """Eavesdroppers past the source's own may be anything finite."""


class Rates(NamedTuple):
    rate: Float[Array, " draw"]
    gap: Float[Array, " draw"] | None = None  # Between the two bounds, if the scheme has them.


RatesAt = Callable[[Array], Rates]


class Scheme(ABC):
    """Turns channels into rates. Equal schemes share a compiled program, so each is hashable."""

    takes_lengths = False  # Whether three lengths are enough, or it needs whole vectors.
    has_many_loops = False  # For `jit_for`.
    needs: tuple[str, ...] = Links._fields  # The numbers in its `Setting`.

    @abstractmethod
    def batch(self, platform: str) -> int:
        """Draws at once."""

    @abstractmethod
    def nanoseconds(self) -> float:
        """Roughly the time of one draw and cell, on a CPU core."""

    @abstractmethod
    def draw(self, sampler: Sampler, draws: Draws, eavesdroppers: Array) -> tuple[Any, Any]:
        """The channels that it takes, and whatever it makes of them that all cells share."""

    @abstractmethod
    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        """Set up a sweep over power: the rates as a function of the noise, 1 / sqrt(P)."""

    @abstractmethod
    def kept_beams(
        self, vectors: Vectors, draws: Draws, cells: Iterable[tuple[Setting, float]]
    ) -> Iterator[np.ndarray]:
        """On the host: the (draw, antenna) beams of each setting and noise."""

    def audit(self, lengths: Lengths, setting: Setting, noise_std: np.ndarray) -> np.ndarray | None:
        """On the host: the rates by a second method in float64, if there is one. All broadcast."""
        return None

    def __str__(self) -> str:
        return "The scheme"
