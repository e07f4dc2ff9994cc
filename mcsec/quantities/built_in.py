"""Quantities that are read straight off a verdict."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct
from jaxtyping import Float

from mcsec.steps.arrays import PerDraw, Verdict
from mcsec.steps.interfaces import Metric


@dataclass(frozen=True)
class ReceiverRate(Metric):
    """log2(1 + SINR) at the receiver, judged as the secrecy rate is."""

    def values(self, verdict: Verdict) -> PerDraw:
        return verdict.rates.receiver


@dataclass(frozen=True)
class EavesdropperRate(Metric):
    """log2(1 + SINR) at the eavesdropper who hears best, judged as the secrecy rate is."""

    def values(self, verdict: Verdict) -> PerDraw:
        return verdict.rates.eavesdropper


@dataclass(frozen=True)
class SignalPower(Metric):
    """The beam's power over that of the noise, which is 0 in silence."""

    def values(self, verdict: Verdict) -> PerDraw:
        return verdict.transmission.shares() * verdict.power.linear


@dataclass(frozen=True)
class SchemeEntry(Metric):
    """A real or bool array that the user's scheme returns beside its transmission."""

    name: str
    given: ShapeDtypeStruct

    @property
    def returns(self) -> ShapeDtypeStruct:
        return ShapeDtypeStruct(self.given.shape, bool if self.given.dtype == bool else "float64")

    def values(self, verdict: Verdict) -> Float[Array, "*entry draw"]:
        return jnp.asarray(verdict.transmission.entries[self.name], jnp.float64)
