"""One draw of one cell through its steps, with no tally, for a function that failed on it."""

import jax
import jax.numpy as jnp

from mcsec.engine.tiles import Tile
from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import SobolDraws
from mcsec.pipeline.vectors import VectorPipeline
from mcsec.steps.arrays import Batch


def one_draw(tile: Tile, row: int, seed: int, draw: int, is_sobol: bool) -> None:
    """Call each step outside any loop, so that `Traced.replay` sees what a function is given."""
    draws = (SobolDraws if is_sobol else Draws)(jnp.uint64(seed), jnp.full(1, draw, jnp.uint64))
    source, pipeline, wanted = tile.source, tile.pipelines[row], jnp.ones(1, bool)
    sampler, eavesdroppers = source.sampler(tile.dtype, 1), jnp.int32(source.sizes.eavesdroppers)
    if not isinstance(pipeline, VectorPipeline):
        sampler.links(draws, wanted, source.sizes)
        return
    setting, power = jax.tree.map(jnp.asarray, tile.numbers(row))
    batch = Batch(draws, wanted, pipeline.drawing.draw(sampler, draws, wanted, eavesdroppers))
    pipeline.outcomes(batch, eavesdroppers, pipeline.prepare(batch))(setting)(power)
