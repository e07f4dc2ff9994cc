"""`best_phases` beside NumPy: python -m tests.benchmarks.surface

Times are CPU time, so that they compare core for core.
"""

import math
import time
from functools import partial

import jax
import numpy as np

import mcsec
from tests.benchmarks.harness import print_machine

ANTENNAS, ELEMENTS, POWER = 4, 32, 10.0
SWEEPS = 80  # Of coordinate ascent, which is still gaining then.


def room(key, antennas):
    a, b, c = jax.random.split(key, 3)
    direct = mcsec.fading.rayleigh(a, (2, antennas))
    first = mcsec.fading.rayleigh(b, (ELEMENTS, antennas)) / ELEMENTS**0.5
    via = mcsec.fading.rayleigh(c, (2, ELEMENTS, 1)) * first
    return {"h_r": direct[0], "h_e": direct[1], "via_r": via[0], "via_e": via[1]}


def tuned(h_r, h_e, via_r, via_e, power, bits=None):
    phases = mcsec.best_phases(h_r, h_e, via_r, via_e, power=power, bits=bits)
    return {"h_r": h_r + phases @ via_r, "h_e": h_e + phases @ via_e}


def best_beam(h_r, h_e):
    """Return the leading generalised eigenvector and the rate, for a power of 1 and no error."""
    rr, ee, er = (np.sum(a.conj() * b, axis=1) for a, b in [(h_r, h_r), (h_e, h_e), (h_e, h_r)])
    rr, ee = rr.real, ee.real
    middle = 2 + rr + ee + rr * ee - abs(er) ** 2
    ratio = (middle + np.sqrt(middle**2 - 4 * (1 + ee) * (1 + rr))) / (2 * (1 + ee))
    beam = h_r - h_e * (ratio * er / (ratio - 1 + ratio * ee))[:, None]
    return beam / np.linalg.norm(beam, axis=1, keepdims=True), np.log2(ratio)


def coordinate_ascent(h_r, h_e, via_r, via_e):
    """Alternate between the best beam and each element's best phase, both in closed form."""
    phases = np.ones((ELEMENTS, len(h_r)), complex)

    def channels():
        return h_r + (phases.T[:, None] @ via_r)[:, 0], h_e + (phases.T[:, None] @ via_e)[:, 0]

    for _ in range(SWEEPS):
        whole = channels()
        beam = best_beam(*whole)[0].conj()
        x, y = (np.sum(beam * h, axis=1) for h in whole)
        paths = ((via @ beam[..., None])[..., 0].T.copy() for via in (via_r, via_e))
        for phase, a, b in zip(phases, *paths, strict=True):
            x, y = x - phase * a, y - phase * b
            # Maximise (top + Re(phase p)) / (bottom + Re(phase q)).
            top, bottom = 1 + abs(x) ** 2 + abs(a) ** 2, 1 + abs(y) ** 2 + abs(b) ** 2
            p, q = 2 * x.conj() * a, 2 * y.conj() * b
            c2, c1 = bottom**2 - abs(q) ** 2, top * bottom - (p * q.conj()).real
            ratio = (c1 + np.sqrt(np.maximum(c1**2 - (top**2 - abs(p) ** 2) * c2, 0))) / c2
            phase[:] = (p - ratio * q).conj()
            phase /= abs(phase)
            x, y = x + phase * a, y + phase * b
    return best_beam(*channels())[1]


def measured(work, rounds=2):
    """Return the least CPU seconds of some work after its first call, and its result."""
    result, times = work(), []
    for _ in range(rounds):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times), result


def scaled(links):
    return {name: np.asarray(x) * POWER**0.5 for name, x in links.items()}


def rates(scheme, links):
    return best_beam(**scaled(scheme(**links)))[1]


def surfaces(draws=1024, study_draws=1 << 15):
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), draws)
        links = jax.tree.map(np.asarray, jax.jit(jax.vmap(lambda key: room(key, ANTENNAS)))(keys))
        works = {
            "NumPy, coordinate ascent": partial(coordinate_ascent, **scaled(links)),
            "best_phases": partial(rates, jax.jit(jax.vmap(partial(tuned, power=POWER))), links),
            "best_phases, 2 bits": partial(
                rates, jax.jit(jax.vmap(partial(tuned, power=POWER, bits=2))), links
            ),
        }
        print(f"{ANTENNAS} antennas, {ELEMENTS} elements, no error, on the same {draws} draws.")
        for label, work in works.items():
            took, found = measured(work)
            print(f"{label:28}{took / draws * 1e6:8.0f} µs {found.mean():8.3f} bit", flush=True)
    keys = {"fading": room, "scheme": tuned, "eps": 0, "power_db": 10 * math.log10(POWER)}
    keys |= {"antennas": ANTENNAS, "draws": study_draws}
    took, _ = measured(partial(mcsec.run, keys, devices=1, progress=False), rounds=1)
    print(f"{'A whole study':28}{took / study_draws * 1e6:8.0f} µs")


if __name__ == "__main__":
    print_machine()
    surfaces()
