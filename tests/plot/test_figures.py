import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal

from mcsec import InputError, plot
from mcsec.plot.labels import axis_label
from mcsec.study.keys import KEYS
from tests.plot.reading import assert_fits, curves, legend_of, marks, with_study, words

STUDIES = ["one cell", "zero", "tiny", "long", "four sweeps", "partial", "rare", "schemes"]
KINDS = ["rate", "map", "cdf", "outage"]
# The quick tests draw each study once, and each kind twice.
PAIRS = [
    pytest.param(study, kind, marks=[pytest.mark.slow] * (kind != KINDS[number % 4]))
    for number, study in enumerate(STUDIES)
    for kind in KINDS
]


@pytest.mark.parametrize(("study", "kind"), PAIRS)
def test_any_study_shows_its_own_numbers_clear_of_the_legend(studies, study, kind):
    results = studies[study]
    before, panels = results.copy(deep=True), np.ravel(getattr(plot, kind)(results))
    assert results.identical(before)
    if kind == "map":
        drawn = np.ma.compressed(panels[0].collections[0].get_array())
        known = [results.rate_mean, results.outage, results.outage_high]
    else:
        drawn = np.concatenate([line.get_ydata() for ax in panels for line in ax.lines])
        drawn = drawn[np.isfinite(drawn)]
        assert all(
            ax.get_ylim()[0] <= drawn.min() <= drawn.max() <= ax.get_ylim()[1] for ax in panels
        )
        known = {"cdf": [results.cdf, 0], "rate": [results.rate_mean]}.get(
            kind, [results.outage, results.outage_high]
        )
    assert drawn.size
    assert np.isin(drawn, np.concatenate([np.ravel(values) for values in known])).all()
    for legend in panels[0].figure.legends:
        assert_fits(panels[0].figure, legend)


def test_rate_is_the_sorted_mean_with_its_interval(powers):
    ax, expected = plot.rate(powers), powers.sortby("power_db")
    assert_array_equal(ax.lines[0].get_data(), [expected.power_db, expected.rate_mean])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(np.diff(bars)[:, 0], 2 * 1.96 * expected.rate_stderr, rtol=1e-4)
    assert ax.get_xlabel() == "Transmit power $P$ (dB)"
    assert ax.get_ylabel().endswith("(bit/s/Hz)")


def test_no_outage_is_an_upper_bound(powers):
    cells = powers.sel(target_rate=1).sortby("power_db")
    ax, seen = plot.outage(cells), cells.outage > 0
    assert 0 < seen.sum() < seen.size
    assert ax.get_yscale() == "log"
    assert_array_equal(ax.lines[0].get_ydata(), cells.outage.where(seen))
    assert_array_equal(marks(ax, "upper bound")[0].get_ydata(), cells.outage_high.where(~seen))
    bars = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert_array_equal(bars, [cells.outage_low[seen], cells.outage_high[seen]])
    assert ax.get_ylim()[0] < cells.outage_high.min()


def test_doubtful_outages_are_hollow_and_in_view(studies):
    cells = studies["rare"].sel(target_rate=2).sortby("power_db")
    ax = plot.outage(cells)
    (hollow,) = marks(ax, "Doubtful")
    assert_array_equal(hollow.get_ydata(), cells.outage.where(cells.outage_trusted == 0))
    assert 1e-32 < ax.get_ylim()[0] < cells.outage_high.min() < ax.get_ylim()[1] < 1e-23


def test_cdf_jumps_at_zero(sweeps):
    cell = sweeps.isel(power_db=0, eps_r=0, eps_e=1, gain_e_db=0)
    (line,) = plot.cdf(cell).lines
    assert cell.cdf[0] > 0
    assert_array_equal(line.get_data(), [[0, *cell.rate.values], [0, *cell.cdf.values]])
    assert 1 in line.get_markevery()
    tail = plot.cdf(cell, log=True)
    assert tail.get_yscale() == "log"
    assert np.nanmin(tail.lines[0].get_ydata()) == cell.cdf[0] > tail.get_ylim()[0]


def test_axes_fit_tiny_rates(studies):
    assert plot.cdf(studies["tiny"]).get_xlim()[1] < 1e-9
    assert plot.rate(studies["tiny"]).get_ylim()[1] < 1e-9


def test_sweeps_take_colour_then_style_then_panels(sweeps):
    panels = plot.rate(sweeps)
    assert [ax.get_title() for ax in panels] == ["$G_e$ = 0 dB", "$G_e$ = 3 dB"]
    lines = curves(panels[1])
    assert len({line.get_color() for line in lines.values()}) == 3
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines.values()}) == 6
    line = lines[r"$\varepsilon_r$ = 0.9, $\varepsilon_e$ = 0.6"]
    assert_array_equal(line.get_ydata(), sweeps.rate_mean.sel(eps_r=0.9, eps_e=0.6, gain_e_db=3))


