import jax
import numpy as np
import pytest

from mcsec.statistics.histogram import Histogram, bin_edge, bin_of, bin_range
from mcsec.statistics.quantity import SECRECY_RATE


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_rates_on_and_beside_every_edge_find_their_bin(x64, dtype):
    edges = bin_edge(np.array(bin_range(SECRECY_RATE.span)))
    on = edges[1:].astype(dtype)
    # Not below the first edge, where float32 has only subnormal numbers.
    rates = np.hstack([on, np.nextafter(on, np.inf), np.nextafter(on[1:], 0)])
    rates = np.append(rates, [0, np.finfo(dtype).tiny, 1e30]).astype(dtype)
    found = jax.jit(bin_of, static_argnums=1)(rates, SECRECY_RATE.span)
    np.testing.assert_array_equal(found, np.minimum(np.searchsorted(edges, rates), len(edges) - 1))


def test_histograms_add_as_their_counts_do():
    a, b = np.random.default_rng(0).poisson(0.7, (2, 50))
    total, known = 0 + Histogram.of(a, -9) + Histogram.of(b, -9), Histogram.of(a + b, -9)
    np.testing.assert_array_equal([total.bins, total.counts], [known.bins, known.counts])
