"""`best_phases`, against the best rates known, closed forms and exhaustive search.

Compiling takes most of the time, so the quick tests pad every surface with zeros to one shape.
"""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import mcsec
from mcsec import InputError

DRAWS, ELEMENTS, ANTENNAS = 12, 32, 4
PARTS = "h_r", "h_e", "via_r", "via_e"


@pytest.fixture(autouse=True)
def one_program(x64, monkeypatch):
    """A few problems would compile a cone program of their own."""
    monkeypatch.setattr("mcsec.api.iterative._FEW", -1)


def known(case):
    """Return a case's paths with axes for K and m, its radius, and the best rates known."""
    with np.load(Path(__file__).parents[1] / "data" / "surface.npz") as file:
        return [file[f"{case}_{part}"] for part in PARTS], file[f"{case}_eps"], file[f"{case}_rate"]


def random_paths(seed, elements=ELEMENTS, antennas=ANTENNAS, draws=DRAWS, listening=()):
    rng = np.random.default_rng(seed)
    shapes = (), listening, (elements,), (elements, *listening)
    paths = [rng.normal(size=(draws, *shape, antennas, 2)) @ [1, 1j] for shape in shapes]
    return [path * size for path, size in zip(paths, [0.7, 1, 0.15, 0.2], strict=True)]


def widened(x, shape):
    return np.pad(x, [(0, wide - own) for wide, own in zip(shape, x.shape, strict=True)])


def tuned(paths, **keywords):
    """Return the phases for one eavesdropper, by the one compiled shape."""
    padded = [widened(x, (DRAWS, *[ELEMENTS] * (x.ndim - 2), ANTENNAS)) for x in paths]
    return np.asarray(mcsec.best_phases(*padded, **keywords))[:, : paths[2].shape[1]]


def rates(paths, phases, **keywords):
    h_r, h_e, via_r, via_e = paths
    h_r = h_r + np.einsum("...dl,dln->...dn", phases, via_r)
    added = np.einsum("...dl,dlx->...dx", phases, via_e.reshape(*via_e.shape[:2], -1))
    h_e = h_e + added.reshape(*h_r.shape[:-1], *h_e.shape[1:])
    n = max(h_r.shape[-1], ANTENNAS)
    return mcsec.solve(*(widened(h, (*h.shape[:-1], n)) for h in (h_r, h_e)), **keywords).rate


def rounded(phases, bits):
    return np.exp(2j * np.pi * np.round(np.angle(phases) / (2 * np.pi) * 2**bits) / 2**bits)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one", "robust", "single"])
def test_the_best_known_rates_are_reached(case):
    (h_r, h_e, via_r, via_e), eps, best = known(case)
    paths = [h_r, h_e[:, 0, 0], via_r, via_e[:, :, 0, 0]]
    phases = tuned(paths, eps=eps, power=10)
    np.testing.assert_allclose(abs(phases), 1, rtol=1e-14)
    assert np.all(rates(paths, phases, eps=eps, power=10) > best - 0.005)


@pytest.mark.slow
def test_the_best_known_rates_are_reached_with_several_eavesdroppers():
    paths, eps, best = known("three")
    keywords = {"eps": eps, "power": 10, "several": True}
    phases = np.asarray(mcsec.best_phases(*paths, **keywords))
    assert np.mean(rates(paths, phases, **keywords) - best) > -0.005


@pytest.mark.slow
@pytest.mark.filterwarnings(r"ignore:The bounds stay up to \S+e-07 bit")
def test_several_eavesdroppers_of_any_strength_never_leave_phases_of_one_ahead():
    """The strongest are 180 dB above the noise, where rounding can keep `solve`'s bounds apart."""
    rng = np.random.default_rng(9)
    for seed in range(8):
        h_r, h_e, via_r, via_e = random_paths(seed, elements=16, listening=(3, 1))
        gains = rng.choice([0, 1e-9, 0.01, 1, 1, 100, 1e6], (DRAWS, 3, 1, 1))
        paths = [h_r * (seed % 2), h_e * gains, via_r, via_e * gains[:, None]]
        eps_e = rng.choice([0, 0.01, 0.3], (DRAWS, 3))
        keywords = {"eps_r": 0.01, "eps_e": eps_e, "power": 10.0 ** (seed - 2), "several": True}
        phases = np.asarray(mcsec.best_phases(*paths, **keywords))
        found, ones = (rates(paths, x, **keywords) for x in (phases, np.ones_like(phases)))
        assert np.all(found > 1.02 * ones)


