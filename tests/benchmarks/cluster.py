"""Dask's overhead, and where it would stop scaling: python -m tests.benchmarks.cluster"""

import pickle
import time

import mcsec
from mcsec.engine.scheduling.cluster import local_cluster
from mcsec.engine.scheduling.schedule import Schedule
from tests.benchmarks.harness import POWERS_DB, print_machine, seconds

WORKERS = 2
ROUNDS = 2
SWEEP = {"power_db": POWERS_DB}


def run(draws, **options):
    return seconds(lambda: mcsec.run(SWEEP | {"draws": draws}, progress=False, **options))


def message_bytes(client, draws):
    """The sizes of the tasks and of the tallies of a short run."""
    sizes = {"task": [], "tally": []}
    next_task, add = Schedule.next_task, Schedule.add

    def issuing(*arguments):
        if issued := next_task(*arguments):
            sizes["task"].append(len(pickle.dumps(issued)))
        return issued

    def adding(*arguments):
        sizes["tally"].append(len(pickle.dumps(arguments[-1])))
        add(*arguments)

    Schedule.next_task, Schedule.add = issuing, adding
    try:
        run(draws, client=client)
    finally:
        Schedule.next_task, Schedule.add = next_task, add
    return max(sizes["task"]), max(sizes["tally"]), draws / len(sizes["task"])


def main():
    print_machine()
    run(10**6, devices=WORKERS)
    draws = int(60 * 10**7 / run(10**7, devices=WORKERS))
    with local_cluster(WORKERS) as client:
        sent, returned, chunk = message_bytes(client, draws // 8)
        local, remote, busy = [], [], []
        for _ in range(ROUNDS):
            local.append(run(draws, devices=WORKERS))
            before = time.process_time()
            remote.append(run(draws, client=client))
            busy.append(time.process_time() - before)
    tasks = draws / chunk
    task_seconds, driver_seconds = WORKERS * min(remote) / tasks, min(busy) / tasks
    print(f"{WORKERS} threads: {min(local):.1f} s. {WORKERS} workers: {min(remote):.1f} s.")
    print(f"Overhead: {min(remote) / min(local) - 1:+.1%}")
    print(f"A task takes {task_seconds:.2f} s, sends {sent:,} bytes and returns {returned:,}.")
    print(f"Scheduler and client use {1e3 * driver_seconds:.0f} ms of CPU a task, idling included.")
    print(f"So one core of theirs feeds {task_seconds / driver_seconds:.0f} workers,")
    print(f"and a 1 Gbit/s link {task_seconds * 125e6 / (sent + returned):.0f}.")


if __name__ == "__main__":
    main()
