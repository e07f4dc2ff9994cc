"""The rates that studies count, whose root is found in float32."""

import numpy as np
import pytest

from mcsec.numerics.batches import compiled, in_batches
from mcsec.numerics.compilation import targeting
from mcsec.solver.explicit.beams import TILTS, rate_by, tilts_and_rates
from mcsec.solver.explicit.geometry import Geometry
from mcsec.solver.explicit.search import searched_rates
from tests.oracles import precise_rate
from tests.solver.explicit.test_accuracy import as_pairs, both_methods, hard_lengths


def _rate(method, noise, *lengths):
    return rate_by(method, Geometry(*lengths))(noise)


def study_rates(method, *columns):
    return in_batches(compiled(_rate, method), *columns)


def ordinary(count):
    random = np.random.default_rng(0)
    antennas = random.choice([2, 3, 4, 64], count)
    p, q, g = np.sqrt(random.gamma([np.ones(count), antennas - 1, antennas]))
    eps_r, eps_e = random.choice([0, 0.01, 0.05, 0.3], (2, count))
    noise, gain = 10 ** random.uniform([[-2.5], [-1.5]], [[1.5], [0.5]], (2, count))
    return np.array([noise, p, q, gain * g, eps_r, eps_e])


def hard(count):
    return np.array([10 ** np.random.default_rng(1).uniform(-8, 4, count), *hard_lengths(4, count)])


def far_apart(count):
    """Sizes that float32 can't hold, up to a study's limits."""
    random = np.random.default_rng(2)
    sizes = 10 ** random.uniform(-30, 30, (5, count)) * (random.random((5, count)) > 0.15)
    sizes[3:] *= 10 ** random.uniform(-30, 0, (2, count))
    return np.array([10 ** random.uniform(-50, 40, count), *sizes])


@both_methods
@pytest.mark.parametrize(("cases", "rtol"), [(ordinary, 1e-11), (hard, 1e-10), (far_apart, 1e-12)])
def test_they_match_all_eigenvalues_in_float64(method, cases, rtol):
    noise, *lengths = columns = cases(20_000)
    _, known = tilts_and_rates("companion", Geometry(*lengths), noise)
    np.testing.assert_allclose(study_rates(method, *columns), known, rtol=rtol, atol=1e-290)


@pytest.mark.parametrize("design", TILTS)
@pytest.mark.parametrize(("cases", "atol"), [(ordinary, 1e-13), (hard, 1e-9), (far_apart, 1e-12)])
def test_they_match_the_audits_search(design, cases, atol):
    noise, *lengths = columns = cases(20_000)
    searched = searched_rates(design, Geometry(*lengths), noise)
    np.testing.assert_allclose(study_rates(design, *columns), searched, rtol=0, atol=atol)


@pytest.mark.parametrize("method", ["bracket", pytest.param("companion", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("cases", "rtol"), [(ordinary, 1e-11), (hard, 1e-10), (far_apart, 1e-12)])
def test_a_gpus_form_is_as_accurate(method, cases, rtol):
    columns = cases(20_000)
    with targeting("gpu"):
        found = study_rates(method, *columns)
    np.testing.assert_allclose(found, study_rates(method, *columns), rtol=rtol, atol=1e-290)


@pytest.mark.slow
def test_so_is_its_beam_by_the_companion_matrix():
    noise, *lengths = np.hstack([cases(10_000) for cases in (ordinary, hard, far_apart)])
    with targeting("gpu"):
        found = tilts_and_rates("companion", Geometry(*lengths), noise)
    known = tilts_and_rates("companion", Geometry(*lengths), noise)
    np.testing.assert_allclose(found[0][:10_000], known[0][:10_000], atol=1e-9)
    np.testing.assert_allclose(found[1], known[1], rtol=1e-10, atol=1e-290)


def test_they_match_high_precision():
    # On the last, the rate has a long plateau below its peak, where its slope all but cancels.
    plateau = [[4.6e-19], [2.3e24], [3e-12], [1.9e18], [3.9e-47], [2.8e-50]]
    noise, p, q, g, eps_r, eps_e = columns = np.hstack([ordinary(30), far_apart(30), plateau])
    cases = zip(*as_pairs(p, q, g), eps_r, eps_e, noise**-2, strict=True)
    known = [precise_rate(*case, 200) for case in cases]
    for method in "bracket", "companion":
        np.testing.assert_allclose(study_rates(method, *columns), known, rtol=1e-12, atol=1e-290)


@both_methods
def test_a_draw_has_the_same_digits_among_any_neighbours(method):
    kinds = [cases(3000) for cases in (ordinary, hard, far_apart)]
    apart = np.concatenate([study_rates(method, *columns) for columns in kinds])
    order = np.random.default_rng(3).permutation(len(apart))
    np.testing.assert_array_equal(study_rates(method, *np.hstack(kinds)[:, order]), apart[order])
