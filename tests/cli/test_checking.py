"""`mcsec check`, as its owner sees it."""

from types import SimpleNamespace

import pytest

from mcsec.api import selfcheck
from mcsec.api.kinds import STUDIES


@pytest.fixture(autouse=True)
def barely_timed(monkeypatch):
    monkeypatch.setattr(selfcheck, "_TIMED_SECONDS", 0)


@pytest.mark.slow
def test_every_kind_passes(command):
    code, output, _ = command("check")
    assert code == 0, output
    assert all(f"\nok     {kind} " in output for kind in STUDIES)
    assert "solves/s" in output


def test_it_goes_on_past_a_crash_and_a_wrong_answer(command, monkeypatch):
    def crash():
        raise RuntimeError("No kernel image")

    calls = {"one crash": crash, "one error": lambda: [0.0, -1e-3], "one good": lambda: [0.0]}
    monkeypatch.setattr(selfcheck, "_CALLS", calls)
    code, output, _ = command("check", "--only", "one", "--device", "CPU:0")
    assert code == 1
    assert "FAILED one crash\n       RuntimeError: No kernel image\nFAILED one error" in output
    assert "\nok     one good" in output
    assert "1 passed, 2 failed" in output
    assert "jaxlib" in output


def test_another_device_is_timed_beside_the_cpu(monkeypatch):
    results = SimpleNamespace(attrs={"audit_max_error": 3e-4})
    speeds = {"gpu": 9.0, "cpu": 3.0}
    monkeypatch.setattr(selfcheck, "_run", lambda *_: results)
    monkeypatch.setattr(selfcheck, "_timed", lambda _, on: (speeds[on[0].platform], results))
    monkeypatch.setattr(selfcheck.KnownRate, "error", lambda *_: 1e-6)
    [found] = selfcheck.findings([SimpleNamespace(platform="gpu")], ["bracket, float32"])
    assert (found.solves_per_second, found.cpu_solves_per_second) == (9, 3)
    assert (found.error, found.passed) == (3e-4, False)  # The worst draw counts, not the mean.


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--device", "abacus", "no device 'abacus'"),
        ("--device", "cpu:99", "only cpu:0"),
        ("--only", "abacus", "No check is named like"),
    ],
)
def test_bad_options_are_refused(command, option, value, message):
    code, _, errors = command("check", option, value)
    assert code == 2
    assert message in errors
