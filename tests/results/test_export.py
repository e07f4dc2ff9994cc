import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

import mcsec
from mcsec.results.export import export


@pytest.fixture(scope="module")
def results():
    study = {"power_db": [10, -5], "eps": [0.1, 1 / 3, 0.2], "draws": 300, "keep": 2}
    return mcsec.run(study, progress=False)


def table_of(results, folder, **options):
    export(results, folder / "a.csv", **options)
    # Older pandas reads the last digit loosely.
    table = pd.read_csv(folder / "a.csv")
    exact = dict.fromkeys(table.select_dtypes(float), float)
    return pd.read_csv(folder / "a.csv", converters=exact)


def test_csv_has_a_row_per_cell_and_target(results, tmp_path):
    table = table_of(results, tmp_path)
    assert list(table)[:4] == ["power_db", "eps", "target_rate", "draws"]
    assert_array_equal(table.eps, np.tile(np.repeat(results.eps.values, 3), 2))
    for name in ("outage", "outage_low", "outage_high"):
        assert_array_equal(table[name], results[name].values.ravel())
    assert_array_equal(table.rate_mean[::3], results.rate_mean.values.ravel())
    median = results.rate_quantile.sel(probability=0.5)
    assert_array_equal(table["rate_quantile_0.5"][::3], median.values.ravel())
    assert set(table.scheme) == {"robust"}


def test_csv_of_the_cdf(results, tmp_path):
    table = table_of(results, tmp_path, cdf=True)
    assert list(table) == ["power_db", "eps", "rate", "cdf"]
    assert_array_equal(table.cdf, results.cdf.values.ravel())
    assert_array_equal(table.rate, np.tile(results.rate, 6))


def test_csv_of_a_selection(results, tmp_path):
    cell = results.isel(power_db=1, eps=0, target_rate=2, probability=0, draw=0, rate=3)
    (row,) = table_of(cell, tmp_path).itertuples()
    assert (row.power_db, row.target_rate, row.outage) == (-5, 2, cell.outage)
    assert table_of(cell, tmp_path, cdf=True).cdf.tolist() == [cell.cdf]


def test_csv_has_no_formulas_or_empty_fields(results, tmp_path):
    named = results.assign(rate_std=results.rate_std * np.nan).expand_dims({"@site": ["=1+1", "b"]})
    table = table_of(named, tmp_path)
    assert set(table["'@site"]) == {"'=1+1", "b"}
    assert table.power_db.min() == -5
    assert ",nan," in (tmp_path / "a.csv").read_text()


def test_mat_holds_everything(results, tmp_path):
    export(results, tmp_path / "a.mat")
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    for name, variable in results.variables.items():
        assert_array_equal(stored[name], variable.values)
        assert tuple(np.ravel(stored["dims"][name])) == variable.dims
        assert stored["units"][name] == variable.attrs["units"]
    assert stored["h_r"].dtype == complex
    assert stored["draws"].dtype == float
    assert stored["attrs"].keys() == results.attrs.keys()
    assert json.loads(stored["attrs"]["study"])["keep"] == 2


def test_mat_takes_what_users_add_and_says_what_it_renames(results, tmp_path):
    names = ["2 × rate", "dims", "end", "a-b", "a_b"]
    added = results.assign({name: ((), number) for number, name in enumerate(names)})
    changes = "'dims' is dims_2, 'end' is end_2, '2 × rate' is x2___rate, 'a-b' is a_b_2."
    with pytest.warns(mcsec.McsecWarning, match=f"In the file, {changes}$"):
        export(added.expand_dims(site=["a", "Zürich"]), tmp_path / "a.mat")
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert list(stored["site"]) == ["a", "Zürich"]
    renamed = ["x2___rate", "dims_2", "end_2", "a_b_2", "a_b"]
    assert [stored[name][0] for name in renamed] == [0, 1, 2, 3, 4]


def test_refusals(results, tmp_path):
    with pytest.raises(mcsec.InputError, match=r"\.csv or \.mat"):
        export(results, tmp_path / "a.xlsx")
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(mcsec.InputError, match="is a folder"):
        export(results, tmp_path / "a.csv")
    assert len(list(tmp_path.iterdir())) == 1
