"""Running tasks on Dask: on local processes, at a scheduler's address, or with the user's client.

Dask is optional, so it is imported only when a run asks for it.
"""

import asyncio
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import cloudpickle
import jax

import mcsec
from mcsec.errors import ClusterError, InputError, McsecWarning
from mcsec.numerics.experimental import dask_event_loop, dask_threads

if TYPE_CHECKING:
    import distributed

_ASK_SECONDS = 1.0  # Between questions to the scheduler.
_ANSWER_SECONDS = 5.0
_CANCEL_SECONDS = 1.0
_WARN_SECONDS = 5.0  # Without a worker.
_LOCAL_RESTART_SECONDS = 30.0  # Dask starts a dead local worker again well within this.
_GO_ON = "A run with an output goes on from the draws done."
# A terminal sends Ctrl-C to the workers too. The run itself stops them, once it has saved.
_IGNORE_INTERRUPT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@contextmanager
def open_cluster(workers: int | None, client: Any) -> Iterator["Cluster"]:
    """Start so many local workers, or else use `client`, which may be a scheduler's address."""
    with ExitStack() as stack:
        if workers is not None:
            client = stack.enter_context(local_cluster(workers))
        elif isinstance(client, str):
            client = stack.enter_context(_connected(client))
        elif not isinstance(client, import_distributed().Client):
            raise InputError(f"client must be a Dask Client or an address, not {client!r}.")
        elif client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Connect a new one.")
        cluster = Cluster(client, is_local=workers is not None)
        stack.callback(cluster.cancel)
        yield cluster


class Cluster:
    """A run's tasks on a Dask client, with each way in which a cluster fails told in one message.

    Dask's own executor never returns from some failures, and logs others as tracebacks.
    """

    def __init__(self, client: "distributed.Client", is_local: bool) -> None:
        self._client, self._is_local, self._address = client, is_local, client.scheduler.address
        self._loop = dask_event_loop(client)
        self._tasks: WeakKeyDictionary[Future[Any], Any] = WeakKeyDictionary()
        self._threads: int | None = None  # None: the scheduler didn't answer.
        self._asked = self._working = time.monotonic()
        self._warned = False
        self._on_worker = _task_runner(mcsec.__version__)
        self._jax_versions = {jax.__version__}  # Ours, and those that were warned of.

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `work(*arguments, devices)` on a worker."""
        call = cloudpickle.dumps((work, arguments))
        try:
            task = self._client.submit(self._on_worker, call, pure=False)
        finally:
            self._check_connection()
        future = asyncio.run_coroutine_threadsafe(self._outcome(task), self._loop)
        self._tasks[future] = task
        return future

    def threads(self) -> int:
        """Count the threads of all the workers that take tasks, and return at least 1."""
        self._check_connection()
        try:
            self._threads = dask_threads(self._client, _ANSWER_SECONDS)
        except (OSError, RuntimeError):
            self._threads = None
        self._check_connection()
        self._asked = time.monotonic()
        if self._threads:
            self._working, self._warned = self._asked, False
        return self._threads or 1

    def check(self) -> None:
        """Warn of a wait that may end, as for a queued job, and raise if it can't."""
        self._check_connection()
        if time.monotonic() - self._asked < _ASK_SECONDS:
            return
        self.threads()
        idle = self._asked - self._working
        if self._is_local and idle > _LOCAL_RESTART_SECONDS:
            raise ClusterError(
                "Every local Dask worker is gone, or has paused for lack of memory. "
                f"Use fewer workers, or none. {_GO_ON}"
            )
        if idle > _WARN_SECONDS and not self._warned:
            self._warned = True
            # With the time in it, Python shows the warning again for the next wait.
            since = time.strftime("%X", time.localtime(time.time() - idle))
            state = (
                f"has not answered since {since}."
                if self._threads is None
                else f"has had no workers since {since}: they are queued, gone, or out of memory."
            )
            message = f"The Dask scheduler at {self._address} {state} Waiting; Ctrl-C stops."
            warnings.warn(f"{message} {_GO_ON}", McsecWarning, stacklevel=2)

    def cancel(self) -> None:
        """Drop unfinished tasks. A fetch is left to end: cut short, it makes Dask log errors."""
        tasks = dict(self._tasks)
        for task in tasks.values():
            if not task.done():
                with suppress(RuntimeError):  # The client's event loop has closed.
                    task.release()
        wait(tasks, _CANCEL_SECONDS)

    async def _outcome(self, task: "distributed.Future") -> Any:
        try:
            result, worker, jax_version = await task
        except import_distributed().KilledWorker as error:
            raise ClusterError(
                f"{error.allowed_failures + 1} Dask workers died on the same task, the last at "
                f"{error.last_worker.address}. Their logs say why; most often it is too little "
                f"memory, or too short a walltime. {_GO_ON}"
            ) from None
        except Exception as error:
            self._check_connection()
            if isinstance(error, CancelledError):
                raise ClusterError(
                    f"The Dask scheduler at {self._address} dropped this run's tasks: it was "
                    f"restarted or shut down, or they were cancelled. {_GO_ON}"
                ) from None
            if isinstance(missing := error.__cause__ or error, ImportError):
                raise ClusterError(
                    f"The Dask cluster can't load a task: {missing}. Every worker needs the "
                    f"same mcsec, and the same packages, as this process. {_GO_ON}"
                ) from error
            raise
        finally:
            task.release()
        if jax_version not in self._jax_versions:
            self._jax_versions.add(jax_version)
            warnings.warn(
                f"The Dask worker at {worker} has JAX {jax_version}, and this process has "
                f"{jax.__version__}. Its rates may round otherwise, and jax.random may give your "
                "own functions other draws there. Install the same JAX on every worker.",
                McsecWarning,
                stacklevel=2,
            )
        return result

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ClusterError(
                f"Lost the connection to the Dask scheduler at {self._address}. {_GO_ON}"
            ) from None


