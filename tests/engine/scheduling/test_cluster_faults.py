"""A cluster that fails under a run. Its workers are threads of this process, on loopback."""

import asyncio
import logging
import threading
import time
import warnings

import distributed
import jax
import pytest

import mcsec
from mcsec.engine.scheduling import cluster
from mcsec.engine.scheduling.schedule import Schedule
from mcsec.errors import ClusterError
from tests.checks import assert_same_numbers

STUDY = {"power_db": [0, 10], "draws": 40_000}


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setenv("PJRT_NPROC", "2")  # Workers would set it for this whole process.
    for name in ("_ASK_SECONDS", "_WARN_SECONDS", "_LOCAL_RESTART_SECONDS"):
        monkeypatch.setattr(cluster, name, 0.05)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    ) as local:
        yield local


@pytest.fixture
def client(local):
    with distributed.Client(local.scheduler_address, set_as_default=False) as client:
        yield client


@pytest.fixture
def meanwhile(monkeypatch):
    """Takes something to do once a run has its first result."""
    actions = []

    def add(*arguments, add=Schedule.add):
        add(*arguments)
        while actions:
            actions.pop()()

    monkeypatch.setattr(Schedule, "add", add)
    return actions.append


def assert_goes_on(path):
    assert 0 < mcsec.load(path).draws.max() < STUDY["draws"]
    assert_same_numbers(mcsec.run(STUDY, output=path), mcsec.run(STUDY))


@pytest.mark.slow
def test_without_workers_a_run_says_so_once_and_goes_on_when_one_comes(local, client, meanwhile):
    said = []
    meanwhile(lambda: local.scale(0))
    with warnings.catch_warnings():
        warnings.simplefilter("always", mcsec.McsecWarning)
        warnings.showwarning = lambda message, *more: (said.append(str(message)), local.scale(1))
        results = mcsec.run(STUDY, client=client, chunk=200)
    assert len(said) == 1
    assert f"{local.scheduler_address} has had no workers" in said[0]
    assert_same_numbers(results, mcsec.run(STUDY))


def test_local_workers_that_never_return_end_the_run(local, client):
    local.scale(0)
    local.sync(local._correct_state)
    with pytest.raises(ClusterError, match="Every local Dask worker is gone"):
        watched = cluster.Cluster(client, is_local=True)
        for _ in range(1000):
            client.sync(asyncio.sleep, 0.01)
            watched.check()


def test_a_lost_scheduler_is_named_and_keeps_the_draws(local, meanwhile, tmp_path):
    address = local.scheduler_address
    meanwhile(local.close)
    with pytest.raises(ClusterError, match=f"scheduler at {address}"), warnings.catch_warnings():
        warnings.simplefilter("ignore", mcsec.McsecWarning)  # The workers go first.
        mcsec.run(STUDY, client=address, chunk=1000, output=tmp_path / "r.nc")
    assert_goes_on(tmp_path / "r.nc")


def test_cancelled_tasks_and_a_closed_client_keep_the_draws(client, meanwhile, tmp_path):
    def cancel():
        client.cancel([distributed.Future(key, client) for key in list(client.futures)])

    for action, message in (cancel, "dropped this run's tasks"), (client.close, "Lost the"):
        meanwhile(action)
        with pytest.raises(ClusterError, match=message):
            mcsec.run(STUDY, client=client, chunk=1000, output=tmp_path / "r.nc", overwrite=True)
        assert_goes_on(tmp_path / "r.nc")
    with pytest.raises(mcsec.InputError, match="client is closed"):
        mcsec.run(STUDY, client=client)


def test_a_silent_scheduler_is_reported(local, client, monkeypatch):
    async def never():
        await asyncio.sleep(1)

    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.1)
    local.scheduler.handlers["ncores_running"] = never
    watched = cluster.Cluster(client, is_local=False)
    client.sync(asyncio.sleep, 0.1)
    with pytest.warns(mcsec.McsecWarning, match="has not answered"):
        watched.check()


def test_threads_are_counted_by_a_scheduler_that_lacks_our_question(local, client):
    del local.scheduler.handlers["ncores_running"]
    watched = cluster.Cluster(client, is_local=False)
    local.scale(2)
    client.wait_for_workers(2)
    assert watched.threads() == 2


def test_a_package_that_the_cluster_lacks_is_named(client):
    future = cluster.Cluster(client, is_local=False).submit(lambda devices: __import__("absent"))
    with pytest.raises(ClusterError, match="No module named 'absent'"):
        future.result(timeout=60)


def test_a_worker_with_another_mcsec_is_refused_in_mid_run(client, meanwhile, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        meanwhile(lambda: patch.setattr(mcsec, "__version__", "0.1.0"))
        with pytest.raises(ClusterError, match=r"worker at tcp://\S+ has mcsec 0\.1\.0, not"):
            mcsec.run(STUDY, client=client, chunk=1000, output=tmp_path / "r.nc")
    assert_goes_on(tmp_path / "r.nc")


def test_a_worker_with_another_jax_is_warned_of_once(client, meanwhile, monkeypatch):
    meanwhile(lambda: monkeypatch.setattr(jax, "__version__", "0.9.9"))
    with pytest.warns(mcsec.McsecWarning, match=r"has JAX 0\.9\.9") as warned:
        assert mcsec.run(STUDY, client=client, chunk=1000).complete
    assert len(warned) == 1


def test_stopping_drops_waiting_tasks_and_lets_a_fetch_end(local, client):
    stopped = cluster.Cluster(client, is_local=False)
    fetching = threading.Event()

    async def slow_gather(keys, gather=local.scheduler.gather):
        fetching.set()
        await asyncio.sleep(0.1)
        return await gather(keys)

    local.scheduler.handlers["gather"] = slow_gather
    fetched = stopped.submit(lambda devices: 7)
    assert fetching.wait(60)
    waiting = [stopped.submit(lambda devices: time.sleep(1)) for _ in range(3)]
    stopped.cancel()
    assert fetched.result(timeout=60) == 7
    assert all(isinstance(future.exception(timeout=60), ClusterError) for future in waiting)
    assert not client.futures
