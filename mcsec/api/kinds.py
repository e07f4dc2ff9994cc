"""One small study for every kind of program that mcsec compiles.

`mcsec check` runs each on the user's device, and the tests compile each for a GPU.
"""

from typing import Any

import numpy as np
from jax import Array

from mcsec import fading
from mcsec.api.mimo import mimo_capacity
from mcsec.functions import numpy_function


def _nakagami(key: Array, antennas: int) -> tuple[Array, Array]:
    h = fading.nakagami(key, (2, antennas), 2.0)
    return h[0], h[1]


def _leaning_away(h_r: Array, h_e: Array) -> Array:
    """Aim at the receiver, less half of what zero-forcing would take off."""
    return h_r - 0.5 * h_e * (h_e.conj() @ h_r) / (h_e.conj() @ h_e)


def _two_arrays(key: Array, antennas: int) -> dict[str, Array]:
    h = fading.rayleigh(key, (4, antennas))
    return {"to_r": h[:2], "to_e": h[2:]}


def _best_covariance(to_r: Array, to_e: Array, power: Array) -> Array:
    return mimo_capacity(to_r, to_e, power=power).rate


@numpy_function
def _equal_gains(h_r: np.ndarray) -> np.ndarray:
    return h_r / abs(h_r)


_COMMON = {"antennas": 4, "eps": 0.1, "power_db": [-10, 10, 30], "target_rate": 1.0}
_OWN_KEYS: dict[str, dict[str, Any]] = {
    "bracket": {},
    "companion": {"method": "companion"},
    "bracket, float32": {"dtype": "float32"},
    "companion, float32": {"method": "companion", "dtype": "float32"},
    "several eavesdroppers": {"eavesdroppers": 3},
    "limits": {"primary_users": 1, "interference_db": 0, "eps_p": 0.1, "antenna_share": 0.4},
    "joint design": {"scheme": "joint", "eavesdroppers": 3},
    "rare outage": {"estimator": "rare", "antennas": 1, "eps": 0, "gain_r_db": 80},
    "Sobol points": {"sampling": "sobol", "antennas": 1, "eps": 0, "gain_r_db": 10},
    "MIMO": {"fading": _two_arrays, "scheme": _best_covariance, "eps": 0},
    "JAX function": {"fading": _nakagami, "scheme": _leaning_away},
    "numpy_function": {"scheme": _equal_gains},
}
STUDIES = {name: _COMMON | keys for name, keys in _OWN_KEYS.items()}
