"""The least power, against the optimal rate at that power and at a little less."""

from functools import cache

import jax
import numpy as np
import pytest

from mcsec.numerics.compilation import jit_for
from mcsec.solver.least_power import least_power
from mcsec.solver.proofs import Problems
from tests.oracles import precise_rate
from tests.solver.conic import cases
from tests.solver.conic.limited_cases import KINDS, limited, proved


@cache
def _compiled():
    return jit_for("cpu", least_power, many_loops=True)


def least(problems, rate):
    with jax.enable_x64(True):
        return np.asarray(_compiled()(problems, rate))


def rates(count):
    return np.random.default_rng(0).choice([1e-6, 0.1, 1, 2, 4, 7, 12, 20], count)


def assert_least(power, rate, rate_at, ample):
    """The rate at `power` is the one asked for. Where that is infinite, `ample` falls short."""
    assert not np.isnan(power).any()
    is_finite = power < np.inf
    reached = rate_at(np.where(is_finite, power, ample))
    assert (reached < rate)[~is_finite].all()
    excess = ((reached - rate) / np.minimum(rate, 1))[is_finite]
    assert ((excess >= 0) & (excess < 1e-8)).all()
    assert (rate_at(np.where(is_finite, power * 0.99, ample)) < rate).all()


@pytest.mark.parametrize("kind", ["plain", "no error", "spread", "real", "along the receiver"])
def test_one_eavesdropper_needs_the_power_that_the_papers_rate_does(kind):
    draws, rate = cases.hard(kind, (3, 1, 1), 24), rates(24)

    def rate_at(power):
        rows = zip(*draws[:4], power, strict=True)
        return np.array([float(precise_rate(r, e[0, 0], a, b[0], p)) for r, e, a, b, p in rows])

    assert_least(least(Problems(*draws), rate), rate, rate_at, 1e18)


def test_the_edges_of_the_range():
    h_r, h_e = np.tile([3e-6 + 0j, 4e-6, 0], (24, 1)), np.zeros((24, 1, 1, 3), complex)
    h_r[5], h_e[6, 0, 0], h_e[7, 0, 0, 0] = 0, h_r[6], 1e-6
    rate = np.resize([0, 1e-30, 1, 300, np.inf, 1, 1e-9, 200], 24)
    power = least(Problems(h_r, h_e, np.zeros(24), np.zeros((24, 1)), np.ones(24)), rate)[:8]
    alone = np.expm1(rate[:5] * np.log(2)) / 25e-12
    np.testing.assert_allclose(power, [*alone, np.inf, np.inf, 2.0**200 / 16e-12], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in {"tiny share", "tiny limit"}]
)
def test_with_shapes_and_primary_users(kind):
    problems, rate = limited(kind, 64), rates(64)
    amplitude = problems.leak / problems.noise_std * (100 if kind == "physical units" else 1)
    amplitude = np.minimum(amplitude, 1e100)
    rate[0] = 0
    power = least(problems._replace(antenna_share=None).posed(amplitude**2), rate)
    assert power[0] == 0
    rest = problems.take(slice(1, None))._replace(antenna_share=np.ones(63))

    def rate_at(power):
        return proved(rest._replace(noise_std=power**-0.5, leak=amplitude[1:] / power**0.5)).rate

    assert_least(power[1:], rate[1:], rate_at, 1e11 / np.linalg.norm(rest.h_r, axis=1) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", cases.KINDS)
def test_with_several_eavesdroppers(kind):
    draws, rate = cases.hard(kind, (4, 3, 1), 128), rates(128)
    power = least(Problems(*draws), rate)
    # Where two channels agree to nine digits, rounding may keep the bounds apart. NaN admits that.
    apart = np.linalg.norm(draws.h_r - draws.h_e[:, 0, 0], axis=1)
    is_admitted = np.isnan(power) & (apart > 0) & (apart < 1e-9)
    assert is_admitted.sum() <= 2
    draws = cases.Draws(*(x[~is_admitted] for x in draws))
    power, rate = power[~is_admitted], rate[~is_admitted]
    assert_least(power, rate, lambda power: cases.solved(draws._replace(power=power)).rate, 1e12)
