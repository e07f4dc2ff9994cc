"""Whole studies of the joint design against a search in Clarabel: python -m tests.benchmarks.joint

A study counts the CPU time of all its threads, and the search only its time inside Clarabel.
"""

import time

import numpy as np

import mcsec
from tests.benchmarks.harness import print_machine
from tests.solver.searching import searched_rate

STUDY = {"scheme": "joint", "eavesdroppers": 3, "eps": 0.1, "power_db": [0, 10, 20], "draws": 2048}
SEARCHED_DRAWS = 4


def timed(study):
    started = time.process_time()
    results = mcsec.run(study, progress=False)
    return results, time.process_time() - started


def main():
    print_machine()
    print(
        "| Antennas | First run, s | A solve, ms | Not converged |\n| ---: | ---: | ---: | ---: |"
    )
    runs, found = {}, {}
    for antennas in (4, 64):
        study = STUDY | {"antennas": antennas, "keep": SEARCHED_DRAWS if antennas == 4 else 0}
        first = timed(study | {"draws": 512})[1]
        results, seconds = timed(study)
        found[antennas], runs[antennas] = results, seconds / (3 * study["draws"])
        short = int(results.unconverged_draws.sum())
        print(f"| {antennas} | {first:.0f} | {1e3 * runs[antennas]:.2f} | {short} |", flush=True)

    leads, times = [], []
    for power_db in STUDY["power_db"]:
        for draw in range(SEARCHED_DRAWS):
            one = found[4].sel(power_db=power_db).isel(draw=draw)
            links = one.h_r.values, one.h_e.values
            rate, seconds = searched_rate(*links, 0.1, 0.1, 10 ** (power_db / 10))
            leads.append(float(one.sample_rate) - rate)
            times.append(seconds)
    search = np.mean(times)
    print(f"\nThe search takes {search:.2f} s in Clarabel, {search / runs[4]:.0f} times as long.")
    print(f"Our rate less its rate is from {min(leads):.1e} to {max(leads):.1e} bit.")


if __name__ == "__main__":
    main()
