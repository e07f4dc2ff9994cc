"""Channels that are hard for the solver, and a way to run it on NumPy arrays."""

from typing import NamedTuple

import numpy as np

from mcsec.api.iterative import solved_in_batches
from mcsec.solver.proofs import Problems, prove
from tests.oracles import normal_channels


class Draws(NamedTuple):
    """With the draws first."""

    h_r: np.ndarray
    h_e: np.ndarray
    eps_r: np.ndarray
    eps_e: np.ndarray
    power: np.ndarray


class Answer(NamedTuple):
    rate: np.ndarray
    upper_bound: np.ndarray
    beam: np.ndarray
    v: np.ndarray
    t: np.ndarray


def answer(draws):
    found = prove(Problems(*draws), draws.power**-0.5, None)
    return Answer(found.rate, found.upper_bound, found.beam, found.v, found.t)


def solved(draws, size=None):
    """By the program that `mcsec.solve` has for large batches, so that each shape compiles once."""
    problems = Problems(*draws)
    found = solved_in_batches(
        prove, (problems, draws.power**-0.5, None), size or problems.batch_size()
    )
    return Answer(found.rate, found.upper_bound, found.beam, found.v, found.t)


# n, K, m: fewer eavesdroppers than antennas, more, and several antennas on each.
SHAPES = (4, 3, 1), (4, 8, 1), (10, 3, 3)
KINDS = (
    "plain",
    "no error",
    "unequal errors",
    "twins",
    "near twins",
    "zero eavesdropper",
    "parallel",
    "along the receiver",
    "spread",
    "spread, no error",
    "real",
    "near the receiver",
    "between eavesdroppers",
)
ORDINARY = KINDS[:3]


def hard(kind, shape, count, seed=0, power_db=(-80, 100)):
    n, eavesdroppers, m = shape
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    h_r, h_e = normal_channels(rng, count, n), normal_channels(rng, count, eavesdroppers, m, n)
    eps_r, eps_e = np.full(count, 0.05), np.full((count, eavesdroppers), 0.05)
    if kind == "unequal errors":
        eps_e = rng.uniform(0, 0.3, eps_e.shape) * (rng.random(eps_e.shape) < 0.8)
    elif kind == "twins":
        h_e[:, -1] = h_e[:, 0]
    elif kind == "near twins":
        h_e[:, -1] = h_e[:, 0] + h_e[:, -1] * 10 ** rng.uniform(-12, -2, (count, 1, 1))
    elif kind == "zero eavesdropper":
        h_e[:, 0] = 0
    elif kind == "parallel":
        h_e = h_e[:, :1, :1] * normal_channels(rng, count, eavesdroppers, m, 1)
    elif kind == "along the receiver":
        h_e[:, 0, 0] = h_r * rng.choice([0.5, 0.9j, 1, 2], (count, 1))
    elif kind.startswith("spread"):
        gains = 10 ** rng.uniform(-3, 3, eps_e.shape)
        h_e *= gains[..., None, None]
        eps_e *= np.where(rng.random((count, 1)) < 0.5, np.minimum(gains, 3), 1)
    elif kind == "near the receiver":
        h_e[:, 0, 0] = h_r + h_e[:, 0, 0] * 10 ** rng.uniform(-14, -2, (count, 1))
        h_e[:, 0, 1:] = 0
    elif kind == "between eavesdroppers":
        h_r = (h_e[:, 0, 0] + h_e[:, -1, 0]) / 2
    elif kind == "real":
        h_r, h_e = h_r.real + 0j, h_e.real + 0j
    exact = rng.random(count) < (1 if "no error" in kind else 0 if kind in ORDINARY else 0.3)
    eps_r[exact], eps_e[exact] = 0, 0
    return Draws(h_r, h_e, eps_r, eps_e, 10 ** (rng.uniform(*power_db, count) / 10))


def guaranteed(draws, beam):
    """The rate of a beam, in extended precision."""
    beam = beam.astype(np.clongdouble)
    x = np.abs(np.einsum("dn,dn->d", draws.h_r.conj(), beam)) - draws.eps_r
    heard = np.linalg.norm(np.einsum("dkmn,dn->dkm", draws.h_e.conj(), beam), axis=-1)
    y = (heard + draws.eps_e).max(-1)
    gain = np.where(x > y, (x - y) * (x + y) / (1 / draws.power + y * y), 0)
    return (np.log1p(gain) / np.log(2)).astype(float)


def ruled_out(draws, v, t):
    """The upper bound of any duals, as the manual prints it, in extended precision."""
    v, t = v.astype(np.clongdouble), t.astype(np.longdouble)
    t = np.maximum(t, np.linalg.norm(v, axis=-1))
    rest = np.linalg.norm(draws.h_r - np.einsum("dkmn,dkm->dn", draws.h_e, v), axis=-1)
    reach = np.sqrt(draws.power) * np.maximum(rest - draws.eps_r - (draws.eps_e * t).sum(-1), 0)
    beta = t.sum(-1)
    return (2 * np.log2((np.hypot(1 + beta, reach) + np.hypot(1 - beta, reach)) / 2)).astype(float)
