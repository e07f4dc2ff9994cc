"""Several eavesdroppers beside general cone solvers: python -m tests.benchmarks.several

mcsec runs whole studies: it draws the channels, solves, proves and counts. The peers only solve,
with their matrices built and their set-up left out. On a CPU, times are those of one core.
"""

import shutil
import time
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import mcsec
from tests.benchmarks import cone_peers
from tests.benchmarks.harness import best_seconds, print_machine
from tests.oracles import normal_channels

EPS = 0.05
POWERS_DB = list(range(-10, 31, 5))
DRAWS = {(4, 3, 1): 1 << 18, (10, 3, 3): 1 << 15, (4, 8, 1): 1 << 15}
PEER_DRAWS = 40
PEERS = {
    "Clarabel": cone_peers.clarabel,
    "ECOS": cone_peers.ecos,
    "QOCO": cone_peers.qoco,
    "Moreau": cone_peers.moreau,
    "QOCOGEN": cone_peers.qocogen,
}
# Past this many nonzeros, the C that QOCOGEN writes takes minutes to compile.
MOST_GENERATED = 200


class Row(NamedTuple):
    shape: tuple[int, int, int]  # n, K, m
    solver: str
    microseconds: float
    times_clarabel: float
    times_fastest_peer: float
    error: float  # In bits: mcsec's widest gap, and a peer's greatest distance from mcsec


def study(shape, draws):
    keys = dict(zip(["antennas", "eavesdroppers", "eavesdropper_antennas"], shape, strict=True))
    keys |= {"eps": EPS, "power_db": POWERS_DB, "draws": draws}
    # All threads' time together, so that a second core gains nothing.
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter

    def run():
        started = clock()
        results = mcsec.run(keys, devices=1, progress=False)
        seconds = (clock() - started) / draws / len(POWERS_DB)
        return seconds, float(np.max(results.attrs["audit_max_error"]))

    return run


def peers(shape, every_size):
    antennas, count, each = shape
    random = np.random.default_rng(0)
    h_r = normal_channels(random, PEER_DRAWS, 1, antennas)
    h_e = normal_channels(random, PEER_DRAWS, 1, count, each, antennas)
    powers = 10 ** (np.array(POWERS_DB) / 10)
    ours = mcsec.solve(h_r, h_e, eps=EPS, power=powers, several=True).rate.ravel()
    programs = [
        cone_peers.program(r[0], e[0], EPS, power)
        for r, e in zip(h_r, h_e, strict=True)
        for power in powers
    ]

    def scored(run):
        rates, seconds = run()
        return seconds / len(programs), np.abs(rates - ours).max()

    for name, prepare in PEERS.items():
        if name == "QOCOGEN" and not shutil.which("cc"):
            print("QOCOGEN is left out: there is no C compiler.")
        elif name == "QOCOGEN" and programs[0].matrix.nnz > MOST_GENERATED and not every_size:
            print(f"QOCOGEN is left out at {shape}: its C is slow to compile. --all includes it.")
        else:
            try:
                run = prepare(programs)
            except ImportError:
                print(f"{name} is left out: pip install '.[peers]' brings it.")
            else:
                yield name, lambda run=run: scored(run)


def rows(rounds=3, every_size=False):
    """Each solver's best time. They take turns, so that a slow spell hits them all."""
    table = []
    for shape, draws in DRAWS.items():
        works = {"mcsec": study(shape, draws)} | dict(peers(shape, every_size))
        study(shape, 1)()
        turns = [{name: work() for name, work in works.items()} for _ in range(rounds)]
        best = {name: min(turn[name] for turn in turns) for name in works}
        baseline = best.get("Clarabel", [np.nan])[0]
        fastest = min((t for name, (t, _) in best.items() if name != "mcsec"), default=np.nan)
        table += [
            Row(shape, name, 1e6 * t, baseline / t, fastest / t, e) for name, (t, e) in best.items()
        ]
    return table


def cost_by_antennas(antennas, draws=1 << 13):
    """With 3 eavesdroppers: the µs of each further power, and those of drawing and reducing."""
    keys = {"antennas": antennas, "eavesdroppers": 3, "eps": EPS, "draws": draws}
    options = {"devices": 1, "progress": False}
    works = {
        count: partial(mcsec.run, keys | {"power_db": np.linspace(-10, 30, count)}, **options)
        for count in (9, 63)
    }
    few, many = (1e6 * seconds / draws for seconds in best_seconds(works, 5).values())
    each = (many - few) / (63 - 9)
    return each, few - 9 * each


def print_rows(table):
    titles = "µs a solve", "times Clarabel", "times the fastest peer", "error, bits"
    print(f"{'n, K, m':22}" + "{:>12}{:>16}{:>24}{:>13}".format(*titles))
    for shape, solver, *numbers in table:
        print(
            f"{str(shape)[1:-1]:12}{solver:10}"
            + "{:12.2f}{:16.1f}{:24.1f}{:13.0e}".format(*numbers)
        )


if __name__ == "__main__":
    import sys

    print_machine()
    print_rows(rows(every_size="--all" in sys.argv))
    print(f"\n{'n, for K = 3':14}{'µs a further cell':>20}{'µs once a draw':>17}")
    for antennas in (4, 32, 256):
        print("{:<14}{:20.2f}{:17.2f}".format(antennas, *cost_by_antennas(antennas)))
