"""Monte-Carlo worst-case secrecy rates of MISO wiretap channels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcsec.errors import InputError, McsecWarning

if TYPE_CHECKING:
    from mcsec import fading, plot
    from mcsec.api.explanation import Explanation, explain
    from mcsec.api.pure import best_beam, secrecy_rate, worst_case_rate
    from mcsec.api.runner import run
    from mcsec.api.solution import Solution, solve
    from mcsec.results.file import load
    from mcsec.results.power import power_for
    from mcsec.study.model import Study

__version__ = "0.3.0"

__all__ = [
    "Explanation",
    "InputError",
    "McsecWarning",
    "Solution",
    "Study",
    "best_beam",
    "explain",
    "fading",
    "load",
    "plot",
    "power_for",
    "run",
    "secrecy_rate",
    "solve",
    "worst_case_rate",
]

# Names load on first use, so that `mcsec --help` doesn't wait for JAX.
_HOMES = {
    "Explanation": "api.explanation",
    "Solution": "api.solution",
    "Study": "study.model",
    "best_beam": "api.pure",
    "explain": "api.explanation",
    "load": "results.file",
    "power_for": "results.power",
    "run": "api.runner",
    "secrecy_rate": "api.pure",
    "solve": "api.solution",
    "worst_case_rate": "api.pure",
}


def __getattr__(name: str) -> Any:
    if name in ("fading", "plot"):
        return import_module(f"mcsec.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcsec' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mcsec.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
