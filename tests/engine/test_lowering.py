"""Every step must be plain device code, which a GPU can run without the host."""

import re
from unittest import mock

import jax
import numpy as np
import pytest
from jax.sharding import AbstractMesh, AxisType

import mcsec
from mcsec.engine.devices import shard
from mcsec.engine.kernel import count_range
from mcsec.engine.rare.conditional import Conditional
from mcsec.engine.rare.estimator import Weighing, sum_weights
from mcsec.engine.rare.problem import Event
from mcsec.engine.rare.proposal import fit_proposal
from mcsec.engine.rare.tilted import Tilted
from mcsec.engine.tiles import make_tiles
from mcsec.numerics.compilation import batch_size
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.steps.arrays import Setting
from mcsec.steps.cell import FadingLaw
from mcsec.study.opening import open_plan

pytestmark = pytest.mark.usefixtures("x64")


def along(h_r):
    return h_r


def scattered(key, antennas):
    return tuple(jax.random.normal(key, (2, antennas), complex))


RICIAN = {"k_factor_r": 3, "antenna_correlation": 0.5}
STORED = {"channels_r": np.ones((9, 4), complex), "channels_e": np.eye(9, 4, dtype=complex)}
SEVERAL = {"eavesdroppers": 3}
STUDIES = {
    "bracket": {},
    "companion, rician": RICIAN | {"method": "companion"},
    "nominal, stored": STORED | {"scheme": "nominal"},
    "zf": {"scheme": "zf"},
    "actual errors": {"judged": "actual"},
    "several, metrics, kept": SEVERAL | {"metrics": ["rate_e", "signal_power"], "keep": 1},
    "several, zf, rician": SEVERAL | RICIAN | {"scheme": "zf"},
    "several, artificial noise": SEVERAL | {"scheme": "an"},
    "own functions": {"scheme": along, "fading": scattered},
}


def lower_for_two_gpus(step, scheme, batch, *shared):
    function = jax.jit(shard(step, scheme, batch, AbstractMesh((2,), ("draws",), (AxisType.Auto,))))
    arguments = np.zeros(2, np.uint64), np.zeros(2, np.int32), (np.uint64(0), *shared)
    # The solvers choose their steps by the default back end, while they are traced.
    with mock.patch("jax.default_backend", return_value="cuda"):
        module = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in module
    # JAX's own keys have a GPU kernel.
    calls = set(re.findall(r"custom_call @(\S+)", module))
    assert not [call for call in calls if not re.search("shard|sdy|threefry", call.lower())]
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", module)
    return module


def counting_step(keys):
    with open_plan(mcsec.Study(**keys)) as plan:
        tile = make_tiles(plan)[0].for_range(0, 9)
        batch = tile.tuning("cuda").batch
        shared = tile.source.sampler(tile.dtype, batch), tile.on_device(np.ones(3))
        return lower_for_two_gpus(count_range, tile.pipeline, batch, *shared)


@pytest.mark.parametrize("name", STUDIES)
def test_counting_step(name):
    counting_step(STUDIES[name])


def test_the_bracket_adds_one_loop_and_no_hint_for_the_cpu():
    # A loop asks the host on each pass. These run over batches, settings and cells, and bisect.
    module = counting_step({})
    assert module.count("stablehlo.while") == 4
    assert "optimization_barrier" not in module


@pytest.mark.parametrize("keys", [{}, STORED, RICIAN | {"method": "companion"}])
def test_float32_does_no_work_per_draw_in_float64(keys):
    module = counting_step(keys | {"dtype": "float32"})
    assert f"{batch_size('cuda')}xf32" in module
    assert f"{batch_size('cuda')}xf64" not in module


@pytest.mark.parametrize(
    ("integral", "design"),
    [(Conditional.of(4), "nominal"), (Tilted.of(FadingLaw(8, 3, 1, 0, 30, 0.5, 0.2)), "bracket")],
    ids=["conditional", "tilted"],
)
def test_weighing_step(integral, design):
    proposal = fit_proposal(integral.extent(), lambda x, y: (0 * x, np.ones((2, len(x)))))
    event = Event(jax.tree.map(np.float64, Setting()), np.float64(1), np.float64(1))
    weighing = Weighing(integral, event, proposal)
    lower_for_two_gpus(sum_weights, LengthsPipeline(design), batch_size("cuda"), weighing)
