"""A few numbers from each cell's first draws, by which a later run knows the same functions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcsec.engine.task import Task, sample, sample_size
from mcsec.engine.tiles import Tile
from mcsec.numerics.hardware import Devices
from mcsec.study.plan import Plan

DRAWS = 256
PARTS = 4
_QUICK_NANOSECONDS = 1e5  # A slower draw, or one in plain Python, is done only `PARTS` times.


class Fingerprints(NamedTuple):
    # By quantity, (cell, part): the sum of every fourth value, over DRAWS / PARTS. NaN is unknown.
    values: dict[str, np.ndarray]
    draws: np.ndarray  # How many draws each cell's are of, or 0.


def fingerprints(
    plan: Plan, tiles: Sequence[Tile], devices: Devices, stored: Fingerprints | None
) -> Fingerprints:
    """Take them for each cell that runs a user's function, from as many draws as the `stored`."""
    found = Fingerprints({}, np.zeros(plan.size, np.int64))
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
            for name, parts in _take(plan, some, min(count, plan.available_draws), devices):
                found.values.setdefault(name, np.full((plan.size, PARTS), np.nan))[some.cells] = (
                    parts
                )
    return found


def _take(plan: Plan, tile: Tile, count: int, devices: Devices) -> Iterator[tuple[str, np.ndarray]]:
    size = sample_size(tile, devices)
    tasks = (Task.of(plan, tile, at, min(at + size, count)) for at in range(0, count, size))
    samples = [sample(task, devices, checked=False) for task in tasks]
    for name in samples[0]:
        values = np.zeros((len(tile.cells), DRAWS))
        entries = np.concatenate([x[name] for x in samples], -1).reshape(len(values), -1, count)
        # Unequal weights, so that an exchange of two entries shows.
        values[:, :count] = np.sqrt(1 + np.arange(entries.shape[1])) @ entries
        yield (
            name,
            np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), -1, PARTS).mean(1),
        )
