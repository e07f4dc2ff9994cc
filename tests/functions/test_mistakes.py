"""Each kind of mistake is named with its line and fix, and sound functions get no message."""

import math
import re
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random

import mcsec
from tests.functions.calls import channels, quickly, replay, runner, traced

with jax.enable_x64(False):
    THIRD, WHOLE = jnp.array(1 / 3), jnp.arange(4.0)
SCALE = 1.0


def normal(key, shape=(4,)):
    return random.normal(key, shape, complex)


def pair(key):
    return tuple(normal(key, (2, 4)))


def helper_twice(key):
    h_r = normal(key)
    return h_r, normal(key)


def split_and_forgotten(key):
    first, _ = random.split(key)
    again, _ = random.split(key)
    return normal(first), normal(again)


def key_of_a_python_loop(key):
    return tuple(normal(key) for _ in range(2))


def key_of_a_loop(key):
    return tuple(lax.scan(lambda key, _: (key, normal(key)), key, length=2)[1])


def key_of_a_while(key):
    h = lax.while_loop(lambda h: abs(h[0]) < 1, lambda h: h + normal(key), jnp.zeros(4, complex))
    return h, -h


def parent_and_child(key):
    return normal(key), random.normal(random.split(key)[1], (4,)) + 0j


def raw_key_twice(key):
    return normal(random.key_data(key)), normal(key)


def half_fixed(key):
    return normal(key), normal(random.key(1))


def half_seeded(key):
    return normal(key), np.random.default_rng(0).normal(size=(4, 2)) @ [1, 1j]


def real_scattering(key):
    sight = jnp.exp(1j * jnp.arange(4.0))
    return tuple((2 * sight + random.normal(key, (2, 4))) / 5**0.5)


REUSED = r"already used {}, .*jax.random.split"


@pytest.mark.parametrize(
    ("function", "doubt"),
    [
        (helper_twice, r"return h_r, normal\(key\)\) .*" + REUSED.format(r"on line \d+")),
        (split_and_forgotten, REUSED.format("on that line")),
        (key_of_a_python_loop, REUSED.format("on that line")),
        (key_of_a_loop, REUSED.format("in an earlier pass of the loop")),
        (key_of_a_while, REUSED.format("in an earlier pass of the loop")),
        (parent_and_child, REUSED.format(".*")),
        (raw_key_twice, REUSED.format(".*")),
        (lambda key: (normal(key) * random.gamma(key, 2.0), WHOLE), REUSED.format(".*")),
        (lambda key: [normal(random.fold_in(key, 1)) for _ in "re"], REUSED.format(".*")),
        (lambda key: (mcsec.fading.rayleigh(key, 4), normal(key)), REUSED.format(".*")),
        (lambda key: pair(random.PRNGKey(42)), r"PRNGKey\(42\).*a key of its own.*channels_r"),
        (lambda: tuple(mcsec.fading.rayleigh(random.key(0), (2, 4))), "a key of its own"),
        (half_fixed, r"random.key\(1\).*a key of its own.*outside the function"),
        (half_seeded, "NumPy's generator.*argument key"),
        (lambda key: (np.ones(4), np.ones(4)), "same channels in every draw.* key.*channels_r"),
        (lambda key: tuple(random.normal(key, (2, 4))), "only real numbers for h_r and h_e"),
        (lambda key: {"h_r": WHOLE, "h_e": random.normal(key, (4,))}, "real numbers for h_e, "),
        (real_scattering, "only real numbers for h_r and h_e"),
        (lambda key, power_db=0: pair(key), "default of its argument power_db.*before powers"),
    ],
)
def test_doubts_about_fading(function, doubt):
    assert_one_doubt(traced(function, "fading"), doubt)


@pytest.mark.parametrize(
    ("function", "doubt"),
    [
        (lambda h_r, power_db=0.0: h_r, "default of its argument power_db.*Take power"),
        (lambda h_r, antennas=4: h_r, r"len\(h_r\)"),
        (partial(lambda h_r, power: power * h_r, power=3), "bound to power, but gets the study's"),
        (lambda: {"beam": None, "signal_power": 1}, "None as beam.*own optimal.*return zeros"),
        (lambda h_r: h_r + THIRD, "uses THIRD, which JAX made in 32 bits"),
        (lambda h_r: jax.jit(lambda h, x=THIRD: h * x)(h_r), "uses THIRD"),
        (lambda h_r: h_r + normal(random.key(0)), "a key of its own"),
    ],
)
def test_doubts_about_schemes(function, doubt):
    assert_one_doubt(traced(function), doubt)


def assert_one_doubt(ready, pattern):
    [doubt] = ready.doubts
    assert re.search(r"test_mistakes.py, line \d+", doubt) and re.search(pattern, doubt)


