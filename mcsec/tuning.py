"""From what its steps cost to how a study is run: its batches, tiles and compiler options.

Nothing here changes a count.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
from jax import ShapeDtypeStruct
from jaxtyping import PyTree

from mcsec.numerics.compilation import batch_size
from mcsec.numerics.hardware import Hardware
from mcsec.pipeline.base import Pipeline
from mcsec.pipeline.drawing import Link
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Source

if TYPE_CHECKING:
    from mcsec.functions.tracing import Traced

MOST_CELLS = 64  # In one tile.
CELLS_IN_A_LAUNCH = 4  # Of the paper's own case, on an accelerator.
LONG_STUDY = 1 << 21  # From so many draws on, a CPU has one program for a tile.
ALIGNMENT = 192  # Each batch of the tally starts at a multiple of this, and so in its first group.
# Assumed: how many CPU cores' work an accelerator does.
ACCELERATOR_SPEED = 200
# A batch can't be interrupted, so users' functions get this long for one cell, and for a tile.
_CELL_NANOSECONDS = 1e8
_TILE_NANOSECONDS = 1e9
_BATCH_BYTES = 1 << 25  # For links, and what users' functions return.
_BUFFER_BYTES = 1 << 23  # Of a block's links. The buffer of values has half that.
_LONGEST_BLOCK = 1 << 15
_USUAL_MEMORY = 12e9


class Tuning(NamedTuple):
    """How to run one pipeline on one source. Times are rough, in nanoseconds of one CPU core."""

    batch: int  # Draws at once.
    cells: int  # The most in a tile.
    per_draw: float
    per_cell: float  # For each draw.
    per_weight: float  # For each draw and target rate, under the rare estimator.
    has_many_loops: bool  # Such a program compiles sooner with other options.


class Blocks(NamedTuple):
    """The sizes, in draws, by which `engine.cut` passes arrays from one program to the next.

    Only `draws` and `stride` depend on the tile, and they are no part of any program.
    """

    source_batch: int
    tally_batch: int
    links: int  # The width of the buffer of links.
    values: int  # And of that of values, which all cells share.
    draws: int  # In one block.
    stride: int  # From one cell's values to the next one's.

    @classmethod
    def of(
        cls,
        source: Source,
        pipeline: Pipeline,
        links: Sequence[Link],
        batches: Sequence[int],
        cells: tuple[int, int],
        hardware: Hardware,
    ) -> "Blocks":
        """Size them for pipelines of those batches. `cells` are the tile's, and the most in any."""
        batch, (count, most) = max(batches), cells
        is_given = source.most_draws(pipeline.request, batch) is not None
        source_batch = batch if is_given else _source_batch(source, links, hardware)
        if not hardware.is_cpu:
            tally_batch = _rounded_up(batch, ALIGNMENT) + ALIGNMENT
            slots = ALIGNMENT + (most - 1) * batch + tally_batch
            return cls(min(source_batch, batch), tally_batch, batch, slots, min(batches), batch)
        size = sum(math.prod(link.shape) * link.dtype.itemsize for link in links)
        width = max(min(_BUFFER_BYTES // max(size, 1), _LONGEST_BLOCK), batch)
        width, tally_batch = _rounded_up(width, source_batch), batch_size("cpu")
        entries = sum(quantity.size for quantity in pipeline.quantities)
        slots = max(_BUFFER_BYTES // 16 // entries, most * max(batch, tally_batch))
        draws = min(width, slots // count)
        draws = max(draws // batch, 1) * batch if pipeline.route == "cut" else batch
        return cls(source_batch, tally_batch, width, ALIGNMENT + slots + tally_batch, draws, draws)


def tuning(source: Source, pipeline: Pipeline, hardware: Hardware) -> Tuning:
    batch, per_cell, has_many_loops = pipeline.cost(hardware.platform)
    functions = [step.function for step in pipeline.steps if step.function]
    per_cell += sum(traced.cost.nanoseconds for traced in functions)
    per_draw = source.nanoseconds(pipeline.request)
    if source.function:
        functions.append(source.function)
        per_draw += source.function.cost.nanoseconds
    # Functions bound their own working memory. What they return is held for the whole batch.
    held = [source.link_types[name] for name in pipeline.request.links]
    held += [step.function.returns for step in pipeline.steps if step.function]
    batch = _fitted(batch, held, functions, hardware)
    if not hardware.is_cpu:
        # The user's own channels travel with a task, and every cell's values are held at once.
        entries = sum(quantity.size for quantity in pipeline.quantities)
        given = source.most_draws(pipeline.request, 1) or batch
        longest = scaled_batch(batch_size(hardware.platform), hardware)
        batch = _at_most(batch, min(given, longest / entries))
    cells = int(min(max(_TILE_NANOSECONDS / (batch * per_cell), 1), MOST_CELLS))
    per_weight = 2000 if source.law and source.law.is_iid_rayleigh else per_draw + 260
    return Tuning(batch, cells, per_draw, per_cell, per_weight, has_many_loops)


def scaled_batch(batch: int, hardware: Hardware) -> int:
    """Take a batch that suits an accelerator of 12 GiB to one of this memory, by a power of two."""
    if hardware.is_cpu or not hardware.memory:
        return batch
    doublings = min(max(math.floor(math.log2(hardware.memory / _USUAL_MEMORY)), -3), 2)
    return max(int(batch * 2.0**doublings), 1)


def links_batch(source: Source) -> int:
    """How many draws of all a source's links to hold at once, for `keep`."""
    batch = Cost.on_vectors(source.sizes.entries, "cpu").batch
    return _fitted(batch, source.link_types, _functions(source), Hardware())


def _source_batch(source: Source, links: Sequence[Link], hardware: Hardware) -> int:
    batch = Cost.on_vectors(source.sizes.entries, hardware.platform).batch
    held = [ShapeDtypeStruct(link.shape, link.dtype) for link in links]
    return _fitted(batch, held, _functions(source), hardware)


def _functions(source: Source) -> list["Traced"]:
    return [source.function] if source.function else []


def _fitted(batch: int, held: PyTree, functions: list["Traced"], hardware: Hardware) -> int:
    """Fit a batch to the hardware, and cut it if its arrays are too large or its functions slow."""
    speed = 1 if hardware.is_cpu else ACCELERATOR_SPEED
    room = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(held))
    time = sum(traced.cost.nanoseconds for traced in functions)
    fitting = scaled_batch(int(_BATCH_BYTES * speed**0.5 / max(room, 1)), hardware)
    timely = _CELL_NANOSECONDS * speed / max(time, 1)
    return _at_most(scaled_batch(batch, hardware), min(fitting, timely))


def _at_most(batch: int, most: float) -> int:
    return batch if most >= batch else 1 << max(int(most).bit_length() - 1, 0)


def _rounded_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit
