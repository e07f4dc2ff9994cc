"""What a compiled program depends on, in words that are the same in every process."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from types import FunctionType

import jax
import jaxlib
import numpy as np
import scipy
from jax.tree_util import PyTreeDef

import mcsec
from mcsec.numerics.hardware import Devices

_PACKAGE = Path(mcsec.__file__).parent
_PROCESSOR_FIELDS = ("vendor_id", "model", "cpu family", "flags", "Features", "CPU part", "isa")


def description(value: object) -> str | None:
    """Describe static arguments, or return None if they hold code that isn't mcsec's.

    A dataclass is described by the fields that it compares, unless its `is_storable` is false.
    """
    try:
        return repr(_described(value))
    except TypeError:
        return None


def _described(value: object) -> object:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return value
    if isinstance(value, type | FunctionType):
        is_ours = value.__module__.startswith("mcsec.") and "<" not in value.__qualname__
        if is_ours or value in (tuple, list, dict, type(None)):
            return value.__module__, value.__qualname__
    elif isinstance(value, jax.stages.Wrapped):
        return _described(getattr(value, "__wrapped__", ...))
    elif isinstance(value, PyTreeDef):
        return _described((value.node_data(), value.children()))
    elif isinstance(value, tuple | list):
        return _described(type(value)), [_described(item) for item in value]
    elif isinstance(value, frozenset):
        return sorted(repr(_described(item)) for item in value)
    elif is_dataclass(value) and getattr(value, "is_storable", True):
        return _described(
            (type(value), [getattr(value, x.name) for x in fields(value) if x.compare])
        )
    raise TypeError(value)


def source_digest() -> str | None:
    """Return a digest of mcsec's source, or None if that may not be the code that is running."""
    with suppress(OSError):
        changes = [path.stat() for path in _sources()]
        if changes and max(max(x.st_mtime, x.st_ctime) for x in changes) < mcsec._IMPORTED_AT:
            return _digest()
    return None


@cache
def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


@cache
def _digest() -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in _sources())).hexdigest()


def settings() -> str:
    """List this thread's settings of JAX and XLA, but for those that can't change a program."""
    values = jax.config.values
    return repr(([(name, values[name]) for name in _SETTINGS], os.environ.get("XLA_FLAGS")))


# Other modules add settings as they are imported, but those reach no program of ours.
_SETTINGS = sorted(x for x in jax.config.values if "cache" not in x and x != "jax_default_device")


def environment(devices: Devices) -> tuple[object, ...]:
    """Name the libraries that trace and compile, and the hardware that runs the machine code."""
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__, scipy.__version__
    client = devices[0].client
    chips = [(device.id, device.device_kind) for device in devices]
    return versions, client.platform, client.platform_version, chips, processor()


@cache
def processor() -> tuple[str, ...]:
    """Name this machine's processor, with its instruction sets where the system lists them."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace").splitlines()
        if found := sorted({line for line in lines if line.startswith(_PROCESSOR_FIELDS)}):
            return platform.machine(), *found
    return platform.machine(), platform.processor(), platform.node()