def chained(key):
    h = []
    for _ in range(2):
        key, subkey = random.split(key)
        h.append(normal(subkey))
    return h


def carried(key):
    def step(key, _):
        key, subkey = random.split(key)
        return key, normal(subkey)

    key, h = lax.scan(step, key, length=5)
    return h[-1], normal(key)


def rejection(key):
    def again(state):
        key, subkey = random.split(state[0])
        return key, normal(subkey)

    h = lax.while_loop(lambda state: abs(state[1][0]) < 1, again, again((key,)))[1]
    return h, h * 1j


def either(key):
    coin, key = random.split(key)
    return lax.cond(random.bernoulli(coin), pair, lambda key: pair(key)[::-1], key)


def folded(key):
    def add(k, h):
        return h + normal(random.fold_in(key, k))

    h_e = jax.vmap(lambda k: normal(random.fold_in(key, k)))(jnp.arange(10, 13))
    return lax.fori_loop(0, 10, add, jnp.zeros(4, complex)), h_e.sum(0)


def indexed_keys(key):
    keys = random.split(key, 5)
    rows = lax.map(lambda k: normal(keys[k]), jnp.arange(2))
    return rows[-2] + lax.map(normal, keys[2:4])[1], normal(keys[-1])


def from_parts(key):
    real, imag = random.normal(key, (2, 2, 4))
    return tuple(real + 1j * imag)


def fixed_surface(key):
    h_r, h_e = pair(key)
    return {"h_r": h_r * normal(random.key(0)), "h_e": h_e, "place": random.normal(random.key(1))}


def modes(h_r, h_e):
    best = jnp.argmax(abs(h_e))
    clipped = h_r.at[9].get(mode="clip") + h_r.at[best + 9].get(mode="clip")
    dropped = h_r.at[jnp.array([0, 7])].set(
        0,
        mode="drop",
    )
    filled = h_r.at[jnp.arange(1, 5)].get(mode="fill", fill_value=0) + jnp.take(h_r, 1)
    window = lax.dynamic_slice(h_r, (best + 3,), (2,))
    return clipped + dropped + filled + window[-1] + h_r[-4] + h_r[best - 4] + h_r[2:9].sum()


def guarded(h_r):
    ahead = jnp.arange(1, 5)
    shifted = jnp.where(ahead < 4, h_r[ahead], 0)
    return lax.fori_loop(0, 4, lambda k, h: h + jnp.where(k < 3, h_r[k + 1], 0), shifted)


@pytest.mark.parametrize(
    "function",
    [
        *(pair, chained, carried, either, folded, indexed_keys, from_parts, fixed_surface),
        rejection,
        lambda key: (normal(key), np.ones(4)),
        lambda key: (normal(key), normal(random.fold_in(key, 1))),
        lambda key: tuple(random.normal(key, (2, 4)).astype(complex)),
        lambda key: tuple(mcsec.fading.rician(key, jnp.ones((2, 4)), 3)),
        lambda key: [mcsec.fading.nakagami(k, 4, 2) for k in random.split(key)],
        lambda key, gain=WHOLE: tuple(random.t(key, 3.0, (2, 4)) * gain * 1j),
        partial(lambda key, power_db: pair(key), power_db=3),
    ],
)
def test_sound_fading_raises_no_doubt(function):
    assert traced(function, "fading").doubts == ()


@pytest.mark.parametrize("function", [modes, guarded])
def test_indices_that_are_meant_stay_as_they_were(function):
    ready = traced(function)
    arrays = {name: channels(8)[name] for name in ready.takes}
    with mcsec.functions.loading.ordinary_jax():
        expected = quickly(jax.vmap(function))(**arrays)
    assert ready.doubts == ()
    np.testing.assert_allclose(runner(ready)(8), expected, rtol=1e-14)


def with_if(h_r, power):
    if power > 1:
        return h_r
    return -h_r


@jax.jit
def jitted_noise(h):
    return h + np.random.default_rng().normal(size=4)


def assigning(h_r):
    h_r[0] = 1
    return h_r


def sharded(h_r):
    mesh, rows = jax.sharding.Mesh(jax.devices()[:1], "rows"), jax.P("rows")
    return jax.shard_map(jnp.conj, mesh=mesh, in_specs=rows, out_specs=rows)(h_r)


