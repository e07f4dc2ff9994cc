"""The solver as it is scheduled for a GPU: it lowers to plain device code, and it is right."""

import re
from unittest import mock

import jax
import numpy as np
import pytest

from mcsec.solver import conic, proofs
from mcsec.solver.conic.scheduling import Size, effort
from tests.solver.conic.cases import answer, hard, solved
from tests.solver.conic.limited_cases import limited

pytestmark = pytest.mark.usefixtures("x64")


def as_on_gpu(draws):
    with mock.patch("jax.default_backend", return_value="cuda"):
        return answer(draws)


def exported(function, arguments, draws):
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((draws, *x.shape[1:]), x.dtype), arguments)
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(shapes).mlir_module()
    assert not re.search(r"custom_call|optimization_barrier|stablehlo\.(send|recv|.*feed)", module)
    return module


def test_the_gpu_variant_lowers_with_its_own_group_sizes():
    draws = conic.batch_size("cuda", 4, 3, 2)
    module = exported(as_on_gpu, hard("plain", (4, 3, 2), 1), draws)
    on_gpu, on_cpu = (effort(platform, Size.of(4, 3, 2), draws) for platform in ("cuda", "cpu"))
    assert f"x{on_gpu.newton_draws}xf64" in module
    assert f"x{on_gpu.interior_draws}xf64" in module
    assert f"x{on_cpu.newton_draws}xf64" not in module


@pytest.mark.slow
def test_so_does_the_one_with_ellipsoids_and_limits():
    with mock.patch("jax.default_backend", return_value="cuda"):
        module = exported(lambda problems: proofs.prove(*problems), limited("plain", 1), 4096)
    assert "x2048xf64" in module


@pytest.mark.slow
def test_the_gpu_variant_finds_the_same_rates():
    draws = hard("parallel", (4, 3, 1), 128)
    found = jax.jit(as_on_gpu)(draws)
    np.testing.assert_allclose(found.rate, solved(draws).rate, atol=1e-7, rtol=0)
    assert (found.upper_bound - found.rate).max() < 1e-7
