import numpy as np
import pytest
from scipy.linalg import null_space

from mcsec.numerics.compilation import jit_for
from mcsec.solver import nulling, scoring
from tests.solver.cases import direction, gaussian, joined, split

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 64

zero_forcing = jit_for("cpu", nulling.zero_forcing)
unit = jit_for("cpu", scoring.unit)
guarantee = jit_for("cpu", lambda noise, *given: scoring.beam_rates(*given)(noise).secrecy)


def test_a_beam_of_any_length_has_its_direction():
    beams = gaussian(np.random.default_rng(0), DRAWS, 4)
    scaled = beams * np.logspace(-300, 300, DRAWS)[:, None]
    np.testing.assert_allclose(joined(unit(split(scaled))), direction(beams), atol=1e-15)
    beams[0], beams[1, 2], beams[2, 0] = 0, np.nan, np.inf
    found = joined(unit(split(beams)))
    assert not found[0].any()
    assert np.isnan(found[1:3]).all()
    assert np.isfinite(found[3:]).all()


def test_a_guarantee_is_set_by_the_eavesdropper_that_hears_best():
    random = np.random.default_rng(1)
    h_r, h_e = 3 * gaussian(random, DRAWS, 4), gaussian(random, DRAWS, 3, 2, 4)
    eps_r, eps_e = random.uniform(0, 0.3, DRAWS), random.uniform(0, 0.5, (DRAWS, 3))
    beam = direction(h_r + gaussian(random, DRAWS, 4))
    beam[0], beam[1] = 0, np.nan
    x = np.maximum(abs(np.sum(beam.conj() * h_r, axis=1)) - eps_r, 0)
    y = (np.linalg.norm(np.einsum("dkmn,dn->dkm", h_e.conj(), beam), axis=2) + eps_e).max(axis=1)
    known = np.maximum(np.log2((1 + 4 * x**2) / (1 + 4 * y**2)), 0)
    rates = guarantee(0.5, *map(split, (beam, h_r, h_e)), eps_r, eps_e.T)
    np.testing.assert_allclose(rates, known, atol=1e-14)


@pytest.mark.parametrize("shape", [(2, 1, 4), (3, 2, 4), (3, 2, 40)])
def test_zero_forcing_nulls_every_antenna_or_is_silent(shape):
    random = np.random.default_rng(2)
    h_r, h_e = gaussian(random, DRAWS, shape[-1]), gaussian(random, DRAWS, *shape)
    rows = h_e.reshape(DRAWS, -1, shape[-1])
    rows[:32] = gaussian(random, 32, rows.shape[1], 2) @ gaussian(random, 32, 2, shape[-1])
    rows[0], rows[1], rows[2, 1:], h_r[3] = 0, rows[1, 0], 0, 0
    h_r[4:12] = 0.3j * rows[4:12, 0] + rows[4:12, 1]
    known = np.zeros_like(h_r)
    for i in range(DRAWS):
        room = null_space(rows[i].conj(), rcond=1e-12)
        rest = room @ (room.conj().T @ h_r[i])
        known[i] = direction(rest) if np.linalg.norm(rest) > 1e-12 else 0
    gains = 10 ** random.uniform(-50, 50, (*h_e.shape[:3], 1))
    beam = joined(zero_forcing(split(h_r), split(h_e * gains)))
    np.testing.assert_allclose(beam, known, atol=1e-12)
    assert not beam[known == 0].any()

    # Nearly parallel eavesdroppers, and a receiver nearly in their span, are nulled to rounding.
    rows[:] = rows[:, :1] + np.logspace(-15, -3, DRAWS)[:, None, None] * rows[::-1]
    beam = joined(zero_forcing(split(rows[:, 0] + 1e-9 * h_r), split(h_e)))
    leaks = abs(np.einsum("dln,dn->dl", rows.conj(), beam))
    assert np.all(leaks <= 1e-14 * np.linalg.norm(rows, axis=2))
