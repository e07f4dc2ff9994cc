"""`solve`: the optimum for one channel pair or a batch, from NumPy to NumPy."""

from dataclasses import dataclass, replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsec.api.arguments import Batch, Numbers, check_concrete
from mcsec.api.several import solve_several
from mcsec.errors import InputError
from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver.explicit.batched import tilt_and_rate
from mcsec.solver.explicit.geometry import (
    Geometry,
    beam_at,
    decompose,
    inner,
    is_positive,
    polar,
    z_at,
)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum. Every field has the batch's shape, and vectors then an antenna axis.

    Attributes:
        rate: Worst-case secrecy rate in bit/s/Hz, never negative.
        positive: Some power gives a positive rate. With one eavesdropper, that is Theorem 1.
        beamformer: The unit vector u*, up to a phase. Zeros where `positive` is false.
        z: |u^H h_r| / norm(h_r), or 0 where silent.
        worst_h_r, worst_h_e: Channels in the two balls at which `rate` is attained.
        power: The transmit power P, linear.
        upper_bound: A rate that no beam or covariance exceeds: `rate`, where that is explicit.
    """

    rate: np.ndarray
    positive: np.ndarray
    beamformer: np.ndarray
    z: np.ndarray
    worst_h_r: np.ndarray
    worst_h_e: np.ndarray
    power: np.ndarray
    upper_bound: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.upper_bound is None:
            object.__setattr__(self, "upper_bound", self.rate)

    @property
    def covariance(self) -> np.ndarray:
        """Q* = P u u^H, of shape (..., antennas, antennas)."""
        u = self.beamformer
        return np.asarray(self.power)[..., None, None] * u[..., :, None] * u[..., None, :].conj()


def solve(
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    method: Literal["companion", "bracket"] = "companion",
    several: bool = False,
) -> Solution:
    """Maximise the secrecy rate that holds for all channels within `eps` of the estimates.

    Args:
        h_r, h_e: Estimated channels of the receiver and the eavesdropper, (..., antennas).
        eps, eps_r, eps_e: Radii of their error balls: 0 by default. `eps` sets both.
        power, power_db: Transmit power over unit noise. Give exactly one.
        method: "companion" finds all six eigenvalues, as the paper does, and "bracket" only
            the feasible one. They give the same answer.
        several: `h_e` is (..., K, m, antennas), for K eavesdroppers with m antennas each, and
            `eps_e` broadcasts against (..., K). Unless K = m = 1, `method` has no effect.

    Leading axes of all arguments broadcast. The work is in float64 whatever JAX's flag says.
    """
    if method not in ("companion", "bracket"):
        raise InputError(f'method must be "companion" or "bracket", not {method!r}.')
    batch = check_concrete(
        several, h_r=h_r, h_e=h_e, eps=eps, eps_r=eps_r, eps_e=eps_e, power=power, power_db=power_db
    )
    if batch.problems.h_e.shape[1:3] != (1, 1):
        return Solution(*map(batch.unflatten, solve_several(batch)))
    solution = solve_explicitly(batch, method)
    if several:
        return replace(solution, worst_h_e=solution.worst_h_e[..., None, None, :])
    return solution


def solve_explicitly(batch: Batch, method: str) -> Solution:
    h_r, h_e, eps_r, eps_e, power = batch.problems
    h_e, eps_e = h_e[:, 0, 0], eps_e[:, 0]
    count, antennas = h_r.shape
    # One array each way keeps a call cheap, and padding the antennas keeps compilations few.
    packed = np.zeros((count, 2, 2 + max(4, 1 << (antennas - 1).bit_length())), complex)
    packed[:, 0, 0], packed[:, 1, 0], packed[:, 0, 1] = eps_r, eps_e, np.sqrt(power)
    packed[:, 0, 2 : 2 + antennas], packed[:, 1, 2 : 2 + antennas] = h_r, h_e
    _leave_the_extremes(packed)
    if count == 1:
        with jax.enable_x64(True):
            found = np.array(_solve_one(method, packed))
    else:
        found = in_batches(compiled(_solve_packed, method), packed)
    rate, positive, z = found[:, :3].real.T.copy()
    phase_e, beam = found[:, 3:4], found[:, 4 : 4 + antennas]
    # The worst errors lie along the beam, whose own phase makes u^H h_r real and positive.
    worst_r, worst_e = h_r - eps_r[:, None] * beam, h_e + eps_e[:, None] * phase_e * beam
    fields = rate, positive > 0, beam, z, worst_r, worst_e, power
    return Solution(*map(batch.unflatten, fields))


def _leave_the_extremes(packed: np.ndarray) -> None:
    """Rescale problems near the ends of float64: XLA takes subnormals for 0, and norms overflow."""
    sizes = np.abs(packed[:, :, 2:].view(float)).max(axis=2)
    if not np.count_nonzero((sizes < 1e-250) | (sizes > 1e300)):
        return
    scale = np.where(sizes[:, 0] < 1e-250, 2.0**300, np.where(sizes[:, 0] > 1e300, 2.0**-20, 1.0))
    with np.errstate(divide="ignore", over="ignore"):
        # What is capped here is so much stronger than h_r that its exact size can't matter.
        packed[:, :, 2:] *= np.minimum(scale[:, None], 1e303 / sizes)[:, :, None]
        packed[:, :, 0] = np.minimum(packed[:, :, 0].real * scale[:, None], 1e305)
    packed[:, 0, 1] /= scale


def _solve_packed(method: str, packed: Array) -> Array:
    """[[eps_r, sqrt(P), h_r], [eps_e, 0, h_e]] to [rate, positive, z, phase of u^H h_e, u]."""
    h_r, h_e = packed[:, 0, 2:], packed[:, 1, 2:]
    lengths, plane = decompose(h_r, h_e)
    geometry = Geometry(*lengths, *packed[:, :, 0].real.T)
    tilt, rate = tilt_and_rate(method, 1 / packed[:, 0, 1].real, *geometry)
    positive = is_positive(geometry)
    beam = jnp.where(positive[:, None], beam_at(tilt, plane), 0)
    size, phase = polar(inner(beam, h_e)[:, None])
    columns = rate, positive, z_at(tilt, geometry), jnp.where(size > 0, phase[:, 0], 1)
    return jnp.column_stack([*(column.astype(beam.dtype) for column in columns), beam])


_solve_one = jax.jit(_solve_packed, static_argnums=0)
