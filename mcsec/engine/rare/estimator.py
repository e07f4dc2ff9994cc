"""Weighted draws for a cell's outages: planning them once, then summing any range of them."""

from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.engine.devices import ANY_RANGE, Spread
from mcsec.engine.kernel import Range
from mcsec.engine.rare.conditional import Conditional
from mcsec.engine.rare.problem import Event, Integral
from mcsec.engine.rare.proposal import Proposal, fit_proposal
from mcsec.engine.rare.tilted import Tilted
from mcsec.engine.tiles import Tile
from mcsec.numerics.compilation import batch_size
from mcsec.numerics.hardware import Devices, Hardware, for_all
from mcsec.numerics.programs import Program, program
from mcsec.numerics.random import DRAW_BITS
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.statistics.tally import WEIGHTS, Accumulator
from mcsec.steps.cell import FadingLaw

# The pilot's draws are past any that a study reaches.
_PILOT = (1 << (DRAW_BITS - 1), (1 << (DRAW_BITS - 1)) + 4096)


class Weighing(NamedTuple):
    """How one event is estimated: as which integral, and where its points are drawn."""

    integral: Integral
    event: Event
    proposal: Proposal


def weigh_range(
    tile: Tile, targets: np.ndarray, seed: int, devices: Devices, start: int, stop: int
) -> Accumulator:
    """Sum the weights of a tile of one cell, which is on three lengths and has a fading law."""
    pipeline, law = cast(LengthsPipeline, tile.pipeline).quickest, tile.source.law
    setting, power = tile.numbers(0)
    total = Accumulator.blank(WEIGHTS, (1,), len(targets))
    for column, target in enumerate(targets):
        event = Event(setting, power.noise_std, target)  # Of plain numbers, so it has a hash.
        weighing = weighing_for(law, pipeline, cast(Hashable, event), devices)
        if weighing is None:
            continue
        chosen = np.arange(len(targets))[None] == column
        scale = np.exp(weighing.proposal.log_scale) * chosen
        shares = _sums(pipeline, weighing, seed, devices, start, stop)
        for draws, (first, second, fourth, largest) in shares:
            total += Accumulator(
                weighted_draws=draws * chosen,
                weight_sum=scale * first,
                weight_norm2=scale * second**0.5,
                weight_norm4=scale * fourth**0.25,
                weight_max=scale * largest,
            )
    return total


@lru_cache(maxsize=2048)
def weighing_for(
    fading: FadingLaw, pipeline: LengthsPipeline, event: Event, devices: Devices
) -> Weighing | None:
    """Decide how to draw for this event, or None where counting does better.

    A pilot of its own decides, so the choice can't bias the estimate, or depend on the seed.
    """
    if fading.link_correlation == 1:
        return None  # h_E then fixes h_R, which leaves nothing to tilt.
    integral: Integral = (
        Conditional.of(fading.antennas) if fading.is_iid_rayleigh else Tilted.of(fading)
    )

    def survey(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            arguments = integral, event, x, y
            found = program(_survey, (pipeline,), arguments, devices[:1])(*arguments)
            log_value, controls = jax.device_get(found)
        return np.where(np.isnan(log_value), -np.inf, log_value), controls

    proposal = fit_proposal(integral.extent(), survey)
    if proposal is None:
        return None
    weighing = Weighing(integral, event, proposal)
    shares = _sums(pipeline, weighing, 0, devices, *_PILOT)
    first, second = np.sum([sums[:2] for _, sums in shares], axis=0)
    # Counting's weights are 0 or 1, so their mean square is their mean.
    return weighing if second * np.exp(proposal.log_scale) < first else None


def _sums(
    pipeline: LengthsPipeline,
    weighing: Weighing,
    seed: int,
    devices: Devices,
    start: int,
    stop: int,
) -> list[tuple[int, np.ndarray]]:
    """Give each device's number of draws, and its results of `sum_weights`."""
    spread, weigh = (
        Spread(seed, start, stop, devices),
        weighing_program(pipeline, weighing, devices),
    )
    with jax.enable_x64(True):
        return list(spread.shares(weigh(spread.range(), for_all(weighing, devices))))


def weighing_program(pipeline: LengthsPipeline, weighing: Weighing, devices: Devices) -> Program:
    batch = batch_size(Hardware.of(devices).platform)
    return program(sum_weights, (pipeline, batch), (ANY_RANGE, weighing), devices)


def _survey(
    pipeline: LengthsPipeline, integral: Integral, event: Event, x: Array, y: Array
) -> tuple[Array, Array]:
    return integral.survey(pipeline, event, x, y)


def sum_weights(pipeline: LengthsPipeline, batch: int, part: Range, weighing: Weighing) -> Array:
    """Find the sums of w, w² and w⁴, and the largest w, in units of the proposal's scale."""
    integral, event, proposal = weighing

    def add_batch(number: Array, sums: Array) -> Array:
        draws, wanted = part.batch(number * batch, batch)
        box, x, y = proposal.sample(draws)
        log_value = integral.log_integrand(pipeline, event, x, y, proposal.controls[:, box], draws)
        weight = jnp.exp(log_value - proposal.log_density[box] - proposal.log_scale)
        weight = jnp.where(wanted, weight, 0)
        totals = sums[:3] + jnp.stack([jnp.sum(weight**power) for power in (1, 2, 4)])
        return jnp.append(totals, jnp.maximum(sums[3], jnp.max(weight)))

    return lax.fori_loop(jnp.int32(0), (part.draws + batch - 1) // batch, add_batch, jnp.zeros(4))
