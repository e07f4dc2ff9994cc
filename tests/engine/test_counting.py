"""The counts of a device, in each platform's form, against NumPy's."""

import jax
import numpy as np
import pytest

from mcsec.engine import counting
from mcsec.numerics.compilation import targeting
from mcsec.statistics.histogram import bin_edge
from mcsec.statistics.quantity import GROUPS, METRIC_SPAN, Quantity
from mcsec.statistics.tails import BLOCKS, levels

QUANTITY, START = Quantity("x", (2,), METRIC_SPAN), 77


@pytest.mark.parametrize(
    ("platform", "count", "size"), [("cpu", 20, 100), ("gpu", 3, 4096), ("gpu", 20, 384)]
)
def test_every_form_counts_zeros_and_negative_values_by_group(x64, platform, count, size):
    draws = 3 * size - 50
    random = np.random.default_rng(0)
    values = random.normal(size=(2, 3 * size)) * random.integers(2, size=(2, 3 * size))
    targets = random.permutation(np.linspace(0, 2, count))
    padded = counting.device_targets(targets, "float64")
    counts, add = counting.blank([QUANTITY], size, padded, cells=2), jax.jit(counting.add)
    for place in np.arange(3, dtype=np.int32) * size:
        batch, wanted = values[:, place : place + size], place + np.arange(size) < draws
        with targeting(platform):
            counts = add(counts, np.int32(1), {"x": batch}, wanted, place, padded)
    sums = counting.to_tally(counts, 2, START, draws, targets)["x"]

    values, numbers = values[:, :draws], START + np.arange(draws)
    in_group = (numbers[:, None] % GROUPS == np.arange(GROUPS)).astype(int)
    is_outage = values[:, None] <= targets[:, None]
    np.testing.assert_array_equal(sums["group_outages"][1], is_outage @ in_group)
    np.testing.assert_allclose(sums["group_sums"][1], values @ in_group, atol=1e-12)
    peaks = (abs(values[..., None]) * (numbers[:, None] % BLOCKS == np.arange(BLOCKS))).max(1)
    np.testing.assert_array_equal(sums["peaks"][1], levels(peaks))
    for histogram, own in zip(sums["histogram"][1], values, strict=True):
        at_most = (own[:, None] <= bin_edge(histogram.bins)).sum(axis=0)
        np.testing.assert_array_equal(histogram.counts.cumsum(), at_most)
