"""How long a user waits, beside the release: python -m tests.benchmarks.waiting [NAME ...]

Each figure is the CPU time of a whole process, imports and figure included, and the two versions
take turns. A row's name is a script in `everyday`, a config, an example, or one of the `SWEEPS`.
"""

import argparse
import compileall
import math
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.harness import print_machine, seconds
from tests.benchmarks.release import RELEASE, checked_out, environment_for
from tests.checks import ROOT

EVERYDAY = Path(__file__).parent / "everyday"
# An edit to each script's scheme.
EDITS = {
    "selection": ("1 + 3 * heard", "1.5 + 3 * heard"),
    "noma": ("3.09 *", "2.33 *"),
    "scattered": ("h_r / jnp.linalg.norm(h_r)", "h_r / abs(h_r) / len(h_r) ** 0.5"),
}
SWEEPS = {
    "Li and Ma": """{"scheme": ["joint", "an", "robust"], "antennas": 5, "power_db": 15,
        "eavesdroppers": range(1, 7), "eavesdropper_antennas": 3, "draws": 100}""",
    "integers": """{"scheme": lambda h_r, snr_db: jnp.log2(1 + 10 ** (snr_db / 10) * abs(h_r[0])),
        "parameters": {"snr_db": range(41)}, "draws": 10_000}""",
    "one antenna": """{"antennas": 1, "eavesdroppers": range(2, 11), "draws": 100_000,
        "power_db": range(0, 50, 5), "gain_r_db": range(0, 30, 3)}""",
}
FLOOR = """
import jax, xarray, matplotlib.pyplot as plt
plt.plot([0, 1]); plt.savefig("floor.pdf")
"""
# The script, and then its edited form, whose study alone is timed.
IN_ONE_PROCESS = """
import runpy, sys, time, mcsec
runpy.run_path(sys.argv[1])
run = mcsec.run
def timed(study):
    started = time.process_time(), time.perf_counter()
    run(study)
    sys.exit(print(time.process_time() - started[0], time.perf_counter() - started[1]))
mcsec.run = timed
runpy.run_path(sys.argv[2])
"""


class Times(NamedTuple):
    cpu: float
    wall: float


def timed(checkout, folder, *words):
    """Run Python in `folder`, which also holds its compiled programs."""

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def run():
        command = [sys.executable, *words]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        printed.append(done.stdout)
        if done.returncode:
            raise RuntimeError(done.stderr)

    variables = environment_for(checkout) | {"XDG_CACHE_HOME": str(folder), "MPLBACKEND": "agg"}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    printed, before = [], used()
    wall = seconds(run)
    if IN_ONE_PROCESS in words:
        return Times(*map(float, printed[0].split()))
    return Times(used() - before, wall)


def script_stages(name, folder):
    script, (old, new) = EVERYDAY / f"{name}.py", EDITS[name]
    text = script.read_text()
    assert old in text
    (folder / "edited.py").write_text(text.replace(old, new))
    (folder / "another.py").write_text(text.replace(old, f"1.01 * {new}"))
    return {
        "empty": [script],
        "filled": [script],
        "edited": ["edited.py"],
        "new scheme": ["-c", IN_ONE_PROCESS, script, "another.py"],
    }


def stages(name, folder, released):
    """Python's arguments for each stage of a row, in order."""
    if name in EDITS:
        return script_stages(name, folder)
    if name == "arrays":  # It has no scheme of its own to edit.
        return dict.fromkeys(["empty", "filled"], (EVERYDAY / "arrays.py",))
    if name in SWEEPS:
        return {"empty": ["-c", f"import jax.numpy as jnp, mcsec; mcsec.run({SWEEPS[name]})"]}
    words = ["-m", "mcsec", "run", "--quiet", "--overwrite"]
    words += [released / f"{name}.toml"] * (name != "defaults")
    words += ["--set", "draws=1e6"] * (name == "configs/long-run")
    return {"empty": words, "filled": words}


def report(name, released, rounds):
    best = {}
    for _ in range(rounds):
        # The release takes many minutes over that one.
        for checkout in (ROOT, released)[: 1 if name == "one antenna" else 2]:
            with tempfile.TemporaryDirectory() as folder:
                for stage, words in stages(name, Path(folder), released).items():
                    times = timed(checkout, folder, *words)
                    best[stage, checkout] = min(times, best.get((stage, checkout), times))
    for stage in dict.fromkeys(stage for stage, _ in best):
        ours, theirs = best[stage, ROOT], best.get((stage, released), [math.nan] * 2)
        figures = (x for a, b in zip(ours, theirs, strict=True) for x in (a, b, a / b))
        print(f"{name:28}{stage:12}" + "".join(f"{x:10.2f}" for x in figures), flush=True)


def report_alone(name, *words):
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = min(timed(ROOT, folder, *words) for _ in range(2))
    print(f"{name:40}{cpu:10.2f}{wall:30.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as noma or configs/joint; by default all")
    parser.add_argument("--release", default=RELEASE, help="a git revision, or a checkout's folder")
    parser.add_argument("--rounds", type=int, default=1)
    given = parser.parse_args()
    print_machine()
    titles = "CPU s", "release", "ratio", "wall s", "release", "ratio"
    print(" " * 40 + "".join(f"{title:>10}" for title in titles))
    with checked_out(given.release) as released:
        for checkout in (ROOT, released or sys.exit(1)):
            compileall.compile_dir(checkout / "mcsec", quiet=1)  # As installing does.
        files = [
            *sorted(released.glob("configs/*.toml")),
            *sorted(released.glob("examples/*.toml")),
        ]
        every = [
            *EDITS,
            "arrays",
            *SWEEPS,
            "defaults",
            *(f"{x.parent.name}/{x.stem}" for x in files),
        ]
        report_alone("Importing, and one figure", "-c", FLOOR)
        for name in given.names or every:
            report(name, released, given.rounds)
            if (twin := EVERYDAY / f"{name}_numpy.py").exists():
                report_alone(f"{name} in NumPy", twin)


if __name__ == "__main__":
    main()
