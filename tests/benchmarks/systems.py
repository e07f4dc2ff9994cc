"""The jammer and relay examples beside batched NumPy: python -m tests.benchmarks.systems

NumPy does the same study, both schemes included. It works on blocks that fit the cache, with the
draws last, and finds each pair's geometry once for all powers. It bisects the robust beam's tilt
only until the mean rates are right to about 1e-10 bit, and keeps no distribution of the rate.
"""

import time
import tomllib
from functools import partial

import numpy as np

import mcsec
from mcsec.study.reading import as_study
from tests.benchmarks.harness import print_machine, sized
from tests.checks import ROOT

BLOCK = 4096
BISECTIONS = 18


def rayleigh(random, *shape):
    return random.standard_normal((*shape, 2 * BLOCK)).view(complex) * 0.5**0.5


def geometry(h_r, h_e):
    """The lengths of h_r along and across h_e, and that of h_e."""
    square_r, square_e = ((h.real**2 + h.imag**2).sum(axis=0) for h in (h_r, h_e))
    overlap = (h_e.conj() * h_r).sum(axis=0)
    square_along = (overlap.real**2 + overlap.imag**2) / square_e
    return np.sqrt(square_along), np.sqrt(np.maximum(square_r - square_along, 0)), np.sqrt(square_e)


def robust_rate(lengths, eps_r, eps_e, snr_r, snr_e):
    """Bisect the sine of the beam's tilt, from the null towards the receiver."""
    along, across, norm_e = lengths
    gain_r, gain_e = np.sqrt(snr_r), np.sqrt(snr_e)
    along, across, eps_r = along * gain_r, across * gain_r, eps_r * gain_r
    norm_e, eps_e = norm_e * gain_e, eps_e * gain_e

    def amplitudes(sine):
        cosine = np.sqrt(1 - sine * sine)
        return across * cosine + along * sine - eps_r, norm_e * sine + eps_e, cosine

    low, step = np.zeros_like(along), along / np.sqrt(along**2 + across**2)
    for _ in range(BISECTIONS):
        step *= 0.5
        sine = low + step
        x, y, cosine = amplitudes(sine)
        x = np.maximum(x, y)  # Where the rate is 0, this climbs x - y.
        slope = along - across * sine / cosine
        low += step * (x * slope * (1 + y * y) > y * norm_e * (1 + x * x))
    x, y, _ = amplitudes(low)
    return np.log2((1 + np.maximum(x, y) ** 2) / (1 + y * y))


def jammer_links(random, keys):
    h_r, h_e = rayleigh(random, 2, keys["antennas"])
    jam_r, jam_e = rayleigh(random, 2, keys["parameters"]["jammer_antennas"])
    return {"h_r": h_r, "h_e": h_e * 10 ** (keys["gain_e_db"] / 20), "jam_r": jam_r, "jam_e": jam_e}


def jammer_rates(links, keys, powers):
    share = next(iter(keys["scheme"].values()))["jammer_share"]
    eps = keys["parameters"]["eps_jammer"]
    rate = partial(robust_rate, geometry(links["h_r"], links["h_e"]), keys["eps_r"], keys["eps_e"])
    heard = np.maximum(geometry(links["jam_e"], links["jam_r"])[1] - eps, 0) ** 2
    for power in powers:
        signal, noise = (1 - share) * power, share * power
        yield rate(signal / (1 + noise * eps**2), signal / (1 + noise * heard)), rate(power, power)


def relay_links(random, keys):
    given = keys["parameters"]
    relay, eavesdropper = given["relay_x"], given["eavesdropper_x"] + 1j * given["eavesdropper_y"]
    paths = {"h_r": 1, "h_e": eavesdropper, "to_relay": relay}
    paths |= {"relay_r": 1 - relay, "relay_e": eavesdropper - relay}
    return {
        name: rayleigh(random, keys["antennas"]) * abs(path) ** (-given["exponent"] / 2)
        for name, path in paths.items()
    }


def relay_rates(links, keys, powers):
    pairs = ("to_relay", "h_e"), ("relay_r", "relay_e"), ("h_r", "h_e")
    hops = [geometry(links[receiver], links[eavesdropper]) for receiver, eavesdropper in pairs]
    for power in powers:
        first, second, direct = (
            robust_rate(x, keys["eps"], keys["eps"], power, power) for x in hops
        )
        yield np.minimum(first, second) / 2, direct


SYSTEMS = {"jammer": (jammer_links, jammer_rates), "relay": (relay_links, relay_rates)}


def keys_of(name):
    return tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text(encoding="utf-8"))


def in_numpy(name, powers, draws):
    """The means of the rate, its square and the outage, each by power and scheme."""
    (draw, rates_of), keys = SYSTEMS[name], keys_of(name)
    random, sums = np.random.default_rng(0), 0
    for _ in range(draws // BLOCK):
        rates = np.array(list(rates_of(draw(random, keys), keys, powers)))
        sums += np.array([x.sum(axis=-1) for x in (rates, rates**2, rates <= keys["target_rate"])])
    return sums / draws


def cpu_seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def main():
    print_machine()
    draws, fewer = sized(1 << 21), 1 << 16
    print(f"{'CPU ns a draw and cell':24}{'mcsec':>8}{'NumPy':>8}{'ratio':>8}")
    for name in SYSTEMS:
        study = as_study(ROOT / "examples" / f"{name}.toml", {"draws": draws})
        ours = partial(mcsec.run, study, progress=False)
        results = ours()
        theirs = partial(in_numpy, name, 10 ** (results.power_db.values / 10), fewer)
        rounds = [(cpu_seconds(ours), cpu_seconds(theirs)) for _ in range(3)]
        means, known = rounds[0][1][1][0], results.transpose("power_db", "scheme", ...)
        assert (abs(means - known.rate_mean) < 5 * known.rate_std / fewer**0.5).all()
        fast, slow = (
            min(pair[side][0] for pair in rounds) / count / means.size * 1e9
            for side, count in enumerate((draws, fewer))
        )
        print(f"{name:24}{fast:8.1f}{slow:8.1f}{slow / fast:8.1f}", flush=True)


if __name__ == "__main__":
    main()
