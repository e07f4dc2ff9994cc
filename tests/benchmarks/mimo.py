"""`mimo_capacity` beside its peers: python -m tests.benchmarks.mimo [n,m_r,m_e]...

Times are CPU time, so that they compare core for core. SciPy's BFGS gets the exact gradient and the
GSVD's streams as its start, and proves nothing. The package `secrecy-capacity` is under the GPL,
so it is no dependency, and is timed only if you have installed it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle threads would count against the peers.

import sys
import time
import warnings
from importlib.util import find_spec

import jax
import numpy as np

import mcsec
from tests.benchmarks.harness import print_machine
from tests.oracles import mimo_rate, mimo_search, normal_channels

SHAPES = [(4, 2, 2), (4, 4, 3), (64, 2, 2), (8, 4, 4), (16, 8, 8)]
POWER = 10.0


def timed(work):
    started = time.process_time()
    result = jax.block_until_ready(work())
    return time.process_time() - started, result


def published(h_r, h_e, power):
    from secrecy_capacity import cov_secrecy_capacity_low_complexity

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        covariance = cov_secrecy_capacity_low_complexity(h_r.conj(), h_e.conj(), power=power)
    return mimo_rate(covariance, h_r, h_e)


def in_a_study(n, m_r, m_e, draws):
    def fading(key):
        h = mcsec.fading.rayleigh(key, (m_r + m_e, n))
        return {"to_r": h[:m_r], "to_e": h[m_r:]}

    def scheme(to_r, to_e, power):
        return mcsec.mimo_capacity(to_r, to_e, power=power).rate

    study = {"fading": fading, "scheme": scheme, "power_db": 10, "draws": 8 * draws}
    seconds = [timed(lambda: mcsec.run(study, devices=1, progress=False))[0] for _ in range(2)]
    return seconds[1] / study["draws"]


def row(n, m_r, m_e):
    random, draws = np.random.default_rng(0), 8192 if m_r <= 4 else 256
    h_r, h_e = (normal_channels(random, draws, m, n) for m in (m_r, m_e))
    runs = [timed(lambda: mcsec.mimo_capacity(h_r, h_e, power=POWER)) for _ in range(4)]
    ours, found = min(seconds for seconds, _ in runs) / draws, runs[0][1]
    cells = [(n, m_r, m_e), f"{runs[0][0]:.1f}", f"{1e6 * ours:.1f}"]
    cells.append(f"{1e6 * in_a_study(n, m_r, m_e, draws):.1f}")
    has_package = find_spec("secrecy_capacity") and n <= 4
    for peer, count in ((mimo_search, 64), (published, 4 if has_package else 0)):
        pairs = zip(h_r[:count], h_e[:count], strict=True)
        seconds, rates = timed(lambda peer=peer, pairs=pairs: [peer(*x, POWER) for x in pairs])
        assert np.all(rates <= np.asarray(found.upper_bound[:count]) + 1e-9)
        each = seconds / max(count, 1)
        cells.append(f"{1e3 * each:.1f} ({each / ours:,.0f} ×)" if count else "-")
    return cells


def main():
    print_machine()
    titles = ["(n, m_r, m_e)", "First call, s", "A solve, µs", "In a study, µs", "BFGS, ms"]
    print("|", " | ".join([*titles, "secrecy-capacity, ms"]), "|\n| --- |" + " ---: |" * 5)
    for shape in [tuple(map(int, text.split(","))) for text in sys.argv[1:]] or SHAPES:
        with jax.enable_x64(True):
            print("|", " | ".join(map(str, row(*shape))), "|", flush=True)


if __name__ == "__main__":
    main()
