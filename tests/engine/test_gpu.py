"""Every kind of program compiles for an H100, and its GPU form agrees with the CPU's.

XLA's GPU compiler needs no device, only JAX's CUDA plugin. It shows each kernel, library call and
loop. A loop whose length it doesn't know asks the host on every pass whether to go on.
"""

import os
import re
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import jax
import numpy as np
import pytest
import xarray as xr

import mcsec
from mcsec import tuning
from mcsec.api.kinds import STUDIES
from mcsec.engine import solved
from mcsec.engine.rare.estimator import weighing_for, weighing_program
from mcsec.engine.rare.problem import Event
from mcsec.engine.task import Task, route_for
from mcsec.engine.tiles import make_tiles
from mcsec.numerics import compilation
from mcsec.numerics.cache import Store
from mcsec.numerics.experimental import not_cached_by_jax
from mcsec.numerics.hardware import Hardware
from mcsec.study.opening import open_plan
from tests.oracles import normal_channels

H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 233472 threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: 84942979072 shared_memory_per_block_optin: 232448
  cuda_compute_capability { major: 9 } registers_per_core_limit: 65536
  registers_per_block_limit: 65536
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""
H100_BYTES = 84942979072 * 3 // 4  # JAX takes that share of a card.
H_R, H_E = normal_channels(np.random.default_rng(0), 2, 3000, 4)
COMMON = STUDIES["bracket"]
KINDS = {name: study for name, study in STUDIES.items() if name != "numpy_function"} | {
    "Rician, correlated": COMMON | {"k_factor_r": 3, "antenna_correlation": 0.5},
    "Rician, rare": STUDIES["rare outage"] | {"k_factor_r": 3, "antennas": 2, "gain_r_db": 30},
    "own channels": COMMON | {"channels_r": H_R, "channels_e": H_E, "scheme": ["nominal", "an"]},
    "baselines": COMMON | {"eavesdroppers": 3, "scheme": ["zf", "mrt", "an"], "keep": 1},
    "actual errors, metrics": COMMON
    | {"judged": "actual", "metrics": ["rate_e"], "distributions": ["rate_e"]},
}


class Size(NamedTuple):
    kernels: int
    questions: int  # Loops and branches that ask the host.
    megabytes: int  # Of temporaries, in the program that needs most.


# The most for all of a study's programs together, at an H100's batch: a fifth more kernels and
# temporaries than docs/gpu.md lists, and no more questions.
BOUNDS = {
    "bracket": Size(35, 0, 250),
    "companion": Size(45, 0, 2850),
    "bracket, float32": Size(30, 0, 100),
    "companion, float32": Size(45, 0, 2000),
    "several eavesdroppers": Size(330, 4, 1000),
    "limits": Size(360, 6, 1550),
    "joint design": Size(625, 9, 1000),
    "rare outage": Size(80, 3, 250),
    "Sobol points": Size(75, 0, 250),
    "MIMO": Size(255, 6, 600),
    "JAX function": Size(75, 4, 400),
    "Rician, correlated": Size(45, 1, 350),
    "Rician, rare": Size(80, 3, 350),
    "own channels": Size(90, 4, 50),
    "baselines": Size(195, 11, 1700),
    "actual errors, metrics": Size(130, 3, 1050),
}


@pytest.fixture
def h100s(monkeypatch):
    """Give so many H100s to compile for. CI sets MCSEC_NEEDS_CUDA, so that it can't skip."""
    if not any(find_spec(f"jax_cuda{version}_plugin") for version in (12, 13)):
        reason = "JAX's CUDA plugin isn't installed: see docs/gpu.md"
        (pytest.fail if os.environ.get("MCSEC_NEEDS_CUDA") else pytest.skip)(reason)
    from jax.experimental import topologies

    def of(devices, real=Hardware.of):
        hardware = real(devices)
        return hardware if hardware.is_cpu else hardware._replace(memory=H100_BYTES)

    monkeypatch.setattr(Hardware, "of", of)
    monkeypatch.setattr(Store, "current", lambda: None)
    describe = partial(topologies.get_topology_desc, platform="cuda", target_config=H100)
    return lambda count: tuple(describe(topology=f"1x1x{count}").devices)


