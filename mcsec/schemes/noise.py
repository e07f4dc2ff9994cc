"""A beam along the receiver's channel, and artificial noise spread evenly across it."""

from dataclasses import dataclass
from typing import Any

from mcsec.errors import InputError
from mcsec.schemes.base import Rates, RatesAt, Scheme
from mcsec.schemes.fixed import AlongReceiver
from mcsec.schemes.judging import judged
from mcsec.schemes.links import Cell, Estimates, Links, Setting
from mcsec.schemes.vectors import padded_shape
from mcsec.solver.artificial_noise import actual, worst_case


def artificial_noise(cell: Cell) -> Scheme:
    if cell["antennas"] < 2:
        raise InputError(
            'scheme = "an" sends its noise across the beam, so it needs at least 2 antennas, '
            "not 1. Run one antenna as a study of its own, without that scheme."
        )
    return judged(cell, ArtificialNoise(padded_shape(cell)))


@dataclass(frozen=True)
class ArtificialNoise(AlongReceiver):
    needs = (*Links._fields, "signal_share")

    def nanoseconds(self) -> float:
        return super().nanoseconds() + 200 * self.shape.listeners * self.shape.eavesdropper_antennas

    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        h_r, h_e, eps_r, eps_e = shared[0].estimates(Links.of(setting))
        rate_at = worst_case(h_r, h_e, eps_r, eps_e, setting["signal_share"])
        return lambda noise_std: Rates(rate_at(noise_std))

    def actual_rates(self, shared: Any, setting: Setting, truth: Estimates) -> RatesAt:
        rate_at = actual(shared[0].vectors.h_r, truth.h_r, truth.h_e, setting["signal_share"])
        return lambda noise_std: Rates(rate_at(noise_std))
