"""From what its steps cost to how a study is run: its batches, tiles and compiler options.

Nothing here changes a count.
"""

from typing import NamedTuple

import jax
from jaxtyping import PyTree

from mcsec.functions.tracing import Traced
from mcsec.pipeline.base import Pipeline
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Source

MOST_CELLS = 64  # In one tile.
# Assumed: how many CPU cores' work an accelerator does.
ACCELERATOR_SPEED = 200
# A batch can't be interrupted, so users' functions get this long for one cell, and for a tile.
_CELL_NANOSECONDS = 1e8
_TILE_NANOSECONDS = 1e9
_BATCH_BYTES = 1 << 25  # For links, and what users' functions return.


class Tuning(NamedTuple):
    """How to run one pipeline on one source. Times are rough, in nanoseconds of one CPU core."""

    batch: int  # Draws at once.
    cells: int  # The most in a tile.
    per_draw: float
    per_cell: float  # For each draw.
    per_weight: float  # For each draw and target rate, under the rare estimator.
    has_many_loops: bool  # Such a program compiles sooner with other options.


def tuning(source: Source, pipeline: Pipeline, platform: str) -> Tuning:
    batch, per_cell, has_many_loops = pipeline.cost(platform)
    functions = [step.function for step in pipeline.steps if step.function]
    per_cell += sum(traced.cost.nanoseconds for traced in functions)
    per_draw = source.nanoseconds(pipeline.request)
    if source.function:
        functions.append(source.function)
        per_draw += source.function.cost.nanoseconds
    # Functions bound their own working memory. What they return is held for the whole batch.
    held = [source.link_types[name] for name in pipeline.request.links]
    held += [step.function.returns for step in pipeline.steps if step.function]
    batch = _fitted(batch, held, functions, 1 if platform == "cpu" else ACCELERATOR_SPEED)
    cells = int(min(max(_TILE_NANOSECONDS / (batch * per_cell), 1), MOST_CELLS))
    per_weight = 2000 if source.law and source.law.is_iid_rayleigh else per_draw + 260
    return Tuning(batch, cells, per_draw, per_cell, per_weight, has_many_loops)


def links_batch(source: Source) -> int:
    """How many draws of all a source's links to hold at once, for `keep`."""
    functions = [source.function] if source.function else []
    batch = Cost.on_vectors(source.sizes.entries, "cpu").batch
    return _fitted(batch, source.link_types, functions, 1)


def _fitted(batch: int, held: PyTree, functions: list[Traced], speed: float) -> int:
    """Cut a batch to a power of two, if its arrays are too large or its functions too slow."""
    room = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(held))
    time = sum(traced.cost.nanoseconds for traced in functions)
    most = min(_BATCH_BYTES * speed**0.5 / max(room, 1), _CELL_NANOSECONDS * speed / max(time, 1))
    return batch if most >= batch else 1 << max(int(most).bit_length() - 1, 0)
