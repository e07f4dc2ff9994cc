import numpy as np
import pytest

from mcsec.statistics.tails import BLOCKS, is_heavy, levels

RUNS = 60
LAWS = {  # Of a uniform, an exponential and a normal draw, with the share of runs to be warned of.
    "inverse power": (lambda u, e, z: 1 / e, 0.9, 1),
    "ratio of either sign": (lambda u, e, z: 1e-30 * z / (u - 0.5), 0.9, 1),
    "error rate that a few fades decide": (lambda u, e, z: np.exp(-e.shape[1] / 5 * e), 0.9, 1),
    "two branches inverted": (lambda u, e, z: 1 / (e - np.log(u)), 0, 0),
    "shadowing of 8 dB": (lambda u, e, z: 10 ** (0.8 * z), 0, 0.02),
    "cascade": (lambda u, e, z: e * np.log(u) * z**2, 0, 0),
    "rare indicator": (lambda u, e, z: 1.0 * (u < 1e-4), 0, 0),
    "seldom positive": (lambda u, e, z: np.maximum(e - 4.5, 0), 0, 0),
    "constant": (lambda u, e, z: 0 * u + 1e140, 0, 0),
}


@pytest.fixture(scope="module", params=[10, 100])
def draws(request):
    random, shape = np.random.default_rng(0), (RUNS, request.param * BLOCKS)
    return random.random(shape), random.exponential(size=shape), random.normal(size=shape)


@pytest.mark.parametrize("name", LAWS)
def test_a_mean_is_doubted_only_if_a_few_draws_carry_it(draws, name):
    law, least, most = LAWS[name]
    values = law(*draws)
    if values.shape[1] < 10_000:  # Then the two kinds are harder to tell apart.
        least, most = least / 2, most + 0.04
    peaks = levels(abs(values).reshape(RUNS, -1, BLOCKS).max(axis=1))
    heavy = is_heavy(peaks, np.full(RUNS, values.shape[1]), (values**2).sum(axis=1))
    assert least <= heavy.mean() <= most
