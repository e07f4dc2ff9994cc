"""Where a study's time goes, by XLA kernel: python -m tests.benchmarks.step_profile [CASE...]"""

import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import jax

import mcsec
from mcsec.study.reading import as_study
from tests.benchmarks.harness import POWERS_DB, print_machine
from tests.checks import ROOT

CASES = {
    "explicit": ({"power_db": POWERS_DB}, 1 << 18),
    "eight": ({"eavesdroppers": 8}, 1 << 12),
    "jammer": (ROOT / "examples" / "jammer.toml", 1 << 17),
    "relay": (ROOT / "examples" / "relay.toml", 1 << 17),
}
SHOWN = 12
LEAST_RUNS = 16  # Rarer kernels only set a study up, and their traces include waiting.


def traced_kernels(study):
    """The nanoseconds of each run of each kernel, by its program and name."""
    mcsec.run(study, devices=1, progress=False)
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            mcsec.run(study, devices=1, progress=False)
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    runs = defaultdict(list)
    for event in (
        event for plane in profile.planes for line in plane.lines for event in line.events
    ):
        stats = dict(event.stats)
        if "hlo_op" in stats and not event.name.startswith(("while", "call", "cond")):
            runs[stats.get("program_id"), event.name].append(event.duration_ns)
    return {kernel: each for kernel, each in runs.items() if len(each) >= LEAST_RUNS}


def main():
    print_machine()
    for case in sys.argv[1:] or CASES:
        study, draws = CASES[case]
        runs = traced_kernels(as_study(study, {"draws": draws}))
        time = Counter({kernel: sum(each) for kernel, each in runs.items()})
        print(f"{case}: {len(runs)} kernels. Tracing inflates the short ones.")
        so_far = 0
        for kernel, own in time.most_common(SHOWN):
            so_far += own / time.total()
            print(f"{own / time.total():7.1%}{so_far:7.0%}{len(runs[kernel]):8} runs  {kernel[1]}")


if __name__ == "__main__":
    main()
