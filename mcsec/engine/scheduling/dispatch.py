"""Keeping a pool busy with a schedule's tasks."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import Any

from mcsec.engine.scheduling.pools import Pool
from mcsec.engine.scheduling.schedule import Capacity, Schedule
from mcsec.engine.task import run_task
from mcsec.numerics.hardware import Devices, Hardware
from mcsec.statistics.tally import Tally

TASKS_PER_THREAD = 4
_POLL_SECONDS = 0.1
_RECOUNT_SECONDS = 5


def dispatch(schedule: Schedule, pool: Pool, chunk: int | None) -> Iterator[Hardware | None]:
    """Run the schedule to its end, yielding often, so that the caller can report, save or stop.

    It yields the pool's hardware, once that is known.
    """
    probe = pool.submit(_hardware)
    while not _is_done(probe, pool):
        yield None
    capacity, counted = (
        Capacity(probe.result(), pool.threads(), pool.task_seconds, chunk),
        time.monotonic(),
    )
    in_flight: deque[tuple[int, Future[Tally]]] = deque()
    while True:
        if time.monotonic() - counted > _RECOUNT_SECONDS:
            capacity, counted = capacity._replace(threads=pool.threads()), time.monotonic()
        while len(in_flight) < TASKS_PER_THREAD * capacity.threads and (
            issued := schedule.next_task(capacity)
        ):
            tile, task = issued
            in_flight.append((tile, pool.submit(run_task, task)))
            yield capacity.hardware
        if not in_flight:
            return
        tile, oldest = in_flight[0]
        if _is_done(oldest, pool):
            schedule.add(tile, in_flight.popleft()[1].result())
        yield capacity.hardware


def _hardware(devices: Devices) -> Hardware:
    return Hardware.of(devices)


def _is_done(future: Future[Any], pool: Pool) -> bool:
    """Wait a moment for a task, and let the pool complain if it can't be done."""
    if wait([future], _POLL_SECONDS).done:
        return True
    pool.check()
    return False
