"""The conic solver for problems as users hold them: any number of them, with the draws first."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver import conic

Given = TypeVar("Given")
Results = TypeVar("Results")


class Channels(NamedTuple):
    """A problem's channels and errors. The draws are first, or last inside `by_batches`."""

    h_r: Array
    h_e: Array
    eps_r: Array
    eps_e: Array
    shape_r: Array | None = None
    shape_e: Array | None = None
    h_p: Array | None = None
    eps_p: Array | None = None

    def batch_size(self, limits_antennas: bool = False) -> int:
        """Return how many draws to solve at once, for arrays with the draws first."""
        shaped = self.shape_r is not None or self.shape_e is not None
        users = 0 if self.h_p is None else self.h_p.shape[1]
        _, count, each, antennas = self.h_e.shape
        return batch_size(count, each, antennas, conic.Extras(shaped, users, limits_antennas))

    def prepared(self, limits_antennas: bool = False) -> tuple[conic.Reduced, conic.Problem]:
        """Reduce and set up one batch, whose draws are last."""
        h_r, h_e, shape_r, shape_e, h_p = jax.tree.map(
            Split.of, (self.h_r, self.h_e, self.shape_r, self.shape_e, self.h_p)
        )
        reduced = conic.reduce(h_r, h_e, conic.Shapes(shape_r, shape_e), h_p, limits_antennas)
        limits = None
        if self.h_p is not None:
            eps_p = jnp.zeros_like(self.h_p[:, 0].real) if self.eps_p is None else self.eps_p
            limits = conic.Limits(1.0, eps_p)
        return reduced, conic.set_up(reduced, 1.0, self.eps_r, self.eps_e, limits)


class Proved(NamedTuple):
    """The unit beam, its rate, the dual variables and their bound. Silence is a beam of zeros.

    The transmission is sqrt(P `signal_share`) times the beam. The duals are those of `conic.Duals`.
    """

    beam: Complex[Array, "draw n"]
    v: Complex[Array, "draw K m"]
    t: Float[Array, "draw K"]
    rate: Float[Array, " draw"]
    upper_bound: Float[Array, " draw"]
    signal_share: Float[Array, " draw"]
    a: Complex[Array, "draw n"] | None = None
    e: Complex[Array, "draw n"] | None = None
    mu: Complex[Array, "draw J"] | None = None
    nu: Complex[Array, "draw n"] | None = None


def batch_size(
    eavesdroppers: int,
    eavesdropper_antennas: int,
    antennas: int,
    extras: conic.Extras | None = None,
) -> int:
    """Return the draws that `prove` solves at once on JAX's default device."""
    shape = antennas, eavesdroppers, eavesdropper_antennas
    return conic.batch_size(jax.default_backend(), *shape, extras)


def prove(
    h_r: Complex[Array, "draw n"],
    h_e: Complex[Array, "draw K m n"],
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "draw K"],
    noise_std: Float[Array, " draw"],
    shape_r: Complex[Array, "draw n n"] | None = None,
    shape_e: Complex[Array, "draw n n"] | None = None,
    h_p: Complex[Array, "draw J n"] | None = None,
    eps_p: Float[Array, "draw J"] | None = None,
    leak: Float[Array, " draw"] | None = None,
    antenna_share: Float[Array, " draw"] | None = None,
) -> Proved:
    """Find each draw's best beam, with both bounds on the optimal rate.

    `noise_std` is 1 / sqrt(P), and `leak` is the amplitude sqrt(I / P) that each primary user may
    hear. A shape of None is a ball.
    """
    channels = Channels(h_r, h_e, eps_r, eps_e, shape_r, shape_e, h_p, eps_p)
    size = channels.batch_size(antenna_share is not None)
    return by_batches(_prove_batch, size, (channels, noise_std, leak, antenna_share))


def by_batches(work: Callable[[Given], Results], size: int, given: Given) -> Results:
    """Map `work` over batches with the draws last, so that memory is level in the draws."""
    count = len(jax.tree.leaves(given)[0])
    size = max(min(count, size), 1)

    def batched(x: Array) -> Array:
        x = jnp.concatenate([x, x[: -count % size]])
        return jnp.moveaxis(x.reshape(len(x) // size, size, *x.shape[1:]), 1, -1)

    def joined(x: Array) -> Array:
        return jnp.moveaxis(x, -1, 1).reshape(len(x) * size, *x.shape[1:-1])[:count]

    results: Results = jax.tree.map(joined, lax.map(work, jax.tree.map(batched, given)))
    return results


def _prove_batch(batch: tuple[Channels, Array, Array | None, Array | None]) -> Proved:
    channels, noise_std, leak, antenna_share = batch
    reduced, problem = channels.prepared(antenna_share is not None)
    found = conic.solve(problem, noise_std, leak, antenna_share)
    fields = conic.all_duals(reduced, problem, found)._asdict()
    fields |= {"beam": conic.beam(reduced, found), "signal_share": found.signal_share}
    arrays = {name: x.joined() if isinstance(x, Split) else x for name, x in fields.items()}
    return Proved(rate=found.rate, upper_bound=found.upper_bound, **arrays)
