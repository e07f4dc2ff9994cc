"""Studies that run, with a warning."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from mcsec.study.doubts import doubts
from mcsec.study.opening import open_plan
from mcsec.study.reading import as_study
from mcsec.study.scale import doubts_of_scale
from tests.oracles import normal_channels

H_R, H_E = normal_channels(np.random.default_rng(0), 2, 50, 4)
OWN = {"channels_r": H_R, "channels_e": H_E}


def coin(key):
    return jax.random.uniform(key)


def reflected(via):
    return {"h_r": via}


def both_paths(h_r, via):
    return {"h_r": h_r + via / 1000}


def own_radii(h_r):
    return {"beam": h_r, "eps_r": 0.1, "eps_e": 0.1}


def own_rate(h_r, power):
    return jnp.log2(1 + power * jnp.sum(abs(h_r) ** 2))


def careful_rate(h_r, eps_r):
    return jnp.linalg.norm(h_r) - eps_r


def forgetful(h_r, h_e, mix):
    return h_r + 0 * len(h_e)


def leak(h_e):
    return abs(h_e[0])


def faint(key):
    return 1e-4 * jnp.exp(1j * jax.random.uniform(key, (2, 4)))


def split(via):
    return {"h_r": via[0], "h_e": via[1]}


def room(key, spread):
    h = mcsec.fading.rayleigh(key, (3, 4))
    return {"h_r": h[0], "h_e": h[1], "via": spread * h[2]}


ROOM = {"fading": room, "parameters": {"spread": [0.5, 1.0]}}
VIA = OWN | {"links": {"via": H_R[::-1]}}
WEAK = {"gain_r_db": -60, "gain_e_db": -60, "power_db": 70}
PLACES = {"distance_r": 10, "distance_e": 20}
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
        ({"scheme": coin, "gain_e_db": [0, 3]}, "doesn't use h_e"),
        ({"scheme": coin, "power_db": [0, 3]}, "doesn't use power"),
        ({"scheme": own_rate, "eps": 0.1}, "eps has no effect .* doesn't use eps_e or eps_r"),
        ({"scheme": own_rate, "link_correlation": 0.5}, "doesn't use h_e"),
        ({"scheme": own_radii, "eps_e": [0, 1]}, "eps_e has no effect .* returns eps_e itself"),
        ({"scheme": own_radii, "uncertainty": "relative"}, "uncertainty has no effect"),
        ({"scheme": forgetful, "parameters": {"mix": 0.5}}, "mix has no effect as no rate"),
        (
            {"fading": lambda key: {"via": faint(key)}, "scheme": split, "eavesdroppers": [1, 2]},
            "eavesdroppers has no effect as the study has no h_e",
        ),
        (ROOM, "spread has no effect as no rate"),
        (VIA | {"scheme": reflected, "gain_r_db": [0, 9]}, "gain_r_db .* returns h_r itself"),
        (VIA | PLACES | {"scheme": reflected}, "distance_r has no effect on the channels"),
        ({"links": {"via": H_R}, "scheme": lambda via: abs(via[0]), "gain_r_db": 3}, "no h_r"),
        ({"link_draw_axis": -1}, "without links"),
        (PLACES | {"path_loss_db": -30}, "path_loss_db = -30 .* write 30"),
        (PLACES | {"path_loss_db": 1e-3}, "path_loss_db = 0.001 looks like a linear .* write 30"),
        ({"noise_db": 1e-9}, "noise_db = 1e-09 looks like watts .* write -90, or -60"),
        ({"power_db": [1, 2, 5, 10, 20, 50, 100]}, "power_db, from 1, looks like watts"),
        ({"gain_e_db": [1e-6, 1e-5]}, "gain_e_db, from 1e-06, .* write -60"),
        ({"gain_e_db": 80, "noise_db": -90}, "gain_e_db = 80 .* write -80"),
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
        {"scheme": coin, "power_db": 10},
        ROOM | {"scheme": reflected},
        {"scheme": own_rate, "eps": 0},
        {"scheme": own_rate, "gain_r_db": -60},
        {"scheme": own_rate, "gain_e_db": 3, "metrics": [leak]},
        {"scheme": lambda eps_r: eps_r, "gain_r_db": 3, "uncertainty": "relative"},
        VIA | {"scheme": [reflected, "mrt"], "gain_r_db": [0, 9]},
        VIA | {"scheme": reflected, "gain_e_db": [0, 9], "eps_r": 0.2},
        {"power_db": [5, 10, 20, 40], "gain_r_db": np.arange(-1, 1, 0.1), "noise_db": 0.5},
        {"power_db": [0.01, 10, 20, 30]},
        PLACES | {"gain_r_db": 50, "noise_db": -90},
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


@pytest.mark.parametrize(
    ("keys", "felt"),
    [
        ({"scheme": ["mrt", "perfect"], "eps_e": 0}, [{"power", "eps_r"}, {"power"}]),
        ({"scheme": [coin, own_rate, careful_rate]}, [set(), {"power"}, {"eps_r"}]),
        ({"scheme": own_radii}, [{"power"}]),
        ({"scheme": coin, "metrics": [careful_rate]}, [{"eps_r"}]),
    ],
)
def test_the_plan_knows_which_cells_feel_the_errors_and_the_power(keys, felt):
    with open_plan(as_study(keys | {"power_db": 0})) as plan:
        assert plan.felt == felt


@pytest.mark.parametrize(
    ("keys", "are_dwarfed"),
    [
        (VIA | WEAK | {"scheme": both_paths}, True),
        (VIA | {"scheme": both_paths, "gain_r_db": -60, "links": {"via": 1000 * H_R}}, False),
        ({"fading": faint}, True),
        ({"scheme": careful_rate, "gain_r_db": -60}, True),
    ],
)
def test_errors_are_held_against_the_channels_that_are_judged(keys, are_dwarfed, monkeypatch):
    with open_plan(as_study(keys)) as plan:
        with monkeypatch.context() as patch:
            patch.setattr("mcsec.study.trial._norm", None)  # Nothing may need a trial.
            assert doubts(plan) == doubts_of_scale(plan, np.ones(plan.size)) == []
        found = doubts_of_scale(plan, np.zeros(plan.size))
    assert ["errors dwarf" in message for message in found] == [True] * are_dwarfed


def test_a_long_study_is_warned_before_it_runs():
    [message] = said({"fading": faint, "draws": 1e10})
    assert "errors dwarf" in message


def test_a_run_passes_them_on():
    keys = {"scheme": careful_rate, "gain_r_db": -60, "power_db": 0, "coverage": 0.9, "draws": 10}
    with pytest.warns(mcsec.McsecWarning) as caught:
        results = mcsec.run(keys)
    before, after = (str(warning.message) for warning in caught)
    assert "coverage has no effect" in before and "errors dwarf" in after
    assert "coverage" not in json.loads(results.study)
