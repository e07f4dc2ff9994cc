"""A range of draws for one tile, and how any thread or worker turns it into a tally."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mcsec.engine.devices import Devices, batch_for, run_sharded
from mcsec.engine.kernel import SAMPLE, Counts, count_range
from mcsec.engine.rare.estimator import weigh_range
from mcsec.engine.tiles import Tile
from mcsec.errors import InputError
from mcsec.solver.explicit.geometry import Lengths
from mcsec.statistics.histogram import HIGHEST_RATE, split_fine_bins
from mcsec.statistics.tally import Tally
from mcsec.study.model import Study

# Draws in one call to the devices, whose counters are 32 bits wide.
MAX_CALL = 1 << 30

Shares = list[tuple[int, Counts]]


class BadDrawError(InputError):
    """Its arguments are the cause, and the number of a cell that met it."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Task:
    tile: Tile
    start: int
    stop: int
    seed: int
    targets: np.ndarray
    rare: bool = False
    audited_draws: int = 0

    @classmethod
    def of(cls, study: Study, tile: Tile, start: int, stop: int, audited_draws: int = 0) -> "Task":
        targets, rare = np.array(study.target_rate), study.estimator == "rare"
        tile = tile.for_range(start, stop)
        return cls(tile, start, stop, study.seed, targets, rare, audited_draws)


def run_task(task: Task, devices: Devices) -> Tally:
    starts = range(task.start, task.stop, MAX_CALL)
    return reduce(
        operator.add, (_tally(task, devices, at, min(at + MAX_CALL, task.stop)) for at in starts)
    )


def sample_size(tile: Tile, devices: Devices) -> int:
    """The longest range that `sample_rates` takes."""
    return min(SAMPLE, tile.scheme.batch(devices[0].platform))


def sample_rates(task: Task, devices: Devices, checked: bool = True) -> np.ndarray:
    """(cell, draw), from the step that counts them, so that they agree with a tally to the bit."""
    count = _count_soundly if checked else _count
    [(draws, counts)] = count(task, devices[:1], task.start, task.stop)
    return np.asarray(counts.sample_rates)[: len(task.tile.cells), :draws]


def _count(task: Task, devices: Devices, start: int, stop: int) -> Shares:
    tile = task.tile
    batch = batch_for(tile.scheme.batch(devices[0].platform), stop - start, devices)
    shared = (
        np.uint64(task.seed),
        tile.source.sampler(tile.dtype, batch),
        tile.on_device(task.targets),
    )
    return run_sharded(count_range, tile.scheme, batch, devices, start, stop, *shared)


def _count_soundly(task: Task, devices: Devices, start: int, stop: int) -> Shares:
    """Raises for the first draw whose channels or rates aren't finite, found by halving."""
    shares = _count(task, devices, start, stop)
    if all(np.isfinite(counts.sums).all() and not counts.bad_channels for _, counts in shares):
        return shares
    if stop - start > 1:
        middle = (start + stop) // 2
        return _count_soundly(task, devices, start, middle) + _count_soundly(
            task, devices, middle, stop
        )
    tile, [(_, counts)] = task.tile, shares
    if counts.bad_channels:
        cause = f"{tile.source} gave a NaN or infinite channel on draw {start}"
        raise BadDrawError(cause, int(tile.cells[0]))
    cause = (
        f"{tile.scheme} gave a NaN or infinite beam or rate, or a rate above {HIGHEST_RATE:g}, "
        f"on draw {start}"
    )
    raise BadDrawError(cause, int(tile.cells[np.isfinite(counts.sums).all(axis=1).argmin()]))


def _tally(task: Task, devices: Devices, start: int, stop: int) -> Tally:
    tile = task.tile
    shares = _count_soundly(task, devices, start, stop)
    tally = reduce(operator.add, (_from_counts(task, *share) for share in shares))
    if task.audited_draws and start == task.start:
        draws, counts = min(shares[0][0], task.audited_draws), shares[0][1]
        lengths = np.array([x[:draws] for x in counts.sample_lengths], float)
        counted = np.asarray(counts.sample_rates)[: len(tile.cells), :draws]
        errors = _audit(tile, lengths, counted)
        tally = replace(tally, audit_error=np.maximum(tally.audit_error, errors))
    if task.rare:
        tally += weigh_range(tile, task.targets, task.seed, devices, start, stop)
    return tally


def _from_counts(task: Task, draws: int, counts: Counts) -> Tally:
    cells = len(task.tile.cells)
    bins = np.asarray(counts.bins)[:cells]
    histogram, outages = split_fine_bins(bins, task.targets, task.tile.dtype)
    shift, total, squares = counts.sums[:cells].T
    widest, apart = counts.gaps[:cells].T
    return replace(
        Tally.empty(cells, len(task.targets)),
        draws=np.full(cells, draws, np.int64),
        mean=shift + total / draws,
        spread=np.maximum(squares - total**2 / draws, 0),
        audit_error=widest.copy(),
        unproved=apart.astype(np.int64),
        histogram=histogram,
        outages=outages,
    )


def _audit(tile: Tile, lengths: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each cell's largest difference from the scheme's second method, on a sample of draws."""
    if not tile.scheme.takes_lengths:
        return np.zeros(len(tile.cells))
    setting = dict(zip(tile.scheme.needs, tile.settings.T[:, :, None], strict=True))
    rates = tile.scheme.audit(Lengths(*lengths), setting, tile.noise_std[:, None])
    return np.zeros(len(tile.cells)) if rates is None else np.abs(rates - counted).max(axis=1)
