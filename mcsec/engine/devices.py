"""Choosing devices, and spreading a range of draws over them."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from mcsec.engine.kernel import Range
from mcsec.errors import InputError
from mcsec.numerics import hardware
from mcsec.numerics.hardware import Devices

Result = TypeVar("Result")


class Share(NamedTuple, Generic[Result]):
    """One device's part of a range: how many draws it had, and its result in NumPy."""

    draws: int
    result: Result


def choose_devices(wanted: int | Sequence[Any] | None) -> tuple[Devices, int]:
    """Choose the devices to shard over, and the number of host threads that keep them busy.

    One CPU device runs on as many cores as there are threads calling it, so cores count as
    devices there, and JAX's global settings needn't change.
    """
    available, cores = tuple(jax.local_devices()), hardware.cores()
    if isinstance(wanted, list | tuple) and {type(x) for x in wanted} == {type(available[0])}:
        devices = tuple(dict.fromkeys(wanted))
        if len(platforms := sorted({device.platform for device in devices})) > 1:
            raise InputError(f"devices must be of one kind, not both {' and '.join(platforms)}.")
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


class Spread:
    """The draws from `start` to `stop`, in equal parts for the devices."""

    def __init__(self, seed: int, start: int, stop: int, devices: Devices) -> None:
        self.longest = -(-(stop - start) // len(devices))
        bounds = np.minimum(
            start + self.longest * np.arange(len(devices) + 1, dtype=np.int64), stop
        )
        self._seed, self._devices = seed, devices
        self._starts, self._counts = bounds[:-1], np.diff(bounds)

    def range(self, most: int | None = None) -> Range:
        """Give each device its part, or the first `most` draws of that."""
        seeds = np.full(len(self._devices), self._seed, np.uint64)
        rows = seeds, self._starts.astype(np.uint64), self._counts.clip(0, most).astype(np.int32)
        return Range(*hardware.for_each(rows, self._devices))

    def shares(self, results: PyTree) -> list[Share]:
        """Wait for the devices' results. An idle device has no share."""
        found = zip(self._counts.tolist(), hardware.fetched(results, self._devices), strict=True)
        return [Share(draws, result) for draws, result in found if draws]


ANY_RANGE = Range._make([*np.zeros(2, np.uint64), np.zeros((), np.int32)])  # For a program's types.