def test_what_is_left_out_is_stated(studies, sweeps, caplog):
    assert "$R_0$ = 1 bit/s/Hz" in words(plot.outage(sweeps))
    assert "values" not in words(plot.rate(studies["long"]))
    assert "6 of 12 values of power_db. Choose others: .sel(power_db=[...])" in caplog.text
    assert "unfinished run; no draws in 1 of 4 cells" in words(plot.rate(studies["partial"]))
    stated = words(plot.rate(sweeps.sel(gain_e_db=3, eps_e=[0.6], target_rate=1)))
    assert "$G_e$ = 3 dB" in stated
    assert r"$\varepsilon_e$ = 0.6" in stated
    assert "R_0" not in stated


def test_map_holds_the_variable(sweeps):
    cells = sweeps.sel(eps_e=0.1, gain_e_db=0)
    ax = plot.map(cells, "positive_probability", x="eps_r", y="power_db")
    expected = cells.positive_probability.sortby("eps_r")
    assert_array_equal(ax.collections[0].get_array(), expected.transpose("power_db", "eps_r"))


def test_a_map_of_the_cdf_holds_a_rate(sweeps):
    assert "$R$ = " in words(plot.map(sweeps, "cdf", x="power_db", y="eps_r", panel="eps_e"))


def test_map_hatches_bounds_on_a_log_scale(powers):
    ax, cells = plot.map(powers), powers.sortby("power_db").transpose("target_rate", ...)
    mesh = ax.collections[0]
    assert isinstance(mesh.norm, LogNorm)
    assert_array_equal(mesh.get_array(), cells.outage.where(cells.outage > 0, cells.outage_high))
    hatched = marks(ax, "upper bound")[0].get_path()
    inside = [[hatched.contains_point((x, y)) for x in range(4)] for y in range(3)]
    assert_array_equal(inside, cells.outage == 0)


@pytest.mark.parametrize("layout", [None, "constrained", "afterwards"])
def test_users_axes_hold_several_calls(sweeps, layout):
    figure, ax = plt.subplots(layout=None if layout == "afterwards" else layout)
    cells = sweeps.sel(eps_e=0.1, gain_e_db=0)
    for eps_r in (0.1, 0.9):
        assert plot.rate(cells.sel(eps_r=eps_r), ax=ax) is ax
    if layout == "afterwards":
        figure.tight_layout()
    assert_fits(figure, ax.get_legend())
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_ylim()[1] > cells.rate_mean.max()
    assert all(rf"$\varepsilon_r$ = {eps_r}" in words(ax) for eps_r in (0.1, 0.9))


def test_users_text_is_not_mathematics(powers):
    ax = plot.rate(powers.expand_dims(site=[r"$\bad{$", "_b"]))
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.figure.legends[0].texts] == [r"\$\bad{\$", "_b"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("rate", {"x": "power"}, "x = 'power' is not a key.*power_db"),
        ("rate", {"hue": "target_rate"}, "not a key for rate_mean"),
        ("outage", {"x": "power_db", "hue": "power_db"}, "in use already.*target_rate"),
        ("cdf", {"x": "power_db"}, "whose x is rate"),
        ("map", {"variable": "mean"}, "no variable 'mean'.*rate_mean"),
        ("map", {"y": "eps_r", "hue": "eps_e"}, "hue stands for y"),
        ("rate", {"ax": [1]}, "one Matplotlib Axes"),
        ("outage", {"x": "scheme", "style": "power_db"}, "style needs lines"),
        ("curve", {}, "Name a variable.*rate_std"),
        ("curve", {"variable": "mean"}, "no variable 'mean'"),
    ],
)
def test_bad_options_leave_no_figure(powers, kind, options, message):
    with pytest.raises(InputError, match=message):
        getattr(plot, kind)(powers, **options)
    assert not plt.get_fignums()


def test_bad_datasets(powers):
    with pytest.raises(InputError, match="whole dataset"):
        plot.outage(powers.outage)
    with pytest.raises(InputError, match="no value of power_db"):
        plot.rate(powers.isel(power_db=[]))


@pytest.mark.parametrize("level", [0.01, [0.01]])
def test_a_selected_probability_draws_that_quantile(powers, level):
    ax = plot.rate(powers.sel(probability=level))
    expected = powers.rate_quantile.sel(probability=0.01).sortby("power_db")
    assert_array_equal(ax.lines[0].get_ydata(), expected)
    assert ax.get_ylabel().startswith("1% quantile")
    assert "Mean" not in words(ax)


