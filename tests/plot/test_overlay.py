"""Several results on one figure."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from numpy.testing import assert_array_equal

from mcsec import McsecWarning, plot
from tests.plot.reading import assert_fits, curves, legend_of, with_study, words


def joined(parts, dim):
    return xr.concat(parts, dim, data_vars="all", coords="all", join="outer")


@pytest.mark.parametrize("kind", ["cdf", "outage"])  # The rate's is the outage's code.
def test_labels_share_one_legend(powers, kind):
    cells = powers.sel(target_rate=1, power_db=0 if kind == "cdf" else [-5, 0])
    ax = getattr(plot, kind)(cells, label="_first")
    getattr(plot, kind)(cells, ax=ax, label="$5 or $6")
    assert legend_of(ax) == ["_first", r"\$5 or \$6"]
    assert_fits(ax.figure, ax.get_legend())


def test_results_without_labels_are_named_by_what_differs(powers):
    ax = plt.subplots()[1]
    ax.plot([0, 10], [1, 2], label="theory")
    plot.rate(powers, ax=ax)
    plot.rate(powers.assign_coords(antennas=8), ax=ax)
    assert legend_of(ax) == ["$N$ = 4", "$N$ = 8", "theory"]
    assert ax.get_legend_handles_labels()[1] == ["theory", "$N$ = 4", "$N$ = 8"]

    ax.clear()
    reseeded = with_study(powers, seed=1)
    for results in (powers, reseeded, reseeded):
        plot.rate(results, ax=ax)
    assert legend_of(ax) == ["seed = 0", "seed = 1, Result 2", "seed = 1, Result 3"]


def test_a_key_left_out_counts_as_its_default(powers):
    ax = plot.rate(powers)
    plot.rate(powers.assign_coords(eavesdroppers=3), ax=ax)
    assert legend_of(ax) == ["1 eavesdropper", "3 eavesdroppers"]


def test_a_mean_and_a_quantile_are_each_named(powers):
    ax = plot.rate(powers.sel(probability=0.1))
    plot.rate(powers, ax=ax)
    assert [text.split()[0] for text in legend_of(ax)] == ["10%", "Mean"]
    assert ax.get_ylabel() == "Secrecy rate (bit/s/Hz)"
    assert ax.get_ylim()[1] > powers.rate_mean.max()


def test_the_same_sweep_keeps_its_colours(sweeps):
    ax = plot.rate(sweeps.sel(eps_e=0.1, gain_e_db=0), label="A")
    plot.rate(sweeps.sel(eps_e=0.6, gain_e_db=0), ax=ax, label="B")
    first, second = (curves(ax)[rf"{name}, $\varepsilon_r$ = 0.5"] for name in "AB")
    assert first.get_color() == second.get_color()
    assert first.get_linestyle() != second.get_linestyle()
    assert legend_of(ax)[3:] == ["A", "B"]


def test_a_further_result_holds_the_same_value(powers, sweeps):
    ax = plot.cdf(powers.sel(power_db=10), label="A")
    plot.cdf(sweeps.sel(eps_e=0.1, gain_e_db=0), ax=ax, label="B")
    assert "$P$ = 10 dB" in words(ax)
    assert "$P$ = 5 dB" not in words(ax)


def test_names_along_x_keep_their_places(studies):
    schemes = studies["schemes"]
    ax = plot.rate(schemes.sel(scheme=["zf", "mrt"]))
    plot.rate(schemes.sel(scheme=["robust", "zf"]), ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["ZF", "MRT", "Robust"]
    assert_array_equal(ax.lines[1].get_xdata(), [2, 0])


def test_another_key_along_x_is_warned_of(powers, sweeps):
    ax = plot.rate(powers)
    with pytest.warns(McsecWarning, match="power_db along x, and now eps_r"):
        plot.rate(sweeps, x="eps_r", ax=ax)


def test_the_cdf_of_joined_results_is_whole(powers, sweeps):
    parts = [powers.sel(power_db=30), sweeps.isel(power_db=0, eps_r=1, eps_e=0, gain_e_db=0)]
    ax = plot.cdf(joined(parts, "run"))
    for line, part in zip(ax.lines, parts, strict=True):
        assert_array_equal(np.interp(part.rate[1:], *line.get_data()), part.cdf[1:])
        assert ax.get_xlim()[1] > part.rate[part.cdf < 1].max()
    assert "$P$ = 30 dB" in legend_of(ax)[0]


def test_joined_sweeps_have_no_gaps(powers, sweeps):
    parts = [powers, sweeps.isel(eps_r=1, eps_e=0, gain_e_db=0)]
    ax = plot.rate(joined(parts, "run").assign_coords(run=["a", "b"]))
    for line, part in zip(ax.lines, parts, strict=True):
        assert_array_equal(line.get_ydata(), part.rate_mean.sortby("power_db"))
