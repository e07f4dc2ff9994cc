"""Peak memory against draws, cells and studies: python -m tests.benchmarks.memory"""

import tempfile

from tests.benchmarks.harness import POWERS_DB, peak_megabytes, print_machine
from tests.checks import ROOT


def main():
    print_machine()
    sweep = {"power_db": POWERS_DB}
    grid = {"eps": {"start": 0, "stop": 1, "step": 0.01}}
    grid |= {"power_db": {"start": -10, "stop": 40, "step": 0.5}}
    example = ROOT / "examples" / "tuned_surface.py"
    surface = {"fading": f"{example}:room", "scheme": f"{example}:tuned", "antennas": 64}
    surface |= {"parameters": {"elements": 1024, "element_db": -30.0}, "power_db": 10, "draws": 64}
    with tempfile.TemporaryDirectory() as folder:
        peaks = {
            "1e8 solves": peak_megabytes(sweep | {"draws": 4_800_000}),
            "1e9 solves": peak_megabytes(sweep | {"draws": 48_000_000}),
            "100 studies in one process": peak_megabytes({"draws": 1000}, repeats=100),
            "1,000 studies in one process": peak_megabytes({"draws": 1000}, repeats=1000),
            "4,096 antennas, Rician": peak_megabytes(
                {"antennas": 4096, "k_factor_r": 1, "draws": 10_000}
            ),
            "64 eavesdroppers, n = 4,096": peak_megabytes(
                {"antennas": 4096, "eavesdroppers": 64, "power_db": 10, "draws": 64}
            ),
            "256 eavesdroppers, n = 65": peak_megabytes(
                {"antennas": 65, "eavesdroppers": 256, "power_db": 10, "draws": 64}
            ),
            "A surface of 1,024 elements, n = 64": peak_megabytes(surface),
            "101 by 101, 1e6 draws, saved": peak_megabytes(grid, output=f"{folder}/r.nc"),
        }
    for name, peak in peaks.items():
        print(f"{name:36}{peak:8,.0f} MB{peak / peaks['1e8 solves']:8.2f} times the first")


if __name__ == "__main__":
    main()
