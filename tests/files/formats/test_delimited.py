from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning
from tests.files.fixtures import read_both

H = [[1.5 + 2j, -0.25 - 4j], [3 - 1j, 0.001 - 0.002j]]
PARTS = "1.5,2,-0.25,-4\n3,-1,0.001,-0.002\n"
CLEAN = "1.5+2i,-0.25-4i\n3-1i,0.001-0.002i\n"


def saved(text, name="h.csv", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ",\t"),
        CLEAN.replace(",", " ").replace("\n", ";\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("-", "\u2212"),
        '"1,5+2i","-0,25-4i"\n"3-i","0,001-0,002i"',
        " (1.5+2j)  (-0.25+-4j)\n (3-1j)  (1e-3-2e-3j)",
        "1.5 + 2i  -0.25 - 4i\n3 - 1i   1.0000e-03 - 2.0000e-03i",
        "1.5 + j2, -0.25 - 4*I\n3 - 1im, 1D-3 - 2D-3 i",
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Lab 3; corridor, 2 antennas, 5 GHz\n\n" + CLEAN + "\n,\n# done",
        "Run 3 in the long corridor\n" + CLEAN.replace(",", " "),
        "Measured channels\n" + CLEAN.replace(",", " "),
        "# time series\n" + CLEAN.replace(",", " "),
        "Channels,\n" + CLEAN,
        "left,right\n" + CLEAN,
        "```csv\n" + CLEAN + "```\n",
        CLEAN.replace("1.5", "１．５"),
        "h10,h9\n-0.25-4i,1.5+2i\n0.001-0.002i,3-1i",
        "index,0,1\n0,1.5+2i,-0.25-4i\n1,3-1i,0.001-0.002i",
        "h0,h1\n" + CLEAN.replace("\n", "\nh0,h1\n", 1),
        "re0,im0,re1,im1\n" + PARTS,
        "Title,,,\nre,im,re,im\nV,V,V,V\n,,,\n" + PARTS,
        "# re0 im0 re1 im1\n" + PARTS,
        "Re(h1),Im(h1),Re(h2),Im(h2)\n" + PARTS,
        "h1Real,h1Imag,h2Real,h2Imag\n" + PARTS,
        "I0,Q0,I1,Q1\n" + PARTS,
        "im_0,im_1,re_0,re_1\n2,-4,1.5,-0.25\n-1,-0.002,3,0.001",
        "draw,h0,h1\n1,1.5+2i,-0.25-4i\n2,3-1i,0.001-0.002i",
        '"h0" "h1"\n"1" 1.5+2i -0.25-4i\n"2" 3-1i 0.001-0.002i',
        "2024-01-02 10:00,1.5+2i,-0.25-4i\n2024-01-02 10:01,3-1i,0.001-0.002i",
        "(1.5,2) (-0.25,-4)\n(3,-1) (1e-3,-2e-3)",
        "( 1.5, 2.0),(-0.25,-4.)\n( 3.0,-1.0),(1D-3,-2D-3)",
        '"(1.5,2)";"(-0.25,-4)"\n"(3,-1)";"(0.001,-0.002)"',
        '"at (7.5,2)",1.5+2i,-0.25-4i\n"at (8,2)",3-1i,0.001-0.002i',
        "| h0 | h1 |\n|---|---|\n|1.5+2i|-0.25-4i|\n|3-1i|0.001-0.002i|",
        "2024-03-01\n" + CLEAN + "Measured in the corridor",
        "re0,im0,re1,im1\n-,-,-,-\n" + PARTS,
        "#1,1.5+2i,-0.25-4i\n#2,3-1i,0.001-0.002i",
        "Mar 1 2025,1.5+2i,a,-0.25-4i,ok\n2 März 2025,3-1i,b,0.001-0.002i,",
        '01-Mar-2025 14:05 "east wing" 1.5+2i -0.25-4i\n02-Mar-2025 14:05 "x" 3-1i 0.001-0.002i',
        ",0,1,site\n0,1.5+2i,-0.25-4i,a\n1,3-1i,0.001-0.002i,b",
        "0,1,site\n1.5+2i,-0.25-4i,a\n3-1i,0.001-0.002i,b",
        "Run 3\nrun,h0,h1\n#A,1.5+2i,-0.25-4i\n# 2,3-1i,0.001-0.002i",
        "h0,h1,note\n1.5+2i,-0.25-4i\n3-1i,0.001-0.002i,door open",
        "a,10.0.0.1,1.5+2i,-0.25-4i\nb,10.0.0.2,3-1i,0.001-0.002i",
        "first,1.5+2i,-0.25-4i\nsecond,3-1i,0.001-0.002i",
    ],
)
def test_same_as_a_clean_file(read, text):
    assert_array_equal(read(saved(text)), H)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert_array_equal(read(saved("Kanäle\r\n" + CLEAN, encoding=encoding)), H)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"sep": ";"}])
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_pandas(read, channels, options, part):
    h = part(channels(6, 3))
    pd.DataFrame(h).to_csv("h.csv", **options)
    assert_array_equal(read("h.csv"), h)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt(read, channels, delimiter):
    h = channels(6, 3)
    np.savetxt("h.txt", h, delimiter=delimiter, header="two words here")
    assert_array_equal(read("h.txt"), h)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("re0,im0\n", "no rows of numbers"),
        ("1.5,2.o\n3,4\n", "line 1, column 2: '2.o'"),
        ("1.5,oops\n3,4\n", "line 1, column 2: 'oops'"),
        ("oops,1.5\n3,4\n", "line 1, column 1: 'oops'"),
        ("1.5,2\n3,4\noops,3\n", "line 3, column 1"),
        ("1.5,2.o\n3.5,4.o\n", "line 1, column 2"),
        ("1.5+0.5k,2i\n3.5-0.5k,4i\n", "line 1, column 1"),
        ("f,2.4,2.5\n" + "2e9,1i,2i\n" * 6, "line 1, column 1"),
        ("1.5,0.25-\n3.5,4\n", "minus sign first"),
        ("1,5;(0,25)\n", "negative number"),
        ("re0,im0,im1\n1,2,3\n", "'im1' has no matching"),
        ('rssi,data\n-40,"[1, 2, 3, 4, 5, 6]"\n', "list of numbers"),
        ('user,gains\n0,"[0.5, 1.25, 0.1]"\n', "line 2: column 'gains' holds a list of numbers"),
        ('user,h\n0,"[np.float64(0.5), np.float64(1.0)]"\n', "list of numbers"),
        ('user,h\n0,"array([[1+2j, 3],\n [4, 5]])"\n', "list of numbers"),
        ("user,h\n0,[1 2 3]\n1,[4 5 6]\n", "list of numbers"),
        ('snr,h\n0.5,"(0.5, 1, 2)"\n', "list of numbers"),
        ("[0.5, 1.25]\n[1.5, 2.25]\n", "line 1 holds a list of numbers"),
        ("1.5,2\n3\n5,6\n", "line 2 has 1 values, but line 1 has 2"),
        ("1.5,2,3\n4,,6\n", r"index \[1, 1\] \(line 2\) is NaN"),
        ("NA,NA\n4,6\n", r"index \[0, 0\]"),
        ("#N/A,1\n4,6\n", r"index \[0, 0\]"),
        ("1,234\t5,678\n", "thousands separator"),
        ("1,5;2.5\n", "has a comma, but '2.5' has a point"),
        ("0,05,1,25\n0,75,2,5\n", "decimal comma"),
        ("1 -2i 3\n", "one number or two"),
        ("1.5,(0.25)\n", "negative number"),
        ("#DIV/0!,#DIV/0!\n1.5,2\n", "line 1, column 1"),
        ("?,?\n1.5,2\n", "line 1, column 1"),
        ("1 + oops\n1 + 2i\n", "line 1"),
        ("0,1\n0.5,0.25\n", "header or a channel"),
        ("1,0.5\n2,0.25\n3,0.75\n", r"number the rows.*\[:, 1:\]"),
        ("re0,im0,re1\n1,2,3\n", "'re1' has no matching"),
        ("re0,im0\n" + PARTS, "each of the 4 columns"),
        ("re0,im0\n1+2i,3\n", "holds complex"),
        ("re,1.5,2\nim,3,4\n", "Transpose"),
        ("mag0,phase0\n1,90\n", "magnitudes and phases"),
        ("rssi,h0,h1\n-40,1,2\n-41,3,4\n", r"h \(2, 2\), rssi \(2, 1\)"),
        ("snr,h\n10,0.5\n7,0.25\n", "several variables"),
        ("1.0e-03 *\n\n1.5 2.5\n", "MATLAB's rounded display"),
    ],
)
def test_faults_and_ambiguities(read, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_first_row_is_never_taken_for_a_title(read):
    assert_array_equal(read(saved("1 - i\n2 + 3i\n")), [[1 - 1j], [2 + 3j]])
    assert_array_equal(read(saved("i,-i\n2,3\n")), [[1j, -1j], [2, 3]])


def test_an_index_settles_a_doubtful_first_column(read):
    saved("1,0.5\n2,0.25\n3,0.75\n")
    assert_array_equal(read("h.csv[:, 1:]"), [[0.5], [0.25], [0.75]])
    assert_array_equal(read("h.csv[:, :]"), [[1, 0.5], [2, 0.25], [3, 0.75]])


def test_leaving_out_the_index_column_twice_warns(read):
    with pytest.warns(McsecWarning, match="already left out"):
        read(saved("index,h0,h1\n0,0.5,1.5\n") + "[:, 1:]")


def test_both_links_in_one_file():
    saved("hr_re0,hr_im0,he_re0,he_im0\n" + PARTS)
    with open_pairs("h.csv:hr", "h.csv:he", antenna_axis=-1, missing="error") as pairs:
        assert_array_equal(np.hstack(read_both(pairs, 0, 2)), H)


def test_empty_rows_that_would_shift_the_pairing():
    saved("5,2\n,\n3,4\n7,6\n", "r.csv")
    saved("5,2\n3,4\n,\n7,6\n", "e.csv")
    with pytest.raises(InputError, match="may not line up"):
        open_pairs("r.csv", "e.csv", antenna_axis=None, missing="skip")
