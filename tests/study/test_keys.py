import json
import pickle
import re
import tomllib

import numpy as np
import pytest

import mcsec
from mcsec.study.keys import KEYS
from mcsec.study.opening import open_plan
from mcsec.study.reading import as_study, parse_assignments
from mcsec.study.template import template

OWN = {"channels_r": np.full((5, 2), 1j), "channels_e": np.full((5, 2), 1j)}
WIDE = {"start": 0, "stop": 999, "step": 1}


@pytest.mark.parametrize(
    "draws", [1e6, "1e6", "1_000_000", 1_000_000, np.int64(10**6), np.array(1e6)]
)
def test_ways_to_write_a_million(draws):
    assert repr(mcsec.Study(draws=draws).draws) == "1000000"


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"start": 0, "stop": 0.3, "step": 0.1}, (0, 0.1, 0.2, 0.3)),
        ({"start": 1, "stop": 0, "step": -0.5}, (1, 0.5, 0)),
        ({"start": 0, "stop": 1, "step": 1 / 3}, (0, 1 / 3, 2 / 3, 1)),
        ({"start": 0, "stop": 1, "step": 0.4}, (0, 0.4, 0.8)),
        (np.float32([0.1, 0.2]), (0.1, 0.2)),
        (range(2), (0, 1)),
        ([3], (3,)),
        (3, 3),
    ],
)
def test_sweeps(given, values):
    assert mcsec.Study(eps=given).eps == values


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"antenas": 4}, "Did you mean antennas"),
        ({"snr_db": 4}, "Did you mean power_db"),
        ({"receiver_antennas": 2}, "There is one receiver, with one antenna"),
        ({"SNR": 4}, "Did you mean power_db"),
        ({"num_trials": 4}, "Did you mean draws"),
        ({"power_db": "0:5:20"}, "start = 0, stop = 20, step = 5"),
        ({"antennas": ["2:8"]}, "start = 2, stop = 8, step = 1"),
        ({"power_db": [10, 10]}, "power_db has 10.0 twice"),
        ({"power_db": []}, "power_db is an empty list"),
        ({"power_db": [[1, 2]]}, "power_db must be one number"),
        ({"power_db": float("nan")}, "power_db must be finite"),
        ({"power_db": {"start": 0, "stop": 1}}, "power_db as a range needs exactly"),
        ({"power_db": {"start": 0, "stop": 1, "step": -1}}, "never gets from 0 to 1"),
        ({"power_db": {"start": 0, "stop": 1, "step": 1e-12}}, "limit is 100,000"),
        ({"eps": "0,1"}, "decimal point"),
        ({"eps": -0.1}, "eps must be from 0"),
        ({"eps": 0.1, "eps_e": 0.1}, "either eps, or those"),
        ({"seed": -1}, "seed must be from 0"),
        ({"seed": 2**63}, "seed must be from 0"),
        ({"seed": [1, 2]}, "seed must be one number"),
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"draws": True}, "draws must be one number"),
        ({"antennas": 10**6}, "antennas must be from 1 to 4,096"),
        ({"antenna_correlation": 1}, "at least 0 and below 1"),
        ({"scheme": ["ZF"]}, "Did you mean zf"),
        ({"channels_r": "a.npy"}, "both channels_r and channels_e"),
        (OWN | {"k_factor_r": 0}, "k_factor_r belongs to a fading model"),
        (OWN | {"estimator": "rare"}, "known fading law"),
        (OWN | {"antennas": 4}, "the channels have 2"),
        (OWN | {"draws": 6}, "hold 5 pairs"),
        (
            OWN | {"channels_r": np.full((5, 2), 1e20j)},
            "size of channels_r, gives an SNR of 390 dB",
        ),
        ({"power_db": 200, "dtype": "float32"}, "within ±150 dB"),
        ({"eps_r": WIDE, "eps_e": WIDE}, "9,000,000 cells"),
        ({"distributions": ["rate_e"]}, "rate_e, which metrics doesn't. Add it"),
        ({"metrics": "rate_e", "distributions": "rat_e"}, "Did you mean rate_e"),
        ({"metrics": "rate_e", "distributions": ["rate_e"] * 2}, "has rate_e twice"),
        ({"metrics": "rate_e", "distributions": True}, "must be a list of names from metrics"),
        ({"distributions": ["rate"]}, "the secrecy rate always has its own"),
        (
            {"metrics": "rate_e", "distributions": "rate_e", "parameters": {"rate_e_value": 1}},
            "parameters has rate_e_value",
        ),
        ({"power_db": 2000}, "It is in dB: for a factor of 2000, write 33.01"),
        ({"links": {"via": [1]}, "link_draw_axis": {"vai": 0}}, "vai, which links doesn't. Did"),
        ({"links": {"via": [1]}, "fading": "a.py:f"}, "Return the links from the fading"),
        ({"links": {"via": [1]}, "sampling": "sobol"}, "your links are given"),
        ({"keep": 10**9, "draws": 10**9}, "Keep at most"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(keys, message, tmp_path):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys, output=tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunk": 0}, "chunk must be from 1"),
        ({"devices": 4000}, "devices must be"),
        ({"workers": 2, "client": "x"}, "only one of workers and client"),
        ({"client": 3}, "client must be"),
        ({"checkpoint_seconds": -1}, "checkpoint_seconds must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(**options)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"eps": 0.2},
        {"metrics": ["rate_r", "a.py:snr"], "distributions": ["a.py:snr"]},
        {"gain_e_db": [0, 1], "eps": [0.1, 0.2], "antennas": [2, 4], "uncertainty": "gaussian"},
        {"channels_r": "r.npy", "channels_e": "e.npy", "complex_axis": -1},
        {"scheme": ["an", "a.py:f"], "fading": "a.py:g", "parameters": {"n": [1, 2], "x": 1.0}},
        {"eavesdroppers": [1, 2], "distance_r": 1, "distance_e": 2, "judged": "actual"},
    ],
)
def test_a_study_round_trips(keys):
    study = mcsec.Study(**keys)
    for copy in (
        mcsec.Study(**study.model_dump()),
        mcsec.Study(**study.model_dump(exclude_unset=True)),
        mcsec.Study(**study.model_dump(exclude_none=True)),
        mcsec.Study.model_validate_json(study.model_dump_json()),
        pickle.loads(pickle.dumps(study)),
        study.model_copy(),
    ):
        assert (copy, hash(copy)) == (study, hash(study))
        assert (copy.settings(), [*copy.sweeps()]) == (study.settings(), [*study.sweeps()])
    assert study != study.replace(seed=1)


