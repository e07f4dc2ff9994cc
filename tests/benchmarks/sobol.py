"""Sobol points beside random draws, and their intervals' coverage: python -m tests.benchmarks.sobol

Random draws' time to the same error is extrapolated from a run of theirs, as 1 / error².
"""

from functools import partial

import numpy as np

import mcsec
from tests.benchmarks.harness import best_seconds, print_machine

CELL = {"antennas": 4, "eps": 0.1, "power_db": 10 * np.log10(3), "target_rate": 1, "draws": 2**20}
RICIAN = {"k_factor_r": 5, "k_factor_e": 5, "angle_e_deg": 30, "target_rate": 2}
CASES = {
    "Rayleigh": {},
    "Rayleigh, 1e6 draws": {"draws": 10**6},
    "Rician, K = 5": RICIAN,
    "Correlated antennas": {"antenna_correlation": 0.7},
    "Judged on the actual error": {"judged": "actual", "draws": 2**18},
    "3 eavesdroppers": {"eavesdroppers": 3, "draws": 2**16},
}
SEEDS = 200
run = partial(mcsec.run, progress=False)


def errors(results):
    return np.array([results.rate_stderr.item(), (results.outage_high - results.outage_low).item()])


def print_gains():
    print(f"{'':62}{'variance falls':>18}{'random is slower':>20}")
    header = f"{'draws':>10}{'seconds':>8}{'stderr':>8}{'outage':>9}"
    print(f"{'':27}{header}{'mean':>10}{'outage':>8}{'mean':>12}{'outage':>8}")
    for name, keys in CASES.items():
        sobol = CELL | keys | {"sampling": "sobol"}
        # More draws, so that a run's fixed cost isn't extrapolated with them.
        random = CELL | keys | {"draws": 4 * sobol["draws"]}
        best = best_seconds({"sobol": partial(run, sobol), "random": partial(run, random)}, 2)
        found = run(sobol)
        gain = 4 * (errors(run(random)) / errors(found)) ** 2
        ratio = gain * best["random"] / 4 / best["sobol"]
        print(
            f"{name:27}{sobol['draws']:10,}{best['sobol']:8.3f}{found.rate_stderr.item():8.1e}"
            f"{found.outage.item():9.1e}{gain[0]:10.3g}{gain[1]:8.3g}{ratio[0]:12.3g}{ratio[1]:8.3g}",
            flush=True,
        )


def print_coverage():
    print(f"\nShare of {SEEDS} seeds whose 95% interval holds the value of a far longer run")
    for name, keys in {
        "Rayleigh, 2^16 draws": {"draws": 2**16},
        "Rayleigh, to relative_error = 0.03": {"relative_error": 0.03},
        "Rician, 10,000 draws": RICIAN | {"draws": 10_000},
    }.items():
        study = CELL | keys | {"sampling": "sobol"}
        truth = run(study | {"draws": 2**23, "seed": SEEDS, "relative_error": None}).squeeze()
        runs = [run(study | {"seed": seed}).squeeze() for seed in range(SEEDS)]
        # Student's t has 31 degrees of freedom here.
        mean = np.mean([abs(r.rate_mean - truth.rate_mean) < 2.04 * r.rate_stderr for r in runs])
        outage = np.mean([r.outage_low <= truth.outage <= r.outage_high for r in runs])
        print(f"{name:36}mean {mean:.1%}, outage {outage:.1%}", flush=True)


if __name__ == "__main__":
    print_machine()
    print_gains()
    print_coverage()