def test_several_probabilities_are_curves(powers):
    ax = plot.rate(powers.sel(probability=[0.05, 0.5]))
    assert list(curves(ax)) == ["$p$ = 0.05", "$p$ = 0.5"]


def test_curve_draws_any_variable_or_array(sweeps):
    cells = sweeps.sel(eps_e=0.6, gain_e_db=0).sortby("eps_r")
    ax = plot.curve(cells, "positive_probability", x="eps_r", hue="power_db")
    assert_array_equal(curves(ax)["$P$ = 5 dB"].get_ydata(), cells.positive_probability[1])

    loss = cells.rate_mean.sel(eps_r=0.9) - cells.rate_mean.sel(eps_r=0.1)
    ax = plot.curve(loss.assign_attrs(long_name="Loss_$", units="bit"), label="mine")
    assert_array_equal(ax.lines[0].get_ydata(), loss)
    assert ax.get_ylim()[0] < loss.min() < 0
    assert (ax.get_ylabel(), legend_of(ax)) == (r"Loss_\$ (bit)", ["mine"])


def test_an_array_of_outages_has_no_point_at_zero(powers):
    outage = powers.outage.sel(target_rate=1).sortby("power_db")
    ax = plot.curve(outage)
    assert ax.get_yscale() == "log"
    assert_array_equal(ax.lines[0].get_ydata(), outage.where(outage > 0))
    assert "too low for a log axis" in words(ax)


def test_a_default_cdf_has_few_curves_and_says_which(sweeps, caplog):
    ax = plot.cdf(sweeps)
    assert len(ax.lines) <= 6
    assert "$P$ = 5 dB" in words(ax)
    assert ".sel(power_db=[...]" in caplog.text
    assert "Choose" not in words(ax)
    cell = sweeps.sel(power_db=5, eps_r=0.1, eps_e=0.1, gain_e_db=0)
    line = curves(ax)[r"$\varepsilon_r$ = 0.1, $\varepsilon_e$ = 0.1"]
    assert_array_equal(line.get_ydata()[-cell.rate.size :], cell.cdf)


def test_what_is_selected_or_named_is_all_drawn(studies, caplog):
    cells = studies["long"]
    ax = plot.cdf(cells.isel(eps_r=[0, 5, 9], power_db=[0, 4, 8, 11]))
    assert len(ax.lines) == 12
    assert not caplog.text
    panels = plot.outage(cells.isel(power_db=[0, 1]), panel="target_rate", style="power_db")
    assert [len(curves(ax)) for ax in panels] == [2, 2, 2]


def test_bounds_are_arrows_apart_from_the_curve_and_say_what_they_are(powers):
    cells = powers.sel(target_rate=1).sortby("power_db")
    cells["outage"] = cells.outage.where(cells.power_db < 0, 0)
    ax = plot.outage(cells)
    (bounds,) = marks(ax, "upper bound")
    assert bounds.get_markevery() == [1, 2, 3]
    assert np.isnan(bounds.get_ydata()[0])
    assert bounds.get_marker().vertices[:, 1].max() == 0  # It only points down.
    assert legend_of(ax) == ["95% upper bound"]
    assert "no outage in 300 draws at the arrows" in words(ax)
    assert "no outage seen at" in words(plot.outage(cells.assign(draws=cells.draws.cumsum())))
    assert "No outage was seen" in words(plot.outage(cells.sel(power_db=[10, 30])))


def test_no_default_panel_is_empty(sweeps):
    cells = sweeps.sel(target_rate=1)
    cells["outage"] = cells.outage.where(cells.gain_e_db == 3, 0)
    ax = plot.outage(cells)
    assert "$G_e$ = 3 dB" in words(ax)
    assert np.isfinite(ax.lines[0].get_ydata()).any()


def test_an_outage_can_have_a_linear_axis(powers):
    cells = powers.sel(target_rate=1).sortby("power_db")
    ax = plot.curve(cells, "outage", log=False)
    assert ax.get_yscale() == plot.curve(cells.outage, log=False).get_yscale() == "linear"
    assert_array_equal(ax.lines[0].get_ydata(), cells.outage)
    bars = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert_array_equal(bars, [cells.outage_low, cells.outage_high])
    assert plot.curve(cells, "outage").get_yscale() == "log"


@pytest.mark.parametrize("kind", ["cdf", "map", "outage", "rate"])
def test_judging_on_the_actual_error_is_stated(powers, kind):
    actual = with_study(powers.assign_coords(judged="actual"), judged="actual")
    actual = actual.assign(judged_actual=powers.judged_actual + 1)
    assert "Judged on the actual error" in words(getattr(plot, kind)(actual))


