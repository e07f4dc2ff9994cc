"""Cells grouped into tiles, whose members share their source and their scheme."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from mcsec.channels.base import Source
from mcsec.engine.kernel import TILE_CELLS, Cells
from mcsec.schemes.base import Scheme
from mcsec.statistics.histogram import device_targets
from mcsec.study.plan import Plan


@dataclass(frozen=True)
class Tile:
    source: Source
    scheme: Scheme
    dtype: str
    cells: np.ndarray
    settings: np.ndarray  # (cell, what the scheme needs), equal rows together
    noise_std: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Tile":
        parts = {name: getattr(self, name)[rows] for name in ("cells", "settings", "noise_std")}
        return replace(self, **parts)

    def for_range(self, start: int, stop: int) -> "Tile":
        """With what must travel for those draws."""
        return replace(self, source=self.source.for_range(start, stop, self.scheme.takes_lengths))

    def setting(self, row: int) -> dict[str, float]:
        return dict(zip(self.scheme.needs, self.settings[row], strict=True))

    def bounds(self) -> np.ndarray:
        """Where each distinct setting's cells begin, and where the last one's end."""
        changes = np.flatnonzero(np.any(self.settings[1:] != self.settings[:-1], axis=1)) + 1
        return np.concatenate([[0], changes, [len(self.cells)]])

    def on_device(self, targets: np.ndarray) -> Cells:
        bounds = self.bounds()
        settings = np.resize(self.settings[bounds[:-1]], (TILE_CELLS, len(self.scheme.needs)))
        return Cells(
            eavesdroppers=np.int32(self.source.shape.eavesdroppers),
            setting_count=np.int32(len(bounds) - 1),
            settings=settings.astype(self.dtype),
            bounds=np.resize(bounds, TILE_CELLS + 1).astype(np.int32),
            noise_std=np.resize(self.noise_std, TILE_CELLS).astype(self.dtype),
            targets=device_targets(targets, self.dtype),
        )


def make_tiles(plan: Plan) -> list[Tile]:
    groups = defaultdict(list)
    for number, work in enumerate(plan.work):
        groups[work.source, work.scheme, work.dtype].append((work.setting, work.noise_std, number))
    # A rare cell is slow enough to be a task by itself.
    size = 1 if plan.study.estimator == "rare" else TILE_CELLS
    tiles = []
    for shared, members in groups.items():
        settings, noise_std, cells = (
            np.array(column) for column in zip(*sorted(members), strict=True)
        )
        whole = Tile(*shared, cells, settings, noise_std)
        rows = np.array_split(np.arange(len(cells)), -(-len(cells) // size))
        tiles += [whole[some] for some in rows]
    return tiles
