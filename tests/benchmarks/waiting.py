"""How long a user waits, beside the release: python -m tests.benchmarks.waiting"""

import compileall
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from statistics import median

import mcsec
from tests.benchmarks.harness import print_machine, seconds
from tests.benchmarks.release import checked_out, environment_for, release_argument
from tests.checks import ROOT
from tests.oracles import EXAMPLE_1

ROUNDS = 2
# So few draws that the run ends with its first count.
FIRST_COUNT = ["--no-plots", "--set", "draws=16"]
SEVERAL = {
    "3 eavesdroppers": ["--set", "eavesdroppers=3"],
    "3 of 3 antennas, n = 10": [
        *("--set", "eavesdroppers=3", "--set", "eavesdropper_antennas=3", "--set", "antennas=10")
    ],
    "1 to 8 eavesdroppers": ["--set", "eavesdroppers=[1,2,3,4,5,6,7,8]"],
}


def first_and_later(checkout, arguments):
    """The seconds of `mcsec run` with an empty compilation cache, and then again."""
    command = [sys.executable, "-m", "mcsec", "run", "--quiet", "--overwrite", *arguments]
    with tempfile.TemporaryDirectory() as folder:
        environment = environment_for(checkout) | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        run = partial(subprocess.run, command, cwd=folder, env=environment, check=True)
        return seconds(run), seconds(run)


def report(name, arguments_by_checkout):
    """The checkouts take turns, and each has its best times."""
    rounds = [
        [first_and_later(*case) for case in arguments_by_checkout.items()] for _ in range(ROUNDS)
    ]
    ours, *released = (
        [min(times) for times in zip(*one, strict=True)] for one in zip(*rounds, strict=True)
    )
    figures = [*ours, *released[0], ours[0] / released[0][0]] if released else ours
    print(f"{name:28}" + "".join(f"{figure:16.2f}" for figure in figures), flush=True)


def main():
    release = release_argument(__doc__)
    print_machine()
    titles = "first", "later", "release, first", "release, later", "first / release"
    print(f"{'mcsec run, in seconds':28}" + "".join(f"{title:>16}" for title in titles))
    with checked_out(release) as released:
        checkouts = [ROOT, released] if released else [ROOT]
        for checkout in checkouts:
            compileall.compile_dir(checkout / "mcsec", quiet=1)  # As installing does.
        report("The defaults", {checkout: [] for checkout in checkouts})
        for config in sorted((ROOT / "configs").glob("*.toml")):
            shortened = ["--set", "draws=1e6"] if config.stem == "long-run" else []
            paths = {checkout: checkout / "configs" / config.name for checkout in checkouts}
            report(
                config.stem + ", 1e6 draws" * bool(shortened),
                {checkout: [path, *shortened] for checkout, path in paths.items() if path.exists()},
            )
    for example in sorted((ROOT / "examples").glob("*.toml")):
        report(f"examples/{example.stem}", {ROOT: [example]})
    print("\nTo the first count, imports included")
    for name, keys in SEVERAL.items():
        report(name, {ROOT: [*keys, *FIRST_COUNT]})
    print()
    for method in ("companion", "bracket"):
        solve = partial(mcsec.solve, *EXAMPLE_1, eps_r=0.01, eps_e=0.01, power_db=5, method=method)
        solve()
        print(f"mcsec.solve, {method}: {median(timeit.repeat(solve, number=1000)):.2f} ms")


if __name__ == "__main__":
    main()
