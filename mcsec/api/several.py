"""`solve` for several eavesdroppers. The rate is that of the returned beam, scored afresh."""

import warnings

import numpy as np

from mcsec.api.arguments import Batch
from mcsec.errors import McsecWarning
from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver import proofs
from mcsec.statistics import PROVED_GAP

# A few problems get a program of their own, so that they don't wait for a batch of padding.
_FEW, _SMALL_BATCH = 32, 4


def solve_several(batch: Batch) -> tuple[np.ndarray, ...]:
    """The fields of a `Solution`, one problem to a row."""
    h_r, h_e, eps_r, eps_e, power, *_ = batch.problems
    *scaled, noise_std = _near_one(h_r, h_e, eps_r, eps_e, power)
    size = proofs.batch_size(*h_e.shape[1:])
    size = min(size, _SMALL_BATCH) if len(power) <= _FEW else size
    program = compiled(proofs.prove, many_loops=True)
    beam, _, _, rate, bound = in_batches(program, *scaled, noise_std, size=size)

    # A beam from a moderate power may do better at an extreme one. It also settles whether any
    # rate is positive, which doesn't depend on the power.
    is_silent = ~beam.any(axis=1)
    unclear = ~(bound - rate <= PROVED_GAP) | is_silent & ((bound > 0) | (noise_std > 1e3))
    if unclear.any():
        again = [x[unclear] for x in scaled]
        moderate = np.where(is_silent, 1, np.clip(noise_std, 1e-6, 1))[unclear]
        other = in_batches(program, *again, moderate, size=size).beam
        first, second = (_scored(u, again, noise_std[unclear])[0] for u in (beam[unclear], other))
        is_better = is_silent[unclear] | (second > first)
        beam[unclear] = np.where(is_better[:, None], other, beam[unclear])

    rate, z, beam, mix = _scored(beam, scaled, noise_std)
    rate, bound = (np.where(power > 0, x, 0) for x in (rate, np.maximum(bound, rate)))
    _warn_of_gaps(bound - rate, batch.shape)
    worst_r = h_r - eps_r[:, None] * beam
    worst_e = h_e + (eps_e[..., None] * mix)[..., None] * beam[:, None, None]
    return rate, np.count_nonzero(beam, axis=1) > 0, beam, z, worst_r, worst_e, power, bound


def _near_one(
    h_r: np.ndarray, h_e: np.ndarray, eps_r: np.ndarray, eps_e: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The problems in units of h_r, with the noise amplitude in place of the power."""

    def largest(h: np.ndarray) -> np.ndarray:
        return np.maximum(abs(h.real), abs(h.imag)).max(axis=-1)

    scale = np.ldexp(1.0, np.clip(-np.frexp(largest(h_r))[1], -1022, 1022))
    with np.errstate(divide="ignore", over="ignore"):
        # What is capped here is so much stronger than h_r that its exact size can't matter.
        scale_e = np.minimum(scale[:, None, None], 1e60 / largest(h_e))
        eps_r, eps_e = np.minimum(eps_r * scale, 1e60), np.minimum(eps_e * scale[:, None], 1e60)
        noise_std = np.clip(scale / np.sqrt(power), 1e-300, 1e300)
    return h_r * scale[:, None], h_e * scale_e[..., None], eps_r, eps_e, noise_std


def _scored(
    beam: np.ndarray, links: list[np.ndarray], noise_std: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The rate, z, the beam with u^H h_r positive, and each eavesdropper's unit combiner."""
    h_r, h_e, eps_r, eps_e = links
    overlap = np.einsum("dn,dn->d", beam.conj(), h_r)
    signal = abs(overlap)
    beam = beam * _divided(overlap, signal, 0)[:, None]
    heard = np.einsum("dn,dkmn->dkm", beam.conj(), h_e)
    leaks = np.hypot.reduce(abs(heard), axis=2, keepdims=True)
    x, y = signal - eps_r, (leaks[..., 0] + eps_e).max(axis=1)
    floor = np.hypot(noise_std, y)
    # The logarithm of 1 + (X - Y)(X + Y) / floor², without forming a product that could overflow.
    with np.errstate(divide="ignore"):
        excess = np.log2(np.maximum(x - y, 0) / floor) + np.log2(abs(x + y) / floor)
    z = np.minimum(_divided(signal, np.linalg.norm(h_r, axis=1), 0), 1)
    first_antenna = np.arange(h_e.shape[2]) == 0
    return np.logaddexp2(0, excess), z, beam, _divided(heard, leaks, first_antenna)


def _divided(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | int) -> np.ndarray:
    usable = bottom > 1e-300
    return np.where(usable, top / np.where(usable, bottom, 1), otherwise)


def _warn_of_gaps(gaps: np.ndarray, shape: tuple[int, ...]) -> None:
    if apart := np.count_nonzero(~(gaps <= PROVED_GAP)):
        index = [int(i) for i in np.unravel_index(np.argmax(gaps), shape)]
        where = f" in {apart} of {len(gaps)} problems, most at {index}" if shape else ""
        warnings.warn(
            f"The bounds stay up to {gaps.max():.2g} bit apart{where}. The beam does guarantee "
            "rate, but the optimum may be as high as upper_bound.",
            McsecWarning,
            stacklevel=4,
        )
