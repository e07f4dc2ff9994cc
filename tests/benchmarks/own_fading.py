"""Whole studies with your own fading function: python -m tests.benchmarks.own_fading

Each has 4 antennas and one cell. `systems` times the examples with a jammer and a relay.
"""

import os
from contextlib import ExitStack
from functools import partial

import numpy as np

import mcsec
from tests.benchmarks import fading_models
from tests.benchmarks.harness import best_seconds, print_machine
from tests.benchmarks.release import checked_out, release_argument, study_runner

DRAWS, M = 1 << 22, 2.0
SLOW_DRAWS = DRAWS // 8


def study(model, draws):
    keys = {"fading": f"{fading_models.__file__}:{model}", "power_db": 10, "draws": draws}
    return keys | ({"parameters": {"m": M}} if model in ("gamma", "nakagami") else {})


def numpy_nakagami():
    """Only the channels, and in batches that fit the cache."""
    generator, shape = np.random.default_rng(0), (2048, 2, 4)
    for _ in range(SLOW_DRAWS // shape[0]):
        np.sqrt(generator.gamma(M, 1 / M, shape)) * np.exp(2j * np.pi * generator.random(shape))


def main():
    release = release_argument(__doc__)
    if hasattr(os, "sched_setaffinity"):  # Core for core, here and in the release's process.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print_machine()
    run = partial(mcsec.run, progress=False, devices=1)
    rician = {"k_factor_r": 3, "k_factor_e": 3, "power_db": 10, "draws": DRAWS}
    works = {("built-in Rician", DRAWS): partial(run, rician)}
    for model in ("normal", "gamma", "rayleigh", "nakagami"):
        works[model, DRAWS] = partial(run, study(model, DRAWS))
    works["NumPy's Nakagami channels", SLOW_DRAWS] = numpy_nakagami
    with ExitStack() as stack:
        if folder := stack.enter_context(checked_out(release)):
            earlier = stack.enter_context(study_runner(folder))
            for model in ("normal", "gamma"):
                works[f"{model}, released", SLOW_DRAWS] = partial(earlier, study(model, SLOW_DRAWS))
        times = best_seconds(works, 2)
    each = {name: seconds / draws * 1e9 for (name, draws), seconds in times.items()}
    print(f"{'ns a draw on one core':28}{'ours':>8}   {'against':28}{'theirs':>8}{'ratio':>8}")
    for title, ours, theirs in [
        ("jax.random.normal", "normal", "normal, released"),
        ("jax.random.gamma", "gamma", "gamma, released"),
        ("mcsec.fading.rayleigh", "rayleigh", "built-in Rician"),
        ("mcsec.fading.nakagami", "nakagami", "NumPy's Nakagami channels"),
    ]:
        if theirs in each:
            ratio = each[theirs] / each[ours]
            print(f"{title:28}{each[ours]:8.0f}   {theirs:28}{each[theirs]:8.0f}{ratio:8.2f}")


if __name__ == "__main__":
    main()
