"""Users' own schemes and fading models."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from mcsec.numerics.compilation import jit_for
from mcsec.steps.arrays import all_finite
from mcsec.study.reading import as_study, parse_assignments
from tests.checks import assert_same_numbers
from tests.oracles import beam_rate, normal_channels, several_beam_rate

SMALL = {"power_db": [0, 10], "draws": 500}
SCALE = 1.0
FILE = """\
import jax.numpy as jnp

def leakage(h_r, h_e, power, mix):
    return h_r - mix * h_e * jnp.vdot(h_e, h_r) / (1 / power + jnp.vdot(h_e, h_e))
"""


def leakage(h_r, h_e, power, mix):
    return h_r - mix * h_e * jnp.vdot(h_e, h_r) / (1 / power + jnp.vdot(h_e, h_e))


def shadowed(key, antennas, spread_db):
    small, large = jax.random.split(key)
    h = jax.random.normal(small, (2, antennas), complex)
    h *= 10 ** (spread_db * jax.random.normal(large, (2, 1)) / 20)
    return h[0], h[1]


def scaled_rate(h_r):
    return SCALE * abs(h_r[0])


@pytest.mark.slow
def test_a_scheme_and_a_fading_model_with_parameters():
    keys = {"scheme": ["robust", leakage], "fading": shadowed, "gain_r_db": 6, "gain_e_db": -3}
    keys |= SMALL | {"parameters": {"mix": [0.5, 1], "spread_db": [0.0, 4.0]}, "keep": 500}
    results = mcsec.run(keys)
    assert results.rate_mean.dims == ("scheme", "power_db", "mix", "spread_db")
    assert results.scheme.values.tolist() == ["robust", "leakage"]
    assert results.h_r.dims == ("spread_db", "draw", "antenna")
    cell = results.sel(power_db=10, mix=0.5, spread_db=4)
    h_r, h_e = cell.h_r.values, cell.h_e.values
    beam = h_r - 0.5 * h_e * np.sum(h_e.conj() * h_r, 1, keepdims=True) / (
        0.1 + np.sum(abs(h_e) ** 2, 1, keepdims=True)
    )
    beam /= np.linalg.norm(beam, axis=1, keepdims=True)
    best = mcsec.solve(h_r, h_e, eps=0.05, power=10, method="bracket").rate
    known = [best, beam_rate(beam, h_r, h_e, 0.05, 0.05, 10)]
    np.testing.assert_allclose(cell.sample_rate, known, atol=1e-11)
    np.testing.assert_allclose(cell.beamformer[1], beam, atol=1e-12)
    assert_same_numbers(mcsec.run(keys | {"keep": 0}, chunk=123), results)
    with pytest.raises(mcsec.InputError, match="isn't stored"):
        mcsec.run(json.loads(results.study))


@pytest.mark.slow
def test_a_beam_of_any_length_or_none_is_judged_like_ours():
    def along(h_r, size):
        return size * h_r

    keys = {"scheme": [along, "mrt"], "parameters": {"size": [1e-200, 1e200, 0.0]}}
    means = mcsec.run(SMALL | keys | {"judged": ["worst", "actual"]}).rate_mean
    np.testing.assert_allclose(*means.isel(size=[0, 1]).transpose("scheme", ...), rtol=1e-12)
    assert not means.sel(scheme="along", size=0).any()


@pytest.mark.slow
def test_functions_that_call_lapack_take_one_draw_at_a_time():
    def coloured(key):
        key, other = jax.random.split(key)
        root = jnp.linalg.cholesky(jnp.eye(4) + jax.random.uniform(other, (2, 1, 1)))
        return root[1, :, 0] + 0j, jax.random.normal(key, (4,), complex)

    def solved(h_r, h_e, power):
        return jnp.linalg.solve(jnp.eye(4) / power + jnp.outer(h_e, h_e.conj()), h_r)

    keys = {"scheme": [solved, leakage], "fading": coloured, "parameters": {"mix": 1.0}}
    means = mcsec.run(keys | {"power_db": 10, "draws": 20_000}, chunk=2500).rate_mean
    assert abs(means[0] - means[1]) < 1e-12 < means[0]


@pytest.mark.slow
def test_what_a_scheme_is_given():
    seen = set()

    def probe(h_r, h_e, eps_r, eps_e, power, count, which):
        seen.add((h_e.shape, eps_e.shape, range(count)))
        given = [abs(h_r[0]), abs(h_e[-1, 0, 0]), eps_r, eps_e[-1], power, -1]
        return jnp.array(given)[which.astype(int)]

    keys = {"scheme": probe, "eavesdroppers": [1, 2], "uncertainty": "relative", "eps": 3}
    keys |= {"parameters": {"count": 7, "which": np.arange(6.0)}, "power_db": -70, "noise_db": -80}
    keys |= {"distance_r": 2, "distance_e": 3, "path_loss_db": 0, "gain_r_db": 5}
    cell = mcsec.run(keys | {"draws": 20, "keep": 20}).sel(eavesdroppers=2)
    assert seen == {((1, 1, 4), (1,), range(7)), ((2, 1, 4), (2,), range(7))}
    h_r, h_e = cell.h_r.values, cell.h_e.values[:, 1, 0]
    sizes = [abs(h_r[:, 0]), abs(h_e[:, 0]), *(3 * np.linalg.norm(h, axis=1) for h in (h_r, h_e))]
    np.testing.assert_allclose(cell.sample_rate, [*sizes, [10] * 20, [0] * 20], rtol=1e-12)
    assert cell.beamformer.isnull().all()


@pytest.mark.slow
def test_keys_differ_between_the_functions_and_follow_the_draw():
    def fading(key, antennas, eavesdroppers):
        h = jnp.full(antennas, jax.random.uniform(key) + 0j)
        return h, jax.random.normal(
            jax.random.fold_in(key, 9), (eavesdroppers, 1, antennas), complex
        ) / 9

    def chance(key):
        return jax.random.uniform(key)

    keys = {"scheme": [chance, "mrt"], "fading": fading, "eavesdroppers": 2, "eps": 0}
    results = mcsec.run(keys | SMALL | {"keep": 500}, chunk=99)
    own, h_r = results.sample_rate.sel(scheme="chance").values, results.h_r.values
    np.testing.assert_array_equal(own[0], own[1])
    assert len(set(own[0])) == 500
    assert abs(np.corrcoef(own[0], h_r[:, 0].real)[0, 1]) < 0.2
    known = several_beam_rate(np.full((500, 4), 0.5), h_r, results.h_e.values, 0, 0, 10)
    np.testing.assert_allclose(
        results.sample_rate.sel(scheme="mrt", power_db=10), known, atol=1e-11
    )


@pytest.mark.filterwarnings("ignore:power_db has no effect")
def test_a_changed_global_counts_and_is_refused_by_a_checkpoint(monkeypatch, tmp_path):
    keys, path = SMALL | {"scheme": scaled_rate}, tmp_path / "r.nc"
    first = mcsec.run(keys, output=path)
    before = path.read_bytes()
    monkeypatch.setattr(sys.modules[__name__], "SCALE", 2.0)
    np.testing.assert_allclose(mcsec.run(keys).rate_mean, 2 * first.rate_mean)
    for draws in (500, 900):
        with pytest.raises(
            mcsec.InputError, match="before the scheme function scaled_rate changed"
        ):
            mcsec.run(keys | {"draws": draws}, output=path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_function_in_a_file(in_tmp):
    (in_tmp / "paper").mkdir()
    (in_tmp / "paper" / "mine.py").write_text(
        FILE + "with open(__file__ + '.ran', 'a') as f: f.write('x')"
    )
    (in_tmp / "paper" / "s.toml").write_text('scheme = "zf"\nparameters = { mix = 1.0 }')
    changes = parse_assignments(["scheme=[mrt, mine.py:leakage]", "parameters.mix=[0.5, 1.0]"])
    study = as_study("paper/s.toml", changes | SMALL)
    assert not (in_tmp / "paper" / "mine.py.ran").exists()
    mcsec.run(study, output="r.nc")
    stored = json.loads(mcsec.load("r.nc").study)
    assert (in_tmp / "paper" / "mine.py.ran").read_text() == "x"
    assert stored["scheme"][1] == f"{in_tmp / 'paper' / 'mine.py'}:leakage"
    # The same function from elsewhere goes on, and the study grows.
    more = study.replace(scheme=["mrt", leakage], draws=900, **{"parameters.mix": [0.2, 0.5, 1]})
    assert_same_numbers(mcsec.run(more, output="r.nc"), mcsec.run(more))


def with_phase(h_r):
    return h_r


def empty(h_r):
    return h_r.real[:0]


def with_if(h_r, power):
    if power > 1:
        return h_r
    return -h_r


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": with_if}, r"with_if \(.*line \d+: if power > 1:.*jnp.where"),
        ({"scheme": leakage}, r"leakage \(.*line \d+\) has the unknown argument mix.*parameters"),
        ({"scheme": lambda h_r: h_r[:, None]}, r"returns shape \(4, 1\).*shape \(4,\)"),
        ({"scheme": lambda h_r: h_r[0]}, "complex scalar"),
        ({"metrics": [with_phase]}, "complex number, but a metric is real"),
        ({"metrics": [empty]}, r"the empty shape \(0,\)"),
        ({"scheme": lambda h_r: {"x": h_r}, "metrics": ["x"]}, "x as a complex number"),
        ({"scheme": lambda h_r: None}, "returns NoneType"),
        ({"scheme": lambda n: jnp.ones(n), "parameters": {"n": 4.0}}, "as an integer"),
        ({"scheme": [lambda h_r: h_r, lambda h_e: h_e]}, "<lambda> twice"),
        ({"scheme": "nowhere.py:f"}, "function f can't be loaded.*nowhere.py doesn't exist"),
        ({"scheme": "mine.py:leak"}, "no function named leak. It has: leakage"),
        ({"scheme": "broken.py:f"}, r"broken.py, line 2\): SyntaxError"),
        ({"scheme": "mine.py"}, "FILE.py:NAME"),
        ({"scheme": with_if, "estimator": "rare"}, "the scheme with_if"),
        ({"fading": shadowed, "estimator": "rare"}, "your fading function"),
        ({"fading": shadowed, "k_factor_r": 1}, "which your fading function replaces"),
        ({"fading": "rayleigh"}, "is the default"),
        ({"fading": lambda key: jnp.ones(4)}, "doesn't return two arrays"),
        ({"fading": lambda: (jnp.ones(4),) * 2, "eavesdroppers": 2}, r"h_e of shape \(2, 1, 4\)"),
        ({"parameters": {"eps": 1}}, "a study key"),
        ({"parameters": {"rate": 1}}, "uses itself"),
        ({"parameters": {"mix": "much"}}, "parameters entry mix must be a number"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(keys, message, in_tmp):
    (in_tmp / "mine.py").write_text(FILE)
    (in_tmp / "broken.py").write_text("x = 1\ndef f(:")
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys, output="out/r.nc")
    assert not (in_tmp / "out").exists()


def _marked_channels():
    h_r, h_e = normal_channels(np.random.default_rng(0), 2, 5000, 4)
    h_r[[3210, 4000], 0] = 0
    return {"channels_r": h_r, "channels_e": h_e, "power_db": 0}


def bad_beam(h_r, power):
    return h_r / jnp.where(power > 2, h_r[0], 1)


def bad_rate(h_r, power, eps_r):
    return jnp.where(power > 2, jnp.log(abs(h_r[0])), 1)


@pytest.mark.parametrize("scheme", [bad_beam, pytest.param(bad_rate, marks=pytest.mark.slow)])
def test_a_later_nan_stops_the_run_and_keeps_the_checkpoint(scheme, tmp_path):
    keys = _marked_channels() | {"scheme": scheme, "power_db": [0, 10]}
    message = f"{scheme.__name__} gave a NaN .* on draw 3210, where power_db = 10.0"
    with pytest.raises(mcsec.InputError, match=message):
        mcsec.run(keys, output=tmp_path / "r.nc", chunk=1000)
    assert (mcsec.load(tmp_path / "r.nc").draws == 3000).all()
    assert mcsec.run(keys | {"draws": 3210}, output=tmp_path / "r.nc").complete


def test_one_bad_part_of_any_entry_is_enough(x64):
    """Draw k has its bad number in entry k, and the last draw has none."""
    parts = np.ones((2, 19, 20))
    for k in range(19):
        parts[k % 2, k, k] = [-np.inf, np.nan, np.inf][k % 3]
    found = jit_for("cpu", lambda x: all_finite(jax.lax.complex(*x)))(parts)
    assert found.tolist() == [False] * 19 + [True]


@pytest.mark.slow
def test_a_nan_channel_is_never_a_rate_of_zero():
    def fragile(key, antennas):
        h = jax.random.normal(key, (2, antennas))
        return h[0] + 0j, jnp.sqrt(h[1] + 3) + 0j

    with pytest.raises(mcsec.InputError, match=r"fading function fragile gave a NaN .* draw \d+"):
        mcsec.run({"fading": fragile})


def test_a_rate_cannot_be_judged_again():
    with pytest.warns(mcsec.McsecWarning, match="no effect on scaled_rate, which returns a rate"):
        mcsec.run({"scheme": scaled_rate, "judged": "actual", "draws": 10})


NUMPY_FILE = """\
import jax.numpy as jnp
import numpy as np
import mcsec

