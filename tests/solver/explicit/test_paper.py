import jax
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import mcsec
from mcsec.solver.explicit.companion import companion_matrix, eigenvalues
from tests.oracles import EXAMPLE_1, EXAMPLE_2, normal_channels, precise_rate

ERRORS = {"eps_r": 0.01, "eps_e": 0.01, "power_db": 5}


def assert_same_roots(found, known, rtol):
    for ours, theirs in zip(found, known, strict=True):
        rows, columns = linear_sum_assignment(abs(ours[:, None] - theirs) / abs(theirs))
        np.testing.assert_allclose(ours[rows], theirs[columns], rtol=rtol)


def test_every_number_of_example_1():
    steps = mcsec.explain(*EXAMPLE_1, **ERRORS)
    # The paper prints c ten times too large.
    printed = {
        "a": 2.01390,
        "b": 9.84720,
        "c": 0.00566687,
        "d": 0.0125309,
        "r": 0.540848,
        "z0": 0.841120,
    }
    assert {name: float(f"{getattr(steps, name):.6g}") for name in printed} == printed
    assert steps.conditions.tolist() == [False, True]
    assert steps.condition_values[[0, 2]].round(4).tolist() == [-0.1959, 1.8452]
    real, imaginary = steps.eigenvalues.real, np.sort(steps.eigenvalues.imag)
    rounded = [round(x, places) for x, places in zip(real, (2, 4, 4, 4, 3, 2), strict=True)]
    assert rounded == [47.92, 0.6741, 0.0016, 0.0016, -0.016, -1.46]
    assert imaginary.round(2).tolist() == [-0.99, 0, 0, 0, 0, 0.99]
    assert np.round([steps.x, steps.z, steps.rate], 4).tolist() == [0.6741, 0.9270, 3.1162]
    assert np.isclose(steps.candidates, steps.x, rtol=1e-12).sum() == 1
    assert steps.rate == pytest.approx(precise_rate(*EXAMPLE_1, 0.01, 0.01, 10**0.5), abs=1e-14)


@pytest.mark.parametrize("method", ["bracket", "companion"])
def test_beamformer_of_example_1(method):
    printed = np.array([0.4692 - 0.3024j, 0.1854 - 0.4521j, -0.3258 - 0.1020j, -0.5655 + 0.1153j])
    beam = mcsec.solve(*EXAMPLE_1, **ERRORS, method=method).beamformer
    phase = np.vdot(beam, printed)
    np.testing.assert_allclose(beam * phase / abs(phase), printed, atol=1e-4, rtol=0)


def test_example_2_has_no_secrecy_at_any_power():
    arguments = {"eps_r": 0.05, "eps_e": 0.05, "power_db": [0, 50, 100]}
    assert not mcsec.explain(*EXAMPLE_2, **arguments).conditions.any()
    found = mcsec.solve(*EXAMPLE_2, **arguments)
    assert not np.concatenate([found.positive, found.rate, found.z, found.beamformer.ravel()]).any()


def test_printed_steps_agree_with_lapack_and_with_the_stable_form():
    random = np.random.default_rng(0)
    h_r, h_e = normal_channels(random, 2, 2000, 4) * random.uniform(0.5, 2, (2, 2000, 1))
    eps_r, eps_e = random.uniform(0, 0.9, (2, 2000)) * np.linalg.norm([h_r, h_e], axis=-1)
    steps = mcsec.explain(
        h_r, h_e, eps_r=eps_r, eps_e=eps_e, power_db=random.uniform(-10, 20, 2000)
    )
    assert_same_roots(steps.eigenvalues, np.linalg.eigvals(steps.companion), 1e-7)

    slope, first, second = steps.condition_values.T
    printed = np.stack([(slope >= 0) & (first > 0), (slope < 0) & (second > 0)], axis=-1)
    np.testing.assert_array_equal(steps.conditions, printed)
    assert printed.any(axis=0).all()

    a, b, c, d, r = (getattr(steps, name)[:, None] for name in "abcdr")
    z = 2 * steps.candidates / (1 + steps.candidates**2)
    g = (1 + b * (z - c) ** 2) / (1 + a * (r * z - np.sqrt((1 - r**2) * (1 - z**2)) + d) ** 2)
    np.testing.assert_allclose(np.maximum(np.log2(g.max(axis=1)), 0), steps.rate, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("h_r", "h_e"),
    [([1, 2], [0, 0]), ([0, 0], [1, 2]), ([0, 0], [0, 0]), ([1, 0], [0, 1]), ([2, 2], [1, 1])],
)
@pytest.mark.parametrize("eps", [0, 0.1])
@pytest.mark.parametrize("power", [0, 10])
def test_degenerate_pairs_are_explained_without_nan(h_r, h_e, eps, power):
    steps = mcsec.explain(h_r, h_e, eps_r=eps, eps_e=eps, power=power)
    assert not [name for name, value in vars(steps).items() if np.isnan(value).any()]
    assert steps.rate == pytest.approx(precise_rate(h_r, h_e, eps, eps, power), abs=1e-12)


def test_eigenvalues_of_any_size_under_jit_and_vmap(x64):
    random = np.random.default_rng(1)
    pairs = normal_channels(random, 300, 2) * 10 ** random.uniform(-8, 8, (300, 2))
    reals = random.normal(size=(300, 2)) * 10 ** random.uniform(-8, 8, (300, 2))
    roots = np.hstack([pairs, pairs.conj(), reals])
    wide = np.array([np.poly(row).real[::-1] for row in roots])
    generic = random.normal(size=(300, 7))
    solve = jax.jit(jax.vmap(lambda row: eigenvalues(tuple(row)).joined()))
    assert_same_roots(np.asarray(solve(wide)), roots, 1e-9)
    lapack = np.linalg.eigvals(companion_matrix(tuple(jax.numpy.asarray(generic.T))))
    assert_same_roots(np.asarray(solve(generic)), lapack, 1e-9)
