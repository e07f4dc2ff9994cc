"""Further arrays that go with the channels, draw by draw."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning

DRAWS = 9
H = np.exp(1j * np.arange(2.0 * DRAWS)).reshape(DRAWS, 2)


def with_links(missing="error", h=H, **links):
    return open_pairs(h, -h, antenna_axis=-1, missing=missing, links=links)


def read_link(source):
    with with_links(x=source) as pairs:
        values = pairs.read_links(0, DRAWS)["x"]
        [link] = pairs.links.values()
        assert (link.draw_shape, link.dtype) == (values.shape[1:], values.dtype.type)
        assert values.dtype in (np.float64, np.complex128)
        assert_array_equal(pairs.read_links(3, 7)["x"], values[3:7], strict=True)
    return values


@pytest.mark.parametrize("shape", [(2,), (1, 3), (5, 4, 2)])
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_links_keep_their_shape_and_type(channels, save_v73, small_batches, shape, part):
    link = part(channels(DRAWS, *shape))
    np.save("a.npy", link)
    np.save("twice.npy", np.asfortranarray(np.stack([-link, link], axis=1)))
    scipy.io.savemat("a.mat", {"s": {"via": link}, "H": H})
    with h5py.File("a.h5", "w") as file:
        file["via"] = link
    for number, draw in enumerate(link):
        np.save(f"draw{number}.npy", draw)
    sources = link, link.tolist(), Path("a.npy"), "twice.npy[:, 1]", "a.mat:s.via", "a.h5"
    for source in (*sources, "draw*.npy"):
        assert_array_equal(read_link(source), link, strict=True)


def test_vectors_from_matlab_and_tables_are_a_number_for_each_draw():
    x = np.sin(np.arange(1.0, DRAWS + 1))
    cells = np.empty(DRAWS, object)
    cells[:] = [np.array([[value, 1, 2]]) for value in x]
    scipy.io.savemat("a.mat", {"row": x[None], "column": x[:, None], "cells": cells})
    np.savetxt("column.csv", x)
    np.savetxt("row.csv", x[None])
    for source in (x, "a.mat:row", "a.mat:column", "column.csv", "row.csv", "a.mat:cells[:, :, 0]"):
        assert_array_equal(read_link(source), x, strict=True)
    assert read_link("a.mat:cells").shape == (DRAWS, 3)
    assert read_link("a.mat:column[:, 0, None]").shape == read_link(x[:, None]).shape == (DRAWS, 1)
    assert_array_equal(read_link("a.mat:row[0, None, :4]"), np.tile(x[:4], (DRAWS, 1)))
    with pytest.raises(InputError, match=r"4 draws.*\[0, None\]"):
        read_link("a.mat:row[:, :4]")


def test_one_draw_goes_with_all_and_whole_numbers_become_floats():
    fixed = np.arange(6).reshape(1, 2, 3)
    assert_array_equal(read_link(fixed), np.tile(1.0 * fixed, (DRAWS, 1, 1)), strict=True)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (np.ones((8, 3)), r"holds 8 draws.*channels hold 9.*\[:8\]"),
        (np.ones((4, 3, DRAWS)), r"link_draw_axis = \{ via = 2 \}"),
        ([[0, 0]] * 7 + [[0, np.nan]] * 2, r"index \[7, 1\] is NaN"),
        ([0] * 8 + [np.inf], r"index \[8\] is infinite"),
        ("gone.npy", "doesn't exist"),
        (["a"] * DRAWS, "text"),
    ],
)
def test_faults_name_the_link(small_batches, link, message):
    with pytest.raises(InputError, match=rf"links\.via.*{message}"):
        with_links(via=link)


def first_link(h, links, antenna_axis=-1, axis=None):
    keys = {"antenna_axis": antenna_axis, "missing": "error", "link_draw_axis": axis}
    with open_pairs(h, h, links=links, **keys) as pairs:
        return next(iter(pairs.read_links(0, pairs.count).values()))


def test_draws_may_be_on_any_axis(channels):
    via = channels(DRAWS, 5, 3)
    last = np.moveaxis(via, 0, -1)
    scipy.io.savemat("a.mat", {"via": last, "feed": via[0]})
    named = xr.DataArray(via, dims=("draw", "x", "y")).transpose("x", "draw", "y")
    for found in (
        first_link(H, {"via": last}, axis=-1),
        first_link(H, {"via": "a.mat:via", "feed": "a.mat:feed[None]"}, axis=-1),
        first_link(H, {"via": via.swapaxes(0, 1), "other": via}, axis={"via": 1}),
        first_link(H, {"via": named}),
        first_link(H.T, {"via": "a.mat:via"}, antenna_axis=0),  # As the channels have them.
        first_link(H.T, {"via": via}, antenna_axis=0),
    ):
        assert_array_equal(found, via, strict=True)
    with pytest.raises(InputError, match=r"link_draw_axis is 3 for links\.via, but shape"):
        first_link(H, {"via": via}, axis=3)


@pytest.mark.parametrize(
    ("h", "shape", "axis", "reading"),
    [
        (H, (DRAWS, DRAWS), None, "9 draws on axis 0, .* set link_draw_axis = { via = 1 }"),
        (H, (1, 3, DRAWS), None, "one draw, but the draws could be on axis 2"),
        (H, (DRAWS, 1), -1, "one draw, but the draws could be on axis 0"),
        (H[0], (4, 50), None, "4 draws on axis 0, but the draws could be on axis 1"),
    ],
)
def test_a_choice_between_two_axes_is_told(channels, h, shape, axis, reading):
    via = channels(*shape)
    with pytest.warns(McsecWarning, match=rf"links\.via: .* {reading}"):
        guessed = first_link(h, {"via": via}, axis=axis)
    assert_array_equal(guessed, first_link(h, {"via": via}, axis={"via": axis or 0}), strict=True)


def test_beside_one_draw_of_the_channels_the_links_decide(channels):
    via, fixed = channels(50, 4), channels(1, 4, 64)
    assert_array_equal(first_link(H[:1], {"via": via, "feed": fixed}), via)
    assert_array_equal(first_link(H[:1].T, {"via": via.T}, antenna_axis=0), via)
    assert_array_equal(first_link(None, {"via": via}), via)
    with pytest.raises(InputError, match=r"links\.short holds 40 draws.* links\.via holds 50"):
        first_link(H[:1], {"short": via[:40], "via": via})


def test_a_skipped_draw_is_skipped_everywhere(channels, small_batches):
    h, via, distance = channels(200, 2), channels(200, 3, 2), np.arange(200.0)
    h[[0, 90], 1], via[20:60, 2, 1], distance[[90, 199]] = np.nan, np.nan, np.inf
    kept = np.setdiff1d(np.arange(200), [0, *range(20, 60), 90, 199])
    with pytest.warns(McsecWarning, match="43 of 200"):
        pairs = with_links("skip", h, via=via, distance=distance)
    for start, stop in [(150, 157), (0, 157), (18, 20), (19, 80), (157, 157)]:
        assert_array_equal(pairs.read(start, stop)[0], h[kept[start:stop]])
        links = pairs.read_links(start, stop)
        assert_array_equal(links["via"], via[kept[start:stop]])
        assert_array_equal(links["distance"], kept[start:stop])
    assert pairs.digest == with_links(h=h[kept], distance=kept, via=via[kept]).digest


def test_the_digest_tells_links_apart():
    x = np.arange(4.0 * DRAWS).reshape(DRAWS, 4)
    choices = [{}, {"a": x}, {"b": x}, {"a": x + 1}, {"a": x + 0j}, {"a": x.reshape(-1, 2, 2)}]
    choices += [{"a": x, "b": -x}, {"a": -x, "b": x}]
    assert len({with_links(**links).digest for links in choices}) == len(choices)


def test_links_are_described():
    assert with_links(via=H, gain=[2]).description()[4:] == [
        "links.via: a complex array of shape (2,), in each of 9 draws",
        "links.gain: a real number, the same in every draw",
    ]


def test_a_file_lost_from_a_link_warns(channels):
    for name in ("h1", "h2", "h4", "via1", "via3", "via4"):
        np.save(name, channels(2))
    with pytest.warns(McsecWarning, match=r"links\.via.*'2' in one where it is '3'"):
        open_pairs(
            "h*.npy", channels(3, 2), antenna_axis=-1, missing="error", links={"via": "via*.npy"}
        ).close()