THIRD = jnp.array(1 / 3)

@mcsec.numpy_function
def drawn(rng, antennas):
    return rng.normal(size=(2, antennas, 2)) @ [1, 1j]

@mcsec.numpy_function
def dithered(h_r, rng, size):
    return h_r + size * float(THIRD) * rng.normal(size=len(h_r))
"""


@pytest.mark.slow
def test_numpy_functions_in_a_file_give_the_same_on_workers(in_tmp):
    (in_tmp / "mine.py").write_text(NUMPY_FILE)
    keys = {"fading": "mine.py:drawn", "scheme": "mine.py:dithered", "power_db": 10, "draws": 50}
    keys |= {"parameters": {"size": 0.5}}
    assert_same_numbers(mcsec.run(keys, workers=1, chunk=20), mcsec.run(keys))


def test_a_numpy_scheme_is_called_once_for_each_draw_and_cell(tmp_path):
    calls = []

    @mcsec.numpy_function
    def fussy(h_r, power):
        calls.append(power)
        if h_r[0] == 0 and power > 2:
            raise ZeroDivisionError("no first antenna")
        return h_r

    keys = _marked_channels() | {"scheme": fussy, "power_db": [0, 10]}
    results = mcsec.run(keys | {"draws": 30, "keep": 30}, output=tmp_path / "r.nc")
    assert 60 <= len(calls) <= 64
    h_r, h_e = results.h_r.values, results.h_e.values
    known = beam_rate(h_r / np.linalg.norm(h_r, axis=1, keepdims=True), h_r, h_e, 0.05, 0.05, 10)
    np.testing.assert_allclose(results.sample_rate.sel(power_db=10), known, atol=1e-12)
    with pytest.raises(mcsec.InputError, match=r"(?s)draw 3210.*= 10.0.*Traceback.*no first ant"):
        mcsec.run(keys)
