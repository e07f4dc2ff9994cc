import shutil

import pytest
import xarray as xr

import mcsec
from mcsec.engine.scheduling import dispatch
from mcsec.results.checkpoint import recount_path
from tests.checks import assert_same_numbers

STUDY = {"antennas": [2, 4], "power_db": [0, 10], "eps": 0.1, "draws": 4000, "keep": 2}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "r.nc"
    mcsec.run(STUDY, output=path)
    return path


@pytest.fixture
def path(stored, tmp_path):
    return shutil.copy(stored, tmp_path / "r.nc")


@pytest.fixture
def solves(monkeypatch):
    done, run_task = [], dispatch.run_task

    def counted(task, devices):
        done.append((task.stop - task.start) * len(task.tile.cells))
        return run_task(task, devices)

    monkeypatch.setattr(dispatch, "run_task", counted)
    return done


@pytest.mark.parametrize(
    ("changes", "cells_drawn"),
    [
        ({"power_db": [10, 5, 0]}, 2),
        ({"power_db": [10, 0]}, 0),
        ({"eps": [0.2, 0.1]}, 4),
        ({"eps": None, "eps_r": 0.1, "eps_e": [0.1, 0.3]}, 4),
        ({"scheme": ["perfect", "robust"], "uncertainty": ["absolute", "gaussian"]}, 12),
        ({"confidence": 0.99, "target_rate": [2, 1, 0.5]}, 0),
        ({"gain_e_db": [0, 3], "draws": 8000}, 12),
        pytest.param({"antennas": [2, 4, 8]}, 2, marks=pytest.mark.slow),
        ({"target_rate": [0.5, 1, 2, 3], "power_db": [0, 10, 20]}, 6),
    ],
)
def test_a_grown_study_is_a_fresh_one(path, solves, changes, cells_drawn):
    grown = mcsec.run(STUDY | changes, output=path)
    assert sum(solves) == 4000 * cells_drawn
    fresh = mcsec.run(STUDY | changes)
    assert_same_numbers(grown, fresh)
    xr.testing.assert_allclose(grown, fresh, rtol=1e-12)
    assert grown.study == fresh.study
    xr.testing.assert_identical(mcsec.load(path), grown)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power_db": [0, 20]}, r"power_db is \[0.0, 10.0\] there"),
        ({"eps": 0.2}, "eps is 0.1 there and 0.2 here"),
        ({"target_rate": [1, 2, 3]}, "target_rate is"),
        ({"eavesdroppers": 2}, "eavesdroppers is 1 there and 2 here"),
        ({"distance_r": 1, "distance_e": 1}, "distance_r is not set there"),
        ({"judged": "actual"}, "judged is"),
        ({"keep": 0}, "keep is 2 there"),
    ],
)
def test_nothing_stored_is_dropped(path, changes, message):
    before = path.read_bytes()
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(STUDY | changes, output=path)
    assert path.read_bytes() == before


def test_cells_off_the_diagonal_are_not_dropped(tmp_path):
    keys = {"power_db": 0, "draws": 10}
    mcsec.run(keys | {"eps_r": [0, 0.1], "eps_e": [0, 0.1]}, output=tmp_path / "r.nc")
    with pytest.raises(mcsec.InputError, match="eps_r and eps_e differ"):
        mcsec.run(keys | {"eps": [0, 0.1]}, output=tmp_path / "r.nc")


def _fail_from(draw, monkeypatch):
    def fragile(task, devices, run_task=dispatch.run_task):
        if task.start >= draw:
            raise ZeroDivisionError
        return run_task(task, devices)

    monkeypatch.setattr(dispatch, "run_task", fragile)


def test_a_failure_while_cells_are_added_loses_nothing(path, stored, monkeypatch):
    more = STUDY | {"power_db": [0, 10, 20]}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        _fail_from(2000, patch)
        mcsec.run(more, output=path, chunk=1000, checkpoint_seconds=0)
    saved = mcsec.load(path)
    assert (saved.complete, saved.draws.sel(power_db=20).max()) == (0, 2000)
    assert_same_numbers(saved.sel(power_db=[0, 10]), mcsec.load(stored))
    assert_same_numbers(mcsec.run(more, output=path), mcsec.run(more))


def test_a_failure_while_counting_again_loses_nothing(path, stored, solves, monkeypatch):
    more = STUDY | {"target_rate": [0.5, 1, 2, 3]}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        _fail_from(3000, patch)
        mcsec.run(more | {"draws": 10}, output=path, chunk=1000, checkpoint_seconds=0)
    assert path.read_bytes() == stored.read_bytes()
    assert recount_path(path).exists()
    solves.clear()
    grown = mcsec.run(more, output=path)
    assert sum(solves) == 4 * 1000
    assert_same_numbers(grown, mcsec.run(more))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_a_study_that_stops_at_a_precision_grows(tmp_path):
    keys = {"power_db": [-10, -5], "relative_error": 0.05, "target_rate": 2}
    mcsec.run(keys, output=tmp_path / "r.nc")
    for more in ({"power_db": [-10, -5, 0]}, {"target_rate": [1, 2]}, {"confidence": 0.999}):
        keys |= more
        assert_same_numbers(mcsec.run(keys, output=tmp_path / "r.nc"), mcsec.run(keys))
