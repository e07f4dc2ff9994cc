"""Which command writes which kind of file."""

import shlex
from pathlib import Path

from mcsec.errors import InputError

EXPORT_SUFFIXES = (".csv", ".mat")
FIGURE_SUFFIXES = (".eps", ".png", ".pdf", ".svg")


def check_suffix(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a path that ends in none of `suffixes`, and name the command that does write it."""
    if path.suffix.lower() not in suffixes:
        command = _command_for(path, "FILE.nc")
        other = f" That comes from: {command}" if command else ""
        listed = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"Can't write {path} with this command. End it in {listed}.{other}")


def check_result_name(path: Path) -> None:
    """Refuse a name for a result, which is always netCDF, that suggests a table or a figure."""
    if _command_for(path, ""):
        result = path.with_suffix(".nc")
        raise InputError(
            f"A run writes netCDF, which {path} would not suggest. Run with -o "
            f"{shlex.quote(str(result))}, and then: {_command_for(path, str(result))}"
        )


def _command_for(path: Path, result: str) -> str:
    """Return the command that makes `path` from a result, or "" if there is none."""
    if path.suffix.lower() in EXPORT_SUFFIXES:
        return shlex.join(["mcsec", "export", result, "-o", str(path)])
    if path.suffix.lower() in FIGURE_SUFFIXES:
        kind = next((kind for kind in ("cdf", "rate", "map") if kind in path.stem), "outage")
        return shlex.join(["mcsec", "plot", result, kind, "-o", str(path)])
    return ""
