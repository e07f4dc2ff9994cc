import errno
import json
import os
import shutil
import signal
import threading
from pathlib import Path

import h5py
import jax
import numpy as np
import pytest
import xarray as xr

import mcsec
from mcsec.engine.scheduling import dispatch
from mcsec.engine.scheduling.schedule import Schedule
from mcsec.results.atomic import claimed
from tests.checks import assert_same_numbers

STUDY = {"antennas": [2, 4], "power_db": [0, 10, 20], "draws": 5000, "keep": 3}
FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.nc"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "r.nc"
    mcsec.run(STUDY, output=path)
    return path


@pytest.fixture
def path(stored, tmp_path):
    return Path(shutil.copy(stored, tmp_path))


@pytest.fixture
def tasks(monkeypatch):
    """The tasks that runs go on to do."""
    seen, run_task = [], dispatch.run_task
    monkeypatch.setattr(
        dispatch, "run_task", lambda task, devices: (seen.append(task), run_task(task, devices))[1]
    )
    return seen


def test_round_trip_into_a_new_folder(tmp_path):
    path = tmp_path / "new" / "résultats 1.nc"
    results = mcsec.run(STUDY, output=path)
    xr.testing.assert_identical(mcsec.load(path), results)
    assert list(path.parent.iterdir()) == [path]
    with xr.open_dataset(path) as plain:
        np.testing.assert_array_equal(plain.h_r_real + 1j * plain.h_r_imag, results.h_r)


@pytest.mark.slow
def test_format_1_opens_and_extends(tmp_path):
    stored = mcsec.load(FORMAT_1)
    study = json.loads(stored.study)
    assert stored.format_version == 1
    fresh = mcsec.run(study)
    assert_same_numbers(stored, fresh)
    released = fresh.drop_vars(fresh.variables.keys() - stored.variables.keys())
    xr.testing.assert_allclose(stored, released, rtol=0, atol=1e-7)
    more = study | {"draws": 5000}
    assert_same_numbers(mcsec.run(more, output=shutil.copy(FORMAT_1, tmp_path)), mcsec.run(more))


def dithered(h_r, key):
    return h_r + (jax.random.key_data(key)[0] % 3) / 4


@pytest.mark.slow
def test_a_stored_run_with_eavesdroppers_errors_and_keys_goes_on_with_the_same_draws(tmp_path):
    path = shutil.copy(FORMAT_1.with_name("format-1-several.nc"), tmp_path)
    stored = mcsec.load(path)
    study = json.loads(stored.study) | {"scheme": dithered}
    assert_same_numbers(stored, mcsec.run(study))
    more = study | {"draws": 900}
    assert_same_numbers(mcsec.run(more, output=path), mcsec.run(more))


def test_the_same_study_is_returned_as_it_is(path, tasks):
    before = path.read_bytes()
    for draws in (5000, 100):
        assert (mcsec.run(STUDY | {"draws": draws}, output=path).draws == 5000).all()
    assert not tasks
    assert path.read_bytes() == before


def test_more_draws_do_only_the_new_ones_while_the_file_is_open(path, tasks):
    more = {"power_db": None} | STUDY | {"draws": 12_345}  # And with its keys in another order.
    with xr.open_dataset(path) as watching:
        extended = mcsec.run(more, output=path)
        assert (watching.draws == 5000).all()
    assert sum(task.stop - task.start for task in tasks) == 2 * (12_345 - 5000)
    assert_same_numbers(extended, mcsec.run(more))
    xr.testing.assert_identical(mcsec.load(path), extended)


def set_attribute(path, name, value):
    with h5py.File(path, "a") as file:
        file.attrs[name] = value


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda path: mcsec.run(STUDY | {"seed": 1}, output=path, overwrite=True),
            "seed is 1 there and 0 here",
        ),
        (lambda path: set_attribute(path, "sampler", "other"), "different sampler"),
        (lambda path: set_attribute(path, "format_version", 99), "newer mcsec"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "truncated or damaged"),
        (lambda path: path.write_text("my notes"), "not an mcsec result"),
        (lambda path: path.write_text(""), "is empty"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path), "not an mcsec result"),
        (lambda path: xr.load_dataset(path).to_netcdf(path), "without its tally"),
    ],
)
def test_anything_else_is_refused_and_left_alone(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(STUDY | {"draws": 6000}, output=path)
    assert path.read_bytes() == before
    assert mcsec.run(STUDY, output=path, overwrite=True).identical(mcsec.load(path))


@pytest.mark.slow
def test_changed_channels_are_refused(in_tmp):
    keys = {"channels_r": "h.npy", "channels_e": [1j, 0, 0, 0], "draws": 4}
    np.save("h.npy", np.ones((6, 4), complex))
    mcsec.run(keys, output="r.nc")
    assert (mcsec.run(keys | {"draws": 6}, output="r.nc").draws == 6).all()
    np.save("h.npy", np.eye(6, 4, dtype=complex))
    with pytest.raises(mcsec.InputError, match="other channels"):
        mcsec.run(keys, output="r.nc")


def test_unusable_outputs_are_refused_before_the_work(path, tasks):
    for output, message in (path.parent, "is a folder"), (path / "r.nc", "Can't write"):
        with pytest.raises(mcsec.InputError, match=message):
            mcsec.run(STUDY, output=output)
    with claimed(path), pytest.raises(mcsec.InputError, match="Another run"):
        mcsec.run(STUDY, output=path, overwrite=True)
    assert not tasks


def test_a_full_disk_keeps_the_last_good_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with (
        pytest.warns(mcsec.McsecWarning, match="No space"),
        pytest.raises(OSError, match="No space") as failure,
    ):
        mcsec.run(STUDY | {"draws": 9000}, output=path, checkpoint_seconds=0)
    assert (failure.value.results.draws == 9000).all()
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_failing_task_keeps_the_draws_before_it(tmp_path, monkeypatch):
    def fragile(task, devices, run_task=dispatch.run_task):
        if task.start >= 3000:
            raise ZeroDivisionError
        return run_task(task, devices)

    monkeypatch.setattr(dispatch, "run_task", fragile)
    with pytest.raises(ZeroDivisionError):
        mcsec.run(STUDY, output=tmp_path / "r.nc", chunk=1000)
    saved = mcsec.load(tmp_path / "r.nc")
    assert (saved.complete, saved.draws.max()) == (0, 3000)


def test_an_interrupted_run_warns_and_returns_what_it_has(tmp_path, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")

    def interrupted(schedule, number, tally, add=Schedule.add):
        add(schedule, number, tally)
        signal.raise_signal(signal.SIGINT)

    handler = signal.getsignal(signal.SIGINT)
    with monkeypatch.context() as patch, pytest.warns(mcsec.McsecWarning, match="Interrupted"):
        patch.setattr(Schedule, "add", interrupted)
        partial = mcsec.run(STUDY, output=tmp_path / "r.nc", chunk=1000)
    assert signal.getsignal(signal.SIGINT) is handler
    assert partial.complete == 0
    assert_same_numbers(partial.sel(antennas=2), mcsec.run(STUDY | {"antennas": 2, "draws": 1000}))
    assert partial.rate_mean.sel(antennas=4).isnull().all()
    assert_same_numbers(mcsec.run(STUDY, output=tmp_path / "r.nc"), mcsec.run(STUDY))
