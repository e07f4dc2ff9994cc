"""The user's function of one draw, as a quantity."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct
from jaxtyping import Float

from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import Traced, as_array, trace
from mcsec.numerics.streams import METRIC_KEYS
from mcsec.quantities import OF_A_BEAM
from mcsec.schemes.own import channel_types, offered_channels, on_offer, shared_numbers
from mcsec.steps.arrays import Verdict
from mcsec.steps.cell import Cell, Sizes
from mcsec.steps.interfaces import Metric, Scheme, Types


def own_metric(
    function: UserFunction, cell: Cell, links: Types, scheme: Scheme, elsewhere: Collection[str]
) -> "OwnMetric | None":
    """Trace a metric under one scheme.

    It is None if it needs something that this scheme lacks: an entry that only other schemes give,
    as listed in `elsewhere`, or the beam of a scheme that only states its rate.
    """
    # A built-in scheme may have room for more eavesdroppers than the cell has.
    sizes = cell.sizes if scheme.judged_sizes == scheme.sizes else scheme.judged_sizes
    several, n = cell.any_several or not sizes.is_single, sizes.antennas
    real = ShapeDtypeStruct((), jnp.float64)
    types = {**links, **channel_types(sizes, several, cell.primary_users), "rate": real}
    if scheme.traits.gives_beam:
        types |= dict.fromkeys(OF_A_BEAM, real) | {
            "beam": ShapeDtypeStruct((n,), jnp.complex128),
            "noise_covariance": ShapeDtypeStruct((n, n), jnp.complex128),
        }
    types |= scheme.entry_types
    needed = {name for name, is_required in function.arguments.items() if is_required}
    if (needed - types.keys()) & {*elsewhere, *OF_A_BEAM}:
        return None
    traced = trace(
        function,
        per_draw=types,
        shared=shared_numbers(cell),
        static={},
        parameters=cell.parameters,
        stream=METRIC_KEYS,
        convert=partial(_read_metric, function),
        study_keys=cell.study_keys,
    )
    return OwnMetric(traced, sizes, several)


class _Measured(NamedTuple):
    """One of the two. A bool travels as a float, so that a draw that fails can be NaN."""

    number: Float[Array, "..."] | None = None
    event: Float[Array, "..."] | None = None


def _read_metric(function: UserFunction, value: object) -> _Measured:
    result = as_array(value)
    if result is None or not result.size:
        found = type(value).__name__ if result is None else f"the empty shape {result.shape}"
        raise function.fault(
            f"returns {found}, but a metric is a real number, a bool, or an array of either."
        )
    if jnp.iscomplexobj(result):
        raise function.fault("returns a complex number, but a metric is real. Take .real or abs.")
    floats = result.astype(jnp.float64)
    return _Measured(event=floats) if result.dtype == bool else _Measured(number=floats)


@dataclass(frozen=True)
class OwnMetric(Metric):
    function: Traced = field()
    sizes: Sizes
    several: bool

    @property
    def returns(self) -> ShapeDtypeStruct:
        number, event = self.function.returns
        return number if event is None else ShapeDtypeStruct(event.shape, bool)

    def values(self, verdict: Verdict) -> Float[Array, "*entry draw"]:
        sent, power, count = verdict.transmission, verdict.power, self.sizes.eavesdroppers
        channels = verdict.estimates._replace(
            h_r=verdict.judged.h_r,
            h_e=verdict.judged.h_e[:count],
            eps_e=verdict.estimates.eps_e[:count],
        )
        arrays = {
            **offered_channels(channels, verdict.setting, self.several),
            "rate": verdict.rates.secrecy,
            "rate_r": verdict.rates.receiver,
            "rate_e": verdict.rates.eavesdropper,
            "beam": sent.beam.joined(),
            "signal_power": sent.shares() * power.linear,
            **sent.entries,
        }
        if "noise_covariance" in self.function.function.arguments:
            arrays["noise_covariance"] = (sent.covariance_or_zeros() * power.linear).joined()
        batch = verdict.batch
        per_draw, shared = on_offer(batch, arrays, verdict.setting)
        shared["power"] = power.linear
        number, event = self.function.over_draws(batch.draws, batch.wanted, per_draw, shared)
        return number if event is None else event