def compiled_for(study, devices):
    """Compile all the programs with which the devices would count the study."""
    programs = []
    with open_plan(mcsec.Study(**study)) as plan, jax.enable_x64(True):
        for tile in make_tiles(plan):
            task = Task.of(plan, tile, 0, 9)
            programs += route_for(task, devices).programs()
            if task.rare:
                setting, power = tile.numbers(0)
                event, cpu = Event(setting, power.noise_std, 1.0), tuple(jax.devices("cpu")[:1])
                if weighing := weighing_for(tile.source.law, tile.pipeline, event, cpu):
                    programs.append(weighing_program(tile.pipeline, weighing, devices))
    with not_cached_by_jax():  # Without a device, JAX could store them but not load them.
        return [program.compiled() for program in dict.fromkeys(programs)]


def size_of(programs):
    text = "\n".join(program.as_text() for program in programs)
    assert not re.search(r"callback|\b(send|recv|infeed|outfeed)\(", text)
    asking = [x for x in re.findall(r" (?:while|conditional)\(.*", text) if "known_trip" not in x]
    temporaries = max(program.memory_analysis().temp_size_in_bytes for program in programs)
    return Size(len(re.findall(r" (?:fusion|custom-call)\(", text)), len(asking), temporaries >> 20)


@pytest.mark.slow
@pytest.mark.h100
@pytest.mark.parametrize("name", KINDS)
def test_it_compiles_for_an_h100_within_its_bounds(name, h100s):
    size = size_of(compiled_for(KINDS[name], h100s(1)))
    print(size)
    assert np.less_equal(size, BOUNDS[name]).all(), size


@pytest.mark.slow
@pytest.mark.h100
@pytest.mark.parametrize("name", ["bracket", "JAX function"])
def test_two_h100s_need_not_talk(name, h100s):
    programs = compiled_for(KINDS[name], h100s(2))
    assert np.less_equal(size_of(programs), BOUNDS[name]).all()
    for program in programs:
        assert "num_partitions=2" in program.as_text()
        assert not re.search("all-(reduce|gather|to-all)|collective-permute", program.as_text())


@pytest.fixture
def as_gpu(monkeypatch):
    """Run a study in its GPU forms on the CPU, in batches that a test can afford."""

    def run(study, **options):
        with monkeypatch.context() as patch:
            patch.setattr(Hardware, "of", lambda devices: Hardware("gpu", "none", len(devices)))
            for module in (tuning, solved):
                patch.setattr(module, "scaled_batch", lambda batch, _: min(batch, 512))
            patch.setattr(compilation, "_GPU_BATCH", 512)
            return mcsec.run(study, **options)

    return run


@pytest.mark.parametrize(
    "name", [x if x == "bracket" else pytest.param(x, marks=pytest.mark.slow) for x in KINDS]
)
def test_the_gpu_form_agrees_with_the_cpu_form(name, as_gpu):
    draws = 96 if name == "joint design" else 1312
    study = KINDS[name] | {"draws": draws, "power_db": [-10, 0, 10, 20, 30]}
    if name == "bracket":
        study |= {"eps": [0.1, 1.0], "keep": 3}
    found, known = as_gpu(study, chunk=1100), mcsec.run(study)
    # An iterative solver stops anywhere within its tolerance.
    tolerance = 1e-4 if "float32" in name or name == "joint design" else 1e-7
    xr.testing.assert_equal(found.draws, known.draws)
    for variable in ("outage_count", "rate_mean", "rate_stderr", "sample_rate", "rate_group_sums"):
        if variable in known:
            xr.testing.assert_allclose(found[variable], known[variable], tolerance, tolerance)
    xr.testing.assert_allclose(found.outage, known.outage, rtol=1e-9)


def test_the_devices_of_a_run_choose_its_forms_and_never_the_default(monkeypatch):
    seen = set()

    def scheme(h_r):
        seen.add(compilation.target_platform())
        return h_r

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    mcsec.run({"scheme": scheme, "draws": 10, "power_db": 0}, devices=jax.devices("cpu"))
    assert seen == {"cpu"}


def test_batches_follow_the_memory_and_not_the_draws():
    with open_plan(mcsec.Study(eavesdroppers=[1, 3])) as plan:
        for tile in make_tiles(plan):
            cards = (Hardware("gpu", memory=int(size * 2**30 * 0.75)) for size in (4, 16, 24, 80))
            small, *batches = (tile.tuning(card).batch for card in cards)
            assert batches == [4 * small, 4 * small, 16 * small]
