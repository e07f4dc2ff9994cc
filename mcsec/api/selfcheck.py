"""`mcsec check`: run every kind of program on the user's devices, against known answers."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from mcsec.api.kinds import STUDIES
from mcsec.api.runner import run
from mcsec.api.solution import solve
from mcsec.errors import InputError, McsecWarning

# The first example of Li and Petropulu, with its rate worked to more digits.
EXAMPLE_H_R = (-1.0301 + 0.3060j, -0.0162 + 0.5618j, 0.7134 - 0.1504j, 1.0488 + 0.1086j)
EXAMPLE_H_E = (-0.3475 - 0.0816j, 0.3662 - 0.1442j, 0.2450 - 0.4282j, 0.2369 + 0.2346j)
EXAMPLE_RATE = 3.116244976961566

_TIMED_SECONDS, _FEW_DRAWS = 1.0, 16


@dataclass(frozen=True)
class KnownRate:
    """The mean rate of a study's first draws over its powers, and the error allowed, in bits.

    The draws are the same on every device. The tests find each mean again without our solvers: in
    mpmath, by cone and semidefinite programs, or by BFGS.
    """

    mean: float
    limit: float
    draws: int = 16
    units = "bit"

    def error(self, results: xr.Dataset) -> float:
        return abs(float(results.rate_mean.values.mean()) - self.mean)


@dataclass(frozen=True)
class KnownOutage:
    """The closed form for one antenna under Rayleigh fading, and the error allowed, in percent."""

    limit: float
    draws: int = 1 << 18
    units = "%"

    def error(self, results: xr.Dataset) -> float:
        snr_e, gain = (10 ** (results[name].values / 10) for name in ("power_db", "gain_r_db"))
        threshold = 2 ** results.target_rate.item()
        known = -np.expm1(-np.log1p(threshold / gain) - (threshold - 1) / (gain * snr_e))
        return float(100 * np.max(abs(results.outage.values.ravel() / known - 1)))


_EXPLICIT_MEAN = 4.244194546354329
ANSWERS: dict[str, KnownRate | KnownOutage] = {
    "bracket": KnownRate(_EXPLICIT_MEAN, 1e-9),
    "companion": KnownRate(_EXPLICIT_MEAN, 1e-9),
    "bracket, float32": KnownRate(_EXPLICIT_MEAN, 1e-4),
    "companion, float32": KnownRate(_EXPLICIT_MEAN, 1e-4),
    "several eavesdroppers": KnownRate(2.88267754, 1e-6),
    "limits": KnownRate(3.66603141, 1e-6),
    "joint design": KnownRate(5.041752, 1e-4, draws=2),
    "rare outage": KnownOutage(1),
    "Sobol points": KnownOutage(0.3),
    "MIMO": KnownRate(7.917766287839, 1e-7),
    "JAX function": KnownRate(2.211906455377921, 1e-9),
    "numpy_function": KnownRate(1.284660687044992, 1e-9),
}


class Finding(NamedTuple):
    """The largest error that one check saw, and the most that it allows, both in `units`.

    A check that couldn't finish has an error of NaN, and says why in `trouble`.
    """

    what: str
    error: float = np.nan
    limit: float = np.nan
    units: str = ""
    solves_per_second: float | None = None
    cpu_solves_per_second: float | None = None
    trouble: str = ""

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def find_devices(name: str | None) -> list[Any]:
    """Return JAX's default devices, those of a platform such as "gpu", or one such as "gpu:1"."""
    platform, colon, number = (name or "").lower().partition(":")
    try:
        devices = jax.local_devices(backend=platform or None)
    except RuntimeError as error:
        raise InputError(f"JAX has no device {name or 'at all'!r}: {error}") from None
    if colon and not (number.isdecimal() and int(number) < len(devices)):
        raise InputError(f"There is no device {name!r}, only {', '.join(map(str, devices))}.")
    return [devices[int(number)]] if colon else devices


def choose_kinds(words: Sequence[str]) -> list[str]:
    """Return the kinds of program whose names hold any of the words, or with none, all of them."""
    kinds = [*_CALLS, *STUDIES]
    for word in words:
        if not any(word.lower() in kind.lower() for kind in kinds):
            raise InputError(f"No check is named like {word!r}. They are: {'; '.join(kinds)}.")
    return [kind for kind in kinds if any(x.lower() in kind.lower() for x in words or [""])]


def findings(devices: list[Any], kinds: Sequence[str]) -> Iterator[Finding]:
    """Run the checks one at a time, so that each can be printed as it ends."""
    for kind in kinds:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", McsecWarning)  # The errors say what these would.
                found = (_check_study if kind in STUDIES else _check_call)(kind, devices)
        except Exception as error:  # What else works is what a bug report needs.
            found = Finding(kind, trouble=f"{type(error).__name__}: {error}")
        yield found


