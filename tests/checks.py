"""Comparisons that several test files make."""

from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
PUBLIC_CHANNELS = ROOT.parent / "shared" / "channels"
needs_public_channels = pytest.mark.skipif(
    not PUBLIC_CHANNELS.is_dir(), reason="the public channel files are not beside this checkout"
)


def assert_same_numbers(first, second):
    """Counts exactly, and means to rounding."""
    for name in ("draws", "positive_probability", "rate_quantile"):
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
    weighted = "outage_trusted" in first
    for name in ("outage", "outage_low", "outage_high"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9 * weighted, err_msg=name)
    rates = np.intersect1d(first.rate, second.rate)
    assert len(rates) >= min(first.rate.size, second.rate.size) / 4
    np.testing.assert_array_equal(first.cdf.sel(rate=rates), second.cdf.sel(rate=rates))
    rounding = 1e-6 if "float32" in first.study else 1e-12
    for name in ("rate_mean", "rate_std"):
        np.testing.assert_allclose(first[name], second[name], rtol=rounding, err_msg=name)
