"""Where tasks run: this process's threads, or Dask workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mcsec.engine.devices import choose_devices
from mcsec.engine.scheduling.cluster import open_cluster
from mcsec.numerics.hardware import Devices


@dataclass(frozen=True)
class Pool:
    """What the scheduler needs to know of a place that runs tasks."""

    submit: Callable[..., Future[Any]]  # submit(work, *more) starts work(*more, devices).
    threads: Callable[[], int]  # Tasks that can run at once. A cluster may grow and shrink.
    task_seconds: float  # Long enough to hide a task's overhead, short enough to stop promptly.
    devices: Devices | None = None  # None: all those of the worker.
    check: Callable[[], None] = lambda: None  # Warns or raises if tasks aren't being done.


@contextmanager
def open_pool(devices: Any, workers: int | None, client: Any) -> Iterator[Pool]:
    """Open the pool that `run`'s arguments ask for. Tasks still waiting at the end are dropped."""
    if workers is not None or client is not None:
        with open_cluster(workers, client) as cluster:
            yield Pool(cluster.submit, cluster.threads, 1.0, check=cluster.check)
        return
    chosen, threads = choose_devices(devices)
    executor = ThreadPoolExecutor(threads, "mcsec")
    try:
        yield Pool(lambda *call: executor.submit(*call, chosen), lambda: threads, 1.0, chosen)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