@pytest.mark.parametrize(
    ("values", "ticks"),
    [([0, 5, 10, 20], [0, 5, 10, 20]), ([0, 1, 2, 20], [0, 5, 10, 15, 20])],
)
def test_ticks_are_at_the_values_or_else_round(powers, values, ticks):
    ax = plot.rate(powers.assign_coords(power_db=np.array(values, float)))
    assert [tick for tick in ax.get_xticks() if 0 <= tick <= 20] == ticks


def test_the_legend_says_what_is_pooled(powers):
    cells = powers.expand_dims(eavesdroppers=[1, 2], eavesdropper_antennas=[1, 2])
    assert legend_of(plot.rate(cells, hue="eavesdroppers")) == [
        "1 eavesdropper",
        "2 eavesdroppers",
        "1 antenna per eavesdropper",
        "2 pooled antennas per eavesdropper",
    ]


def test_every_sweep_key_has_a_name_for_its_axis():
    for name, key in KEYS.items():
        if key.sweeps:
            values = xr.DataArray([1.0], name=name, attrs={"long_name": "?", "units": key.units})
            assert "?" not in axis_label(values), name


@pytest.mark.parametrize("name", ["saving", "saving_mean"])
def test_a_metric_has_its_interval_and_only_the_schemes_that_give_it(powers, name):
    cells = powers.sortby("power_db").drop_vars("scheme").expand_dims(scheme=["robust", "mine"])
    mean = (cells.rate_mean - 5).where(cells.scheme == "mine")
    cells["saving_mean"] = mean.assign_attrs(long_name="Mean saving", units="J")
    cells["saving_stderr"] = 3 * cells.rate_stderr
    ax = plot.curve(with_study(cells, scheme=["robust", "my.py:mine"]), name)
    (line,) = ax.lines
    assert_array_equal(line.get_ydata(), mean[1])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(np.diff(bars)[:, 0], 2 * 1.96 * cells.saving_stderr[1], rtol=1e-4)
    assert ax.get_ylabel() == "Mean saving (J)"
    assert ax.get_ylim()[0] < mean.min() < 0
    assert "mine" in words(ax)
    assert "Robust" not in words(ax)


def test_a_metric_is_named_in_words(powers):
    cells = powers.assign(sum_rate_mean=powers.rate_mean.assign_attrs(long_name="Mean sum_rate"))
    assert plot.curve(cells, "sum_rate").get_ylabel() == "Mean sum rate (bit/s/Hz)"


def test_power_is_in_dbm_once_the_noise_has_a_level(powers):
    noisy = with_study(powers, noise_db=-90)
    assert plot.rate(noisy).get_xlabel() == "Transmit power $P$ (dBm)"
    assert "$P$ = 10 dBm; noise = −90 dBm" in words(plot.cdf(noisy.sel(power_db=10)))
    assert powers.power_db.units == "dB"


def test_one_draw_has_no_mean(powers):
    fixed = powers.assign(draws=powers.draws * 0 + 1)
    assert plot.rate(fixed).get_ylabel() == "Secrecy rate $R_s$ (bit/s/Hz)"
    ax = plot.outage(fixed)
    assert (ax.get_yscale(), marks(ax, "upper bound")) == ("linear", [])


def test_a_scheme_that_ignores_a_parameter_is_drawn_once(powers):
    cells = powers.drop_vars("scheme").expand_dims(scheme=["robust", "_my_beam"], mix=[1, 2])
    cells["rate_mean"] = cells.rate_mean.where(cells.scheme == "robust", cells.mix)
    ax = plot.rate(cells)
    assert len(ax.lines) == 3
    assert "Robust: the same for each mix" in words(ax)
    assert legend_of(ax) == ["Robust", "_my_beam", "mix = 1", "mix = 2"]


def test_whole_numbers_get_whole_ticks(studies):
    cells = studies["long"].isel(eps_r=0).drop_vars("eavesdroppers")
    cells = cells.rename(power_db="eavesdroppers")
    ax = plot.rate(cells.assign_coords(eavesdroppers=np.arange(1, 13)))
    assert ax.get_xlabel() == "Eavesdroppers $K$"
    assert not (ax.get_xticks() % 1).any()


@pytest.mark.parametrize("name", ["colour", "any"])
def test_a_parameter_may_have_any_name(powers, name):
    cells = powers.rename(power_db=name)
    cells[name].attrs = {}
    assert plot.outage(cells).get_xlabel() == plot.map(cells).get_xlabel() == name
