"""The errors and the judging that a figure and a table state are those of their cells."""

import pytest
import xarray as xr

import mcsec
from mcsec import plot
from mcsec.cli.table import print_summary
from tests.plot.reading import with_study

ERROR, ACTUAL = r"$\varepsilon$ = 0.05", "Judged on the actual error"


def note(ax):
    return ax.figure.get_suptitle().replace("\n", " ")


def as_released(results):
    """Earlier releases had no variables for the conditions, and no coordinate for a key unsaid."""
    return results.drop_vars(["felt_eps_r", "felt_eps_e", "judged_actual", "judged"])


@pytest.fixture
def actual(powers):
    cells = powers.assign_coords(judged="actual", antennas=8)
    return with_study(
        cells.assign(judged_actual=cells.judged_actual + 1), judged="actual", antennas=8
    )


@pytest.mark.parametrize("age", [lambda results: results, as_released])
def test_the_default_error_is_stated(powers, age, capsys):
    assert ERROR in note(plot.outage(age(powers)))
    print_summary(age(powers))
    assert "Channel error: eps = 0.05, judged at its worst." in capsys.readouterr().out


def test_the_model_of_a_swept_error_is_stated(sweeps):
    assert note(plot.rate(with_study(sweeps, uncertainty="relative"))[0]) == "Relative error"


def test_an_error_is_stated_only_where_it_has_an_effect(powers):
    both = powers.drop_vars("scheme").expand_dims(scheme=["robust", "perfect"])
    for name in "felt_eps_r", "felt_eps_e":
        both[name] = both[name].where(both.scheme == "robust", 0)
    both = with_study(both, scheme=["robust", "perfect"])
    assert note(plot.rate(both)) == f"Robust: {ERROR}"
    assert note(plot.rate(both.sel(scheme="perfect"))) == "Perfect CSI"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("options", [None, {"coords": "minimal", "compat": "override"}])
def test_the_note_is_true_after_a_join(powers, actual, order, options):
    """The options are those that xarray will take by default."""
    parts = [actual, powers][::order]
    if options:
        joined = xr.concat(parts, "antennas", "all", join="outer", **options)
    else:
        joined = mcsec.join(parts, "antennas")
    assert note(plot.rate(joined)) == f"{ERROR}; $N$ = 8: {ACTUAL}"
    assert ACTUAL not in note(plot.rate(joined.sel(antennas=4)))
    assert ACTUAL in note(plot.rate(joined.sel(antennas=8)))


def test_joined_results_keep_their_own_errors_and_models(powers, capsys):
    relative = mcsec.run({"power_db": [0, 10], "draws": 300, "eps": 0.2, "uncertainty": "relative"})
    joined = mcsec.join({"A": relative, "B": powers}, "case")
    assert note(plot.rate(joined)) == rf"A: $\varepsilon$ = 0.2; B: {ERROR}; A: Relative error"
    assert sorted(note(plot.rate(joined.sel(case="B"))).split("; ")) == [
        ERROR,
        "Absolute error",
        "B",
    ]
    print_summary(joined.sel(power_db=0))
    assert "eps = 0.05 or 0.2, judged at its worst" in capsys.readouterr().out


def test_joined_results_of_earlier_releases_claim_nothing(powers, actual):
    parts = [as_released(actual).assign_coords(judged="actual"), as_released(powers)]
    joined = xr.concat(parts, "antennas", "all", "minimal", "override", join="outer")
    assert ACTUAL not in note(plot.rate(joined))
