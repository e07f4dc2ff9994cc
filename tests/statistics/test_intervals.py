import numpy as np
import pytest
from scipy.stats import binomtest, sem

from mcsec.statistics.intervals import sequence_outage, sequence_stderr

SEQUENCES = 32


def by_sequence(values):
    """The sums of draws, which are on the last axis, for cells of one quantity."""
    return np.stack([values[:, r::SEQUENCES].sum(axis=-1) for r in range(SEQUENCES)], -1)


@pytest.mark.parametrize("draws", [2, 7, 32, 320])
def test_the_standard_error_is_that_of_the_sequences_means(draws):
    values = np.random.default_rng(0).normal(5, 1, (1, draws))
    means = values.reshape(-1, min(draws, SEQUENCES)).mean(axis=0)
    assert sequence_stderr(by_sequence(values), np.array([draws])).item() == pytest.approx(
        sem(means)
    )


def test_sequences_of_unequal_length_add_no_spread_and_one_draw_has_none():
    sums = np.vstack([by_sequence(np.full((1, draws), 3.0)) for draws in (45, 1, 0)])
    np.testing.assert_array_equal(sequence_stderr(sums, np.array([45, 1, 0])), [0, np.nan, np.nan])


@pytest.mark.parametrize("outage", [1e-5, 1e-3, 0.01, 0.25 + 1e-5, 0.3, 0.9995])
@pytest.mark.parametrize("is_stratified", [False, True])
def test_the_outage_is_covered_whether_or_not_the_points_help(outage, is_stratified):
    """A stratified sequence has one of two counts, and so often no spread at all."""
    rng, shape, points = np.random.default_rng(0), (4000, SEQUENCES), 1024
    whole, rest = divmod(outage * points, 1)
    hits = int(whole) + rng.binomial(1, rest, shape)
    hits = hits if is_stratified else rng.binomial(points, outage, shape)
    found = sequence_outage(hits, np.full(len(hits), points * SEQUENCES), 0.025)
    assert ((found.low <= outage) & (outage <= found.high)).mean() > 0.94


@pytest.mark.parametrize(("each", "draws"), [(0, 0), (0, 10**6), (2, 10**6), (100, 3200)])
def test_few_outages_keep_the_binomial_interval(each, draws):
    found = sequence_outage(np.full((1, SEQUENCES), each), np.array([draws]), 0.025)
    known = binomtest(each * SEQUENCES, draws).proportion_ci() if draws else (0, 1)
    np.testing.assert_allclose([found.low.item(), found.high.item()], known, rtol=1e-5)
