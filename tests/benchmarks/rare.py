"""Time to a 1% half-width, beside counting: python -m tests.benchmarks.rare"""

from functools import partial

import numpy as np

import mcsec
from mcsec.engine.rare.estimator import weighing_for
from tests.benchmarks.harness import best_seconds, print_machine

CELL = {"antennas": 8, "eps": 0.01, "target_rate": 1}
MODELS = {"Rayleigh": {}, "Rician": {"k_factor_r": 1, "k_factor_e": 1, "antenna_correlation": 0.5}}
COUNTED_DRAWS = 1 << 22
run = partial(mcsec.run, progress=False)


def from_scratch(study):
    weighing_for.cache_clear()
    return run(study)


def main():
    print_machine()
    print(f"{'':10}{'outage':>10}{'rare draws':>12}{'rare':>10}{'counting':>12}{'ratio':>10}")
    for name, model in MODELS.items():
        curve = run(
            CELL | model | {"power_db": range(-4, 27, 2), "estimator": "rare", "draws": 20_000}
        ).squeeze()
        for wanted in (1e-3, 1e-6, 1e-9, 1e-15):
            power = np.interp(-np.log(wanted), -np.log(curve.outage), curve.power_db)
            cell = CELL | model | {"power_db": power}
            precise = cell | {"relative_error": 0.01, "draws": 10**9}
            measured = wanted >= 1e-3
            works = {
                "rare": partial(from_scratch, precise | {"estimator": "rare"}),
                "count": partial(run, precise if measured else cell | {"draws": COUNTED_DRAWS}),
            }
            best, found = best_seconds(works, rounds=2), works["rare"]()
            outage = found.outage.item()
            counting = best["count"] * (
                1 if measured else (1.96 / 0.01) ** 2 / outage / COUNTED_DRAWS
            )
            print(
                f"{name:10}{outage:10.1e}{found.draws.item():12,}"
                f"{best['rare']:8.2f} s{counting:10.2g} s"
                f"{counting / best['rare']:10.2g}{'' if measured else '  counting extrapolated'}"
            )


if __name__ == "__main__":
    main()
