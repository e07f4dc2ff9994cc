"""Users' labels, metrics and links, in the table, the exports and the file."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rich.cells import cell_len
from scipy.io import loadmat

from mcsec.cli.table import print_provenance, print_summary
from mcsec.results.export import export
from mcsec.results.file import load, read_result, write_result

LABELS = ["2 bits", "=1+1", "[bold]x", "1e3", 'a, "b"', "Zürich 結果", "📡", "nan", "x\n\x1b[2J"]
STORED, TALLY = read_result(Path(__file__).parents[1] / "data" / "format-1.nc", with_tally=True)


@pytest.fixture
def results():
    """One stored cell under each label, with two metrics, and kept links of several shapes."""
    cell = STORED.drop_dims(["draw", "antenna"]).drop_vars("scheme", errors="ignore")
    cell = cell.isel(dict.fromkeys(cell.draws.dims, 0), missing_dims="ignore")
    cells = cell.isel(target_rate=[0]).expand_dims(scheme=np.array(LABELS))
    margin = np.append(np.nan, -2.5e9 * np.arange(1, len(LABELS)))
    return (
        cells.assign(
            rate_r_mean=cells.rate_mean.copy(data=np.full(len(LABELS), 3.25)).assign_attrs(
                units="bit/s/Hz"
            ),
            rate_r_stderr=("scheme", np.full(len(LABELS), 0.012)),
            margin_mean=("scheme", margin),
            margin_stderr=("scheme", margin * -1e-3),
            via=(("draw", "via_0", "via_1"), np.full((2, 3, 5), 1j)),
            sample_gain_real=("draw", [1.0, 2.0]),
            sample_gain_imag=("draw", [3.0, 4.0]),
        )
        .assign_coords(via_0=range(3), via_1=range(5))
        .assign_attrs(
            metrics=json.dumps(["rate_r", "margin"]),
            study=json.dumps(
                json.loads(STORED.study) | {"scheme": dict.fromkeys(LABELS, "robust")}
            ),
        )
    )


def test_the_table_shows_labels_as_they_are_and_metrics_with_their_errors(
    results, capsys, monkeypatch
):
    monkeypatch.setattr("mcsec.cli.table.line_width", lambda: 120)
    print_summary(results)
    print_provenance(results)
    text = capsys.readouterr().out
    header, *rows = text.splitlines()[: len(LABELS) + 1]
    assert header.split()[-2:] == ["rate_r", "margin"]
    for row, label in zip(rows, [*LABELS[:-1], r"x\n\x1b[2J"], strict=True):
        assert row.lstrip().startswith(label + " ")
        assert cell_len(row) == len(header)
    assert rows[0].split()[-2:] == ["3.250(12)", "-"]
    assert rows[1].split()[-1] == "-2.5000(25)e+09"
    assert "rate_r in bit/s/Hz" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("cdf", [False, True])
def test_labels_stay_text_in_csv(results, tmp_path, cdf):
    export(results, tmp_path / "a.csv", cdf=cdf)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(dict.fromkeys(row["scheme"] for row in rows)) == ["2 bits", "'=1+1", *LABELS[2:]]
    assert b'\n"1e3",' in (tmp_path / "a.csv").read_bytes()
    if not cdf:
        np.testing.assert_array_equal(
            [float(row["margin_mean"]) for row in rows], results.margin_mean
        )
        assert not {"via", "via_0", "sample_gain_real"} & rows[0].keys()


def test_the_file_and_matlab_get_everything_back(results, tmp_path):
    write_result(tmp_path / "a.nc", results, TALLY)
    xr.testing.assert_identical(load(tmp_path / "a.nc"), results)
    assert xr.load_dataset(tmp_path / "a.nc", engine="netcdf4").scheme.values.tolist() == LABELS
    export(results, tmp_path / "a.mat")
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert list(stored["scheme"]) == LABELS
    for name in ("via", "margin_mean", "sample_gain_real"):
        np.testing.assert_array_equal(stored[name], results[name])


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_the_labels(results, tmp_path):
    results.margin_mean.attrs["long_name"] = "Mean of η"
    export(results, tmp_path / "a.mat")
    script = "load a.mat; printf('%s|', scheme{:}, long_name.margin_mean, units.rate_r_mean)"
    done = subprocess.run(
        ["octave-cli", "-qfH", "--eval", script], cwd=tmp_path, capture_output=True
    )
    assert done.stdout.decode(errors="replace").split("|")[:-1] == [
        *LABELS,
        "Mean of η",
        "bit/s/Hz",
    ]