@pytest.mark.parametrize("direct", [0, 1])
@pytest.mark.parametrize("power_db", [-80, 10, 120])
def test_with_no_eavesdropper_and_one_antenna_all_paths_add_up(direct, power_db):
    h_r, h_e, via_r, via_e = random_paths(0, antennas=1)
    phases = tuned([direct * h_r, 0 * h_e, via_r, 0 * via_e], power_db=power_db)
    reached = abs(direct * h_r[:, 0] + np.sum(phases * via_r[..., 0], axis=1))
    np.testing.assert_allclose(reached, direct * abs(h_r[:, 0]) + abs(via_r).sum((1, 2)), 1e-3)


def test_one_antenna_keeps_its_null_at_high_power():
    """With the eavesdropper cancelled, 60 dB more power gives 60 dB more rate."""
    paths = random_paths(1, antennas=1)
    low, high = (rates(paths, tuned(paths, power_db=x), power_db=x) for x in (40, 100))
    np.testing.assert_allclose(high - low, np.log2(1e6), atol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*problems of one antenna")
def test_one_antenna_follows_its_null_to_a_local_optimum():
    """The surface can barely cancel the direct path, which makes the way long."""
    h_r, h_e, via_r, via_e = (x[..., 0] for x in random_paths(10, antennas=1, draws=24))
    via_r, via_e = via_r / 7, via_e / 5

    def loss(angles, i):
        turns = np.exp(1j * angles)
        x, y = h_r[i] + turns @ via_r[i], h_e[i] + turns @ via_e[i]
        size = np.array([-1, 1]) * 0.01 + np.hypot([abs(x), abs(y)], 1e-7)
        slopes = [
            (z.conj() * 1j * turns * via[i]).real / np.hypot(abs(z), 1e-7)
            for z, via in ((x, via_r), (y, via_e))
        ]
        return np.diff(np.log2(1e-4 + size**2))[0], (
            [-2, 2] * size / (1e-4 + size**2)
        ) @ slopes / np.log(2)

    paths = (x[..., None] for x in (h_r, h_e, via_r, via_e))
    for i, angles in enumerate(np.angle(mcsec.best_phases(*paths, eps=0.01, power_db=40))):
        polished = minimize(loss, angles, (i,), jac=True).fun
        assert max(-polished, 0) - max(-loss(angles, i)[0], 0) < 2e-3, i


@pytest.mark.parametrize("unit", [1e-5, 1e-120, 1e120])
def test_the_unit_of_the_channels_doesnt_matter(unit):
    paths = random_paths(2)
    scaled = tuned([x * unit for x in paths], eps=0.1 * unit, power=100 / unit**2)
    found, plain = (
        rates(paths, x, eps=0.1, power=100) for x in (scaled, tuned(paths, eps=0.1, power=100))
    )
    np.testing.assert_allclose(found, plain, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [None, 2])
def test_no_surface_does_worse_than_phases_of_one(bits):
    """The surfaces are already tuned, so that phases of 1 are hard to beat, and of all sizes."""
    rng = np.random.default_rng(3)
    for seed in range(6):
        paths = [x * 10 ** rng.uniform(-2, 2) for x in random_paths(seed, 5, 2)]
        keywords = {"eps": 10 ** rng.uniform(-4, 0, DRAWS), "power_db": rng.uniform(-30, 90, DRAWS)}
        before = tuned(paths, **keywords)[..., None] * np.exp(1e-3j)
        paths[2:] = [x * before for x in paths[2:]]
        phases = tuned(paths, bits=bits, **keywords)
        found, ones = (rates(paths, x, **keywords) for x in (phases, np.ones_like(phases)))
        assert np.all(found >= ones * (1 - 1e-9))


@pytest.mark.slow
def test_bits_beat_rounding_and_no_single_turn_gains():
    paths, keywords = random_paths(4), {"eps": 0.1, "power": 100}
    phases = tuned(paths, bits=2, **keywords)
    np.testing.assert_allclose(phases**4, 1, atol=1e-14)
    found = rates(paths, phases, **keywords)
    gain = found - rates(paths, rounded(tuned(paths, **keywords), 2), **keywords)
    assert gain.min() >= 0
    assert gain.mean() > 0.02
    turns = np.concatenate([1j ** np.eye(ELEMENTS), (-1j) ** np.eye(ELEMENTS)])
    assert np.all(rates(paths, turns[:, None] * phases, **keywords) <= found + 1e-12)


@pytest.mark.slow
def test_bits_come_near_an_exhaustive_search():
    paths, keywords = random_paths(5, elements=5), {"eps": 0.05, "power": 100}
    every = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=5)))
    best = rates(paths, every[:, None].repeat(DRAWS, axis=1), **keywords).max(axis=0)
    assert np.mean(best - rates(paths, tuned(paths, bits=2, **keywords), **keywords)) < 0.01


