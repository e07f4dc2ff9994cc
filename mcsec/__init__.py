"""Monte-Carlo worst-case secrecy rates of MISO wiretap channels.

Everything public is in the `mcsec` namespace, and `help` shows an example of each function. `solve`
answers for channels that you have, and `run` averages over a study's draws. `secrecy_rate`,
`best_beam`, `worst_case_rate`, `least_power` and `best_phases` are pure JAX, for your own schemes
and programs. So are `mimo_capacity` and `mimo_rate`, for a receiver with several antennas.

Rates are in bit/s/Hz, and the last axis of a channel array is the transmit antenna. Bad input
raises `mcsec.InputError`, a `ValueError`. Warnings are of the class `mcsec.McsecWarning`.

Examples
--------
>>> import mcsec
>>> h_r, h_e = [1 + 1j, 0.5, -1j, 0.2], [0.3, 1j, 0.4, -0.6]
>>> print(f"{mcsec.solve(h_r, h_e, eps=0.1, power_db=10).rate:.3f}")
4.674
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcsec.errors import InputError, McsecWarning
from mcsec.numerics.importing import importing

if TYPE_CHECKING:
    from mcsec import fading, plot
    from mcsec.api.derive import derive
    from mcsec.api.explanation import Explanation, explain
    from mcsec.api.mimo import MimoCapacity, mimo_capacity, mimo_rate
    from mcsec.api.pure import best_beam, least_power, secrecy_rate, worst_case_rate
    from mcsec.api.runner import run
    from mcsec.api.solution import Solution, solve
    from mcsec.api.surface import best_phases
    from mcsec.functions import numpy_function
    from mcsec.results.file import load
    from mcsec.results.joining import join
    from mcsec.results.power import power_for
    from mcsec.study.model import Study

__version__ = "0.4.0"
# A source file that is newer than this may differ from the code that is running.
_IMPORTED_AT = time.time()

__all__ = [
    "Explanation",
    "InputError",
    "McsecWarning",
    "MimoCapacity",
    "Solution",
    "Study",
    "best_beam",
    "best_phases",
    "derive",
    "explain",
    "fading",
    "join",
    "least_power",
    "load",
    "mimo_capacity",
    "mimo_rate",
    "numpy_function",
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
    "MimoCapacity": "api.mimo",
    "Solution": "api.solution",
    "Study": "study.model",
    "best_beam": "api.pure",
    "best_phases": "api.surface",
    "derive": "api.derive",
    "explain": "api.explanation",
    "join": "results.joining",
    "least_power": "api.pure",
    "load": "results.file",
    "mimo_capacity": "api.mimo",
    "mimo_rate": "api.mimo",
    "numpy_function": "functions",
    "power_for": "results.power",
    "run": "api.runner",
    "secrecy_rate": "api.pure",
    "solve": "api.solution",
    "worst_case_rate": "api.pure",
}


@importing()
def __getattr__(name: str) -> Any:
    if name in ("fading", "plot"):
        return import_module(f"mcsec.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcsec' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mcsec.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
