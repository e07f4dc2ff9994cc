import hashlib

import jax
import numpy as np
import pytest
from scipy.stats import kstest, kurtosis, norm, qmc

from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import COORDINATES, SEQUENCES, SobolDraws, direction_numbers, sobol_digits
from mcsec.numerics.streams import first_entries, further_vectors

POINTS = 256
digits_of = jax.jit(sobol_digits)
pytestmark = pytest.mark.usefixtures("x64")


def points(seed, coordinates=(0, 1, 2), first=0):
    """(coordinate, point, sequence)"""
    index = np.arange(SEQUENCES * POINTS, dtype=np.uint64) + np.uint64(first * SEQUENCES)
    digits = digits_of(Draws(np.uint64(seed), index), np.array(coordinates, np.int32))
    return (np.asarray(digits).reshape(-1, POINTS, SEQUENCES) + 0.5) / 2**32


def unscrambled(number):
    gray = number ^ number >> 1
    chosen = direction_numbers()[:, [k for k in range(32) if gray >> k & 1]]
    return np.bitwise_xor.reduce(chosen, axis=1) / 2**32


@pytest.mark.parametrize(
    ("coordinates", "number"), [(COORDINATES, 2**17 + 43_690), (8, 22_369_621)]
)
def test_the_recurrence_gives_scipys_later_points(coordinates, number):
    known = qmc.Sobol(coordinates, scramble=False, bits=32).fast_forward(number).random(1)[0]
    np.testing.assert_array_equal(unscrambled(number)[:coordinates], known)


def test_the_points_never_change():
    """Stored runs go on with them."""
    assert (
        hashlib.sha256(direction_numbers().astype("<u4").tobytes()).hexdigest()[:16]
        == "e95ab1aaa7c344e7"
    )
    digits = points(2**40 + 1, (0, 5, 767), 2**33)[:, 7, 3] * 2**32 - 0.5
    assert digits.tolist() == [299399567, 1891194628, 1986941047]


@pytest.mark.parametrize("first", [0, 3 * POINTS, 2**32 - POINTS, 2**32, 2**42])
def test_each_run_of_a_sequence_has_one_point_in_each_box(first):
    x, y, last = points(1, (0, 1, COORDINATES - 1), first)
    boxes = [np.floor(x * 2**k) * 2 ** (8 - k) + np.floor(y * 2 ** (8 - k)) for k in range(9)]
    for box in [*boxes, np.floor(last * POINTS)]:
        assert (np.sort(box, axis=0) == np.arange(POINTS)[:, None]).all()


def test_sequences_seeds_and_restarts_are_scrambled_independently():
    starts = [points(seed, first=first)[:, 0] for seed in range(40) for first in (0, 2**32)]
    samples = np.concatenate(starts, axis=1)
    assert len(np.unique(samples)) == samples.size
    assert min(kstest(row, "uniform").pvalue for row in samples) > 0.01
    shifted = [np.roll(samples[0], shift) for shift in (1, SEQUENCES, 2 * SEQUENCES)]
    assert np.abs(np.corrcoef([*samples, *shifted]) - np.eye(6)).max() < 4 / np.sqrt(2560)


def test_errors_are_normal_and_as_small_as_those_of_a_full_nested_scramble():
    """There each point is uniform in its own stratum."""
    errors = np.hstack([points(s, (0, 2, COORDINATES - 1)).mean(axis=1) - 0.5 for s in range(40)])
    np.testing.assert_allclose((errors**2).mean(axis=1), POINTS**-3 / 12, rtol=0.15)
    assert np.abs(kurtosis(errors, axis=1)).max() < 0.6


def test_entries_are_independent_normals_and_stratified_as_far_as_the_coordinates_go():
    @jax.jit
    def entries(draws):
        first, further = first_entries(draws, 126, 4, float), further_vectors(draws, 2, 1, 9)
        return [*first.real, *first.imag, *further.real[0, 7:], *further.imag[0, 7:]]

    index = np.arange(SEQUENCES * POINTS, dtype=np.uint64)
    uniforms = norm(scale=0.5**0.5).cdf(entries(SobolDraws(np.uint64(3), index)))
    assert min(kstest(row, "uniform").pvalue for row in uniforms) > 0.001
    assert np.abs(np.corrcoef(uniforms) - np.eye(12)).max() < 4 / np.sqrt(len(index))
    strata = np.sort(np.floor(uniforms[:, ::SEQUENCES] * POINTS))
    assert (strata == np.arange(POINTS)).all(axis=1).tolist() == [1, 1, 0, 0] * 2 + [1, 0] * 2
