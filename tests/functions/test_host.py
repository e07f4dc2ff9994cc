"""NumPy functions, and users' own callbacks."""

import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcsec
from mcsec.functions import host, numpy_function
from mcsec.numerics.compilation import targeting
from mcsec.numerics.experimental import spare_cpu_device
from tests.functions.calls import SEED, channels, runner, traced


def test_each_wanted_draw_is_called_once_and_exactly():
    calls = []

    @numpy_function
    def scaled(h_r, power, mix, count, rng):
        calls.append((type(h_r), type(power), type(count)))
        h_r *= mix  # It may write to its arguments.
        return {"beam": h_r, "chance": rng.random(), "is_on": power > count}

    ready = traced(partial(scaled, count=2), mix=0.5)
    trials, run = len(calls), runner(ready, mix=1 / 3)
    few, more = run(8, wanted=3), run(8, wanted=5)
    assert trials <= 4 and len(calls) == trials + 5 and not ready.doubts
    assert set(calls) == {(np.ndarray, np.float64, int)}
    np.testing.assert_array_equal(more["beam"][:5], channels(5)["h_r"] * (1 / 3))
    np.testing.assert_array_equal(few["chance"][:3], more["chance"][:3])
    assert len(set(more["chance"][:5])) == 5 and more["is_on"][:5].all()
    # A worker, or a later run, calls again and gets the same.
    elsewhere = pickle.loads(cloudpickle.dumps(traced(partial(scaled, count=2), mix=0.5)))
    np.testing.assert_array_equal(runner(elsewhere, mix=1 / 3)(2)["chance"], few["chance"][:2])


def test_failures_are_explained_and_leave_other_draws_alone():
    marked = channels(8)["h_r"][:, 0]

    @numpy_function
    def fragile(h_r):
        if h_r[0] == marked[2]:
            raise KeyError("no beam")
        return None if h_r[0] == marked[4] else np.zeros(4) if h_r[0].real < 0 else h_r

    ready = traced(fragile)
    assert np.flatnonzero(np.isnan(runner(ready)(8)).any(axis=1)).tolist() == [2, 4]
    raised = ready.explain(SEED, 2)
    assert 'raise KeyError("no beam")) raised KeyError:\nTraceback' in raised
    assert raised.endswith("KeyError: 'no beam'") and "functions/host.py" not in raised
    assert "returned None. Like a NaN" in ready.explain(SEED, 4)
    assert ready.explain(SEED, 3) is None


def test_a_value_that_is_not_there_fails_its_draw_in_any_entry():
    marked = channels(8)["h_r"][:, 0].tolist()
    changes = [
        {"beam": None},
        {"beam": np.ma.masked_equal([1, 0, 1, 1], 0)},
        {"gains": [np.ma.masked_all(2), np.ones(2)]},
        {"gains": [[1, None], [1, 1]]},
        {"found": np.ma.masked},
        {"beam": np.ma.masked_equal([1, 2, 1, 1], 0)},  # Nothing is masked.
    ]

    @numpy_function
    def solved(h_r):
        entries = {"beam": h_r, "gains": np.eye(2), "found": True}
        # On the made-up draws of the trial, it never finds a beam.
        return entries | changes[marked.index(h_r[0]) if h_r[0] in marked else 0]

    ready = traced(solved)
    assert np.isnan(runner(ready)(6)["beam"]).all(axis=1).tolist() == [True] * 5 + [False]
    found = ["None as beam", "a masked value as beam", "a masked value as gains", "None as gains"]
    for draw, words in enumerate([*found, "a masked value as found"]):
        assert f"returned {words}. " in ready.explain(SEED, draw)
    assert "zeros is silence" in ready.explain(SEED, 0)


def test_a_warning_names_the_function():
    ready, hook = traced(numpy_function(lambda h_r: np.log(0 * h_r.real) < 0)), warnings.showwarning
    with warnings.catch_warnings(record=True, action="default") as caught:
        runner(ready)(2)
    assert [(x.category, x.filename, str(x.message)) for x in caught] == [
        (
            RuntimeWarning,
            __file__,
            "The scheme function <lambda> warned: divide by zero encountered in log",
        )
    ]
    assert warnings.showwarning is hook


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda h_r: {0: h_r[9]},
            r"(?s)h_r\[9\].*IndexError on each of its trial draws:\nTraceback",
        ),
        (lambda key: 1, "takes rng"),
        (lambda h_r: None, "returns None on each of its trial draws.*silence"),
        (lambda h_r: {"beam": "mrt"}, "returns {beam: a str}, but must return only numbers"),
    ],
)
def test_faults_in_the_trial(function, message):
    with pytest.raises(mcsec.InputError, match=message):
        traced(numpy_function(function), convert=lambda returned: returned)


