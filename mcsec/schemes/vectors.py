"""What schemes on whole vectors share. For one that only picks a beam, `aim` is all to write."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mcsec.numerics.compilation import jit_for
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.schemes.base import Rates, RatesAt, Sampler, Scheme
from mcsec.schemes.links import Batch, Cell, Estimates, Links, Setting, Shape, Vectors
from mcsec.solver import conic
from mcsec.solver.scoring import guarantee


class Beam(NamedTuple):
    unit: Split  # (n, draw). Zeros are silence. NaN makes the rate NaN, which stops the run.
    gap: Float[Array, " draw"] | None = None  # Between the bounds of the problem that it solves.


# A function of the noise only if the beam depends on it.
Aim = Beam | Callable[[Array], Beam]


def padded_shape(cell: Cell) -> Shape:
    """With room for more eavesdroppers, so that a sweep over their number compiles few programs.

    It depends on the cell alone, and so do the cell's digits.
    """
    shape = Shape.of(cell)
    return shape._replace(eavesdroppers=conic.padded_count(*shape) if shape.listeners > 1 else 1)


@dataclass(frozen=True)
class BeamScheme(Scheme):
    shape: Shape

    def prepare(self, batch: Batch, draws: Draws) -> Any:
        """Work on a batch that all cells share."""
        return None

    @abstractmethod
    def aim(self, batch: Batch, prepared: Any, setting: Setting) -> Aim:
        """The beam, from the estimates."""

    def batch(self, platform: str) -> int:
        return self.shape.batch(platform)

    def nanoseconds(self) -> float:
        return 25 + 3 * self.shape.entries

    def draw(self, sampler: Sampler, draws: Draws, eavesdroppers: Array) -> tuple[Vectors, Any]:
        batch = Batch.of(sampler.vectors(draws, self.shape), eavesdroppers)
        return batch.vectors, (batch, self.prepare(batch, draws))

    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        return self._guarantee(shared, setting, shared[0].estimates(Links.of(setting)))

    def actual_rates(self, shared: Any, setting: Setting, truth: Estimates) -> RatesAt:
        """The rates on the true channels, whose radii are 0."""
        return self._guarantee(shared, setting, truth)

    def _guarantee(self, shared: Any, setting: Setting, channels: Estimates) -> RatesAt:
        def score(beam: Beam) -> RatesAt:
            rate_at = guarantee(beam.unit, *channels)
            return lambda noise_std: Rates(rate_at(noise_std), beam.gap)

        aim = self.aim(shared[0], shared[1], setting)
        return (
            score(aim)
            if isinstance(aim, Beam)
            else lambda noise_std: score(aim(noise_std))(noise_std)
        )

    def kept_beams(
        self, vectors: Vectors, draws: Draws, cells: Iterable[tuple[Setting, float]]
    ) -> Iterator[np.ndarray]:
        for setting, noise_std in cells:
            with jax.enable_x64(True):
                beams = np.asarray(_compiled_beams(self)(vectors, draws, setting, noise_std))
            yield beams


@lru_cache(maxsize=64)
def _compiled_beams(scheme: BeamScheme) -> Callable[..., Array]:
    return jit_for(jax.default_backend(), partial(_beams, scheme), many_loops=scheme.has_many_loops)


def _beams(
    scheme: BeamScheme, vectors: Vectors, draws: Draws, setting: Setting, noise_std: Array
) -> Array:
    eavesdroppers = jnp.int32(vectors.h_e.shape[0])
    batch = Batch.of(vectors.padded(scheme.shape.eavesdroppers), eavesdroppers)
    aim = scheme.aim(batch, scheme.prepare(batch, draws), setting)
    return (aim if isinstance(aim, Beam) else aim(noise_std)).unit.joined().T
