"""Choosing devices, and spreading a range of draws over them."""

import os
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import AbstractMesh, Mesh, PartitionSpec
from jaxtyping import PyTree

from mcsec.errors import InputError
from mcsec.numerics.compilation import jit_for

Devices = tuple[Any, ...]  # JAX has no type for a device that a checker can use.
Result = TypeVar("Result")
# kernel(pipeline, batch, start, count, *shared) works through `count` draws from `start`.
Kernel = Callable[..., Result]
_SHORT_BATCHES = (1 << 13, 1 << 16)
_FINDING = threading.Lock()


class Share(NamedTuple, Generic[Result]):
    """One device's part of a range: how many draws it had, and its result in NumPy."""

    draws: int
    result: Result


class Hardware(NamedTuple):
    platform: str
    kind: str
    devices: int

    @classmethod
    def of(cls, devices: Devices) -> "Hardware":
        return cls(devices[0].platform, devices[0].device_kind, len(devices))


def choose_devices(wanted: int | Sequence[Any] | None) -> tuple[Devices, int]:
    """Choose the devices to shard over, and the number of host threads that keep them busy.

    One CPU device runs on as many cores as there are threads calling it, so cores count as
    devices there, and JAX's global settings needn't change.
    """
    available = tuple(jax.local_devices())
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if isinstance(wanted, list | tuple) and {type(x) for x in wanted} == {type(available[0])}:
        devices = tuple(dict.fromkeys(wanted))
    elif wanted is None:
        devices = available
    else:
        most = max(len(available), cores if available[0].platform == "cpu" else 0)
        if not isinstance(wanted, int | np.integer) or not 1 <= wanted <= most:
            raise InputError(
                f"devices must be a list of JAX devices, or a number from 1 to the {most} "
                f"that this machine has ({available[0].platform}), not {wanted!r}."
            )
        devices, cores = available[:wanted], int(wanted)
    # On an accelerator, a second thread has the next chunk queued while the first one counts.
    return devices, max(1, cores // len(devices)) if devices[0].platform == "cpu" else 2


def batch_for(full: int, draws: int, devices: Devices) -> int:
    """Give a short range a shorter batch, of few sizes, so that an accelerator pads little.

    A CPU's batch is below the shortest, so it has one program for any range.
    """
    share = -(-draws // len(devices))
    return min([full, *(size for size in _SHORT_BATCHES if share <= size)])


class _Program:
    """A kernel, compiled to give each device its own range. Its results gain a device axis."""

    def __init__(self, on_mesh: Callable[..., PyTree], platform: str, many_loops: bool) -> None:
        self._run = jit_for(platform, on_mesh, many_loops=many_loops)
        self._compiling, self._is_compiled = threading.Lock(), False

    def __call__(self, starts: np.ndarray, counts: np.ndarray, shared: PyTree) -> PyTree:
        # Threads that ask for one program at once would otherwise each compile it.
        with self._compiling:
            if not self._is_compiled:
                self._run(starts, np.zeros_like(counts), shared)
                self._is_compiled = True
        return self._run(starts, counts, shared)


# Bounded, since each of a user's functions has programs of its own.
@lru_cache(maxsize=256)
def _program(
    kernel: Kernel,
    pipeline: Hashable,
    batch: int,
    devices: Devices,
    many_loops: bool,
    *types: object,
) -> _Program:
    mesh = Mesh(np.array(devices), ("draws",))
    return _Program(shard(kernel, pipeline, batch, mesh), devices[0].platform, many_loops)


def shard(
    kernel: Kernel, pipeline: Hashable, batch: int, mesh: Mesh | AbstractMesh
) -> Callable[..., PyTree]:
    def on_device(start: Array, count: Array, shared: tuple[PyTree, ...]) -> PyTree:
        result = kernel(pipeline, batch, start[0], count[0], *shared)
        return jax.tree.map(lambda x: x[None], result)

    split, whole = PartitionSpec("draws"), PartitionSpec()
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
    )


def run_sharded(
    kernel: Kernel[Result],
    pipeline: Hashable,
    batch: int,
    devices: Devices,
    start: int,
    stop: int,
    shared: tuple[PyTree, ...],
    many_loops: bool = False,
) -> list[Share[Result]]:
    """Spread the draws from `start` to `stop` over the devices. Idle ones give no share."""
    share = -(-(stop - start) // len(devices))
    bounds = np.minimum(start + share * np.arange(len(devices) + 1, dtype=np.int64), stop)
    counts = np.diff(bounds).astype(np.int32)
    with jax.enable_x64(True):
        arrays, kinds = jax.tree.flatten(shared)
        types = kinds, *((np.shape(x), np.result_type(x)) for x in arrays)
        with _FINDING:
            program = _program(kernel, pipeline, batch, devices, many_loops, *types)
        results = program(bounds[:-1].astype(np.uint64), counts, shared)
        leaves, structure = jax.tree.flatten(jax.device_get(results))
    return [
        Share(int(count), jax.tree.unflatten(structure, [leaf[k] for leaf in leaves]))
        for k, count in enumerate(counts)
        if count
    ]
