"""Judging a transmission by what it achieves on the estimates plus a drawn error."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from mcsec.judges.worst_case import beam_alone
from mcsec.numerics import streams
from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.random import Draws
from mcsec.solver.artificial_noise import actual_rates
from mcsec.solver.covariance import known_rates
from mcsec.solver.scoring import RatesAt
from mcsec.steps.arrays import Channels, ErrorModel, Setting, Transmission
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Judge


class UnitErrors(NamedTuple):
    """One link's errors, before a cell gives them their size."""

    normal: Complex[Split, "K m n draw"]  # CN(0, I)
    into_ball: Float[Array, "K draw"]  # The factor that makes them uniform in the unit ball.

    @classmethod
    def drawn(cls, draws: Draws, sizes: Sizes, directions: int, radii: int) -> "UnitErrors":
        """Draw them from the random streams numbered `directions` and `radii`."""
        n, count, m = sizes
        normal = streams.normal_vectors(draws, directions, streams.grid(count, m), n)
        normal = barrier(normal.map(lambda x: x.reshape(count, m, n, -1)))
        radius = streams.uniforms(draws, radii, streams.grid(count, 1)) ** (1 / (2 * m * n))
        return cls(normal, radius / jnp.sqrt(total(total(normal.square(), 2), 1)))

    def sized(
        self, radius: Float[Array, "K draw"], model: ErrorModel, shape: Split | None
    ) -> Complex[Split, "K m n draw"]:
        size = radius * jnp.where(model.spread > 0, model.spread, self.into_ball)
        errors = self.normal * size[:, None, None]
        return errors if shape is None else (shape[None, None] * errors[:, :, None]).total(3)


class Errors(NamedTuple):
    receiver: UnitErrors
    eavesdroppers: UnitErrors


@dataclass(frozen=True)
class Actual(Judge[Errors]):
    def prepare(self, draws: Draws, sizes: Sizes) -> Errors:
        return Errors(
            UnitErrors.drawn(draws, Sizes(sizes.antennas), streams.ERRORS_R, streams.RADII_R),
            UnitErrors.drawn(draws, sizes, streams.ERRORS_E, streams.RADII_E),
        )

    def channels(self, prepared: Errors, estimates: Channels, setting: Setting) -> Channels:
        shape = estimates.shape
        error_r = prepared.receiver.sized(estimates.eps_r[None], setting.judged_error_r, shape)
        error_e = prepared.eavesdroppers.sized(estimates.eps_e, setting.judged_error_e, shape)
        h_r, h_e = estimates.h_r + error_r[0, 0], estimates.h_e + error_e
        return estimates.without_errors()._replace(h_r=h_r, h_e=h_e)

    def rates(self, transmission: Transmission, estimates: Channels, judged: Channels) -> RatesAt:
        if transmission.has_even_noise and transmission.signal_share is not None:
            return actual_rates(estimates.h_r, judged.h_r, judged.h_e, transmission.signal_share)
        if transmission.noise_covariance is None:
            return beam_alone(transmission, judged)
        beam = transmission.beam * jnp.sqrt(transmission.shares())[None]
        return known_rates(beam, transmission.noise_covariance, judged.h_r, judged.h_e)
