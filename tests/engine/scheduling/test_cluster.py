"""Real worker processes, on loopback."""

import os
import pickle

import numpy as np
import psutil
import pytest

import mcsec
from mcsec.engine.scheduling import cluster
from mcsec.engine.scheduling.dispatch import TASKS_PER_THREAD
from mcsec.engine.scheduling.schedule import Schedule
from mcsec.errors import ClusterError
from tests.checks import assert_same_numbers
from tests.oracles import normal_channels

pytestmark = pytest.mark.slow

H_R, H_E = normal_channels(np.random.default_rng(0), 2, 20_000, 4)


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(2) as client:
        yield client


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [
        psutil.Process(),
        *map(psutil.Process, client.run(lambda: psutil.Process().pid).values()),
    ]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    "keys",
    [
        {"antennas": [2, 4], "draws": 50_000, "keep": 2},
        {"channels_r": H_R, "channels_e": H_E},
        {"power_db": [0, 20], "estimator": "rare", "relative_error": 0.003},
        {"eavesdroppers": 2, "power_db": 0, "draws": 9000},
        {"scheme": lambda h_r, mix: h_r + mix, "parameters": {"mix": [0.1, 1]}, "draws": 9000},
    ],
    ids=["rayleigh", "own", "rare", "several", "function"],
)
def test_workers_change_nothing(client, keys):
    assert_same_numbers(mcsec.run(keys, client=client, chunk=7000), mcsec.run(keys))


def test_a_scheduler_address(client):
    keys = {"draws": 10_000}
    assert_same_numbers(mcsec.run(keys, client=client.scheduler.address), mcsec.run(keys))


def test_a_killed_worker_loses_nothing_and_few_small_tasks_are_in_flight(client, monkeypatch):
    victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))
    keys, in_flight, sizes = {"power_db": [0, 10], "draws": 3_000_000}, [], []

    def watched(schedule, number, tally, add=Schedule.add):
        tasks = client.cluster.scheduler.tasks.copy().values()
        in_flight.append(sum(task.state in ("processing", "queued", "waiting") for task in tasks))
        sizes.append(len(pickle.dumps(tally)))
        if len(sizes) == 10:
            victim.kill()
        add(schedule, number, tally)

    known = mcsec.run(keys)
    monkeypatch.setattr(Schedule, "add", watched)
    assert_same_numbers(mcsec.run(keys, client=client, chunk=50_000), known)
    assert len(sizes) == 60
    assert max(in_flight) <= 2 * TASKS_PER_THREAD
    assert max(sizes) < 50_000


def test_a_task_that_kills_its_workers_is_reported(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 1)
    with cluster.open_cluster(None, client) as opened:
        future = opened.submit(lambda devices: os._exit(1))
        with pytest.raises(ClusterError, match="2 Dask workers died on the same task"):
            future.result(timeout=120)
