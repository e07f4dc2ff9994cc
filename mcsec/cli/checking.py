"""The report of `mcsec check`, in plain text that can be pasted into a bug report."""

import os
import platform
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version

import mcsec
from mcsec.api.selfcheck import Finding, choose_kinds, find_devices, findings
from mcsec.cli.output import print_fields, wrap

_ROW = "{:6} {:21} {:>11} {:>7} {:>10} {:>12} {:>7}"


def print_check(device: str | None, only: Sequence[str]) -> bool:
    """Run the checks, print a row as each ends, and return whether all passed."""
    devices, kinds = find_devices(device), choose_kinds(only)
    versions = [f"mcsec {mcsec.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy")]
    fields: dict[str, object] = {
        "Versions": ", ".join(versions),
        "System": f"{platform.platform()}, {os.cpu_count()} cores",
        "Back end": " ".join(devices[0].client.platform_version.split()),
    }
    print_fields(fields | {str(one): one.device_kind for one in devices})

    print("\n" + _ROW.format("", "Program", "error", "limit", "solves/s", "CPU solves/s", "ratio"))
    verdicts = Counter[bool]()
    for found in findings(devices, kinds):
        print(_row(found), flush=True)
        verdicts[found.passed] += 1
    print(f"\n{verdicts[True]} passed, {verdicts[False]} failed.")
    if any("float32" in kind for kind in kinds):
        print("A float32 error is that of the worst audited draw, against a search in float64.")
    return not verdicts[False]


def _row(found: Finding) -> str:
    if found.trouble:
        reason = wrap(found.trouble[:2000], 7)
        return "\n       ".join([f"FAILED {found.what}", *reason])
    speeds = found.solves_per_second, found.cpu_solves_per_second
    return _ROW.format(
        "ok" if found.passed else "FAILED",
        found.what,
        f"{found.error:.1e} {found.units:3}",
        f"{found.limit:.0e}",
        *(f"{speed:.2e}" if speed else "-" for speed in speeds),
        f"{speeds[0] / speeds[1]:.1f}" if speeds[0] and speeds[1] else "-",
    )
