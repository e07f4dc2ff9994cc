"""Weighted draws for a cell's outages: planning them once, then summing any range of them."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.channels.rician import Fading
from mcsec.engine.devices import Devices, batch_for, run_sharded
from mcsec.engine.rare.conditional import Conditional
from mcsec.engine.rare.problem import Event, Integral, Weighable
from mcsec.engine.rare.proposal import Proposal, fit_proposal
from mcsec.engine.rare.tilted import Tilted
from mcsec.engine.tiles import Tile
from mcsec.numerics.batches import compiled
from mcsec.numerics.compilation import batch_size
from mcsec.numerics.random import DRAW_BITS, Draws
from mcsec.schemes.links import Links
from mcsec.statistics.tally import Tally

# The pilot's draws are past any that a study reaches.
_PILOT = (1 << (DRAW_BITS - 1), (1 << (DRAW_BITS - 1)) + 4096)


class Design(NamedTuple):
    integral: Integral
    event: Event
    proposal: Proposal


def weigh_range(
    tile: Tile, targets: np.ndarray, seed: int, devices: Devices, start: int, stop: int
) -> Tally:
    """A tally that holds only weights, for a tile of one cell."""
    scheme, law = cast(Weighable, tile.scheme).quickest, tile.source.law
    links, [noise_std] = Links.of(tile.setting(0)), tile.noise_std
    total = Tally.empty(1, len(targets))
    for column, target in enumerate(targets):
        design = design_for(law, scheme, Event(links, noise_std, target), devices)
        if design is None:
            continue
        chosen = np.arange(len(targets))[None] == column
        scale = np.exp(design.proposal.log_scale) * chosen
        shares = _sums(scheme, design, seed, devices, start, stop)
        for draws, (first, second, fourth, largest) in shares:
            total += replace(
                Tally.empty(1, len(targets)),
                weighted_draws=draws * chosen,
                weight_sum=scale * first,
                weight_norm2=scale * second**0.5,
                weight_norm4=scale * fourth**0.25,
                weight_max=scale * largest,
            )
    return total


@lru_cache(maxsize=2048)
def design_for(fading: Fading, scheme: Weighable, event: Event, devices: Devices) -> Design | None:
    """How to draw for this event, or None where counting does better.

    A pilot of its own decides, so the choice can't bias the estimate, or depend on the seed.
    """
    if fading.link_correlation == 1:
        return None  # h_E then fixes h_R, which leaves nothing to tilt.
    integral: Integral = (
        Conditional.of(fading.antennas) if fading.is_iid_rayleigh else Tilted.of(fading)
    )

    def survey(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            log_value, settings = jax.device_get(compiled(_survey, scheme)(integral, event, x, y))
        return np.where(np.isnan(log_value), -np.inf, log_value), settings

    proposal = fit_proposal(integral.extent(), survey)
    if proposal is None:
        return None
    design = Design(integral, event, proposal)
    shares = _sums(scheme, design, 0, devices, *_PILOT)
    first, second = np.sum([sums[:2] for _, sums in shares], axis=0)
    # Counting's weights are 0 or 1, so their mean square is their mean.
    return design if second * np.exp(proposal.log_scale) < first else None


def _sums(
    scheme: Weighable, design: Design, seed: int, devices: Devices, start: int, stop: int
) -> list[tuple[int, Any]]:
    batch = batch_for(batch_size(devices[0].platform), stop - start, devices)
    return run_sharded(sum_weights, scheme, batch, devices, start, stop, np.uint64(seed), design)


def _survey(
    scheme: Weighable, integral: Integral, event: Event, x: Array, y: Array
) -> tuple[Array, Array]:
    return integral.survey(scheme, event, x, y)


def sum_weights(
    scheme: Weighable, batch: int, start: Array, count: Array, seed: Array, design: Design
) -> Array:
    """The sums of w, w² and w⁴, and the largest w, in units of the proposal's scale."""
    integral, event, proposal = design

    def add_batch(number: Array, sums: Array) -> Array:
        places = number * batch + jnp.arange(batch, dtype=jnp.int32)
        draws = Draws(seed, start + places.astype(jnp.uint64))
        box, x, y = proposal.sample(draws)
        log_value = integral.log_integrand(scheme, event, x, y, proposal.settings[:, box], draws)
        weight = jnp.exp(log_value - proposal.log_density[box] - proposal.log_scale)
        weight = jnp.where(places < count, weight, 0)
        totals = sums[:3] + jnp.stack([jnp.sum(weight**power) for power in (1, 2, 4)])
        return jnp.append(totals, jnp.maximum(sums[3], jnp.max(weight)))

    return lax.fori_loop(jnp.int32(0), (count + batch - 1) // batch, add_batch, jnp.zeros(4))
