"""The whole table of speeds, on this machine's devices: python -m tests.benchmarks"""

import subprocess
import sys

from tests.checks import ROOT


def main():
    parts = {
        "One eavesdropper": "speed",
        "Several eavesdroppers": "several",
        "Ellipsoids and limits": "limited",
        "The joint design": "joint",
        "MIMO": "mimo",
        "Surfaces": "surface",
        "Your own schemes": "own_schemes",
        "Your own fading": "own_fading",
        "Everyday studies, once compiled": "per_draw",
        "Whole systems": "systems",
        "Sobol points": "sobol",
    }
    failed = []
    # A process for each, so that one's compilations and memory don't weigh on the next.
    for title, module in parts.items():
        print(f"\n## {title}\n", flush=True)
        command = [sys.executable, "-m", f"tests.benchmarks.{module}"]
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            failed.append(module)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
