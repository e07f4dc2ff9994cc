"""Which draws to do next, and adding up what comes back.

A tile advances one range of draws at a time, for the cells that need it. Tallies are added in the
order in which their tasks were issued, so each cell's tally always covers draws 0 to some n.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcsec.engine.counting import SAMPLE
from mcsec.engine.task import Task
from mcsec.engine.tiles import Tile, bundled
from mcsec.numerics.hardware import Hardware
from mcsec.statistics.intervals import are_precise
from mcsec.statistics.tally import Tally
from mcsec.study.model import Study
from mcsec.study.plan import Plan
from mcsec.tuning import ACCELERATOR_SPEED

FIRST_MILESTONE = 8192
AUDITED_SOLVES = 16384
# So many sources advance together, or so many rare cells, as a worker caches their set-up.
_TOGETHER = 128
# One thread issues and adds all tasks. With more workers, tasks lengthen so that it keeps up.
_THREADS_KEPT_UP_WITH = 16


class Capacity(NamedTuple):
    """What there is to run tasks on, and how long they should be."""

    hardware: Hardware
    threads: int  # Tasks that can run at once.
    task_seconds: float
    chunk: int | None  # The draws in a task, if the user has chosen.


def chunk_size(tile: Tile, study: Study, capacity: Capacity, draws: int) -> int:
    """Choose how many of a range's draws go into a task. That changes speed, and never a count."""
    hardware, size = capacity.hardware, capacity.chunk
    tuning = tile.tuning(hardware)
    batch = tuning.batch * hardware.devices
    if size is None:
        nanoseconds = tuning.per_draw + 50 * (len(tile.bounds()) - 1)
        nanoseconds += sum(
            part.tuning(hardware).per_cell * len(part.cells) for part in tile.parts()
        )
        if study.estimator == "rare":
            nanoseconds += len(study.target_rate) * tuning.per_weight * len(tile.cells)
        speed = hardware.devices * (1 if hardware.is_cpu else ACCELERATOR_SPEED)
        seconds = capacity.task_seconds * max(1, capacity.threads / _THREADS_KEPT_UP_WITH)
        # The same number of tasks for each thread, so that they end together.
        rounds = math.ceil(draws * nanoseconds / (seconds * 1e9 * speed * capacity.threads))
        size = -(-draws // (rounds * capacity.threads * batch)) * batch
    return min(size, tile.source.most_draws(tile.pipeline.request, batch) or size)


def next_milestone(draws: int) -> int:
    """Find the next count of three significant bits, where `relative_error` may stop a cell."""
    step = 1 << max(draws.bit_length() - 3, 0)
    return max(FIRST_MILESTONE, (draws // step + 1) * step)


def unfinished(tally: Tally, plan: Plan) -> np.ndarray:
    """Find the cells that are short of their draws, and not yet as precise as was asked."""
    study = plan.study
    short = tally.draws < study.draws
    if study.relative_error is None:
        return short
    goal = study.relative_error, study.confidence, study.sampling == "sobol"
    is_precise = np.all([are_precise(x, tally[x.name], *goal) for x in plan.quantities], axis=0)
    at_milestone = np.array([next_milestone(int(n) - 1) == n for n in tally.draws])
    return short & ~(at_milestone & is_precise)


def _compiling_order(tiles: list[Tile]) -> list[int]:
    """Put one tile of each pipeline first, so that threads compile different programs at once.

    Of those, the slowest to compile come first.
    """
    firsts = {tile.pipeline: k for k, tile in reversed(list(enumerate(tiles)))}.values()
    leaders = sorted(firsts, key=lambda k: (not tiles[k].tuning(Hardware()).has_many_loops, k))
    return list(dict.fromkeys([*leaders, *range(len(tiles))]))


@dataclass
class _Progress:
    """How far a tile has come. Its current range is for the cells in `rows`, up to `stop`."""

    tile: Tile
    tally: Tally
    least: np.ndarray  # Draws that each cell must reach, whatever the study says.
    turn: int
    rows: np.ndarray
    stop: int = 0
    remaining: int = 0  # Solves, if every open cell runs to its end.
    audited: bool = False


class Schedule:
    """Hands out tasks and takes their tallies back. `remaining` counts the solves still to do.

    It starts from `tally`. Each cell goes on to at least `least` draws, whatever the study says.
    """

    def __init__(
        self, plan: Plan, tiles: list[Tile], tally: Tally, least: np.ndarray | None = None
    ) -> None:
        self._plan, tiles = plan, bundled(tiles, plan)
        least = np.zeros(plan.size, np.int64) if least is None else least
        sources = {source: k for k, source in enumerate(dict.fromkeys(t.source for t in tiles))}
        is_rare = plan.study.estimator == "rare"
        turns = [(k if is_rare else sources[t.source]) // _TOGETHER for k, t in enumerate(tiles)]
        progress = [
            _Progress(tile, tally.of_cells(tile.cells), least[tile.cells], turn, np.arange(0))
            for tile, turn in zip(tiles, turns, strict=True)
        ]
        self._tiles = [progress[k] for k in _compiling_order(tiles)]
        self._ready: list[tuple[int, int, int]] = []  # (turn, next draw, tile), as a heap
        self.remaining = 0
        for number in range(len(tiles)):
            self._start_range(number)

    def next_task(self, capacity: Capacity) -> tuple[int, Task] | None:
        """Give a tile's number and its next task, or None until more results are in."""
        if not self._ready:
            return None
        turn, start, number = heapq.heappop(self._ready)
        progress, plan = self._tiles[number], self._plan
        tile = progress.tile[progress.rows]
        left = progress.stop - int(progress.tally.draws[progress.rows[0]])
        stop = min(start + chunk_size(tile, plan.study, capacity, left), progress.stop)
        if stop < progress.stop:
            heapq.heappush(self._ready, (turn, stop, number))
        audited = 0 if progress.audited else int(np.clip(AUDITED_SOLVES // plan.size, 16, SAMPLE))
        progress.audited = True
        return number, Task.of(plan, tile, start, stop, audited)

    def add(self, number: int, tally: Tally) -> None:
        progress = self._tiles[number]
        rows, sources = progress.rows, np.full(len(progress.tile.cells), -1)
        sources[rows] = np.arange(len(rows))
        progress.tally += tally if len(rows) == len(sources) else tally.of_cells(sources)
        self._set_remaining(progress, progress.remaining - int(tally.draws.sum()))
        if progress.tally.draws[rows[0]] == progress.stop:
            self._start_range(number)

    def tally(self) -> Tally:
        """Gather everything so far, in the plan's order of cells."""
        cells = np.concatenate([progress.tile.cells for progress in self._tiles])
        return Tally.stack([progress.tally for progress in self._tiles]).of_cells(np.argsort(cells))

    def has_reached_least(self) -> bool:
        return all((progress.tally.draws >= progress.least).all() for progress in self._tiles)

    def _start_range(self, number: int) -> None:
        progress, study = self._tiles[number], self._plan.study
        draws = progress.tally.draws
        ends = np.maximum(
            np.where(unfinished(progress.tally, self._plan), study.draws, 0), progress.least
        )
        is_open = draws < ends
        self._set_remaining(progress, int((ends - draws)[is_open].sum()))
        if not is_open.any():
            return
        start, *ahead = (int(count) for count in np.unique(draws[is_open]))
        progress.rows = np.flatnonzero(is_open & (draws == start))
        milestone = [next_milestone(start)] if study.relative_error else []
        progress.stop = min([int(ends[progress.rows].min()), *ahead, *milestone])
        heapq.heappush(self._ready, (progress.turn, start, number))

    def _set_remaining(self, progress: _Progress, solves: int) -> None:
        self.remaining += solves - progress.remaining
        progress.remaining = solves
