"""The linear algebra against LAPACK, the gathering of draws, and the sizes."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest

from mcsec.numerics.complexes import Split
from mcsec.solver import conic, linalg
from mcsec.solver.conic import scheduling
from mcsec.solver.limits import MAX_LISTENING, MAX_SPAN
from tests.oracles import normal_channels

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("count", [35, 37, 1031])
def test_long_sums_and_maxima(random, count):
    x = -random.random((count, 2, 3))
    total, top = jax.jit(lambda x: (linalg.summed(x.swapaxes(0, 1), 1), linalg.largest(x)))(x)
    np.testing.assert_allclose(total, x.sum(0), rtol=1e-14)
    np.testing.assert_array_equal(top, x.max(0))


@pytest.mark.parametrize("size", [1, 7])
def test_the_hermitian_inverse(random, size):
    root = normal_channels(random, size, size)
    matrix = np.eye(size) + root @ root.conj().T
    found = jax.jit(linalg.interleaved_inverse)((matrix.real + matrix.imag)[..., None])
    inverse = np.linalg.inv(matrix)
    expected = np.kron(inverse.real, np.eye(2)) + np.kron(inverse.imag, [[0, -1], [1, 0]])
    np.testing.assert_allclose(found[..., 0], expected, atol=1e-14)


def test_the_reduction_keeps_all_inner_products_of_many_antennas(random):
    channels = normal_channels(random, 5, 300, 128)
    channels[1] = 0
    channels[2] = 2 * channels[0]
    small = np.asarray(jax.jit(linalg.qr)(Split.of(channels))[0].joined())
    gram = partial(np.einsum, "ind,jnd->ijd")
    np.testing.assert_allclose(gram(small, small.conj()), gram(channels, channels.conj()), 0, 1e-11)


def test_a_sweep_over_eavesdroppers_needs_few_programs():
    assert len({conic.padded_count(4, count, 1) for count in range(2, 9)}) == 2
    assert len({conic.padded_count(8, count, 2) for count in range(2, 17)}) == 3


def test_padding_stays_within_the_limits_and_batches_within_memory():
    def is_allowed(antennas, count, each):
        return (
            count * each <= MAX_LISTENING
            and scheduling.Size.of(antennas, count, each).dimensions <= MAX_SPAN
        )

    for shape in itertools.product([1, 4, 65, 66, 4096], range(1, 257), [1, 3, 16, 64, 256]):
        if is_allowed(*shape):
            antennas, count, each = shape
            padded = conic.padded_count(*shape)
            assert padded >= count
            assert is_allowed(antennas, padded, each)
            batch = conic.batch_size("cpu", antennas, padded, each)
            assert batch.bit_count() == 1
            assert 16 * batch * antennas * (padded * each + 1) < 64e6