def _task_runner(version: str) -> Callable[[bytes], tuple[Any, str, str]]:
    """Make the function that runs each task on a worker, if the worker has this version of mcsec.

    It returns the task's result, the worker's address, and its version of JAX. As a nested function
    it travels as code, so it can check any worker, however late that joins and whatever mcsec it
    has, before it unpickles anything of ours.
    """

    def run_mcsec_task(call: bytes) -> tuple[Any, str, str]:
        from distributed import get_worker

        worker = get_worker()
        if mcsec.__version__ != version:
            raise ImportError(
                f"the worker at {worker.address} has mcsec {mcsec.__version__}, not {version}"
            )
        # XLA reads this as it starts. With spare threads it passes a batch from core to core, which
        # nearly halves the speed of workers that share a machine.
        os.environ.setdefault("PJRT_NPROC", str(worker.state.nthreads))
        with jax.enable_x64(True):  # Otherwise JAX arrays would arrive in 32 bits.
            work, arguments = cloudpickle.loads(call)
        return work(*arguments, tuple(jax.local_devices())), worker.address, jax.__version__

    return run_mcsec_task


def import_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Workers need Dask. In the mcsec folder, run: pip install ".[dask]"'
        ) from None
    return distributed


@contextmanager
def _connected(address: str) -> Iterator["distributed.Client"]:
    distributed = import_distributed()
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    # Dask logs its attempts to reach a lost scheduler, which the run reports in one line.
    handlers = list(logging.getLogger("distributed").handlers)
    for handler in handlers:
        handler.addFilter(has_no_traceback)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=2)
        for handler in handlers:
            handler.removeFilter(has_no_traceback)


@contextmanager
def local_cluster(workers: int) -> Iterator["distributed.Client"]:
    """Start worker processes that listen on loopback only, and yield a client of theirs."""
    distributed = import_distributed()
    # Otherwise the first worker would take most of each GPU's memory.
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    for name in ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"):
        if (value := jax.config.values[name]) is not None:
            environment[name.upper()] = str(value)
    with _main_not_reimported(), ExitStack() as stack:
        try:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_INTERRUPT],
                env=environment,
            )
        except RuntimeError as error:
            raise ClusterError(
                f"The local Dask workers didn't start: {error.__cause__ or error}"
            ) from error
        stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(cluster, set_as_default=False))


_MAIN_LOCK = threading.Lock()
_main_specs: list[ModuleSpec | None] = []  # One for each open cluster. The first is the true one.


@contextmanager
def _main_not_reimported() -> Iterator[None]:
    """Keep spawned workers from running the user's script again: they need nothing from it."""
    main = sys.modules["__main__"]
    with _MAIN_LOCK:
        _main_specs.append(getattr(main, "__spec__", None))
        main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        with _MAIN_LOCK:
            main.__spec__ = _main_specs.pop()
