"""mcsec beside its peers, per draw and cell: python -m tests.benchmarks.speed"""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import mcsec
from tests.benchmarks.harness import POWERS_DB, best_seconds, print_machine, sized
from tests.benchmarks.numba_peer import mean_rates
from tests.benchmarks.recipe import printed_recipe
from tests.oracles import normal_channels, sdp_problem

DRAWS = 1 << 22
POWERS = 10 ** (np.array(POWERS_DB) / 10)
BASELINE = "Paper's recipe, NumPy eigvals"
SDP, SDP_SOLVER = "SDP in CVXPY, with its modelling", "SDP, Clarabel's own time"
RICIAN = {"antennas": 8, "k_factor_r": 3, "k_factor_e": 3, "antenna_correlation": 0.5}
STUDIES = {
    "bracket": {"draws": DRAWS},
    "companion": {"draws": DRAWS // 16, "method": "companion"},
    "one cell": {"draws": 4 * DRAWS, "power_db": 10},
    "correlated Rician, 8 antennas": {"draws": DRAWS // 2, **RICIAN},
    "float32": {"draws": DRAWS, "dtype": "float32"},
    "256 antennas": {"draws": DRAWS, "antennas": 256},
    "10 times the draws": {"draws": 10 * DRAWS},
    "10 times the cells": {"draws": DRAWS // 2, "eps": np.linspace(0.01, 0.1, 10).tolist()},
}


def peers(solver_seconds):
    """Each a function, and the solves that it does. All run on the CPU."""
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 2048, 4)
    in_jax = jax.jit(partial(printed_recipe, jnp))

    def semidefinite():
        problems = [sdp_problem(h_r[0], h_e[0], 0.05, 0.05, power) for power in POWERS]
        for problem in problems:
            problem.solve(solver="CLARABEL")
        solver_seconds.append(sum(problem.solver_stats.solve_time for problem in problems))

    def recipe_in_jax():
        with jax.default_device(jax.devices("cpu")[0]):
            return [np.asarray(in_jax(h_r, h_e, 0.05, power)) for power in POWERS]

    cells = len(POWERS)
    return {
        SDP: (semidefinite, cells),
        BASELINE: (lambda: [printed_recipe(np, h_r, h_e, 0.05, p) for p in POWERS], cells * 2048),
        "Paper's recipe, jnp.linalg.eigvals": (recipe_in_jax, cells * 2048),
        "Our algorithm in Numba": (partial(mean_rates, DRAWS, 4, 0.05, POWERS), cells * DRAWS),
    }


def studies():
    table = {}
    for name, keys in STUDIES.items():
        keys = {"power_db": POWERS_DB} | keys | {"draws": sized(keys["draws"])}
        solves = keys["draws"] * np.size(keys["power_db"]) * np.size(keys.get("eps", 0))
        table[f"mcsec, {name}"] = partial(mcsec.run, keys, progress=False), solves
    return table


def main():
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    print_machine()
    solver_seconds = []
    table = peers(solver_seconds) | studies()
    best = best_seconds({name: work for name, (work, _) in table.items()}, rounds=5)
    cost = {SDP: 0, SDP_SOLVER: min(solver_seconds) / len(POWERS) * 1e9}
    cost |= {name: best[name] / solves * 1e9 for name, (_, solves) in table.items()}
    titles = "ns a solve", "times the baseline", "cost over bracket"
    print(f"{'':40}" + "".join(f"{title:>20}" for title in titles))
    for name, own in cost.items():
        print(
            f"{name:40}{own:20,.1f}{cost[BASELINE] / own:20.4g}"
            f"{own / cost['mcsec, bracket']:20,.2f}"
        )


if __name__ == "__main__":
    main()