def test_a_study_of_arrays_round_trips():
    study = mcsec.Study(**OWN)
    assert mcsec.Study(**study.model_dump()) == study != study.replace(channels_e=np.ones((5, 2)))
    assert json.loads(study.model_dump_json())["channels_r"] == "<array>"


def test_one_link_is_changed_by_a_dotted_name():
    keys = {"links": {"via": "/a.mat", "feed": "/b.mat"}, "link_draw_axis": {"via": 1}}
    study = as_study(keys, parse_assignments(["link_draw_axis.feed=-1"]))
    assert study.link_draw_axis == {"via": 1, "feed": -1}


def test_eps_is_both_errors():
    study = mcsec.Study(eps=0.2)
    assert study.eps_r == study.eps_e == study.model_dump()["eps_r"] == 0.2
    assert study.replace(eps=[1, 2]).eps_e == (1, 2)
    assert (study.replace(eps_r=1).eps_r, study.replace(eps_r=1).eps_e) == (1, 0.2)


def test_assignments_replace_what_the_file_says(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("eps_r = 1\neps_e = 2\nseed = 5")
    words = ["eps=0.5", "draws=1_000", "scheme=[mrt, zf]", "method=companion", f"seed={2**63 - 1}"]
    study = as_study(path, parse_assignments(words))
    assert study == mcsec.Study(
        seed=2**63 - 1, eps=0.5, draws=1000, scheme=["mrt", "zf"], method="companion"
    )
    assert as_study(study, {"eps_e": 2}).settings().items() >= {"eps_r": 0.5, "eps_e": 2}.items()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_study_files_however_saved(tmp_path, encoding, line_end):
    text = "# Étude\nantennas = [2, 4]\n\npower_db =\u00a0-3\nscheme = “zf”\n"
    (tmp_path / "s.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert as_study(tmp_path / "s.toml") == mcsec.Study(antennas=[2, 4], power_db=-3, scheme="zf")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eps = 0,1", "not valid TOML.*line 1"),
        ("power_db = -10:5:20", "start = -10, stop = 20, step = 5"),
        ("power_db = 10:10:30", "start = 10, stop = 30, step = 10"),
        ("power_db = [0 5 10]", "Put commas"),
        ("draws = 10^6", "as 1e6"),
        ("draws = 100;", "no semicolon"),
        ("scheme = mrt", "in quotes"),
        ("[parameters]\nmix = 1\ndraws = 5", r"above the line \[parameters\]"),
        ('[links]\nvia = "a.mat"\nlink_draw_axis = -1', r"above the line \[links\]"),
        ("[study]\nantennas = 2", r"Remove the line \[study\]"),
        ('channels_r = "C:\\data\\h.npy"', "single quotes"),
        ('channels_r = "C:\\new\\test.npy"', "single quotes"),
    ],
)
def test_bad_study_files(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(mcsec.InputError, match=message):
        as_study(tmp_path / "s.toml")


def test_changes_made_through_pydantic_are_kept_and_checked():
    study = mcsec.Study(eps=0.1)
    assert as_study(study.model_copy(update={"draws": 10})).draws == 10
    with pytest.raises(mcsec.InputError, match="seed must be"):
        as_study(study.model_copy(update={"seed": -1}))


def test_a_pasted_study_is_read_and_guesses_are_told(tmp_path):
    (tmp_path / "s.toml").write_text('```toml\nscheme = ["ZF", "ｍｒｔ."]\n```\n', "utf-8")
    with pytest.warns(mcsec.McsecWarning, match='to mean "(zf|mrt)"'):
        assert as_study(tmp_path / "s.toml").scheme == ("zf", "mrt")


@pytest.mark.parametrize("text", ["", "# antennas = 2\n"])
def test_an_empty_study_file_is_pointed_out(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.warns(mcsec.McsecWarning, match="is empty"):
        assert as_study(tmp_path / "s.toml") == mcsec.Study()


def test_the_template_shows_every_key_with_a_valid_value():
    keys = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", template()))
    assert keys.keys() == KEYS.keys()
    for name, value in keys.items():
        assert KEYS[name].read(value) is not None
    assert mcsec.Study(**tomllib.loads(template())).antennas == (2, 4, 8)


def test_a_relative_error_is_a_share_of_the_channel_whatever_its_gain():
    keys = {"uncertainty": "relative", "eps_r": 0.1, "eps_e": 0.2, "gain_r_db": -7, "gain_e_db": 4}
    with open_plan(mcsec.Study(**keys, power_db=10)) as plan:
        [work] = plan.work
    assert work.setting.error_r[:2] == (0, 0.1) and work.setting.error_e[:2] == (0, 0.2)


def test_cells_that_share_a_setting_get_the_work_that_they_get_alone():
    def tuned(h_r, share, bits):
        return share * abs(h_r[: bits + 1]).sum()

    keys = {"scheme": tuned, "distance_r": 2, "distance_e": 3}
    sweeps = {"gain_r_db": [0, 3], "power_db": [0, 7], "eps": [0, 0.1]}
    parameters = {"share": [0.5, 0.7], "bits": [1, 2]}
    with open_plan(mcsec.Study(**keys, **sweeps, parameters=parameters)) as plan:
        for number in (0, 5, 10, 19, 31):
            at = {name: plan.sweeps[name][index] for name, index in plan.place(number).items()}
            at["parameters"] = {name: at.pop(name) for name in parameters}
            with open_plan(mcsec.Study(**keys, **at)) as alone:
                for part in ("pipeline", "setting", "power", "gain_e"):
                    assert getattr(plan.work[number], part) == getattr(alone.work[0], part)
