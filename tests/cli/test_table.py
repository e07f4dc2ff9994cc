import json
import re

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

from mcsec.cli.table import format_mean, format_outage, print_provenance, print_summary


def counted(hits, draws):
    return format_outage(hits / draws, *binomtest(hits, draws).proportion_ci())


@pytest.mark.parametrize(
    ("hits", "draws", "text"),
    [
        (0, 10**6, ("< 3.7e-06", "")),
        (1, 10**6, ("~1e-06", "")),
        (20, 10**5, ("2e-04", "±47%")),
        (97, 10**5, ("1.0e-03", "±20%")),
        (1596, 10**5, ("0.016", "±5%")),
        (691_612, 10**6, ("0.692", "")),
        (299, 300, ("0.997", "")),
        (300, 300, ("1", "")),
    ],
)
def test_an_outage_shows_its_known_digits(hits, draws, text):
    assert counted(hits, draws) == text


def test_a_printed_outage_is_within_its_interval():
    random = np.random.default_rng(0)
    for value, relative in 10 ** random.uniform([-40, -6], [-0.001, -0.3], (2000, 2)):
        text, _ = format_outage(value, value * (1 - relative), value * (1 + relative))
        assert abs(float(text.lstrip("~")) / value - 1) <= relative * (1 + 1e-9)


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [(4.59741, 0.00112, "4.5974(11)"), (2.5, 0.00998, "2.500(10)"), (3e-9, 2e-11, "3.000(20)e-09")],
)
def test_a_mean_has_its_error_in_the_last_digits(mean, error, text):
    assert format_mean(mean, error) == text


def result(sweeps, targets, draws=10**12, **study):
    """Every number differs, and takes all the room that it can."""
    shape = tuple(map(len, sweeps.values()))
    mean = xr.DataArray(10 + np.arange(np.prod(shape)).reshape(shape), sweeps, list(sweeps))
    outage = mean * xr.DataArray(np.arange(1, len(targets) + 1), {"target_rate": targets}) * 1e-120
    return xr.Dataset(
        {
            "draws": mean * 0 + draws,
            "rate_mean": mean,
            "rate_stderr": mean * 0 + 1e-6,
            "positive_probability": 1 / mean,
            "outage": outage,
            "outage_low": outage * 0.98,
            "outage_high": outage * 1.02,
        },
        attrs={"complete": 1, "study": json.dumps({"confidence": 0.95} | study)},
    )


LONG_KEYS = {
    "eavesdropper_antennas": [1, 2],
    "scheme": ["robust", "_my_[own]_scheme" * 3],
    "path_loss_exponent": [1 / 3],
    "power_db": [0.0, 5.0],
}


@pytest.mark.parametrize("targets", [[1.0], [0.5, 1.0, 2.0], list(np.arange(6) / 7)])
@pytest.mark.parametrize("keys", [0, 1, 2, 4])
def test_any_table_fits_and_loses_nothing(capsys, keys, targets):
    sweeps = dict(list(LONG_KEYS.items())[:keys])
    results = result(sweeps, targets, power_db=list(range(100)))
    print_summary(results)
    print_provenance(results.assign_attrs(channels_digest="f" * 64))
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert all(str(name) in text for name in [*sweeps, *sweeps.get("scheme", []), "f" * 64])
    printed = sorted(map(float, re.findall(r"\S+e-1\d\d", text)))
    np.testing.assert_allclose(printed, np.sort(results.outage.values, axis=None), rtol=0.02)


def test_a_fixed_channel_has_only_a_rate(capsys):
    print_summary(result({"power_db": [0.0]}, [1.0], draws=1, channels_r="h.npy"))
    assert capsys.readouterr().out.splitlines()[0].split() == ["power_db", "rate"]
