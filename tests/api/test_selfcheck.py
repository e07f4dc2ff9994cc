"""The answers that `mcsec check` trusts, found again without our solvers."""

import numpy as np
import pytest

import mcsec
from mcsec.api.kinds import STUDIES
from mcsec.api.selfcheck import ANSWERS
from tests.benchmarks import cone_peers
from tests.oracles import beam_rate, mimo_search, precise_rate
from tests.solver.searching import searched_rate

EPS = 0.1


def cone_rate(h_r, h_e, power, **limits):
    program = cone_peers.program(h_r, h_e, EPS, power, **limits)
    return max(cone_peers.clarabel([program])()[0][0], 0)


def rate_of(beam, links, power):
    return beam_rate(beam / np.linalg.norm(beam), links["h_r"], links["h_e"], EPS, EPS, power)


def leaning_away(h_r, h_e):
    return h_r - 0.5 * h_e * np.vdot(h_e, h_r) / np.vdot(h_e, h_e)


ORACLES = {
    "bracket": lambda x, p: precise_rate(x["h_r"], x["h_e"], EPS, EPS, p, digits=20),
    "several eavesdroppers": lambda x, p: cone_rate(x["h_r"], x["h_e"], p),
    "limits": lambda x, p: cone_rate(
        x["h_r"], [x["h_e"]], p, shape=np.eye(4), h_p=x["h_p"], interference=1, antenna_share=0.4
    ),
    "joint design": lambda x, p: searched_rate(x["h_r"], x["h_e"], EPS, EPS, p)[0],
    "MIMO": lambda x, p: mimo_search(x["to_r"], x["to_e"], p),
    "JAX function": lambda x, p: rate_of(leaning_away(x["h_r"], x["h_e"]), x, p),
    "numpy_function": lambda x, p: rate_of(x["h_r"] / abs(x["h_r"]), x, p),
}


def mean_rate(kind):
    """Take the channels from a study of a scheme that is quick to compile, and solve them."""
    draws = ANSWERS[kind].draws
    scheme = (lambda to_r, power: abs(to_r[0, 0]) / (1 + power)) if kind == "MIMO" else "mrt"
    kept = mcsec.run(STUDIES[kind] | {"scheme": scheme, "draws": draws, "keep": draws})
    names = [name for name in ("h_r", "h_e", "h_p", "to_r", "to_e") if name in kept]
    links = [{name: kept[name].values[draw] for name in names} for draw in range(draws)]
    powers = 10 ** (np.array(STUDIES[kind]["power_db"]) / 10)
    return np.mean([ORACLES[kind](one, power) for one in links for power in powers])


def test_every_kind_has_an_answer():
    assert list(ANSWERS) == list(STUDIES)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ORACLES)
def test_the_known_means(kind):
    assert mean_rate(kind) == pytest.approx(ANSWERS[kind].mean, abs=ANSWERS[kind].limit / 10)
