"""The shortcut for one eavesdropper with one antenna, at the worst case over two balls.

The rate of a beam in the plane of the two channels then depends on three lengths alone. A source
can draw those without drawing vectors, and the solver gives the rate without forming a beam.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from mcsec.numerics.barriers import barrier
from mcsec.numerics.batches import compiled, in_batches
from mcsec.numerics.compilation import batch_size
from mcsec.numerics.complexes import Split
from mcsec.pipeline.base import Pipeline, Record
from mcsec.schemes.optimal import beam_in_plane, explicit_nanoseconds
from mcsec.solver.explicit.beams import rate_by, tilts_and_rates
from mcsec.solver.explicit.geometry import Geometry, Lengths, Plane, decompose
from mcsec.solver.explicit.search import searched_rates
from mcsec.steps.arrays import Links, PerDraw, Power, Setting
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Request


@dataclass(frozen=True)
class LengthsPipeline(Pipeline):
    method: str  # A name in `solver.explicit`'s TILTS.

    @property
    def route(self) -> Literal["fused"]:
        return "fused"

    @property
    def request(self) -> Request:
        return Request(lengths=True)

    def cost(self, platform: str) -> Cost:
        return Cost(batch_size(platform), explicit_nanoseconds(self.method))

    def rates(self, lengths: Lengths, setting: Setting) -> Callable[[Array], Array]:
        """The secrecy rates, as a function of `noise_std`."""
        return rate_by(self.method, barrier(setting.geometry(lengths), fused=True))

    def audit(self, numbers: np.ndarray, setting: Setting, power: Power) -> np.ndarray:
        geometry = setting.geometry(Lengths(*numbers), np.hypot)
        return searched_rates(self.method, geometry, np.asarray(power.noise_std))

    def record(
        self, links: Links, setting: Setting, power: Power, counted: Callable[[], Record]
    ) -> Record:
        # In three programs, so that the solver isn't compiled again for each number of antennas.
        h_r, h_e = (np.asarray(h.real + 1j * h.imag).T for h in (links.h_r, links.h_e[0, 0]))
        lengths, plane = in_batches(compiled(decompose), h_r, h_e)
        geometry = np.broadcast_arrays(*setting.geometry(lengths, np.hypot))
        tilt, _ = tilts_and_rates(self.method, Geometry._make(geometry), power.noise_std)
        beam = in_batches(compiled(_beam, self.method), tilt, *plane, *geometry).T
        return Record(Split.of(beam), beam.any(axis=0).astype(float), np.zeros(len(tilt)))

    # What the rare estimator must know of the rate.

    @property
    def quickest(self) -> "LengthsPipeline":
        """The same rates by the fastest method."""
        return LengthsPipeline("bracket") if self.method == "companion" else self

    @property
    def rising(self) -> "LengthsPipeline":
        """Itself if its rate grows with q, or else one whose rate does and is never lower."""
        return LengthsPipeline("bracket") if self.method == "nominal" else self

    def safe_across(
        self, setting: Setting, noise_std: Array, target: Array, p: Array, g: Array
    ) -> Array:
        """Find a q above which the nominal beam, the one that isn't `rising`, has no outage.

        With no error that beam is at least as good as zero-forcing, and an error moves
        hypot(noise_std, amplitude) by at most its radius. So it is enough that
        hypot(noise_std, q) > 2^(R/2) (noise_std + eps_E) + eps_R, where a relative eps_R is at most
        its share of p + hypot(noise_std, q).
        """
        error_r, error_e = setting.error_r, setting.error_e
        eps_e = error_e.fixed + error_e.relative * setting.gain_e * g
        lead = jnp.expm1(target * (np.log(2) / 2))
        excess = lead * noise_std + (1 + lead) * eps_e + error_r.fixed
        excess += error_r.relative * (p + noise_std)
        excess = jnp.where(error_r.relative < 1, excess / (1 - error_r.relative), jnp.inf)
        return jnp.sqrt(excess * (excess + 2 * noise_std))


def _beam(
    method: str,
    tilt: PerDraw,
    along: Complex[Array, "draw n"],
    across: Complex[Array, "draw n"],
    *geometry: PerDraw,
) -> Complex[Array, "draw n"]:
    return beam_in_plane(method, tilt, Plane(along, across), Geometry(*geometry))