def test_a_function_may_know_only_the_real_draws():
    beams = {h[0]: 2 * h for h in channels(3)["h_r"]}
    ready = traced(numpy_function(lambda h_r: beams[h_r[0]]))
    np.testing.assert_array_equal(runner(ready)(4)[:3], list(beams.values()))
    assert "KeyError" in ready.explain(SEED, 3)


def test_integers_share_a_program_unless_they_change_a_shape():
    function = traced(numpy_function(lambda h_r, k: h_r[: 1 + k // 2] * (k << 1)), k=0).function
    assert traced(function, k=0) == traced(function, k=1) != traced(function, k=2)
    found = runner(traced(function, k=0), k=1)(2)
    np.testing.assert_array_equal(found, 2 * channels(2)["h_r"][:, :1])


def complex_pair(generator):
    return tuple(generator.normal(size=(2, 4, 2)) @ [1, 1j])


@pytest.mark.parametrize(
    ("function", "doubts"),
    [
        (lambda rng: complex_pair(rng), []),
        (lambda rng: {"h_r": complex_pair(rng)[0].tolist(), "h_e": np.ones(4)}, []),
        (lambda: complex_pair(np.random.default_rng(1)), ["same channels in every draw"]),
        (lambda: complex_pair(np.random.default_rng()), ["gave two results for one draw"]),
        (lambda rng: rng.normal(size=(2, 4)), ["only real numbers for h_r and h_e"]),
    ],
)
def test_doubts_from_the_trial(function, doubts):
    ready = traced(numpy_function(function), "fading")
    assert all(part in doubt for part, doubt in zip(doubts, ready.doubts, strict=True))


def test_a_slow_function_has_a_cost_to_match():
    ready = traced(numpy_function(lambda h_r: time.sleep(0.02) or h_r))
    assert ready.cost.nanoseconds >= 2e7


def test_what_is_remembered_is_bounded(monkeypatch):
    calls = []
    run = runner(traced(numpy_function(lambda h_r: calls.append(1) or h_r)))
    monkeypatch.setattr(host, "MOST_REMEMBERED_BYTES", 1000)
    calls.clear()
    np.testing.assert_array_equal(run(8), run(8))
    assert len(calls) == 16


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_callbacks_keep_float64_and_their_own_bodies(platform):
    def calling(body, h_r):
        return jax.pure_callback(body, h_r, h_r)

    first, second = (traced(partial(calling, body)) for body in (lambda h: h / 3, lambda h: h / 7))
    assert first != second
    with targeting(platform):
        np.testing.assert_array_equal(runner(second)(4), channels(4)["h_r"] / 7)


def test_a_jax_without_its_experimental_parts(monkeypatch, request):
    def doubled():
        return runner(traced(numpy_function(lambda h_r: 2 * h_r)))(2)

    spare_cpu_device.cache_clear()
    request.addfinalizer(spare_cpu_device.cache_clear)
    monkeypatch.setitem(sys.modules, "jaxlib.xla_client", None)
    np.testing.assert_array_equal(doubled(), 2 * channels(2)["h_r"])
    monkeypatch.setitem(sys.modules, "jax.experimental.buffer_callback", None)
    with pytest.raises(mcsec.InputError, match="buffer_callback, which JAX"):
        doubled()


def test_threads_take_turns_and_may_call_jax():
    inside, large = threading.Lock(), np.ones((300, 300))

    @numpy_function
    def network(h_r, h_e):
        assert inside.acquire(blocking=False)
        size = jax.jit(_twice_squared)(large * abs(h_r[0])).item()
        inside.release()
        return size

    run = runner(traced(network))
    shares = [{name: x * k for name, x in channels(2112).items()} for k in range(1, 7)]
    with ThreadPoolExecutor(6) as threads:
        sizes = [threads.submit(run, 2112, 3, arrays) for arrays in shares]
        for size, arrays in zip(sizes, shares, strict=True):
            expected = 600 * abs(arrays["h_r"][:3, 0]) ** 2
            np.testing.assert_allclose(size.result(timeout=120)[:3], expected)


def _twice_squared(x):
    return jnp.mean(x @ x + x.T @ x)
