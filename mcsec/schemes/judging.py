"""How a scheme is judged: at its worst case, or on an actual error."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import (
    ERRORS_E,
    ERRORS_R,
    RADII_E,
    RADII_R,
    grid,
    normal_vectors,
    uniforms,
)
from mcsec.schemes.base import RatesAt, Sampler, Scheme
from mcsec.schemes.links import Cell, Estimates, Links, Setting, Shape, Vectors
from mcsec.schemes.vectors import BeamScheme


def judged(cell: Cell, scheme: BeamScheme, shortcut: Scheme | None = None) -> Scheme:
    """`shortcut` is the same scheme on three lengths, for the cells where those are enough."""
    if cell["judged"] == "actual":
        return Actual(scheme)
    return shortcut if shortcut and Shape.of(cell).listeners == 1 else scheme


class _Errors(NamedTuple):
    """One link's errors, before their size is known."""

    normal: Split  # (K, m, n, draw), CN(0, I)
    into_ball: Float[Array, "K draw"]  # The factor that makes them uniform in the unit ball.

    @classmethod
    def drawn(cls, draws: Draws, shape: Shape, directions: int, radii: int) -> "_Errors":
        n, count, m = shape
        normal = normal_vectors(draws, directions, grid(count, m), n)
        normal = barrier(normal.map(lambda x: x.reshape(count, m, n, -1)))
        radius = uniforms(draws, radii, grid(count, 1)) ** (1 / (2 * m * n))
        return cls(normal, radius / jnp.sqrt(total(total(normal.square(), 2), 1)))

    def sized(self, radius: Float[Array, "K draw"], deviation: Array) -> Split:
        size = jnp.where(deviation > 0, deviation * jnp.sign(radius), radius * self.into_ball)
        return self.normal * size[:, None, None]


@dataclass(frozen=True)
class Actual(Scheme):
    """The same transmission, scored on the estimates plus a drawn error."""

    scheme: BeamScheme

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.scheme.needs, "deviation_r", "deviation_e")

    @property
    def has_many_loops(self) -> bool:  # type: ignore[override]
        return self.scheme.has_many_loops

    def batch(self, platform: str) -> int:
        return self.scheme.batch(platform)

    def nanoseconds(self) -> float:
        return self.scheme.nanoseconds() + 4 * self.scheme.shape.entries

    def draw(self, sampler: Sampler, draws: Draws, eavesdroppers: Array) -> tuple[Vectors, Any]:
        shape = self.scheme.shape
        vectors, shared = self.scheme.draw(sampler, draws, eavesdroppers)
        errors_r = _Errors.drawn(draws, Shape(shape.antennas), ERRORS_R, RADII_R)
        return vectors, (shared, errors_r, _Errors.drawn(draws, shape, ERRORS_E, RADII_E))

    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        shared, errors_r, errors_e = shared
        h_r, h_e, eps_r, eps_e = shared[0].estimates(Links.of(setting))
        true_r = h_r + errors_r.sized(eps_r[None], setting["deviation_r"])[0, 0]
        true_e = h_e + errors_e.sized(eps_e, setting["deviation_e"])
        truth = Estimates(true_r, true_e, jnp.zeros_like(eps_r), jnp.zeros_like(eps_e))
        return self.scheme.actual_rates(shared, setting, truth)

    def kept_beams(
        self, vectors: Vectors, draws: Draws, cells: Iterable[tuple[Setting, float]]
    ) -> Iterator[np.ndarray]:
        return self.scheme.kept_beams(vectors, draws, cells)

    def __str__(self) -> str:
        return str(self.scheme)
