"""How long a user waits: python -m tests.benchmarks.waiting"""

import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from statistics import median

import mcsec
from tests.benchmarks.harness import print_machine, seconds
from tests.oracles import EXAMPLE_1


def report(what, times, unit):
    print(f"{what:32} median {median(times):.3g} {unit}, from {min(times):.3g} to {max(times):.3g}")


def main():
    print_machine()
    first, later = [], []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "mcsec", "run", "--quiet", "--overwrite"]
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
            run = partial(subprocess.run, command, cwd=folder, env=environment, check=True)
            first.append(seconds(run))
            later.append(seconds(run))
    report("mcsec run, the first time", first, "s")
    report("mcsec run, after that", later, "s")
    for method in ("companion", "bracket"):
        solve = partial(mcsec.solve, *EXAMPLE_1, eps_r=0.01, eps_e=0.01, power_db=5, method=method)
        solve()
        report(f"mcsec.solve, {method}", timeit.repeat(solve, number=1000, repeat=9), "ms")


if __name__ == "__main__":
    main()
