"""The everyday studies beside NumPy, once compiled: python -m tests.benchmarks.per_draw [NAME...]

Each runs at ten times its own draws, and is timed in CPU seconds. NumPy runs the code of the
study's twin, without the figure, on batches of the size that suits it best. It finds only what the
twin plots, where mcsec also finds the rate's mean, distribution and intervals.
"""

import runpy
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np

import mcsec
from tests.benchmarks.harness import print_machine

EVERYDAY = Path(__file__).parent / "everyday"
BATCHES = (256, 1024, 4096, 16384, 50_000)
ROUNDS = 3


def selection(rng, draws, antennas):
    heard = rng.gamma(2.0, 0.5, (2, draws, 2, antennas)).sum(axis=2)
    r, e = heard[:, np.arange(draws), heard[0].argmax(axis=1)]
    powers = 10 ** (np.arange(0, 27, 2) / 10)
    return [np.mean(np.log2((1 + p * r) / (1 + 3 * e)) <= 1) for p in powers]


def noma(rng, draws, antennas):
    h = rng.normal(size=(2, draws, antennas, 2)) @ [1, 1j] / 2**0.5 * [[[1]], [[1 / 3]]]
    gain = abs((h * h[0].conj()).sum(axis=2)) ** 2 / (abs(h[0]) ** 2).sum(axis=1)
    heard, means = 10 ** (np.arange(-10, 31, 4) / 10) * gain[..., None], []
    for share in [0.7, 0.8, 0.9]:
        sinr = share * heard / (1 + (1 - share) * heard)
        penalty = 3.09 * np.sqrt((1 - (1 + sinr) ** -2) / 500) / np.log(2)
        rate = np.log2((1 + sinr[0]) / (1 + sinr[1])) - penalty.sum(axis=0)
        means.append(rate.clip(0).mean(axis=0))
    return np.transpose(means)


def scattered(rng, draws, antennas):
    h = rng.normal(size=(draws, 33, 2 * antennas)).view(complex) / 2**0.5
    present = np.arange(32) < rng.poisson(8.0, (draws, 1))
    h_r, field = h[:, 0], h[:, 1:] * (present / (1 + 99 * rng.random((draws, 32))))[..., None]
    matched = h_r / np.linalg.norm(h_r, axis=1, keepdims=True)
    powers, outages = 10 ** (np.arange(0, 31, 5) / 10), []
    for beam in matched, np.eye(antennas)[abs(h_r).argmax(axis=1)]:
        gain = abs((beam.conj() * h_r).sum(axis=1)) ** 2
        leak = (abs(field @ beam.conj()[..., None]) ** 2).max(axis=(1, 2))
        outages.append([np.mean(np.log2((1 + p * gain) / (1 + p * leak)) <= 1) for p in powers])
    return outages


def relays(rng, draws, antennas):
    first, second, leak = rng.gamma(2.0, 0.5, (3, 5, draws))
    heard = np.minimum(first, second)
    best, each = heard.argmax(axis=0), np.arange(draws)
    return np.mean(np.log2((1 + 10 * heard[best, each]) / (1 + leak[best, each])) <= 1)


def combined_gains(key, antennas):
    return {"heard": mcsec.fading.power_gain(key, (2, 2, antennas), 2).sum(axis=1)}


def best_relay(gains, power):
    """One of five relays, each with two hops and a leak to the eavesdropper."""
    heard = jnp.minimum(gains[0], gains[1])
    best = jnp.argmax(heard)
    return jnp.log2((1 + power * heard[best]) / (1 + gains[2, best]))


def relay_study(gains):
    keys = {"fading": lambda key: {"gains": gains(key, (3, 5), 2.0)}, "scheme": best_relay}
    return keys | {"power_db": 10, "target_rate": 1.0, "draws": 500_000}


def study_in(name):
    """The keys that a script would run."""
    with mock.patch("mcsec.run", side_effect=SystemExit) as run, suppress(SystemExit):
        runpy.run_path(str(EVERYDAY / f"{name}.py"))
    return run.call_args.args[0]


def cases():
    """Each study, its twin, and the variable that both find."""
    by_gains = study_in("selection") | {"fading": combined_gains}
    return {
        "selection": (study_in("selection"), selection, "outage"),
        "selection, by power_gain": (by_gains, selection, "outage"),
        "noma": (study_in("noma"), noma, "rate_mean"),
        "scattered": (study_in("scattered"), scattered, "outage"),
        "relays": (relay_study(lambda *x: abs(mcsec.fading.nakagami(*x)) ** 2), relays, "outage"),
        "relays, by power_gain": (relay_study(mcsec.fading.power_gain), relays, "outage"),
    }


def in_numpy(twin, study, batch, draws):
    rng, batches = np.random.default_rng(0), range(max(draws // batch, 1))
    sizes = study.get("antennas", [None])
    found = [np.mean([twin(rng, batch, n) for _ in batches], axis=0) for n in sizes]
    return np.array(found), len(batches) * batch


def cpu_seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def nanoseconds_in_numpy(twin, study, batch, draws):
    seconds, (_, done) = cpu_seconds(partial(in_numpy, twin, study, batch, draws))
    return seconds / done * 1e9


def main():
    print_machine()
    print(f"{'CPU ns a draw, all cells':26}{'mcsec':>8}{'NumPy':>8}{'ratio':>8}{'its batch':>11}")
    for name, (study, twin, variable) in cases().items():
        if sys.argv[1:] and name not in sys.argv:
            continue
        draws, fewer = 10 * study["draws"], min(study["draws"], 100_000)
        ours = partial(mcsec.run, study | {"draws": draws}, progress=False)
        found = ours()[variable].transpose("antennas", ..., missing_dims="ignore").values
        known = in_numpy(twin, study, 4096, fewer)[0].reshape(found.shape)
        np.testing.assert_allclose(found, known, atol=4 / fewer**0.5)
        theirs = partial(nanoseconds_in_numpy, twin, study, draws=fewer)
        batch = min(BATCHES, key=theirs)
        rounds = [(cpu_seconds(ours)[0] / draws * 1e9, theirs(batch)) for _ in range(ROUNDS)]
        fast, slow = np.min(rounds, axis=0)
        print(f"{name:26}{fast:8.0f}{slow:8.0f}{slow / fast:8.1f}{batch:11,}", flush=True)


if __name__ == "__main__":
    main()
