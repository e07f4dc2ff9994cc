"""The devices that a program runs on, and how arrays get there and back.

On one device an array is as it is. On several it gains a first axis, with one entry for each.
"""

import os
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding
from jaxtyping import PyTree

Devices = tuple[Any, ...]  # JAX has no type for a device that a checker can use.


class Hardware(NamedTuple):
    """What must be known of some devices, in order to size the work for them."""

    platform: str = "cpu"
    kind: str = "cpu"
    devices: int = 1
    memory: int | None = None  # The bytes that JAX may use on each, if it says.

    @classmethod
    def of(cls, devices: Devices) -> "Hardware":
        first = devices[0]
        try:
            memory = (first.memory_stats() or {}).get("bytes_limit")
        except jax.errors.JaxRuntimeError:
            memory = None
        return cls(first.platform, first.device_kind, len(devices), memory)

    @property
    def is_cpu(self) -> bool:
        return self.platform == "cpu"


def cores() -> int:
    """Count the CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sharding_over(devices: Devices) -> Sharding:
    if len(devices) == 1:
        return SingleDeviceSharding(devices[0])
    return NamedSharding(Mesh(np.array(devices), ("draws",)), PartitionSpec("draws"))


def for_all(arrays: PyTree, devices: Devices) -> PyTree:
    """Give every device the same NumPy arrays."""
    if len(devices) == 1:
        return arrays
    return jax.tree.map(lambda x: np.broadcast_to(x, (len(devices), *np.shape(x))), arrays)


def for_each(rows: np.ndarray) -> np.ndarray:
    """Give each device its own row."""
    return rows[0] if len(rows) == 1 else rows


def placed(arrays: PyTree, devices: Devices) -> PyTree:
    """Copy NumPy arrays to every device, for many calls to share."""
    return jax.device_put(for_all(arrays, devices), sharding_over(devices), may_alias=False)


def zeros(types: PyTree, devices: Devices) -> PyTree:
    """Make arrays of those types on every device. A CPU's need no program to be compiled."""
    if devices[0].platform == "cpu":
        return placed(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), types), devices)
    axis, where = (len(devices),) * (len(devices) > 1), sharding_over(devices)
    return jax.tree.map(lambda x: jnp.zeros(axis + x.shape, x.dtype, device=where), types)


def fetched(arrays: PyTree, devices: Devices) -> list[PyTree]:
    """Wait for arrays, and return each device's part of them in NumPy."""
    arrays = jax.device_get(arrays)
    if len(devices) == 1:
        return [arrays]
    return [jax.tree.map(lambda x, k=k: x[k], arrays) for k in range(len(devices))]
