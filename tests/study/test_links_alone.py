"""Studies without h_r and h_e: a fading model, or arrays, that give only links."""

import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from mcsec.study.opening import open_plan
from mcsec.study.reading import as_study
from tests.oracles import beam_rate, normal_channels

H = np.stack(normal_channels(np.random.default_rng(0), 2, 60, 3), axis=1)


def fading(key):
    return {"h": mcsec.fading.rayleigh(key, (2, 3))}


def receiver_only(key):
    return {"h_r": mcsec.fading.rayleigh(key, (4,))}


def matched(h):
    return {"h_r": h[0], "h_e": h[1], "beam": h[0]}


def stated(h, power):
    return jnp.log2(1 + power * jnp.sum(abs(h[0]) ** 2))


def direct(h_r, h):
    return abs(h_r[0] + h[0, 0])


def radius(eps_e):
    return eps_e


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, 'The scheme "robust" needs h_r and h_e, which fading doesn\'t return'),
        ({"fading": receiver_only}, "needs h_e, which receiver_only doesn't return"),
        ({"scheme": [stated, direct]}, "direct.* takes h_r, which fading doesn't"),
        ({"scheme": stated, "metrics": [direct]}, "direct.* takes h_r"),
        ({"scheme": lambda h: jnp.ones(4)}, "is judged on h_r and h_e"),
        ({"scheme": radius, "uncertainty": "relative"}, "eps_e, which here is a share of h_e"),
        ({"fading": None, "links": {"h": H}}, "links alone don't give. Add channels_r"),
        ({"fading": None, "links": {"h": H}, "antennas": [2, 3]}, "with links alone"),
    ],
)
def test_what_needs_the_channels_is_refused_by_name(keys, message):
    study = as_study({"fading": fading} | keys)
    with pytest.raises(mcsec.InputError, match=message), open_plan(study):
        pass


def test_a_fading_model_of_links_alone():
    keys = {"fading": fading, "scheme": stated, "power_db": 10, "draws": 50, "keep": 50}
    results = mcsec.run(keys)
    heard = np.sum(abs(results.h.values[:, 0]) ** 2, axis=1)
    np.testing.assert_allclose(results.sample_rate, np.log2(1 + 10 * heard), rtol=1e-13)
    assert not {"h_r", "h_e", "beamformer"} & set(results.variables)


def test_arrays_of_links_alone_are_judged_and_grow(tmp_path):
    keys = {
        "links": {"h": np.moveaxis(H, 0, -1)},
        "link_draw_axis": -1,
        "power_db": 10,
        "scheme": matched,
        "keep": 60,
    }
    mcsec.run(keys | {"draws": 20}, output=tmp_path / "a.nc")
    results = mcsec.run(keys, output=tmp_path / "a.nc")
    beams = H[:, 0] / np.linalg.norm(H[:, 0], axis=1, keepdims=True)
    rates = beam_rate(beams, H[:, 0], H[:, 1], 0.05, 0.05, 10)
    assert results.draws == len(H) and "antennas" not in results.coords
    np.testing.assert_allclose(results.beamformer, beams, atol=1e-14)
    assert results.rate_mean == pytest.approx(rates.mean(), rel=1e-12)
