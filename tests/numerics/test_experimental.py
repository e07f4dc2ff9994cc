"""What happens when a later JAX has renamed a part that is no promise of its own."""

import jax
import numpy as np
import pytest

import mcsec
from mcsec.numerics import deferred, experimental
from tests.functions.calls import runner, traced


@pytest.fixture
def renamed(monkeypatch):
    monkeypatch.setattr(experimental, "resolve_name", lambda name: jax.no_such_part)
    monkeypatch.setattr(deferred, "_primitive", deferred._primitive.__wrapped__)


def test_only_a_callback_is_refused(renamed):
    with pytest.raises(mcsec.InputError, match=r"needs jax.*buffer_callback, which JAX .* lacks"):
        runner(traced(mcsec.numpy_function(lambda h_r: h_r)))(1)
    assert experimental.spare_cpu_device.__wrapped__() == jax.local_devices(backend="cpu")[0]


def test_a_sampler_is_traced_whole(request):
    def drawn(key):
        return mcsec.fading.rayleigh(key, 2)

    usual = runner(traced(drawn))(3)
    request.getfixturevalue("renamed")
    ready = traced(lambda key: drawn(key))
    assert deferred.DEFERRED not in {step.name for step in ready._program.block.walk()}
    np.testing.assert_array_equal(runner(ready)(3), usual)