@pytest.mark.parametrize("bits", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_bad_value_gives_nan_and_leaves_the_other_draws_alone(bits):
    paths, eps, power = random_paths(6), np.full(DRAWS, 0.1), np.full(DRAWS, 10.0)
    before = tuned(paths, eps=eps, power=power, bits=bits)
    paths[0][0, 1], paths[3][1, 7, 2], eps[2], power[3] = np.nan, np.inf, -1, -1
    # These are odd, but valid: no power, a huge error, no paths, and a deafening eavesdropper.
    power[4], eps[5] = 0, 1e300
    for x in paths:
        x[6] = 0
    paths[1][7] *= 1e300
    after = tuned(paths, eps=eps, power=power, bits=bits)
    assert np.isnan(after[:4]).all()
    np.testing.assert_allclose(abs(after[4:]), 1, rtol=1e-14)
    np.testing.assert_array_equal(after[8:], before[8:])


@pytest.mark.slow
def test_vmap_and_grad_in_float32_and_physical_units():
    """More draws than are tuned at once, and more antennas than are summed at once."""
    paths = random_paths(7, elements=8, antennas=11, draws=40)
    single = [(x * 1e-5).astype(np.complex64) for x in paths]
    keywords = {"eps": 1e-6, "power_db": 120}

    def amplitude(*paths):
        phases = mcsec.best_phases(*paths, **keywords)
        return abs(phases @ paths[2][:, 0]), phases

    with jax.enable_x64(False):
        slope, phases = jax.jit(jax.vmap(jax.grad(amplitude, 2, has_aux=True)))(*single)
    assert phases.dtype == np.complex64
    np.testing.assert_allclose(abs(slope[..., 0]), 1, rtol=1e-5)
    # No small turn of any element gains.
    turns = np.exp(0.1j * np.concatenate([np.eye(8), -np.eye(8), np.zeros((1, 8))]))
    found = rates(paths, turns[:, None] * np.asarray(phases), eps=0.1, power=100)
    assert np.all(found <= found[-1] + 1e-3)


def test_an_empty_surface_or_batch_has_no_phases():
    assert mcsec.best_phases(*random_paths(8, elements=0), power=1).shape == (DRAWS, 0)
    assert mcsec.best_phases(*random_paths(8, draws=0), power=1).shape == (0, ELEMENTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"via_r": np.ones((4, 8))}, r"via_r must be \(..., L, n\) with .*n = 4"),
        ({"via_r": np.ones(4)}, r"via_r must be \(..., L, n\)"),
        ({"via_e": np.ones((7, 4))}, "via_e must be .* L = 8"),
        ({"h_e": np.ones((3, 1, 4)), "several": True}, r"via_e must be \(..., L, K, m, n\)"),
        ({"h_r": np.ones((3, 4)), "via_r": np.ones((2, 8, 4))}, "don't broadcast"),
        ({"power_db": 0}, "exactly one of power"),
        ({"bits": 0}, "bits must be an integer from 1 to 20"),
        ({"bits": 2.0}, "but is 2.0"),
        ({"bits": True}, "but is True"),
    ],
)
def test_bad_arguments_are_named(change, message):
    given = dict(zip(PARTS, [np.ones(4)] * 2 + [np.ones((8, 4))] * 2, strict=True), power=1)
    with pytest.raises(InputError, match=message):
        mcsec.best_phases(**given | change)
