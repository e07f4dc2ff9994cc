"""The cone program for problems as users hold them: any number, with the draws first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver import conic


class Proved(NamedTuple):
    """The beam, which is zeros where the rate is, the dual variables, and the bound of each."""

    beam: Complex[Array, "draw n"]
    v: Complex[Array, "draw K m"]
    t: Float[Array, "draw K"]
    rate: Float[Array, " draw"]
    upper_bound: Float[Array, " draw"]


def batch_size(eavesdroppers: int, eavesdropper_antennas: int, antennas: int) -> int:
    return conic.batch_size(jax.default_backend(), antennas, eavesdroppers, eavesdropper_antennas)


def prove(
    h_r: Complex[Array, "draw n"],
    h_e: Complex[Array, "draw K m n"],
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "draw K"],
    noise_std: Float[Array, " draw"],
) -> Proved:
    """Solve a batch at a time, so that the working memory is level in the draws."""
    count = len(noise_std)
    size = max(min(count, batch_size(*h_e.shape[1:])), 1)

    def batched(x: Array) -> Array:
        x = jnp.concatenate([x, x[: -count % size]])
        return jnp.moveaxis(x.reshape(len(x) // size, size, *x.shape[1:]), 1, -1)

    def joined(x: Array) -> Array:
        return jnp.moveaxis(x, -1, 1).reshape(len(x) * size, *x.shape[1:-1])[:count]

    batches = tuple(map(batched, (h_r, h_e, eps_r, eps_e, noise_std)))
    return Proved(*map(joined, lax.map(_prove_batch, batches)))


def _prove_batch(batch: tuple[Array, ...]) -> tuple[Array, ...]:
    h_r, h_e, eps_r, eps_e, noise_std = batch
    reduced = conic.reduce(Split.of(h_r), Split.of(h_e))
    problem = conic.set_up(reduced, jnp.ones_like(noise_std), eps_r, eps_e)
    found = conic.solve(problem, noise_std)
    v, t = conic.duals(problem, found)
    return conic.beam(reduced, found).joined(), v.joined(), t, found.rate, found.upper_bound
