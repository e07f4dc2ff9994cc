import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mcsec
from mcsec.engine.scheduling.schedule import Schedule
from tests.oracles import EXAMPLE_1, EXAMPLE_2


@pytest.mark.slow
def test_from_init_to_figures_and_export(command, in_tmp):
    assert command("init", "first.toml")[0] == 0
    code, table, messages = command(
        "run", "first.toml", "--set", "draws=2e3", "--set", "power_db=[0,30]"
    )
    assert code == 0
    results = mcsec.load("first.nc")
    rows = [line.split() for line in table.splitlines()[1:7]]
    assert [row[:2] for row in rows] == [[n, p] for n in "248" for p in ("0", "30")]
    means = [float(row[2].split("(")[0]) for row in rows]
    np.testing.assert_allclose(means, results.rate_mean.values.ravel(), atol=5e-4)
    assert rows[-1][-2:] == ["<", "1.8e-03"]
    assert 'estimator = "rare"' in messages

    code, shown, _ = command("show", "first.nc")
    assert shown.startswith(table)
    assert "jax_version" in shown
    assert command("plot", "first.nc", "outage", "-o", "o.pdf", "--sel", "antennas=2")[0] == 0
    assert command("export", "first.nc", "-o", "t.csv")[0] == 0
    written = {
        "first.toml",
        "first.nc",
        "first-cdf.png",
        "first-outage.png",
        "first-rate.png",
        "o.pdf",
        "t.csv",
    }
    assert {path.name for path in in_tmp.iterdir()} == written


def test_quiet_and_no_plots(command, in_tmp):
    assert command("run", "--set", "draws=10", "--quiet", "--no-plots", "--chunk", "1e3") == (
        0,
        "",
        "",
    )
    assert [path.name for path in in_tmp.iterdir()] == ["results.nc"]