def _check_study(kind: str, devices: list[Any]) -> Finding:
    study, answer = STUDIES[kind], ANSWERS[kind]
    error = answer.error(_run(study, answer.draws, devices))
    speed, results = _timed(study, devices)
    if isinstance(answer, KnownRate):
        # A mean hides one bad draw, above all in float32. The audit gives the worst of many.
        error = float(np.maximum(error, results.attrs["audit_max_error"]))
    found = Finding(kind, error, answer.limit, answer.units, speed)
    if devices[0].platform == "cpu":
        return found._replace(cpu_solves_per_second=speed)
    try:
        cpu = find_devices("cpu")
    except InputError:  # JAX_PLATFORMS may leave it out.
        return found
    return found._replace(cpu_solves_per_second=_timed(study, cpu)[0])


def _run(study: dict[str, Any], draws: int, devices: list[Any]) -> xr.Dataset:
    results = run(study | {"draws": draws}, devices=devices, progress=False)
    if not results.attrs["complete"]:
        raise KeyboardInterrupt  # `run` has caught it, to return what was done.
    return results


def _timed(study: dict[str, Any], devices: list[Any]) -> tuple[float, xr.Dataset]:
    """Return the solves a second, and the results, of a run that is long enough to time.

    What a run of a few draws takes is left out, since it is mostly the start and the end.
    """

    def once(draws: int) -> tuple[float, xr.Dataset]:
        started = time.perf_counter()
        results = _run(study, draws, devices)
        return time.perf_counter() - started, results

    draws = _FEW_DRAWS
    start = min(once(draws)[0] for _ in range(2))
    wanted, seconds = start + max(_TIMED_SECONDS, start), start
    while seconds < wanted:
        draws *= int(np.clip(1 + 1.2 * (wanted - start) / max(seconds - start, 1e-3), 2, 16))
        seconds, results = once(draws)
        if seconds >= wanted:  # The first run of a size may have waited for the compiler.
            seconds = min(seconds, once(draws)[0])
    return results.draws.size * (draws - _FEW_DRAWS) / (seconds - start), results


def _check_call(kind: str, devices: list[Any]) -> Finding:
    """Check `solve`, which uses one device at a time, on each of them."""
    errors = []
    for device in devices:
        with jax.default_device(device):
            errors.append(np.abs(_CALLS[kind]()).max())
    return Finding(kind, float(np.max(errors)), 1e-9, "bit")


def _explicit_errors(method: str) -> np.ndarray:
    """Solve the paper's example, and pairs with no error, whose rate is an eigenvalue."""
    random = np.random.default_rng(0)
    h_r, h_e = random.normal(size=(2, 2000, 4)) + 1j * random.normal(size=(2, 2000, 4))
    power = 10 ** random.uniform(-3, 3, len(h_r))
    top, bottom = (
        np.eye(4) + power[:, None, None] * h[:, :, None] * h[:, None].conj() for h in (h_r, h_e)
    )
    known = np.log2(np.linalg.eigvals(np.linalg.solve(bottom, top)).real.max(axis=1))
    eps = np.zeros(len(h_r))
    h_r[0], h_e[0], known[0] = EXAMPLE_H_R, EXAMPLE_H_E, EXAMPLE_RATE
    power[0], eps[0] = 10**0.5, 0.01
    return solve(h_r, h_e, eps=eps, power=power, method=method).rate - known


def _several_errors() -> np.ndarray:
    """Solve for three eavesdroppers, whose two bounds must meet.

    In half the cases two are weaker copies of the first, so the explicit solution gives the rate.
    """
    random = np.random.default_rng(1)
    channels = random.normal(size=(32, 4, 1, 4)) + 1j * random.normal(size=(32, 4, 1, 4))
    h_r, h_e = channels[:, 0, 0], channels[:, 1:]
    h_e[:16] = h_e[:16, :1] * np.array([1, 0.5j, -0.9])[:, None, None]
    power = 10 ** random.uniform(-2, 4, len(h_r))
    found = solve(h_r, h_e, eps=0.1, power=power, several=True)
    known = solve(h_r[:16], h_e[:16, 0, 0], eps=0.1, power=power[:16]).rate
    return np.append(found.upper_bound - found.rate, found.rate[:16] - known)


_CALLS: dict[str, Callable[[], np.ndarray]] = {
    "solve, bracket": partial(_explicit_errors, "bracket"),
    "solve, companion": partial(_explicit_errors, "companion"),
    "solve, several": _several_errors,
}
