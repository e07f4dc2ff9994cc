import os
import signal
import subprocess
import sys
import time

import pytest

import mcsec
from tests.checks import assert_same_numbers

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="POSIX's signals")]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("SIGKILL", []),
        ("SIGINT", []),
        ("SIGINT", ["--workers", "1"]),
        ("SIGTERM", ["--workers", "1"]),
    ],
)
def test_a_stopped_run_is_true_and_goes_on(in_tmp, name, options):
    number = getattr(signal, name)
    words = [
        "run",
        "--set",
        "draws=1e12",
        "--set",
        "power_db=[0,10]",
        "--checkpoint-seconds",
        "0.05",
        "--chunk",
        "1e5",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "mcsec", *words, *options],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
    )  # fmt: skip
    try:
        deadline = time.monotonic() + 180
        while (
            not (in_tmp / "results.nc").exists()
            and process.poll() is None
            and time.monotonic() < deadline
        ):
            time.sleep(0.05)
        time.sleep(0.5)
        os.killpg(process.pid, number)  # The whole group, as a terminal or a batch system does.
        _, messages = process.communicate(timeout=120)
    finally:
        process.kill()
    if name != "SIGKILL":
        assert process.returncode == 128 + number
        assert "same command" in messages
        assert "Traceback" not in messages

    partial = mcsec.load("results.nc")
    study = {"power_db": [0, 10], "draws": int(partial.draws[0])}
    assert partial.complete == 0
    assert_same_numbers(partial, mcsec.run(study))
    study["draws"] += 123_456
    finished = mcsec.run(study, output="results.nc")
    assert finished.complete == 1
    assert_same_numbers(finished, mcsec.run(study))
    assert [path.name for path in in_tmp.iterdir()] == ["results.nc"]
