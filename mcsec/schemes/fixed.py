"""Schemes that depend on the channels' directions alone, and so need no solver."""

from dataclasses import dataclass

import jax.numpy as jnp

from mcsec.errors import InputError
from mcsec.numerics.complexes import Split
from mcsec.schemes import entry_for
from mcsec.schemes.optimal import padded_sizes
from mcsec.solver.nulling import zero_forcing
from mcsec.solver.scoring import unit
from mcsec.steps.arrays import Batch, Channels, Setting, Transmission
from mcsec.steps.cell import Cell
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Scheme, Types


@dataclass(frozen=True)
class MaximumRatio(Scheme[Split]):
    """A beam along the receiver's channel."""

    def prepare(self, batch: Batch) -> Split:
        return unit(batch.links.h_r)

    def design(self, prepared: Split, channels: Channels, setting: Setting) -> Transmission:
        return Transmission(prepared)


@dataclass(frozen=True)
class ZeroForcing(MaximumRatio):
    """A beam along the part of the receiver's channel that no eavesdropper's antenna hears."""

    def prepare(self, batch: Batch) -> Split:
        return zero_forcing(batch.links.h_r, batch.links.h_e)

    def cost(self, platform: str) -> Cost:
        (n, count, m), entries = self.sizes, self.sizes.entries
        return Cost.on_vectors(entries, platform, entries * min(n, count * m))


@dataclass(frozen=True)
class ArtificialNoise(MaximumRatio):
    """A beam along the receiver's channel, with the rest of the power as noise evenly across it."""

    def design(self, prepared: Split, channels: Channels, setting: Setting) -> Transmission:
        return Transmission(prepared, jnp.asarray(setting.signal_share), has_even_noise=True)

    def cost(self, platform: str) -> Cost:
        _, count, m = self.sizes
        return Cost.on_vectors(self.sizes.entries, platform, 200 * count * m * m)


def mrt(cell: Cell, links: Types) -> MaximumRatio:
    return MaximumRatio(padded_sizes(cell.sizes), entry_for(cell.scheme))


def zf(cell: Cell, links: Types) -> ZeroForcing:
    return ZeroForcing(padded_sizes(cell.sizes), entry_for(cell.scheme))


def an(cell: Cell, links: Types) -> ArtificialNoise:
    if cell.antennas < 2:
        raise InputError(
            'scheme = "an" sends its noise across the beam, so it needs at least 2 antennas, '
            "not 1. Run one antenna as a study of its own, without that scheme."
        )
    return ArtificialNoise(padded_sizes(cell.sizes), entry_for(cell.scheme))
