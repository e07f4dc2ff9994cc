"""Cells grouped into tiles, whose members share their draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, cast

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from mcsec.engine.counting import most_cells
from mcsec.engine.kernel import DeviceTile, Layout
from mcsec.numerics.hardware import Hardware
from mcsec.pipeline.base import Pipeline
from mcsec.steps.arrays import Power, Setting
from mcsec.steps.interfaces import Source
from mcsec.study.plan import Plan
from mcsec.tuning import MOST_CELLS, Tuning, tuning

if TYPE_CHECKING:
    from mcsec.pipeline.vectors import VectorPipeline

_BY_CELL = ("pipelines", "cells", "settings", "powers")


@dataclass(frozen=True)
class Tile:
    """Each array has a row for each cell. Cells of one pipeline stand together, by their settings.

    Several pipelines share a tile only if they take the same links and give the same quantities.
    """

    source: Source
    dtype: str
    layout: PyTreeDef  # Makes a `Setting` of a row of `settings`.
    pipelines: np.ndarray
    cells: np.ndarray  # Their numbers in the plan.
    settings: np.ndarray
    powers: np.ndarray  # The fields of each `Power`.

    def __getitem__(self, rows: np.ndarray) -> "Tile":
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_CELL})

    @property
    def pipeline(self) -> Pipeline:
        """The first cell's pipeline."""
        return self.pipelines[0]

    def parts(self) -> list["Tile"]:
        """Split it into tiles of one pipeline each."""
        runs = groupby(range(len(self.cells)), key=lambda row: id(self.pipelines[row]))
        return [self[np.array(list(rows))] for _, rows in runs]

    def tuning(self, hardware: Hardware) -> Tuning:
        return tuning(self.source, self.pipeline, hardware)

    def for_range(self, start: int, stop: int) -> "Tile":
        """Return the tile with what must travel with it for those draws."""
        return replace(self, source=self.source.for_range(start, stop, self.pipeline.request))

    def numbers(self, rows: int | tuple[slice, None]) -> tuple[Setting, Power]:
        """The setting and the power of one row, or as columns over several."""
        setting = jax.tree.unflatten(self.layout, [x[rows] for x in self.settings.T])
        return setting, Power(*(x[rows] for x in self.powers.T))

    def bounds(self) -> np.ndarray:
        """Where each distinct setting's cells begin, and where the last one's end."""
        changes = np.flatnonzero(np.any(self.settings[1:] != self.settings[:-1], axis=1)) + 1
        return np.concatenate([[0], changes, [len(self.cells)]])

    def typed(self, numbers: np.ndarray) -> np.ndarray:
        # What overflows float32 is of no use to a pipeline that runs in it.
        with np.errstate(over="ignore"):
            return numbers.astype(self.dtype)

    def on_device(self, first: int = 0) -> DeviceTile:
        """Give its numbers, in NumPy, with its cells in the rows from `first` of a larger tile."""

        def filled(x: np.ndarray) -> np.ndarray:
            return self.typed(np.resize(x, (MOST_CELLS, *x.shape[1:])))

        bounds = self.bounds()
        numbers: dict[str, Any] = {
            "setting_count": np.int32(len(bounds) - 1),
            "settings": filled(self.settings[bounds[:-1]]),
            "bounds": np.resize(first + bounds, MOST_CELLS + 1).astype(np.int32),
            "powers": Power._make(np.roll(filled(x), first) for x in self.powers.T),
        }
        return DeviceTile(**numbers, layout=Layout(self.layout))


def make_tiles(plan: Plan) -> list[Tile]:
    """Group the cells into tiles of one pipeline each."""
    groups = defaultdict(list)
    for number, work in enumerate(plan.work):
        numbers, layout = jax.tree.flatten(work.setting)
        groups[work.source, work.dtype, layout, work.pipeline].append((numbers, work.power, number))
    tiles = []
    for (source, dtype, layout, pipeline), members in groups.items():
        settings, powers, cells = (np.array(each) for each in zip(*sorted(members), strict=True))
        pipelines = np.full(len(cells), pipeline, object)
        whole = Tile(source, dtype, layout, pipelines, cells, settings, powers)
        rows = np.array_split(np.arange(len(cells)), -(-len(cells) // _room(whole, plan)))
        tiles += [whole[some] for some in rows]
    return tiles


def bundled(tiles: Sequence[Tile], plan: Plan) -> list[Tile]:
    """Join tiles that would draw the same links, as far as there is room, to draw them once."""
    bundles: list[list[Tile]] = []
    latest: dict[object, list[Tile]] = {}
    for number, tile in enumerate(tiles):
        key: object = number
        if tile.pipeline.route == "cut":
            pipeline = cast("VectorPipeline", tile.pipeline)
            batch = tile.tuning(Hardware()).batch
            key = tile.source, tile.layout, pipeline.drawing, pipeline.quantities, batch
        joined = [*latest.get(key, ()), tile]
        if key in latest and sum(len(x.cells) / _room(x, plan) for x in joined) <= 1:
            latest[key].append(tile)
        else:
            latest[key] = [tile]
            bundles.append(latest[key])

    def join(parts: list[Tile]) -> Tile:
        rows: list[Any] = [np.concatenate([getattr(x, name) for x in parts]) for name in _BY_CELL]
        return replace(parts[0], **dict(zip(_BY_CELL, rows, strict=True)))

    return [join(parts) for parts in bundles]


def _room(tile: Tile, plan: Plan) -> int:
    """The most cells in a tile of this pipeline. The hardware isn't known yet."""
    if plan.study.estimator == "rare":
        return 1  # Such a cell is slow enough to be a task by itself.
    counted = most_cells(tile.pipeline.quantities, len(plan.study.target_rate))
    return min(tile.tuning(Hardware()).cells, counted)
