"""Ellipsoids and limits beside Clarabel: python -m tests.benchmarks.limited [--memory]

mcsec runs whole studies, and Clarabel only solves. On a CPU, times are those of one core.
`--memory` runs the largest problems instead, each in a process of its own.
"""

import sys
import time

import jax
import numpy as np

import mcsec
from mcsec.solver import limits
from tests.benchmarks import cone_peers
from tests.benchmarks.harness import on_cpu, peak_megabytes, print_machine
from tests.oracles import normal_channels

ANTENNAS, EPS, POWERS_DB, DRAWS, PEER_DRAWS = 4, 0.05, [0, 10, 20], 1 << 15, 60
CASES = {
    "ellipsoids, 2 primary users": {
        "error_correlation": 0.7,
        "primary_users": 2,
        "interference_db": 0,
    },
    "antenna_share = 0.35": {"antenna_share": 0.35},
}
_MOST = {"primary_users": limits.MAX_PRIMARY_USERS, "interference_db": 0}
LARGEST = {
    "everything": _MOST
    | {
        "antennas": limits.MAX_SHAPED_ANTENNAS,
        "eavesdroppers": limits.MAX_LIMITED_EAVESDROPPERS,
        "eavesdropper_antennas": limits.MAX_LISTENING // limits.MAX_LIMITED_EAVESDROPPERS,
        "error_correlation": 0.7,
        "antenna_share": 0.03,
    },
    "most antennas": _MOST
    | {"antennas": limits.MAX_ANTENNAS, "primary_users": limits.MAX_SPAN - 2},
}


def timed(work, count):
    """The microseconds of each of `count` items, and what `work` returns."""
    clock = time.process_time if on_cpu() else time.perf_counter
    started = clock()
    result = work()
    return 1e6 * (clock() - started) / count, result


def study(keys, draws):
    keys = keys | {"antennas": ANTENNAS, "eps": EPS, "power_db": POWERS_DB, "draws": draws}
    return mcsec.run(keys, devices=1, progress=False)


def clarabel(keys):
    random, order = np.random.default_rng(0), np.arange(ANTENNAS)
    shape = None
    if "error_correlation" in keys:
        shape = np.linalg.cholesky(keys["error_correlation"] ** abs(order[:, None] - order))
    interference = 10 ** (keys.get("interference_db", 0) / 10)
    programs = [
        cone_peers.program(
            h_r,
            h_e[None, None],
            EPS,
            10 ** (db / 10),
            shape,
            h_p,
            interference,
            keys.get("antenna_share"),
        )
        for h_r, h_e, *h_p in normal_channels(
            random, PEER_DRAWS, 2 + keys.get("primary_users", 0), ANTENNAS
        )
        for db in POWERS_DB
    ]
    return cone_peers.clarabel(programs)


def print_speeds(rounds=3):
    print(f"{'':30}{'mcsec, µs':>11}{'Clarabel, µs':>14}{'ratio':>8}{'widest gap, bits':>18}")
    for name, keys in CASES.items():
        peer, ours, theirs = clarabel(keys), [], []
        study(keys, 1)
        for _ in range(rounds):
            each, results = timed(lambda keys=keys: study(keys, DRAWS), DRAWS * len(POWERS_DB))
            ours.append(each)
            theirs.append(1e6 * peer()[1] / PEER_DRAWS / len(POWERS_DB))
        ours, theirs, gap = min(ours), min(theirs), results.attrs["audit_max_error"]
        print(f"{name:30}{ours:11.1f}{theirs:14.0f}{theirs / ours:8.1f}{gap:18.0e}")


def print_least_power(draws=1 << 16):
    with jax.enable_x64(True):
        h_r, h_e = normal_channels(np.random.default_rng(0), 2, draws, ANTENNAS)
        least = jax.jit(jax.vmap(lambda h_r, h_e: mcsec.least_power(h_r, h_e, eps=EPS, rate=2.0)))
        each = min(timed(lambda: least(h_r, h_e).block_until_ready(), draws)[0] for _ in range(4))
    print(f"\nleast_power under vmap, with one eavesdropper: {each:.2f} µs a draw")


if __name__ == "__main__":
    print_machine()
    if "--memory" in sys.argv:
        for name, keys in LARGEST.items():
            print(f"{name:16}{peak_megabytes(keys | {'eps': EPS, 'draws': 1}):6.0f} MB", flush=True)
    else:
        print_speeds()
        print_least_power()
