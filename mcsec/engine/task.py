"""A range of draws for one tile, and how any thread or worker turns it into a tally."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mcsec.engine.devices import Devices, Share, batch_for, run_sharded
from mcsec.engine.kernel import SAMPLE, Counts, count_range, count_sobol_range
from mcsec.engine.rare.estimator import weigh_range
from mcsec.engine.tiles import Tile
from mcsec.errors import InputError
from mcsec.statistics.histogram import split_fine_bins
from mcsec.statistics.tally import Tally
from mcsec.steps.interfaces import Fault
from mcsec.study.plan import Plan

# Draws in one call to the devices, whose counters are 32 bits wide.
MAX_CALL = 1 << 30
_UNFORESEEN = Fault(
    "A rate or metric was NaN, or too large to average,",
    "Look for a value past 1e150 in what your functions return, and check its unit.",
)


class BadDrawError(InputError):
    """A step failed on a draw. The arguments are what happened, the advice, and the cell."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Task:
    tile: Tile
    start: int
    stop: int
    seed: int
    targets: np.ndarray
    metrics: tuple[str, ...]  # The study's, of which the tile's pipeline may lack some.
    rare: bool = False
    audited_draws: int = 0
    is_sobol: bool = False

    @classmethod
    def of(cls, plan: Plan, tile: Tile, start: int, stop: int, audited_draws: int = 0) -> "Task":
        study, tile = plan.study, tile.for_range(start, stop)
        targets, rare = np.array(study.target_rate), study.estimator == "rare"
        metrics, is_sobol = (*plan.metrics,), study.sampling == "sobol"
        return cls(tile, start, stop, study.seed, targets, metrics, rare, audited_draws, is_sobol)

    def by_quantity(self, values: np.ndarray, missing: float) -> np.ndarray:
        """Spread the pipeline's quantities, along axis 1, over all the study's."""
        spread = np.full((len(self.tile.cells), 1 + len(self.metrics), *values.shape[2:]), missing)
        columns = [0, *(1 + self.metrics.index(name) for name in self.tile.pipeline.metrics)]
        spread[:, columns] = values[: len(spread)]
        return spread


def run_task(task: Task, devices: Devices) -> Tally:
    starts = range(task.start, task.stop, MAX_CALL)
    return reduce(
        operator.add, (_tally(task, devices, at, min(at + MAX_CALL, task.stop)) for at in starts)
    )


def sample_size(tile: Tile, devices: Devices) -> int:
    """The longest range that `sample` and `recorded` take."""
    return min(SAMPLE, tile.tuning(devices[0].platform).batch)


def sample(task: Task, devices: Devices, checked: bool = True) -> np.ndarray:
    """Each draw's quantities, as (cell, quantity, draw), with NaN for a metric that is lacking.

    They come from the program that counts them, so that they agree with a tally to the bit.
    """
    count = _count_soundly if checked else _count
    [(draws, counts)] = count(task, devices[:1], task.start, task.stop)
    return task.by_quantity(np.asarray(counts.sample)[:, :, :draws], np.nan)


def recorded(task: Task, devices: Devices) -> Counts:
    """Count a tile of one cell, so that the `record` of its transmissions comes back too."""
    return _count(task, devices[:1], task.start, task.stop, is_recorded=True)[0].result


def _count(
    task: Task, devices: Devices, start: int, stop: int, is_recorded: bool = False
) -> list[Share[Counts]]:
    tile = task.tile
    tuning = tile.tuning(devices[0].platform)
    batch = batch_for(tuning.batch, stop - start, devices)
    sampler = tile.source.sampler(tile.dtype, batch)
    shared = np.uint64(task.seed), sampler, tile.on_device(task.targets, is_recorded)
    kernel = count_sobol_range if task.is_sobol else count_range, tile.pipeline, batch
    return run_sharded(*kernel, devices, start, stop, shared, tuning.has_many_loops)


def _count_soundly(task: Task, devices: Devices, start: int, stop: int) -> list[Share[Counts]]:
    """Count, but raise for the first draw on which a step failed, which is found by halving."""
    shares = _count(task, devices, start, stop)
    if all(np.isfinite(counts.sums).all() and not counts.source_faults for _, counts in shares):
        return shares
    if stop - start > 1:
        middle = (start + stop) // 2
        _count_soundly(task, devices, start, middle)
        _count_soundly(task, devices, middle, stop)
    # If neither half failed, only their sums together did.
    tile, counts = task.tile, shares[0].result
    row = int(np.isfinite(counts.sums).all(axis=(1, 2)).argmin())
    happened = np.flatnonzero(counts.first_faults[row])
    faults = [*tile.source.faults * bool(counts.source_faults)]
    fault = [*faults, *(tile.pipeline.faults[k] for k in happened), _UNFORESEEN][0]
    raise BadDrawError(*fault.explained(task.seed, start), int(tile.cells[row]))


def _tally(task: Task, devices: Devices, start: int, stop: int) -> Tally:
    tile = task.tile
    shares = _count_soundly(task, devices, start, stop)
    tally = reduce(operator.add, (_from_counts(task, *share) for share in shares))
    if task.audited_draws and start == task.start:
        errors = _audit(tile, shares[0].result, min(shares[0].draws, task.audited_draws))
        tally = replace(tally, audit_error=np.maximum(tally.audit_error, errors))
    if task.rare:
        tally += weigh_range(tile, task.targets, task.seed, devices, start, stop)
    return tally


def _from_counts(task: Task, draws: int, counts: Counts) -> Tally:
    cells = len(task.tile.cells)
    bins = np.asarray(counts.bins)[:cells]
    histogram, outages = split_fine_bins(bins, task.targets, task.tile.dtype)
    shift, total, squares = np.moveaxis(task.by_quantity(np.asarray(counts.sums), 0.0), -1, 0)
    widest, apart = np.asarray(counts.gaps)[:cells].T
    tally = Tally.empty(cells, len(task.targets), len(task.metrics))
    if counts.by_sequence is not None:
        sums, hits = (np.asarray(x)[:cells] for x in counts.by_sequence)
        hits = hits[:, np.argsort(np.argsort(task.targets))].astype(np.int64)
        tally = replace(tally, sequence_sums=task.by_quantity(sums, 0.0), sequence_outages=hits)
    return replace(
        tally,
        draws=np.full(cells, draws, np.int64),
        mean=shift + total / draws,
        spread=np.maximum(squares - total**2 / draws, 0),
        audit_error=widest.copy(),
        unproved=apart.astype(np.int64),
        unconverged=np.asarray(counts.unconverged, np.int64)[:cells],
        histogram=histogram,
        outages=outages,
    )


def _audit(tile: Tile, counts: Counts, draws: int) -> np.ndarray:
    """Find each cell's largest difference from the pipeline's second method, on the first draws."""
    if counts.for_audit is None:
        return np.zeros(len(tile.cells))
    numbers = np.asarray(counts.for_audit, float)[:, :draws]
    rates = tile.pipeline.audit(numbers, *tile.numbers((slice(None), None)))
    return np.abs(rates - np.asarray(counts.sample)[: len(tile.cells), 0, :draws]).max(axis=1)
