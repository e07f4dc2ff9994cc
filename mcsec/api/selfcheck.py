"""`mcsec check`: solve cases with known answers on each of the user's devices."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from mcsec.api.runner import run
from mcsec.api.solution import solve

# The first example of Li and Petropulu, with its rate worked to more digits.
EXAMPLE_H_R = (-1.0301 + 0.3060j, -0.0162 + 0.5618j, 0.7134 - 0.1504j, 1.0488 + 0.1086j)
EXAMPLE_H_E = (-0.3475 - 0.0816j, 0.3662 - 0.1442j, 0.2450 - 0.4282j, 0.2369 + 0.2346j)
EXAMPLE_RATE = 3.116244976961566


class Finding(NamedTuple):
    """The largest error that one check saw, and the most that it allows, both in `units`."""

    what: str
    error: float
    limit: float
    units: str
    solves_per_second: float | None = None

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def findings() -> Iterator[Finding]:
    """Run the checks one at a time, so that each can be printed as it ends."""
    for device in jax.local_devices():
        yield from _check_solver(device)
        yield _check_several(device)
    yield from map(_check_study, ("float64", "float32"))


def _check_solver(device: jax.Device) -> Iterator[Finding]:
    """Check the paper's example, and pairs with no error, whose rate is an eigenvalue."""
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
    for method in ("bracket", "companion"):
        with jax.default_device(device):
            rate = solve(h_r, h_e, eps=eps, power=power, method=method).rate
        yield Finding(f"{method} on {device}", float(np.abs(rate - known).max()), 1e-9, "bit")


def _check_several(device: jax.Device) -> Finding:
    """Check that the two bounds meet for three eavesdroppers.

    In half the cases two are weaker copies of the first, so the explicit solution gives the rate.
    """
    random = np.random.default_rng(1)
    channels = random.normal(size=(32, 4, 1, 4)) + 1j * random.normal(size=(32, 4, 1, 4))
    h_r, h_e = channels[:, 0, 0], channels[:, 1:]
    h_e[:16] = h_e[:16, :1] * np.array([1, 0.5j, -0.9])[:, None, None]
    power = 10 ** random.uniform(-2, 4, len(h_r))
    with jax.default_device(device):
        found = solve(h_r, h_e, eps=0.1, power=power, several=True)
        known = solve(h_r[:16], h_e[:16, 0, 0], eps=0.1, power=power[:16]).rate
    errors = np.append(found.upper_bound - found.rate, found.rate[:16] - known)
    return Finding(f"several eavesdroppers on {device}", float(np.abs(errors).max()), 1e-9, "bit")


def _check_study(dtype: str) -> Finding:
    """Check one-antenna Rayleigh outage against its closed form, then time a longer study."""
    sweep = {"power_db": {"start": -10, "stop": 30, "step": 2}, "dtype": dtype}
    results = run(sweep | {"antennas": 1, "eps": 0, "gain_r_db": 10}, progress=False)
    snr_e, threshold = 10 ** (results.power_db / 10), 2**results.target_rate
    known = 1 - 10 / (10 + threshold) * np.exp(-(threshold - 1) / (10 * snr_e))
    deviations = abs(results.outage - known) / np.sqrt(known * (1 - known) / results.draws)

    draws, seconds = 250_000, 0.0
    while seconds < 1:
        draws, started = 4 * draws, time.perf_counter()
        solves = int(run(sweep | {"draws": draws}, progress=False).draws.sum())
        seconds = time.perf_counter() - started
    return Finding(f"{dtype} study", float(deviations.max()), 5, "sigma", solves / seconds)
