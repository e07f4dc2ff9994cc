"""Cells grouped into tiles, whose members share their draws and a compiled program."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from mcsec.engine.counting import device_targets, most_cells
from mcsec.engine.kernel import DeviceTile, Layout
from mcsec.pipeline.base import Pipeline
from mcsec.steps.arrays import Power, Setting
from mcsec.steps.interfaces import Source
from mcsec.study.plan import Plan
from mcsec.tuning import MOST_CELLS, Tuning, tuning


@dataclass(frozen=True)
class Tile:
    """Each array has a row for each cell, and cells of one setting stand together."""

    source: Source
    pipeline: Pipeline
    dtype: str
    layout: PyTreeDef  # Makes a `Setting` of a row of `settings`.
    cells: np.ndarray  # Their numbers in the plan.
    settings: np.ndarray
    powers: np.ndarray  # The fields of each `Power`.

    def __getitem__(self, rows: np.ndarray) -> "Tile":
        parts = {name: getattr(self, name)[rows] for name in ("cells", "settings", "powers")}
        return replace(self, **parts)

    def tuning(self, platform: str) -> Tuning:
        return tuning(self.source, self.pipeline, platform)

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

    def on_device(self, targets: np.ndarray, is_recorded: bool = False) -> DeviceTile:
        def filled(x: np.ndarray) -> np.ndarray:
            # What overflows float32 is of no use to a pipeline that runs in it.
            with np.errstate(over="ignore"):
                return np.resize(x, (MOST_CELLS, *x.shape[1:])).astype(self.dtype)

        bounds = self.bounds()
        numbers: dict[str, Any] = {  # In NumPy, until a program takes them.
            "eavesdroppers": np.int32(self.source.sizes.eavesdroppers),
            "setting_count": np.int32(len(bounds) - 1),
            "settings": filled(self.settings[bounds[:-1]]),
            "bounds": np.resize(bounds, MOST_CELLS + 1).astype(np.int32),
            "powers": Power._make(map(filled, self.powers.T)),
            "targets": device_targets(targets, self.dtype),
            "recorded": np.int32(is_recorded),
        }
        return DeviceTile(**numbers, layout=Layout(self.layout))


def make_tiles(plan: Plan) -> list[Tile]:
    groups = defaultdict(list)
    for number, work in enumerate(plan.work):
        numbers, layout = jax.tree.flatten(work.setting)
        groups[work.source, work.pipeline, work.dtype, layout].append((numbers, work.power, number))
    tiles = []
    for shared, members in groups.items():
        settings, powers, cells = (np.array(each) for each in zip(*sorted(members), strict=True))
        whole = Tile(*shared, cells, settings, powers)
        # A rare cell is slow enough to be a task by itself. The hardware isn't known yet.
        size = 1 if plan.study.estimator == "rare" else whole.tuning("cpu").cells
        size = min(size, most_cells(whole.pipeline.quantities, len(plan.study.target_rate)))
        rows = np.array_split(np.arange(len(cells)), -(-len(cells) // size))
        tiles += [whole[some] for some in rows]
    return tiles
