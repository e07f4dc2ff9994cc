import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import mcsec
from tests.checks import assert_same_numbers
from tests.oracles import normal_channels

H_R, H_E = normal_channels(np.random.default_rng(0), 2, 9000, 4)
KINDS = {
    "rayleigh": {},
    "float32": {"dtype": "float32"},
    "rician": {"k_factor_r": 2, "antenna_correlation": 0.5},
    "companion": {"method": "companion"},
    "own": {"channels_r": H_R, "channels_e": H_E},
}
every_kind = pytest.mark.parametrize("keys", KINDS.values(), ids=KINDS)


@every_kind
def test_chunks_and_cores_change_nothing(keys):
    keys = keys | {"draws": 9000, "power_db": [0, 20]}
    whole = mcsec.run(keys)
    for options in ({"chunk": 777}, {"chunk": 10**9}, {"devices": 1}):
        assert_same_numbers(mcsec.run(keys, **options), whole)


@every_kind
def test_a_cell_is_the_same_in_any_sweep(keys):
    cell = {"eps_e": 0.2, "power_db": 7}
    sweeps = {"eps_e": [0.3, 0.2, 0], "power_db": {"start": -20, "stop": 20, "step": 1}}
    alone, swept = (mcsec.run(keys | more | {"draws": 3000}) for more in (cell, sweeps))
    assert_same_numbers(alone, swept.sel(cell))


@pytest.mark.slow
def test_a_rayleigh_cell_is_the_same_among_rician_ones():
    swept = mcsec.run({"k_factor_e": [3, 0], "antennas": [8, 4], "draws": 3000, "keep": 5})
    alone = mcsec.run({"draws": 3000, "keep": 5})
    assert_same_numbers(alone, swept.sel(k_factor_e=0, antennas=4))
    np.testing.assert_array_equal(alone.h_r, swept.h_r.sel(k_factor_e=0, antennas=4)[:, :4])


def test_high_bits_of_the_seed_count():
    means = {
        mcsec.run({"seed": seed, "power_db": 0, "draws": 100}).rate_mean.item()
        for seed in (1, 2**32 + 1, 2**62 + 1)
    }
    assert len(means) == 3


_ON_THREE_DEVICES = """
import jax, mcsec, sys
for study in sys.argv[1:]:
    for name, devices in ("all", None), ("two", 2), ("last", jax.devices()[2:]):
        mcsec.run(f"{study}.toml", output=f"{study}-{name}.nc", devices=devices, chunk=3000)
"""
_SHARDED = {
    "rayleigh": "draws = 10001",
    "own": "channels_r = 'r.npy'\nchannels_e = 'e.npy'",
    "rare": "estimator = 'rare'\npower_db = 20\ndraws = 6001",
}


@pytest.mark.slow
def test_several_devices_change_nothing(in_tmp):
    np.save("r.npy", H_R)
    np.save("e.npy", H_E)
    for study, text in _SHARDED.items():
        (in_tmp / f"{study}.toml").write_text(text)
    devices = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", _ON_THREE_DEVICES, *_SHARDED], env=devices, check=True)
    for study in _SHARDED:
        for name, count in ("all", 3), ("two", 2), ("last", 1):
            sharded = mcsec.load(f"{study}-{name}.nc")
            assert sharded.device == f"{count} x cpu"
            assert_same_numbers(sharded, mcsec.run(f"{study}.toml"))


def test_numeric_keys_never_recompile():
    traces = []

    def listen(event, seconds, **details):
        if event.startswith("/jax/core/compile"):
            traces.append(details)

    mcsec.run({"k_factor_r": [0, 1], "draws": 10})
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        sweeps = {
            "antennas": [1, 3, 20],
            "eps": [0, 0.2],
            "gain_e_db": [1, 2],
            "k_factor_e": [0, 5],
        }
        mcsec.run(
            sweeps | {"seed": 9, "draws": 3000, "target_rate": [1, 4], "uncertainty": "relative"},
            chunk=999,
        )
        assert not traces
        jax.jit(lambda: 1)()
        assert traces, "the listener does hear a compilation"
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