@pytest.mark.parametrize("has_draws", [False, True])
def test_a_stopped_run_says_saved_only_if_it_saved(command, in_tmp, monkeypatch, has_draws):
    words = ["run", "--no-plots", "--quiet", "--chunk", "100", "--set"]
    command(*words, "draws=100")
    step = "add" if has_draws else "next_task"
    original = getattr(Schedule, step)

    def then_stop(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return original(*arguments)

    monkeypatch.setattr(Schedule, step, then_stop)
    monkeypatch.setattr(os, "_exit", sys.exit)
    code, _, messages = command(*words, "draws=1000")
    assert code == 128 + signal.SIGTERM
    assert (
        ("saved in results.nc" in messages)
        == has_draws
        == (mcsec.load("results.nc").draws > 100).all()
    )


@pytest.mark.slow
def test_labels_and_metrics_from_the_command_line(command, in_tmp):
    (in_tmp / "mine.py").write_text("def mixed(h_r, h_e, mix):\n    return h_r - mix * h_e\n")
    schemes = 'scheme={"1e3"="robust", "=a, [b]"={function="mine.py:mixed", mix=0.5}}'
    changes = [schemes, "metrics=rate_e", "power_db=10", "draws=500", "keep=2"]
    code, table, _ = command("run", "--no-plots", *(f"--set={change}" for change in changes))
    assert code == 0
    assert all(text in table for text in ("1e3 ", "=a, [b] ", "rate_e in bit/s/Hz"))
    assert command("show", "results.nc")[1].startswith(table)
    assert command("export", "results.nc", "-o", "a.csv")[0] == 0
    rows = pd.read_csv("a.csv", dtype={"scheme": str})[::3]
    assert list(rows.scheme) == ["1e3", "'=a, [b]"]
    np.testing.assert_allclose(rows.rate_e_mean, mcsec.load("results.nc").rate_e_mean)


def test_the_table_marks_the_cap(command):
    words = ["--set", "relative_error=0.1", "--set", "draws=1e4", "--set", "power_db=[-10,30]"]
    _, table, messages = command("run", *words, "--no-plots")
    assert [line.count("*") for line in table.splitlines()[1:3]] == [0, 3]
    assert "reached the cap" in messages


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "--set", "antenas=4"], "Did you mean antennas?"),
        (["run", "--set", "antennas"], "KEY=VALUE"),
        (["run", "-o", "mine.txt"], "--overwrite"),
        (["run", "mine.txt", "-o", "mine.txt", "--overwrite"], "the study itself"),
        (["run", "--scheduler", "nonsense://"], "No Dask scheduler"),
        (["run", "-o", "table.csv"], "-o table.nc, and then: mcsec export table.nc -o table.csv"),
        (["run", "-o", "new/my t.MAT"], "mcsec export 'new/my t.nc' -o 'new/my t.MAT'"),
        *((["run", "-o", f"a.{end}"], "mcsec plot a.nc") for end in ("png", "PDF", "svg", "eps")),
        (["export", "absent.nc", "-o", "a.png"], "mcsec plot FILE.nc"),
        (["plot", "absent.nc", "rate", "-o", "a.csv"], "mcsec export FILE.nc"),
        (["plot", "a.nc", "b.nc"], "no figure 'b.nc'"),
        (["plot", "a.nc", "./a.nc", "rate"], "given twice"),
        (["plot", "a.nc", "b.nc", "rate", "--label", "A"], "once for each file"),
        (["solve", "--h-r=1", "--h-e=1", "--power-db=0", "--eps=1", "--eps-r=0"], "either --eps"),
        (["show", "mine.txt"], "not an mcsec result"),
        (["init", "mine.txt"], "already exists"),
        (["solve", "--h-r=[1,2]", "--h-e=[1]", "--power-db", "0"], "same number of antennas"),
    ],
)
def test_bad_input_gets_one_message(command, in_tmp, words, message):
    (in_tmp / "mine.txt").write_text("seed = 1")
    code, output, messages = command(*words)
    assert (code, output, len(messages.splitlines())) == (2, "", 1)
    assert message in messages
    assert (in_tmp / "mine.txt").read_text() == "seed = 1"
    assert [path.name for path in in_tmp.iterdir()] == ["mine.txt"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two results of one name, with different sweeps."""
    folder = tmp_path_factory.mktemp("stored")
    for name, powers in [("_old", [0, 10, 20]), ("$new$", [0, 5])]:
        study = {"power_db": powers, "eps": [0.1, 0.2, 0.3], "draws": 300, "keep": 2}
        mcsec.run(study, output=folder / name / "a.nc", progress=False)
    return folder / "_old" / "a.nc", folder / "$new$" / "a.nc"


@pytest.mark.parametrize("kind", ["outage", "map", "curve --variable rate_std"])
@pytest.mark.slow
def test_several_files_are_labelled_by_name(command, in_tmp, stored, kind):
    words = ["--sel", "eps=0.1,0.3", "-o", "a.svg"]
    assert command("plot", *stored, *kind.split(), *words)[0] == 0
    texts = re.findall("<!-- (.*) -->", (in_tmp / "a.svg").read_text(encoding="utf-8"))
    assert {"_old/a", "$new$/a"} <= set(texts)
    assert any(text.endswith("0.3") for text in texts)
    assert r"$\varepsilon$ = 0.2" not in texts


@pytest.mark.slow
def test_stored_results_need_no_jax(in_tmp, stored):
    script = f"""
import sys
from mcsec.cli.app import app
for words in (["show"], ["export", "-o", "a.csv"], ["plot", "rate", "--sel=eps=0.1", "-oa.png"]):
    assert "matplotlib" not in sys.modules
    app([words[0], {str(stored[0])!r}, *words[1:]], standalone_mode=False)
assert not {{"jax", "dask.array", "matplotlib.pyplot"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert {path.name for path in in_tmp.iterdir()} == {"a.csv", "a.png"}


@pytest.mark.slow
def test_solve_prints_the_papers_steps(command):
    np.save("column.npy", EXAMPLE_1[1][:, None])
    matlab = "; ".join(f"{z.real} + {z.imag}i".replace("+ -", "- ") for z in EXAMPLE_1[0])
    words = [
        "solve",
        f"--h-r=[{matlab}]",
        "--h-e=column.npy",
        "--eps-r",
        0.01,
        "--eps-e",
        0.01,
        "--power-db",
        5,
    ]
    text = command(*words)[1]
    assert all(
        part in text for part in ("0.00566687", "second condition", "47.9159", "3.116244977")
    )
    assert command(*words[:3], "--eps", 0.01, *words[-2:])[1] == text
    steps = json.loads(command(*words, "--json")[1])
    assert steps["positive"] is True
    assert (steps["rate"], steps["z"]) == pytest.approx((3.11624498, 0.9269686), abs=5e-8)
    assert np.shape(steps["eigenvalues"]) == (6, 2)


@pytest.mark.slow
def test_solve_with_no_secrecy_or_no_eavesdropper(command):
    errors = ["--eps", 0.05, "--power-db", 5]
    assert (
        "neither" in command("solve", f"--h-r={EXAMPLE_2[0]}", f"--h-e={EXAMPLE_2[1]}", *errors)[1]
    )
    assert (
        json.loads(command("solve", "--h-r=1,2,3,4", "--h-e=0,0,0,0", *errors, "--json")[1])["d"]
        is None
    )


def test_help_does_not_import_jax():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mcsec", "--help"],
        capture_output=True,
        text=True,
    )
    assert "export" in ran.stdout
    assert not {"jax", "matplotlib", "dask"} & {
        line.split("|")[-1].strip() for line in ran.stderr.splitlines()
    }
