"""A function gives on a batch what `jax.vmap` gives, and the same draws from `jax.random`."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax, random

import mcsec
from mcsec.functions import elementary
from mcsec.functions.costs import piece_size
from mcsec.numerics import transforms
from tests.functions.calls import by_jax, channels, runner, traced

MATRIX = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
COVARIANCE = np.array([[2.0, 0.5], [0.5, 1.0]])


def assert_as_by_jax(function, count=160, rtol=1e-12, atol=1e-13):
    ready = traced(function)
    assert not ready.doubts
    ours, theirs = runner(ready)(count), by_jax(function, count)
    assert ours.keys() == theirs.keys()
    for name, expected in theirs.items():
        assert (ours[name].shape, ours[name].dtype) == (expected.shape, expected.dtype), name
        np.testing.assert_allclose(ours[name], expected, rtol=rtol, atol=atol, err_msg=name)


def arithmetic(h_r, h_e, power):
    outer, x = jnp.outer(h_r, h_e.conj()), h_r.real
    ties = jnp.round(outer.real).ravel()[:13]
    return {
        "quotient": (h_r - 2) / h_e + 1 / h_r - x / h_e + (x + 0j) - h_r / power,
        "powers": h_r**2 + h_e**3 + jnp.sqrt(h_e) + jnp.square(h_e) - (-h_r),
        "turned": jnp.exp(h_r) + jnp.exp(1j * jnp.angle(h_e)) + abs(h_r) + (x + 0j).imag,
        "products": MATRIX @ h_r + h_e @ outer + x @ outer + jnp.vdot(h_r, h_e),
        "stack": jnp.einsum("kij,kjl->kli", outer.reshape(2, 2, 4), outer.T.reshape(2, 4, 2)),
        "moved": jnp.concatenate([jnp.pad(h_r, 1, constant_values=1j)[::-2], jnp.roll(x, 1)]),
        "chosen": jnp.where(x > 0, h_r, 1.0)[jnp.argsort(x)] + h_e.at[jnp.argmax(x)].set(power),
        "reduced": jnp.stack([outer.sum(0), jnp.cumsum(h_r), outer.prod(1), outer.real.max(0)]),
        "real": jnp.clip(jnp.log(abs(x)) + jnp.sin(x) * jnp.cos(9 * x), -1, power) + (x > 0).sum(),
        "places": jnp.stack([jnp.argmax(ties), jnp.argmin(ties), jnp.argmax(ties.astype(int))]),
        "order": jnp.argsort(jnp.sqrt(ties[:12].reshape(6, 2)), axis=0, descending=True),
        "scalar calls": abs(x) ** -1.75 + 10 ** (x / 20) + x**power,
        "extremes": outer.imag.min(axis=(0, 1)) + jnp.argmin(outer.real, 1) + abs(h_r) ** 2,
        "shared": jnp.log2(power) * jnp.ones(2) + jnp.maximum(power, 3),
    }


def control(key, h_r, power):
    def halve(state):
        return state[0] / 2, state[1] + 1

    def gather(total, row):
        k, subkey = row
        return total * 0.5 + h_r[k] * random.normal(subkey), (total, k)

    size = abs(h_r[0])
    total, (totals, order) = lax.scan(
        gather, 0j, (jnp.arange(4), random.split(key, 4)), reverse=True
    )
    branches = [lambda: h_r, lambda: jnp.ones(4, complex), lambda: power * h_r.conj()]
    return {
        "passes": lax.while_loop(lambda state: abs(state[0]) > 0.1, halve, (h_r[1], 0))[1],
        "shared passes": lax.while_loop(lambda state: state[0] > 1, halve, (power, size))[1],
        "scan": totals + total + order,
        "switch": lax.switch(size.astype(int), branches),
        "shared choice": lax.cond(power > 1, *branches[:2]),
        "gradient": jax.grad(lambda x: jax.nn.relu(jax.checkpoint(jnp.tanh)(x)).sum())(h_r.real),
    }


def linear_algebra(h_r, h_e, power):
    stack = jnp.eye(4) / power + jax.vmap(lambda h: jnp.outer(h, h.conj()))(jnp.stack([h_r, h_e]))
    return {
        "solve": jnp.linalg.solve(stack, jnp.stack([h_e, h_r])[..., None]),
        "eigenvalues": jnp.linalg.eigvalsh(stack),
        "shared": jnp.linalg.cholesky(power * np.stack([COVARIANCE] * 2)),
    }


def rarer(key, h_r, h_e):
    outer, x = jnp.outer(h_r, h_e) + MATRIX, h_r.real
    wide = random.normal(key, (20, 20))
    return {
        "factors": jnp.linalg.svd(outer)[1] + abs(jnp.linalg.qr(outer)[1][0]),
        "inverse": jnp.linalg.inv(outer) + jnp.linalg.pinv(outer) + jnp.linalg.det(outer),
        "transform": jnp.fft.fft(h_r) + jnp.convolve(x, x, "same") + jnp.interp(x, jnp.sort(x), x),
        "matrices": wide @ wide,
        "single": (h_r.astype(jnp.complex64) * 2).real + x.view(jnp.int32)[:4] // 2**20,
        "extremes": lax.cummax(x) + x.at[1].min(x[0]) + lax.top_k(x, 2)[0][1] + jnp.median(x),
        "windows": lax.reduce_window(x, -jnp.inf, lax.max, (2,), (1,), "VALID"),
        "empty": h_r[:0].sum() + h_r[:0] @ h_e[:0],
        "special": jax.scipy.special.logsumexp(x) + jnp.log1p(x * x) + jnp.linalg.norm(h_e),
    }


def mutable(h_r):
    total = jax.new_ref(jnp.zeros(4) * h_r.real)
    total[...] += h_r.imag
    return {"total": total[...]}


def blocks(key, h_r, h_e, power):
    first, second, third = random.split(key, 3)
    h = jax.vmap(lambda k: mcsec.fading.nakagami(k, 3, power))(random.split(second))
    return {
        "moduli": abs(h.T[1:].conj()) + abs(h * 2j)[0, 1] + abs(h[0, 0]) ** 2 + h[0, 0],
        "gains": jax.vmap(partial(mcsec.fading.power_gain, third, 2))(np.array([1, 2.5, 8])),
        "rayleigh": mcsec.fading.rayleigh(first, (2, 3)),
        "rate": mcsec.secrecy_rate(h_r, h_e, eps=0.1, power=power),
        "guarantee": mcsec.worst_case_rate(h_r, h_r, h_e, eps=0.1, power=power),
    }


@pytest.mark.parametrize(
    "function",
    [
        arithmetic,
        control,
        linear_algebra,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (rarer, mutable, blocks)),
    ],
)
def test_a_batch_agrees_with_vmap(function):
    assert_as_by_jax(function, rtol=1e-11)


@pytest.mark.slow
def test_a_batch_may_be_one_draw():
    def both(key, h_r, power):
        first, second = random.split(key)
        h = jax.vmap(partial(mcsec.fading.rayleigh, shape=2))(random.split(first))
        return control(second, h_r, power) | {"h": h, "best": jnp.argmax(abs(h))}

    assert_as_by_jax(both, count=1, rtol=1e-11)


def test_a_gpu_takes_decompositions_in_pieces(monkeypatch):
    def factors(xp, h_r, h_e):
        tall = xp.stack([h_r, h_e, h_r * h_e], axis=-1)
        both = *xp.linalg.qr(tall), *xp.linalg.qr(tall, "complete"), *xp.linalg.qr(tall.mT.real)
        return *both, xp.linalg.eigvalsh(tall.conj().mT @ tall), abs(h_r) ** -1.5

    pieces, each_piece = [], lax.map
    monkeypatch.setattr(transforms, "MOST_GPU_MATRICES", 4)
    monkeypatch.setattr(lax, "map", lambda *x, **k: pieces.append(k) or each_piece(*x, **k))
    found = runner(traced(partial(factors, jnp)), platform="gpu")(8)
    assert pieces == [{"batch_size": 4}] * 4
    for ours, expected in zip(found, factors(np, **channels(8)), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-12)


SHAPE = (2, 3)
SAMPLERS = {
    "normal": lambda k: random.normal(k, SHAPE, complex),
    "uniform": lambda k: random.uniform(k, SHAPE, minval=-1, maxval=3),
    "gamma": lambda k: random.gamma(k, jnp.array([0.3, 1.0, 4.5]), SHAPE),
    "bits": lambda k: random.bits(random.fold_in(k, 2**31 + 5), SHAPE, jnp.uint32),
    "raw key": lambda k: random.uniform(random.split(random.key_data(k), 3)[2], (), jnp.float32),
}
RARER_SAMPLERS = {
    "ball": lambda k: random.ball(k, 3),
    "bernoulli": lambda k: random.bernoulli(k, 0.3, SHAPE),
    "beta": lambda k: random.beta(k, 0.5, 2.0, SHAPE),
    "binomial": lambda k: random.binomial(k, jnp.array([5, 50, 500]), 0.3),
    "bytes": lambda k: random.bits(k, SHAPE, jnp.uint8),
    "categorical": lambda k: random.categorical(k, jnp.arange(3.0), shape=SHAPE),
    "cauchy": lambda k: random.cauchy(k, SHAPE),
    "chisquare": lambda k: random.chisquare(k, 3.0, SHAPE),
    "choice": lambda k: random.choice(k, 9, SHAPE, replace=False),
    "dirichlet": lambda k: random.dirichlet(k, jnp.array([0.5, 1.0, 2.0])),
    "double_sided_maxwell": lambda k: random.double_sided_maxwell(k, 1.0, 2.0, (2,)),
    "exponential": lambda k: random.exponential(k, SHAPE),
    "f": lambda k: random.f(k, 3.0, 4.0, SHAPE),
    "generalized_normal": lambda k: random.generalized_normal(k, 1.5, SHAPE),
    "geometric": lambda k: random.geometric(k, 0.2, SHAPE),
    "gumbel": lambda k: random.gumbel(k, SHAPE),
    "laplace": lambda k: random.laplace(k, SHAPE),
    "loggamma": lambda k: random.loggamma(k, jnp.array([0.01, 1.0, 4.5])),
    "logistic": lambda k: random.logistic(k, SHAPE),
    "lognormal": lambda k: random.lognormal(k, 0.5, SHAPE),
    "maxwell": lambda k: random.maxwell(k, SHAPE),
    "multinomial": lambda k: random.multinomial(k, 7, jnp.array([0.2, 0.3, 0.5])),
    "multivariate_normal": lambda k: random.multivariate_normal(k, jnp.ones(2), COVARIANCE),
    "orthogonal": lambda k: random.orthogonal(k, 3),
    "pareto": lambda k: random.pareto(k, 2.0, SHAPE),
    "permutation": lambda k: random.permutation(k, 5),
    "poisson": lambda k: random.poisson(k, jnp.array([0.5, 30.0])),
    "rademacher": lambda k: random.rademacher(k, SHAPE),
    "randint": lambda k: random.randint(k, SHAPE, -3, 1000),
    "rayleigh": lambda k: random.rayleigh(k, 2.0, SHAPE),
    "t": lambda k: random.t(k, 3.0, SHAPE),
    "triangular": lambda k: random.triangular(k, 0.0, 1.0, 3.0, SHAPE),
    "truncated_normal": lambda k: random.truncated_normal(k, -1.0, 2.0, SHAPE),
    "wald": lambda k: random.wald(k, 2.0, SHAPE),
    "weibull_min": lambda k: random.weibull_min(k, 1.0, 2.0, SHAPE),
    "stacked gamma": lambda k: jax.vmap(partial(random.gamma, a=2.0))(random.split(k, 3)),
    "stacked folds": lambda k: jax.vmap(lambda n: random.uniform(random.fold_in(k, n)))(
        jnp.arange(3)
    ),
    "seeded": lambda k: random.uniform(random.key(random.bits(k, (), "uint32"))),
}


def draw_with(samplers, key):
    keys = random.split(key, len(samplers))
    return {name: sampler(keys[k]) for k, (name, sampler) in enumerate(samplers.items())}


@pytest.mark.slow
def test_the_usual_samplers_give_jaxs_draws():
    assert_as_by_jax(partial(draw_with, SAMPLERS), count=2112)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, len(RARER_SAMPLERS), 5))
def test_the_other_samplers_give_jaxs_draws(first):
    some = dict(list(RARER_SAMPLERS.items())[first : first + 5])
    assert_as_by_jax(partial(draw_with, some), count=32, rtol=1e-10)


def test_no_sampler_is_left_out():
    takes_a_key = {
        name
        for name, function in vars(random).items()
        if inspect.isfunction(function) and "key" in inspect.signature(function).parameters
    }
    untested = takes_a_key - {*SAMPLERS, *RARER_SAMPLERS}
    assert untested <= {"clone", "fold_in", "split", "key_data", "key_impl"}


def test_elementary_functions_hold_their_digits(x64):
    generator = np.random.default_rng(2)
    near_one = 1 - 10 ** generator.uniform(-15.9, 0, 300)
    angles = np.r_[generator.uniform(-9, 9, 100), 10 ** generator.uniform(-20, 20, 200)]
    cases = [
        (elementary.log, mpmath.log, np.r_[10 ** generator.uniform(-300, 300, 100), near_one]),
        (lambda x: elementary.cos_and_sin(x)[0], mpmath.cos, angles),
        (lambda x: elementary.cos_and_sin(x)[1], mpmath.sin, angles),
    ]
    with mpmath.workdps(40):
        for ours, exact, x in cases:
            np.testing.assert_allclose(ours(x), [float(exact(y)) for y in x], rtol=1e-15)
    x = np.r_[-near_one, 1e-200]
    np.testing.assert_allclose(elementary.erf_inv(x), lax.erf_inv(x), rtol=2e-15)
    ends = np.array([0, -1, 1, np.inf, -np.inf, np.nan, 2])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(elementary.log(ends), np.log(ends))
        np.testing.assert_allclose(elementary.cos_and_sin(ends), (np.cos(ends), np.sin(ends)))
    np.testing.assert_array_equal(elementary.erf_inv(ends), [0, -np.inf, np.inf, *[np.nan] * 4])


def test_powers_and_angles_hold_their_digits(x64):
    generator = np.random.default_rng(3)
    ends = np.array([0, -0.0, 1, -1, 2, -3, 10, 0.5, 1e-300, 1e308, np.inf, -np.inf, np.nan])
    x, y = 10 ** generator.uniform(-9, 9, 3000), generator.uniform(-5, 5, 3000) ** 3 / 3
    x[:500] = generator.uniform(0.5, 2, 500)
    x, y = np.c_[[x, y], np.reshape(np.meshgrid(ends, ends), (2, -1))]
    with np.errstate(all="ignore"):
        wide = x.astype(np.longdouble)
        np.testing.assert_allclose(elementary.power(x, y), (wide**y).astype(float), 2e-15, 3e-308)
        assert elementary.power(np.array([10.0, 2, 9]), np.array([2, 5, 0.5])).tolist() == [
            100,
            32,
            3,
        ]
        for sine, cosine in (x, y), (y, x):
            found = elementary.arctan2(sine, cosine)
            np.testing.assert_allclose(found, np.arctan2(sine, cosine), rtol=6e-16, atol=3e-308)


def test_extremes_pass_a_nan_on():
    def extremes(h_r):
        x = jnp.sqrt(jnp.tile(h_r.real, 8))
        pair = (
            jnp.minimum(x[0], 1),
            jnp.minimum(1, x[0]),
            jnp.maximum(x[0], 0),
            lax.clamp(0.0, x[0], 1.0),
        )
        return jnp.stack([x.min(), x.max(), lax.cummin(x)[-1]]), jnp.stack(pair), x.argmax()

    of_all, of_one, places = runner(traced(extremes))(160)
    is_bad = channels(160)["h_r"].real < 0
    assert (np.isnan(of_all) == is_bad.any(axis=1, keepdims=True)).all()
    assert (np.isnan(of_one) == is_bad[:, :1]).all()
    np.testing.assert_array_equal(
        places, np.where(is_bad, np.nan, channels(160)["h_r"].real).argmax(1)
    )


def test_complex_numbers_of_any_size():
    def ratio(h_r, h_e):
        return h_r / h_e, abs(h_e)

    h_r = np.array([[1e200 + 2e200j, 1e-200j, 1 + 1j, 1 + 1j]])
    h_e = np.array([[3e200 - 1e200j, 1e-200 + 1e-201j, 0, np.inf]])
    quotient, size = runner(traced(ratio))(1, arrays={"h_r": h_r, "h_e": h_e})
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(quotient, h_r / h_e, rtol=1e-15)
    np.testing.assert_allclose(size, abs(h_e), rtol=1e-15)


@pytest.mark.slow
def test_a_wide_function_runs_in_pieces_and_skips_the_padding():
    def wide(key, h_r):
        return {"h": random.normal(key, (40_000,)).reshape(-1, 4).sum(0) * h_r}

    ready = traced(wide)
    size = piece_size(ready.cost.bytes, 200)
    assert 320_000 <= ready.cost.bytes <= 2**26 / size
    run = runner(ready)
    whole, begun = run(200)["h"], run(200, wanted=3)["h"]
    np.testing.assert_allclose(whole, by_jax(wide, 200)["h"], rtol=1e-9)
    np.testing.assert_array_equal(begun[:size], whole[:size])
    assert size < 100 and not begun[size:].any()
    assert piece_size(1 << 30, 2112) == 1


def test_the_passes_of_a_users_own_loop_are_counted():
    def counting(h_r, passes):
        return lax.while_loop(lambda x: x < passes, lambda x: x + 1, abs(h_r[0]))

    few, endless = (traced(counting, passes=passes).cost.nanoseconds for passes in (5.0, np.inf))
    assert few < 100 < 1e7 < endless
