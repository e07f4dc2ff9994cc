"""Studies that run, with a warning."""

import json
import re

import jax
import numpy as np
import pytest

import mcsec
from mcsec.study.doubts import doubts
from mcsec.study.opening import open_plan
from mcsec.study.reading import as_study
from tests.oracles import normal_channels

H_R, H_E = normal_channels(np.random.default_rng(0), 2, 50, 4)
OWN = {"channels_r": H_R, "channels_e": H_E}


def coin(key):
    return jax.random.uniform(key)


GAUSSIAN = {"uncertainty": "gaussian", "judged": "actual"}


def said(keys):
    with open_plan(as_study(keys)) as plan:
        return doubts(plan)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"angle_e_deg": [0, 10]}, "angle_e_deg has no effect without a line of sight"),
        ({"angle_e_deg": 30, "k_factor_r": 5}, "set k_factor_e above 0"),
        ({"angle_r_deg": 10, "k_factor_e": 5}, "set k_factor_r above 0"),
        ({"antenna_correlation": 0.5, "antennas": 1}, "with one antenna"),
        ({"coverage": 0.9}, "coverage has no effect"),
        ({"eps": [0.1, 0.2], "scheme": "perfect"}, "eps has no effect"),
        ({"eps": 0, "judged": "actual"}, "judged has no effect where eps is 0"),
        ({"eps": 0, "uncertainty": "relative"}, "uncertainty has no effect"),
        ({"method": "companion", "scheme": "zf"}, "method has no effect"),
        ({"method": "companion", "eavesdroppers": 2}, "method has no effect"),
        ({"dtype": "float32", "scheme": "an"}, "dtype has no effect"),
        ({"signal_share": 0.5}, 'without scheme = "an"'),
        ({"path_loss_exponent": 3}, "without distance_r"),
        ({"complex_layout": "halves"}, "without channels_r"),
        ({"eavesdropper_axis": 1}, "without channels_r"),
        ({"parameters": {"mix": 1}}, "parameters.mix has no effect"),
        ({"scheme": coin, "antennas": [2, 4]}, "antennas has no effect as your scheme returns"),
        ({"scheme": coin, "gain_e_db": [0, 3]}, "doesn't take eps_e or h_e"),
        ({"scheme": coin, "power_db": [0, 3]}, "doesn't take power"),
        ({"eps_p": 0.05}, "eps_p has no effect without primary_users"),
        ({"eps": 0, "error_correlation": 0.5}, "where eps is 0"),
        (OWN | {"links": {"via": H_R}}, "links has no effect for via"),
        (GAUSSIAN | {"eps": [0.1, 0.5], "scheme": ["mrt", "robust"]}, "eps_r = 0.5 .* coverage"),
        (OWN | {"seed": 3}, "seed has no effect"),
        ({"gain_r_db": -70, "gain_e_db": -70}, 'uncertainty = "relative"'),
        ({"gain_r_db": [-70, -60], "scheme": ["perfect", "robust"]}, 'uncertainty = "relative"'),
        ({"channels_r": 1e-4 * H_R, "channels_e": 1e-4 * H_E}, 'uncertainty = "relative"'),
    ],
)
def test_one_warning(keys, words):
    [message] = said(keys)
    assert re.search(words, message)


@pytest.mark.parametrize(
    "keys",
    [
        {"eps": [0.1, 1, 100]},
        {"gain_r_db": [-70, 0]},
        GAUSSIAN | {"eps": 0.2},
        GAUSSIAN | {"eps": 0.5, "scheme": ["perfect", "nominal", "mrt"]},
        GAUSSIAN | {"eps": 0.5, "gain_r_db": 20},
        {"eps": 0, "uncertainty": "absolute", "judged": "worst"},
        {"gain_r_db": -70, "uncertainty": "relative"},
        {"distance_r": 1000, "distance_e": 1000},
        {"angle_e_deg": [0, 10], "k_factor_e": [0, 1]},
        {"method": "companion", "eavesdroppers": [1, 2]},
        OWN | {"seed": 3, "judged": "actual"},
    ],
)
def test_no_false_alarm(keys):
    assert said(keys) == []


@pytest.mark.parametrize("keys", [{}, {"scheme": "perfect"}, {"scheme": "an", "eps": 0}, OWN])
def test_a_study_spelt_out_is_no_cause_for_alarm(keys):
    study = mcsec.Study(**keys)
    assert said(study.model_dump()) == []
    with open_plan(study) as plan:
        assert said(plan.settings) == []


def test_a_run_passes_them_on():
    with pytest.warns(mcsec.McsecWarning, match="coverage has no effect"):
        results = mcsec.run({"coverage": 0.9, "draws": 10})
    assert "coverage" not in json.loads(results.study)
