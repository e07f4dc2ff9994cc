"""Judging a transmission by what it guarantees for every channel within the errors."""

from dataclasses import dataclass

import jax.numpy as jnp

from mcsec.numerics.random import Draws
from mcsec.solver.artificial_noise import worst_case_rates
from mcsec.solver.covariance import covariance_rates
from mcsec.solver.scoring import RatesAt, beam_rates
from mcsec.steps.arrays import Channels, PerDraw, Setting, Transmission
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Judge


@dataclass(frozen=True)
class WorstCase(Judge[None]):
    def prepare(self, draws: Draws, sizes: Sizes) -> None:
        return None

    def channels(self, prepared: None, estimates: Channels, setting: Setting) -> Channels:
        return estimates

    def rates(self, transmission: Transmission, estimates: Channels, judged: Channels) -> RatesAt:
        return _worst_rates(transmission, judged)

    def accepted(self, transmission: Transmission) -> PerDraw | None:
        # The solver's own rate has more digits than its beam, once that is rounded to a vector.
        return transmission.guarantee


def _worst_rates(transmission: Transmission, channels: Channels) -> RatesAt:
    """Score by the cheapest method that is exact for this kind of transmission."""
    balls = channels.h_r, channels.h_e, channels.eps_r, channels.eps_e
    share = transmission.signal_share
    if transmission.has_even_noise and share is not None and channels.shape is None:
        return worst_case_rates(*balls, share)
    if (covariance := transmission.covariance()) is not None:
        beam = transmission.beam * jnp.sqrt(transmission.shares())[None]
        return covariance_rates(beam, covariance, *balls, channels.shape, channels.shape)
    return beam_alone(transmission, channels)


def beam_alone(transmission: Transmission, channels: Channels) -> RatesAt:
    """Score a transmission that has no artificial noise. Less power is the same as more noise."""
    balls = channels.h_r, channels.h_e, channels.eps_r, channels.eps_e
    rates_at = beam_rates(transmission.beam, *balls, channels.shape, channels.shape)
    if (share := transmission.signal_share) is None:
        return rates_at
    return lambda noise_std: rates_at(noise_std / jnp.sqrt(share))