PAST = r"\) has an index past the end of an array of shape \(4,\)"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda h_r: h_r / np.linalg.norm(h_r), "np.linalg.*Use jax.numpy.*numpy_function"),
        (with_if, r"with_if \(.*line \d+: if power > 1:.*jnp.where"),
        (lambda h_r, power: h_r * math.sqrt(power), "Python number"),
        (assigning, r"h_r\[0\] = 1.*x.at\[k\].set"),
        (lambda h_r: h_r + np.random.default_rng().normal(size=4), "draw with jax.random"),
        (lambda h_r: jitted_noise(h_r), "draw with jax.random"),
        (lambda h_r, mix: h_r, r"line \d+\) has the unknown argument mix. It may.*parameters"),
        (lambda hr: hr, "Did you mean h_r"),
        (lambda power_db: 1, "don't get that study key. Take power"),
        (lambda receiver_antennas: 1, "The receiver has one antenna"),
        (lambda rng: 1, "Take key.*numpy_function"),
        (lambda h_r: h_r.nrom, "AttributeError"),
        (lambda: sys.exit(), "SystemExit"),
        (lambda power: jnp.ones(power), "as an integer"),
        (lambda h_r, h_e: mcsec.solve(h_r, h_e, power=1).beam, "best_beam, mcsec.secrecy_rate"),
        (lambda key: mcsec.fading.nakagami(key, 4, -1), "m is -1, but must be"),
        (sharded, r"return jax.shard_map.*handles only one draw"),
        (lambda h_r: h_r[4], r"h_r\[4\].*" + PAST),
        (lambda h_r: h_r[-5], PAST),
        (lambda h_r: h_r[np.array([1, 4])], PAST),
        (lambda h_r: h_r[jnp.arange(4) + 1], PAST),
        (lambda h_r: h_r.at[4].set(1), PAST),
        (lambda h_r: h_r.at[4].get(), PAST),
        (lambda h_r: jax.jit(lambda h, k: h[k])(h_r, 4), PAST),
        (lambda h_r: jax.vmap(lambda k: h_r[k])(jnp.arange(1, 5)), PAST),
        (lambda h_r: jnp.outer(h_r, h_r)[:, 4], r"past the end of an array of shape \(4, 4\)"),
        (lambda key: normal(random.split(key)[2]), r"past the end of an array of shape \(2,\)"),
    ],
)
def test_faults(function, message):
    with pytest.raises(mcsec.InputError, match=message):
        traced(function)


def past_the_strongest(h_r):
    return h_r[jnp.argmax(abs(h_r)) + 1]


def past_in_a_branch(h_r):
    k = jnp.argmax(abs(h_r)) + 1
    return lax.cond(k > 1, lambda: (h_r.at[k].set(0).real > 0).sum(), lambda: (h_r[k - 9] != 0) * 1)


def past_under_a_where(h_r):
    return jnp.where(h_r[0] != 0, h_r[jnp.argmax(abs(h_r)) + 1], 0)


@pytest.mark.parametrize(
    ("function", "bad"),
    [(past_the_strongest, [3]), (past_in_a_branch, [0, 3]), (past_under_a_where, [3])],
)
def test_an_index_that_misses_in_some_draws_fails_those(function, bad):
    ready, strongest = traced(function), abs(channels(32)["h_r"]).argmax(axis=1)
    np.testing.assert_array_equal(np.isnan(runner(ready)(32)), np.isin(strongest, bad))
    if function is not past_in_a_branch:
        place = f"line {function.__code__.co_firstlineno + 1}: return"
        missed = replay(ready, strongest.tolist().index(3)).cause
        assert re.search(f"{place}.* has an index past the end", missed)


def guarded_then_not(h_r):
    safe = jnp.where(h_r[0].real > 9, jnp.sqrt(-abs(h_r[0])), guarded(h_r).real.sum())
    return safe + jnp.log2(-abs(h_r[1])) * 2


@pytest.mark.parametrize(
    ("function", "origin"),
    [
        (guarded_then_not, r"NaN came from the logarithm \(.*: return safe .*0 or negative"),
        (lambda power: jnp.linalg.cholesky(power * np.ones((3, 3)) - 1), "the Cholesky .*eigh"),
        (lambda power: 1 + 1 / (power - 10), "infinite value came from the division .*divisor"),
        (lambda power: mcsec.fading.attenuate(1.0, -power), r"mcsec's attenuate \(.*-power"),
    ],
)
def test_the_first_operation_that_gave_a_nan_is_named(function, origin):
    found = replay(traced(function), 0)
    assert found.cause is None and re.search(origin, found.origin)


@jax.jit
def jitted_scale(x):
    return SCALE * x


def scan_scale(x, _):
    return SCALE * x, None


def test_a_changed_global_reaches_helpers_that_jax_remembers(monkeypatch):
    def scaled(h_r):
        return lax.scan(scan_scale, jitted_scale(abs(h_r[0])), length=1)[0]

    before = traced(scaled)
    assert traced(scaled) == before
    monkeypatch.setattr(sys.modules[__name__], "SCALE", 3.0)
    after = traced(scaled)
    assert after != before
    np.testing.assert_allclose(runner(after)(2), 9 * abs(channels(2)["h_r"][:, 0]))
