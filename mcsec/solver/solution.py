"""`solve`: the optimum for one channel pair or a batch, from NumPy to NumPy."""

from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsec.errors import InputError
from mcsec.solver.arguments import Problems, check_problems
from mcsec.solver.batches import compiled, in_batches, tilts_and_rates
from mcsec.solver.geometry import (
    Plane,
    Wiretap,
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
        positive: Theorem 1: some power gives a positive rate.
        beamformer: The unit vector u*, up to a phase. Zeros where `positive` is false.
        z: |u^H h_r| / norm(h_r), or 0 where silent.
        worst_h_r, worst_h_e: Channels in the two balls at which `rate` is attained.
        power: The transmit power P, linear.
    """

    rate: np.ndarray
    positive: np.ndarray
    beamformer: np.ndarray
    z: np.ndarray
    worst_h_r: np.ndarray
    worst_h_e: np.ndarray
    power: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """Q* = P u u^H, of shape (..., antennas, antennas)."""
        u = self.beamformer
        return np.asarray(self.power)[..., None, None] * u[..., :, None] * u[..., None, :].conj()


def solve(
    h_r: Any,
    h_e: Any,
    *,
    eps_r: Any = 0.0,
    eps_e: Any = 0.0,
    power: Any = None,
    power_db: Any = None,
    method: Literal["companion", "bracket"] = "companion",
) -> Solution:
    """Maximise the secrecy rate that holds for all channels within `eps` of the estimates.

    Args:
        h_r, h_e: Estimated channels of the receiver and the eavesdropper, (..., antennas).
        eps_r, eps_e: Radii of their error balls.
        power, power_db: Transmit power over unit noise. Give exactly one.
        method: "companion" finds all six eigenvalues, as the paper does, and "bracket" only
            the feasible one. They give the same answer.

    Leading axes of all arguments broadcast. The work is in float64 whatever JAX's flag says.
    """
    if method not in ("companion", "bracket"):
        raise InputError(f'method must be "companion" or "bracket", not {method!r}.')
    return solve_problems(check_problems(h_r, h_e, eps_r, eps_e, power, power_db), method)


def solve_problems(problems: Problems, rule: str) -> Solution:
    _, h_r, h_e, eps_r, eps_e, power = problems
    # XLA takes subnormal numbers for 0, and norms can overflow: move away from both ends.
    size = np.abs(np.concatenate([h_r.real, h_r.imag], axis=1)).max(axis=1)
    scale = np.where(size < 1e-250, 2.0**300, np.where(size > 1e300, 2.0**-20, 1.0))
    with np.errstate(divide="ignore", over="ignore"):
        # What overflows here is so much stronger than h_r that its exact size can't matter.
        scaled_e = h_e * np.minimum(scale, 1e300 / np.abs(h_e / 2).max(axis=1))[:, None]
        radii = np.minimum(np.array([eps_r, eps_e]) * scale, 1e305)
        noise = scale / np.sqrt(power)
    lengths, plane = in_batches(compiled(decompose), h_r * scale[:, None], scaled_e)
    wiretap = Wiretap(*lengths, *radii)
    tilt, rate = tilts_and_rates(rule, wiretap, noise)
    positive, beam, z, phase_e = in_batches(
        compiled(_beam), np.array([tilt, *wiretap]).T, *plane, scaled_e
    )
    # The worst errors lie along the beam. Its phase makes u^H h_r real and positive.
    worst_r = h_r - eps_r[:, None] * beam
    worst_e = h_e + (eps_e * phase_e)[:, None] * beam
    return Solution(*map(problems.unflatten, (rate, positive, beam, z, worst_r, worst_e, power)))


def _beam(rows: Array, along: Array, across: Array, h_e: Array) -> tuple[Array, ...]:
    tilt, wiretap = rows[:, 0], Wiretap(*rows.T[1:])
    positive = is_positive(wiretap)
    beam = jnp.where(positive[:, None], beam_at(tilt, Plane(along, across)), 0)
    size, phase = polar(inner(beam, h_e)[:, None])
    return positive, beam, z_at(tilt, wiretap), jnp.where(size > 0, phase[:, 0], 1)
