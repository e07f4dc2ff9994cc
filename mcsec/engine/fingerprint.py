"""A few numbers from each cell's first draws, by which a later run knows the same functions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsec.engine.devices import Devices
from mcsec.engine.task import Task, sample, sample_size
from mcsec.engine.tiles import Tile
from mcsec.study.plan import Plan

DRAWS = 256
PARTS = 4
_QUICK_NANOSECONDS = 1e5  # A slower draw, or one in plain Python, is done only `PARTS` times.


class Fingerprints(NamedTuple):
    # (cell, quantity, part): the sum of every fourth value, over DRAWS / PARTS. NaN is unknown.
    values: np.ndarray
    draws: np.ndarray  # How many draws each cell's are of, or 0.

    @classmethod
    def unknown(cls, cells: int, metrics: int) -> "Fingerprints":
        return cls(np.full((cells, 1 + metrics, PARTS), np.nan), np.zeros(cells, np.int64))


def fingerprints(
    plan: Plan, tiles: Sequence[Tile], devices: Devices, stored: Fingerprints | None
) -> Fingerprints:
    """Take them for each cell that runs a user's function, from as many draws as the `stored`."""
    found = Fingerprints.unknown(plan.size, len(plan.metrics))
    for tile in tiles:
        functions = [x.function for x in (tile.source, *tile.pipeline.steps) if x.function]
        if not functions:
            continue
        is_slow = any(
            traced.function.is_numpy or traced.cost.nanoseconds > _QUICK_NANOSECONDS
            for traced in functions
        )
        counts = stored.draws[tile.cells] if stored else np.zeros(len(tile.cells), np.int64)
        found.draws[tile.cells] = counts = np.where(counts, counts, PARTS if is_slow else DRAWS)
        for count in np.unique(counts).tolist():
            some = tile[np.flatnonzero(counts == count)]
            found.values[some.cells] = _take(plan, some, min(count, plan.available_draws), devices)
    return found


def _take(plan: Plan, tile: Tile, count: int, devices: Devices) -> np.ndarray:
    values = np.zeros((len(tile.cells), 1 + len(plan.metrics), DRAWS))
    size = sample_size(tile, devices)
    for start in range(0, count, size):
        stop = min(start + size, count)
        values[:, :, start:stop] = sample(Task.of(plan, tile, start, stop), devices, checked=False)
    return np.nan_to_num(values, posinf=0, neginf=0).reshape(*values.shape[:2], -1, PARTS).mean(2)
