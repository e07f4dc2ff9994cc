"""What each kind of work costs, and from that its batch, its tile and how it is compiled.

Nothing here changes a count. A new scheme or source needs no entry, as the defaults go by its
sizes, and users' functions bring their own measured cost. Built-in costs are a model and not a
clock, so that a repeated run is cut into the same tasks and rounds its means the same way.
"""

from functools import singledispatch
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from mcsec.channels.given import OwnChannels
from mcsec.channels.rayleigh import RayleighFading
from mcsec.functions.tracing import Traced
from mcsec.numerics.compilation import batch_size
from mcsec.pipeline.base import Pipeline
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.pipeline.vectors import VectorPipeline
from mcsec.schemes.fixed import ArtificialNoise, ZeroForcing
from mcsec.schemes.joint import Joint
from mcsec.schemes.optimal import Conic, Informed, InPlane
from mcsec.schemes.own import OwnScheme
from mcsec.solver import conic, joint
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Request, Scheme, Source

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


class _Cost(NamedTuple):
    batch: int
    nanoseconds: float
    has_many_loops: bool = False


def tuning(source: Source, pipeline: Pipeline, platform: str) -> Tuning:
    batch, per_cell, has_many_loops = _pipeline_cost(pipeline, platform)
    functions = [step.function for step in pipeline.steps if step.function]
    per_cell += sum(traced.cost.nanoseconds for traced in functions)
    per_draw = _drawing(source, pipeline.request)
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
    return _fitted(vector_batch(source.sizes.entries, "cpu"), source.link_types, functions, 1)


def _fitted(batch: int, held: PyTree, functions: list[Traced], speed: float) -> int:
    """Cut a batch to a power of two, if its arrays are too large or its functions too slow."""
    room = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(held))
    time = sum(traced.cost.nanoseconds for traced in functions)
    most = min(_BATCH_BYTES * speed**0.5 / max(room, 1), _CELL_NANOSECONDS * speed / max(time, 1))
    return batch if most >= batch else 1 << max(int(most).bit_length() - 1, 0)


def vector_batch(entries: int, platform: str) -> int:
    """How many draws of so many complex numbers to handle at once."""
    most = batch_size(platform)
    size = max(4, 32 << (most.bit_length() - 1) >> (entries - 1).bit_length())
    # As in `batch_size`, a CPU's long arrays must not all start on the same cache sets.
    return min(most, size + 64 * (platform == "cpu" and size >= 256))


@singledispatch
def _drawing(source: Source, request: Request) -> float:
    return 40 + 25 * source.sizes.entries


@_drawing.register
def _(source: RayleighFading, request: Request) -> float:
    return 40 + (0 if request.lengths else 15 * source.sizes.entries)


@_drawing.register
def _(source: OwnChannels, request: Request) -> float:
    return 40 if request.lengths else 5 * source.sizes.entries


@singledispatch
def _pipeline_cost(pipeline: Pipeline, platform: str) -> _Cost:
    return _Cost(batch_size(platform), 100)


@_pipeline_cost.register
def _(pipeline: LengthsPipeline, platform: str) -> _Cost:
    return _Cost(batch_size(platform), _explicit_nanoseconds(pipeline.method))


@_pipeline_cost.register
def _(pipeline: VectorPipeline, platform: str) -> _Cost:
    scheme = pipeline.scheme
    cost, sizes = _scheme_cost(scheme, platform), scheme.judged_sizes
    entries = sizes.entries + sizes.antennas * pipeline.primary_users
    nanoseconds = cost.nanoseconds + 25 + 5 * entries
    sends_noise = scheme.chooses_noise or isinstance(scheme, ArtificialNoise)
    has_matrices = scheme.chooses_noise or (
        sends_noise and (pipeline.has_shape or pipeline.primary_users or pipeline.limits_antennas)
    )
    if has_matrices and not isinstance(scheme, Joint):  # Whose own cost allows for them.
        entries += sizes.antennas**2 * (1 + sizes.eavesdroppers)
        nanoseconds += (1 + sizes.eavesdroppers) * (500 + 10 * sizes.antennas**3)
    elif pipeline.has_shape:
        entries *= sizes.antennas
        nanoseconds += entries
    batch = min(cost.batch, vector_batch(entries, platform)) if entries > sizes.entries else None
    return _Cost(batch or cost.batch, nanoseconds, cost.has_many_loops or bool(has_matrices))


def _explicit_nanoseconds(method: str) -> float:
    return 200 if method == "companion" else 12


def _plain(sizes: Sizes, platform: str, nanoseconds: float) -> _Cost:
    return _Cost(vector_batch(sizes.entries, platform), nanoseconds)


@singledispatch
def _scheme_cost(scheme: Scheme, platform: str) -> _Cost:
    return _plain(scheme.sizes, platform, 0)


@_scheme_cost.register
def _(scheme: ZeroForcing, platform: str) -> _Cost:
    n, count, m = scheme.sizes
    return _plain(scheme.sizes, platform, scheme.sizes.entries * min(n, count * m))


@_scheme_cost.register
def _(scheme: ArtificialNoise, platform: str) -> _Cost:
    _, count, m = scheme.sizes
    return _plain(scheme.sizes, platform, 200 * count * m * m)


@_scheme_cost.register
def _(scheme: InPlane, platform: str) -> _Cost:
    return _plain(scheme.sizes, platform, _explicit_nanoseconds(scheme.method))


@_scheme_cost.register
def _(scheme: Conic, platform: str) -> _Cost:
    problem = *scheme.sizes, scheme.extras
    return _Cost(conic.batch_size(platform, *problem), conic.nanoseconds(*problem), True)


@_scheme_cost.register
def _(scheme: Joint, platform: str) -> _Cost:
    return _Cost(joint.batch_size(platform, *scheme.sizes), joint.nanoseconds(*scheme.sizes), True)


@_scheme_cost.register
def _(scheme: Informed, platform: str) -> _Cost:
    return _scheme_cost(scheme.scheme, platform)


@_scheme_cost.register
def _(scheme: OwnScheme, platform: str) -> _Cost:
    batch = vector_batch(max(scheme.sizes.entries, scheme.judged_sizes.entries), platform)
    cost = _scheme_cost(scheme.solver, platform) if scheme.solver else _Cost(batch, 0)
    return cost._replace(batch=min(cost.batch, batch))
