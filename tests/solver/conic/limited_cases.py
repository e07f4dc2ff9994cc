"""Hard problems with ellipsoids and limits, and their two bounds in extended precision."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from mcsec.numerics.compilation import jit_for
from mcsec.solver.proofs import Problems, prove
from tests.oracles import normal_channels


class Limited(NamedTuple):
    """Problems with the draws first, and 1 / sqrt(P) and the leak in place of two powers."""

    h_r: np.ndarray
    h_e: np.ndarray
    eps_r: np.ndarray
    eps_e: np.ndarray
    noise_std: np.ndarray
    shape_r: np.ndarray | None
    shape_e: np.ndarray | None
    h_p: np.ndarray | None
    eps_p: np.ndarray | None
    leak: np.ndarray | None
    antenna_share: np.ndarray | None

    def posed(self, interference=None):
        return Problems(*self[:4], None, *self[5:9], interference, self.antenna_share)

    def take(self, picks):
        return jax.tree.map(lambda x: x[picks], self)


SIZE = 4, 2, 1, 5  # n, K, m, J
KINDS = (
    "plain",
    "no error",
    "unequal errors",
    "singular shapes",
    "zero shapes",
    "badly conditioned shapes",
    "primary user along the receiver",
    "primary user along an eavesdropper",
    "more primary users than antennas",
    "twin primary users",
    "limit of 0",
    "limit of 0 on twins",
    "tiny limit",
    "limits that never bind",
    "tiny share",
    "spread",
    "real",
    "eavesdropper along the receiver",
    "physical units",
)


def limited(kind, count, size=SIZE, seed=0, power_db=(-40, 60)):
    """Primary users past the second are silent, unless the kind is about their number."""
    n, eavesdroppers, m, users = size
    rng = np.random.default_rng([seed, KINDS.index(kind)])

    def normal(*shape):
        return normal_channels(rng, count, *shape)

    def decades(low, high, *shape):
        return 10 ** rng.uniform(low, high, (count, *shape))

    h_r, h_e, h_p = normal(n), normal(eavesdroppers, m, n) / 2, normal(users, n)
    shapes = normal(2, n, n) / n**0.5
    eps_r, eps_e = np.full(count, 0.08), np.full((count, eavesdroppers), 0.1)
    eps_p = np.repeat(rng.choice([0, 0.05], (count, 1)), users, 1)
    noise_std = decades(*-np.array(power_db)[::-1] / 20)
    leak, share = noise_std * decades(-1, 1), rng.uniform(0.7 / n, 1, count)
    if kind == "no error":
        eps_r, eps_e, eps_p = 0 * eps_r, 0 * eps_e, 0 * eps_p
    elif kind == "unequal errors":
        eps_e = rng.uniform(0, 0.3, eps_e.shape) * (rng.random(eps_e.shape) < 0.7)
        eps_p = rng.uniform(0, 0.3, eps_p.shape) * (rng.random(eps_p.shape) < 0.7)
    elif kind == "singular shapes":
        shapes = normal(2, n, 2) * [1, 0] ** rng.integers(0, 2, (count, 2, 1, 1)) @ normal(2, 2, n)
    elif kind == "zero shapes":
        shapes *= rng.random((count, 2, 1, 1)) < 0.3
    elif kind == "badly conditioned shapes":
        shapes = shapes * decades(-8, 2, 2, 1, n) @ np.linalg.qr(normal(2, n, n))[0]
    elif kind == "primary user along the receiver":
        h_p[:, 0] = h_r * rng.choice([0.5, 1j, 2], (count, 1))
    elif kind == "primary user along an eavesdropper":
        h_p[:, 0] = h_e[:, 0, 0] * rng.choice([0.5, 1j, 2], (count, 1))
    elif kind == "tiny limit":
        leak = decades(-14, -4)
    elif kind == "limits that never bind":
        leak, share = rng.choice([1e3, 1e200, np.inf], count), np.ones(count)
    elif kind == "tiny share":
        share = decades(-12, -1)
    elif kind == "spread":
        h_e *= decades(-3, 3, eavesdroppers, 1, 1)
        h_p *= decades(-3, 3, users, 1)
    elif kind == "real":
        h_r, h_e, h_p, shapes = (x.real + 0j for x in (h_r, h_e, h_p, shapes))
    elif kind == "eavesdropper along the receiver":
        h_e[:, 0, 0] = h_r * rng.choice([0.5, 0.9j, 1, 2], (count, 1))
    if "twin" in kind:
        h_p[:, 1] = h_p[:, 0] * rng.choice([1, 0.3j], (count, 1))
    if "limit of 0" in kind:
        leak = 0 * leak
    if "more primary" not in kind:
        h_p[:, 2:], eps_p[:, 2:] = 0, 0
    unit, unit_p = (1e-6, 1e-8) if kind == "physical units" else (1, 1)
    links = (x * unit for x in (h_r, h_e, eps_r, eps_e, noise_std))
    return Limited(*links, *shapes.swapaxes(0, 1), *(x * unit_p for x in (h_p, eps_p, leak)), share)


def proof_of(problems):
    return prove(problems.posed(), problems.noise_std, problems.leak)


@cache
def _compiled():
    return jit_for("cpu", proof_of, many_loops=True)


def proved(problems, batch=64, x64=True):
    """In batches of one length, so that each size compiles once."""
    count = len(problems.h_r)
    picks = np.resize(np.arange(count), (-(-count // batch), batch))
    with jax.enable_x64(x64):
        parts = [_compiled()(problems.take(pick)) for pick in picks]
        return jax.tree.map(lambda *part: np.concatenate(part)[:count], *parts)


def _norm(x):
    return np.linalg.norm(x, axis=-1)


def _shapes(problems):
    ball = np.eye(problems.h_r.shape[1])[None]
    return (ball if shape is None else shape for shape in (problems.shape_r, problems.shape_e))


def amplitudes(problems, w):
    """X and Y, at their worst."""
    w = w.astype(np.clongdouble)
    spread_r, spread_e = (_norm((w.conj()[:, :, None] * x).sum(1)) for x in _shapes(problems))
    x = np.abs((w.conj() * problems.h_r).sum(1)) - problems.eps_r * spread_r
    heard = _norm(np.einsum("dn,dkmn->dkm", w.conj(), problems.h_e))
    return x, (heard + problems.eps_e * spread_e[:, None]).max(1)


def guaranteed(problems, w):
    x, y = amplitudes(problems, w)
    gain = np.where(x > y, (x - y) * (x + y) / (problems.noise_std**2 + y * y), 0)
    return (np.log1p(gain) / np.log(2)).astype(float)


def overrun(problems, w):
    """The most by which `w` passes a limit, as a share of that limit, beyond rounding."""
    shares = [_norm(w)[:, None]]
    if problems.antenna_share is not None:
        shares.append(np.abs(w) / np.sqrt(problems.antenna_share)[:, None])
    if problems.h_p is not None:
        heard = np.abs(np.einsum("dn,djn->dj", w.conj(), problems.h_p))
        heard += (problems.eps_p - 1e-13 * _norm(problems.h_p)) * _norm(w)[:, None]
        shares.append(np.maximum(heard, 0) / (problems.leak[:, None] + 1e-300))
    return np.concatenate(shares, 1).max(1) - 1


def ruled_out(problems, found):
    """The upper bound of the duals, as the manual prints it."""
    shape_r, shape_e = _shapes(problems)
    v, a, e = (x.astype(np.clongdouble) for x in (found.v, found.a, found.e))
    assert (_norm(a) <= 1 + 1e-14).all()
    assert (_norm(v) <= found.t * (1 + 1e-14)).all()
    assert (_norm(e) <= (problems.eps_e * found.t).sum(1) * (1 + 1e-14)).all()
    rest = problems.h_r - np.einsum("dkmn,dkm->dn", problems.h_e, v)
    rest -= problems.eps_r[:, None] * (shape_r * a[:, None]).sum(2) + (shape_e * e[:, None]).sum(2)
    reach, absorbed, paid = 1, 0, 0
    if found.mu is not None:
        rest -= np.einsum("djn,dj->dn", problems.h_p, found.mu.astype(np.clongdouble))
        leak = np.minimum(problems.leak[:, None], _norm(problems.h_p) + problems.eps_p)
        is_tight = leak < problems.eps_p
        reach = np.where(is_tight, leak / np.where(is_tight, problems.eps_p, 1), 1).min(1)
        absorbed, paid = ((x * np.abs(found.mu)).sum(1) for x in (problems.eps_p, leak))
    if found.nu is not None:
        rest -= found.nu
        paid += np.sqrt(problems.antenna_share) * np.abs(found.nu).sum(1)
    height = (reach * np.maximum(_norm(rest) - absorbed, 0) + paid) / problems.noise_std
    beta = found.t.sum(1)
    bound = 2 * np.log2((np.hypot(1 + beta, height) + np.hypot(1 - beta, height)) / 2)
    return bound.astype(float)
