"""The problem, as it is kept for a batch and as it is worked on."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from mcsec.numerics.complexes import Split
from mcsec.solver.conic.algebra import as_real, once, real_matrix, summed
from mcsec.solver.conic.reduction import Reduced


class Problem(NamedTuple):
    """Channels and radii in reduced coordinates, all times `scale`, which brings `h_r` near 1."""

    h_r: Float[Array, "2*d draw"]
    h_e: Split  # (K, m, r, draw): eavesdroppers hear only the first r = min(d, K m) coordinates
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    scale: Float[Array, " draw"]


class Wiretaps(NamedTuple):
    """Some draws of a problem at one power, with real matrices, which take twice the room."""

    h_r: Float[Array, "2*d draw"]
    hears: Float[Array, "K 2*m 2*r draw"]  # G_k^H, from a beam to eavesdropper k's antennas
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]
    noise_std: Float[Array, " draw"]

    @classmethod
    def of(cls, problem: Problem, noise_std: Array) -> "Wiretaps":
        hears = once(real_matrix(problem.h_e.conj()))
        return cls(problem.h_r, hears, problem.eps_r, problem.eps_e, noise_std)

    @property
    def span(self) -> int:
        """2 r."""
        return self.hears.shape[2]

    @property
    def unheard(self) -> Float[Array, " draw"]:
        """The squared length of `h_r` past the first r coordinates."""
        return summed(self.h_r[self.span :] ** 2)

    def heard(self, beam: Array) -> Float[Array, "K 2*m draw"]:
        """G_k^H beam."""
        return once(summed(self.hears * beam[None, None, : self.span], 2))

    def mixed(self, v: Float[Array, "K 2*m draw"]) -> Float[Array, "K 2*r draw"]:
        """G_k v_k."""
        return once(summed(self.hears * v[:, :, None], 1))


def set_up(
    reduced: Reduced, gain_e: Array, eps_r: Float[Array, " draw"], eps_e: Float[Array, "K draw"]
) -> Problem:
    """What all powers share. `gain_e` multiplies `h_e`, and `eps_e` is the radius after that."""
    scale = reduced.scale_r
    count, each = reduced.h_e.shape[:2]
    h_e = reduced.h_e[:, :, : count * each] * (gain_e * (scale / reduced.scale_e))[None, None, None]
    return Problem(as_real(reduced.h_r), h_e, eps_r * scale, eps_e * scale[None], scale)
