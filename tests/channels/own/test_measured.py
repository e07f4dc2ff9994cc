"""Whole studies on channel files, against rates that were computed independently."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

import mcsec
from tests.files.fixtures import SAMPLES


@pytest.mark.slow
def test_a_spreadsheet_against_an_array():
    links = {"channels_r": SAMPLES / "sheet.xlsx", "channels_e": SAMPLES / "clean_e.npy"}
    results = mcsec.run(links | {"eps": 0.1, "power_db": 10})
    assert results.rate_mean == pytest.approx(3.9237269399, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "mean", "outages"),
    [("eavesdropper_axis", 1.9349751668, 30), ("eavesdropper_antenna_axis", 1.3077689773, 177)],
)
def test_two_antennas_of_a_wifi_card_listen(public, key, mean, outages):
    packets = f"{public}/intel5300.mat:csi_scaled"
    links = {"channels_r": f"{packets}[:, :, 1]", "channels_e": f"{packets}[:, :, [0, 2]]"}
    keys = {"antenna_axis": 1, key: 2, "eps": 1, "power_db": -10, "target_rate": 1}
    results = mcsec.run(links | keys)
    assert results.rate_mean == pytest.approx(mean, abs=1e-9)
    assert round(780 * results.outage.item()) == outages


def test_the_first_antenna_of_ragged_packets(public, read):
    path = public / "intel5300_ragged.mat"
    expected = np.vstack([packet[0].T for packet in loadmat(path)["csi_scaled"].flat])
    assert_array_equal(read(f"{path}:csi_scaled[:, 0]", 1), expected)
