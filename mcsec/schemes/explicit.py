"""Schemes for one eavesdropper with one antenna, whose beam is a tilt in the channels' plane."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsec.numerics.barriers import barrier
from mcsec.numerics.batches import compiled, in_batches
from mcsec.numerics.compilation import batch_size
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.schemes.base import Rates, RatesAt, Sampler, Scheme
from mcsec.schemes.links import Batch, Links, Setting, Vectors
from mcsec.schemes.vectors import Aim, Beam, BeamScheme
from mcsec.solver.explicit.batched import tilts_and_rates
from mcsec.solver.explicit.beams import TILTS, rate_by
from mcsec.solver.explicit.geometry import Geometry, Lengths, Plane, beam_at, decompose, is_positive
from mcsec.solver.explicit.search import searched_rates


@dataclass(frozen=True)
class Explicit(Scheme):
    """Judged at its worst case, for which three lengths are enough."""

    design: str  # A name in TILTS.
    takes_lengths = True

    def batch(self, platform: str) -> int:
        return batch_size(platform)

    def nanoseconds(self) -> float:
        return 200 if self.design == "companion" else 12

    def draw(self, sampler: Sampler, draws: Draws, eavesdroppers: Array) -> tuple[Lengths, Lengths]:
        lengths = sampler.lengths(draws)
        return lengths, lengths

    def rates(self, shared: Lengths, setting: Setting) -> RatesAt:
        rate_at = rate_by(self.design, barrier(Links.of(setting).geometry(shared), fused=True))
        return lambda noise_std: Rates(rate_at(noise_std))

    def audit(self, lengths: Lengths, setting: Setting, noise_std: np.ndarray) -> np.ndarray:
        geometry = Links.of(setting).geometry(lengths, np.hypot)
        return searched_rates(self.design, geometry, noise_std)

    def kept_beams(
        self, vectors: Vectors, draws: Draws, cells: Iterable[tuple[Setting, float]]
    ) -> Iterator[np.ndarray]:
        # In three steps, so that the solver isn't compiled again for each number of antennas.
        h_r, h_e = (np.asarray(h.real + 1j * h.imag).T for h in (vectors.h_r, vectors.h_e[0, 0]))
        lengths, plane = in_batches(compiled(decompose), h_r, h_e)
        for setting, noise_std in cells:
            geometry = Links.of(setting).geometry(lengths, np.hypot)
            tilt, _ = tilts_and_rates(self.design, geometry, noise_std)
            yield in_batches(
                compiled(_beam, self.design), tilt, *plane, *np.broadcast_arrays(*geometry)
            )

    # These three let the rare estimator cover it.

    @property
    def quickest(self) -> "Explicit":
        return Explicit("bracket") if self.design == "companion" else self

    @property
    def rising(self) -> "Explicit":
        return Explicit("bracket") if self.design == "nominal" else self

    def safe_across(
        self, links: Links, noise_std: Array, target: Array, p: Array, g: Array
    ) -> Array:
        """A q above which the nominal beam, the one that isn't `rising`, has no outage.

        With no error that beam is at least as good as zero-forcing, and an error moves
        hypot(noise, amplitude) by at most its radius. So hypot(noise, q) > 2^(R/2) (noise + eps_E)
        + eps_R is enough, and a relative eps_R is at most its share of p + hypot(noise, q).
        """
        eps_e = links.fixed_e + links.relative_e * links.gain_e * g
        lead = jnp.expm1(target * (np.log(2) / 2))
        excess = (
            lead * noise_std
            + (1 + lead) * eps_e
            + links.fixed_r
            + links.relative_r * (p + noise_std)
        )
        excess = jnp.where(links.relative_r < 1, excess / (1 - links.relative_r), jnp.inf)
        return jnp.sqrt(excess * (excess + 2 * noise_std))


@dataclass(frozen=True)
class InPlane(BeamScheme):
    """The same beam as a vector, to be judged on other channels than the estimates."""

    design: str

    def nanoseconds(self) -> float:
        return super().nanoseconds() + Explicit(self.design).nanoseconds()

    def prepare(self, batch: Batch, draws: Draws) -> tuple[Lengths, Plane]:
        return batch.vectors.decomposed()

    def aim(self, batch: Batch, prepared: Any, setting: Setting) -> Aim:
        lengths, plane = prepared
        geometry = barrier(Links.of(setting).geometry(lengths))
        tilt_at = TILTS[self.design](geometry)
        return lambda noise_std: Beam(
            Split.of(_beam(self.design, tilt_at(noise_std), *plane, *geometry).T)
        )


def _beam(design: str, tilt: Array, along: Array, across: Array, *lengths: Array) -> Array:
    beam, geometry = beam_at(tilt, Plane(along, across)), Geometry(*lengths)
    if design in ("mrt", "zf"):
        return beam
    # A design stays silent where it sees no positive rate. The nominal one sees no error.
    believed = (
        geometry._replace(eps_r=0 * tilt, eps_e=0 * tilt) if design == "nominal" else geometry
    )
    return jnp.where(is_positive(believed)[:, None], beam, 0)
