import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mcsec.errors import InputError, McsecWarning

H = np.random.default_rng(3).normal(size=(6, 4)).round(12).view(complex)
NAMES = ["re0", "im0", "re1", "im1"]
TABLE = [NAMES, *H.view(float).tolist()]


def save_book(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")


def test_sheet_with_title_dates_and_notes(read):
    rows = [[None, datetime(2025, 3, 1 + n), *row, "a,\tb\nc"] for n, row in enumerate(TABLE[1:])]
    save_book(data=[["Run 3"], [], [None, "when", *NAMES, "note"], *rows], notes=[["Indoors"]])
    for name in ("a.xlsx", "a.xlsx:data", "a.xlsx:h", "a.xlsx:data/h"):
        assert_array_equal(read(name), H)


def test_several_sheets(read):
    save_book(bob=TABLE, eve=[[str(entry) for entry in row] for row in (-H).tolist()])
    assert_array_equal(read("a.xlsx:eve"), -H)
    with pytest.raises(InputError, match=r"bob \(6, 2\), eve \(6, 2\)"):
        read("a.xlsx")
    save_book(real=H.real.tolist(), imag=H.imag.tolist())
    assert_array_equal(read("a.xlsx"), H)
    save_book(run1=TABLE, run2=TABLE)
    assert_array_equal(read("a.xlsx:run*"), np.vstack([H, H]))


def test_totals_and_formulas(read):
    save_book(data=[*TABLE, H.view(float).sum(axis=0).tolist()])
    with pytest.warns(McsecWarning, match="left out line 8"):
        assert_array_equal(read("a.xlsx"), H)
    save_book(data=[*TABLE, ["=A2*2"] * 4])
    with pytest.raises(InputError, match="A8 is a formula with no saved value"):
        read("a.xlsx")


def test_parquet_columns_of_every_kind(read):
    frame = pd.DataFrame(TABLE[1:], columns=NAMES, index=[5.5, 3, 9, 1, 2, 0])
    frame.assign(site="a", when=pd.Timestamp("2025-03-01"), ok=True).to_parquet("plain.parquet")
    pd.DataFrame({"h_real": list(H.real), "h_imag": list(H.imag)}).to_parquet("lists.parquet")
    structs = [[{"re": z.real, "im": z.imag} for z in row] for row in H]
    pd.DataFrame({"h": structs}).to_parquet("structs.parquet")
    pd.DataFrame(H.astype(str), columns=["h0", "h1"]).to_parquet("text.parquet")
    for name in ("plain", "lists", "structs", "text"):
        assert_array_equal(read(f"{name}.parquet"), H)
    frame.iloc[2, 3] = None
    frame.to_parquet("gap.parquet")
    with pytest.raises(InputError, match=r"index \[2, 1\] \(row 3\)"):
        read("gap.parquet")


def test_parquet_without_its_extra(read, monkeypatch):
    pd.DataFrame({"h0": [1.0]}).to_parquet("a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"install \"\.\[parquet\]"):
        read("a.parquet")
