import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcsec
from mcsec.numerics.floats import log2_1p
from tests.oracles import EXAMPLE_1, beam_rate, normal_channels


@pytest.mark.slow
def test_leading_axes_broadcast():
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 5, 4)
    found = mcsec.solve(
        h_r, h_e[0], eps_r=[[0], [0.1]], power_db=np.array([0, 9, 20])[:, None, None]
    )
    assert found.rate.shape == (3, 2, 5)
    assert found.covariance.shape == (3, 2, 5, 4, 4)
    one = mcsec.solve(h_r[3].tolist(), h_e[0], eps_r=0.1, power_db=20)
    assert one.rate == pytest.approx(found.rate[2, 1, 3], rel=1e-14)
    np.testing.assert_allclose(
        one.covariance, 100 * np.outer(one.beamformer, one.beamformer.conj())
    )
    assert mcsec.solve(h_r[:0], h_e[0], power=1).beamformer.shape == (0, 4)


def test_float64_whatever_the_flag():
    found = mcsec.solve(jnp.array([1.0, 2, 0, 0]), [0, 0, 0, 0], power=3)
    assert not jax.config.jax_enable_x64
    assert isinstance(found.beamformer, np.ndarray)
    assert found.rate == pytest.approx(4, abs=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power_db": 0}, "exactly one of power"),
        ({"power": None}, "exactly one of power"),
        ({"power": -1}, "power is -1.0, but must be 0 or more"),
        ({"eps_e": [0, -0.1]}, r"eps_e\[1\] is -0.1"),
        ({"eps_r": 1j}, "eps_r must hold real numbers"),
        ({"h_r": [[1, 2], [3, np.nan]]}, r"h_r\[1, 1\] is"),
        ({"h_r": np.ma.array([1, 2], mask=[0, 1])}, r"h_r\[1\] is"),
        ({"h_r": [[1, 2], [3]]}, "rows of different lengths"),
        ({"h_e": [1, 2, 3]}, r"shapes \(2,\) and \(3,\)"),
        ({"h_e": [[1], [2]]}, r"Write a column as h\[..., 0\]"),
        ({"eps": 0.1, "eps_e": 0}, "can't stand beside"),
        ({"eps": -1}, "eps is -1.0"),
        ({"h_e": "12"}, "h_e must hold numbers"),
        ({"eps_r": [0, 0], "power": [1, 2, 3]}, "don't broadcast"),
        ({"method": "newton"}, "method must be"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.solve(**({"h_r": [1, 2], "h_e": [2, 1], "power": 1} | changes))


_entries = st.lists(st.complex_numbers(max_magnitude=1e3), min_size=4, max_size=4)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(_entries, _entries, _entries, st.floats(0, 3), st.floats(0, 3), st.floats(0, 1e4))
def test_nothing_beats_the_optimum(h_r, h_e, other, eps_r, eps_e, power):
    h_r, h_e, other = np.array([h_r, h_e, other])
    rate = mcsec.solve(h_r, h_e, eps_r=eps_r, eps_e=eps_e, power=power).rate
    beam = other / max(np.linalg.norm(other), 1e-100)
    assert rate >= beam_rate(beam, h_r, h_e, eps_r, eps_e, power) - 1e-9
    assert rate <= mcsec.solve(h_r, h_e, eps_r=eps_r / 2, eps_e=eps_e, power=2 * power).rate + 1e-9


def test_eps_sets_both_radii():
    both = mcsec.solve(*EXAMPLE_1, eps=0.01, power_db=5)
    assert both.rate == both.upper_bound == pytest.approx(3.11624498)
    assert mcsec.explain(*EXAMPLE_1, eps=0.01, power_db=5).rate == pytest.approx(both.rate)


def test_a_solution_needs_no_upper_bound():
    assert mcsec.Solution(1.5, True, [1], 1, [2], [1], 10).upper_bound == 1.5


@pytest.mark.parametrize("shape", [(4, 1), (3, 4, 1)])
def test_columns_are_warned_of(shape):
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, *shape)

    def traced(function, *vectors):
        return jax.eval_shape(lambda: function(*vectors, power=1.0))

    for call in (
        lambda: mcsec.solve(h_r, h_e, power=1).rate,
        lambda: mcsec.explain(h_r, h_e, power=1).rate,
        lambda: traced(mcsec.secrecy_rate, h_r, h_e),
        lambda: traced(mcsec.worst_case_rate, h_r, h_r, h_e),
    ):
        with pytest.warns(mcsec.McsecWarning, match=r"columns of 4 antennas") as caught:
            assert call().shape == shape[:-1]
        assert [warning.filename for warning in caught] == [__file__]
    assert mcsec.solve(h_r[..., None], h_e[..., None], power=1).rate.shape == shape


@pytest.mark.parametrize(("dtype", "decades"), [(np.float64, 290), (np.float32, 30)])
def test_logarithm(x64, dtype, decades):
    x = np.append(np.logspace(-decades, decades, 50_001), np.linspace(0, 4, 50_001)).astype(dtype)
    known = np.log1p(x.astype(np.longdouble)) / np.log(np.longdouble(2))
    np.testing.assert_allclose(
        jax.jit(log2_1p)(x), known.astype(float), rtol=4 * np.finfo(dtype).eps
    )
