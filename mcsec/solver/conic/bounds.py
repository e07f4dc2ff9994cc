"""The two bounds that prove an answer however it was found."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import hypot, log2_1p
from mcsec.solver.conic.algebra import as_complex, largest, length, once, summed
from mcsec.solver.conic.problem import Problem, Wiretaps

# In bits, or as a share of a rate below one bit.
_TOLERANCE = 1e-10


class Guess(NamedTuple):
    """What an iteration offers: a beam of any length, and dual variables."""

    beam: Float[Array, "2*d draw"]
    v: Float[Array, "K 2*m draw"]
    t: Float[Array, "K draw"]


class Proof(NamedTuple):
    """A unit beam that guarantees `rate`, and duals that rule out more than `upper_bound`."""

    rate: Float[Array, " draw"]
    upper_bound: Float[Array, " draw"]
    beam: Float[Array, "2*d draw"]
    v: Float[Array, "K 2*m draw"]
    t: Float[Array, "K draw"]


def duals(problem: Problem, proof: Proof) -> tuple[Split, Float[Array, "K draw"]]:
    """The v (K, m, draw) and t of the upper bound. They are ratios, which no scale changes."""
    return as_complex(proof.v), proof.t


def prove(wiretaps: Wiretaps, guess: Guess) -> Proof:
    """Both bounds. A part of the guess that is no use gives way to zeros, which prove little."""
    size = length(guess.beam)
    usable = (size > 0) & (size < jnp.inf)
    beam = once(jnp.where(usable[None], guess.beam * once(1 / size)[None], 0))
    rate = _lower_bound(wiretaps, beam)

    least = length(guess.v, 1)
    t = jnp.where(guess.t > least, guess.t, least)
    rest = once(wiretaps.h_r[: wiretaps.span] - summed(wiretaps.mixed(guess.v)))
    distance = once(jnp.sqrt(summed(rest * rest) + wiretaps.unheard))
    excess = _excess(wiretaps, distance - summed(wiretaps.eps_e * t), summed(t))
    alone = _excess(wiretaps, length(wiretaps.h_r), jnp.zeros_like(rate))
    usable = excess <= alone
    bound = 2 * log2_1p(jnp.where(usable, excess, alone))
    v, t = jnp.where(usable[None, None], guess.v, 0), jnp.where(usable[None], t, 0)
    return Proof(rate, jnp.maximum(bound, rate), beam, v, t)


def is_open(wiretaps: Wiretaps, proof: Proof) -> Bool[Array, " draw"]:
    """Whether the bounds are further apart than the tolerance and rounding allow."""
    rounding = 16 * float(jnp.finfo(proof.rate.dtype).eps)
    weak = jnp.minimum(length(wiretaps.h_r) / wiretaps.noise_std, 1) ** 2
    allowed = _TOLERANCE * jnp.minimum(proof.rate, 1) + rounding * (weak + proof.rate)
    return proof.upper_bound - proof.rate > allowed


def tighter(one: Proof, other: Proof) -> Proof:
    """The better of each bound."""
    higher, lower = one.rate > other.rate, one.upper_bound < other.upper_bound
    rate = jnp.maximum(one.rate, other.rate)
    return Proof(
        rate,
        jnp.maximum(jnp.minimum(one.upper_bound, other.upper_bound), rate),
        jnp.where(higher[None], one.beam, other.beam),
        jnp.where(lower[None, None], one.v, other.v),
        jnp.where(lower[None], one.t, other.t),
    )


def _lower_bound(wiretaps: Wiretaps, beam: Array) -> Array:
    """log2((noise² + X²) / (noise² + Y²)) where X > Y, for a unit beam in phase with `h_r`."""
    x = summed(wiretaps.h_r * beam) - wiretaps.eps_r
    y = largest(length(wiretaps.heard(beam), 1) + wiretaps.eps_e)
    floor = hypot(wiretaps.noise_std, y)
    excess = (x - y) / floor * ((x + y) / (hypot(wiretaps.noise_std, x) + floor))
    return jnp.where(x - y > _rounding(wiretaps), 2 * log2_1p(excess), 0)


def _excess(wiretaps: Wiretaps, distance: Array, beta: Array) -> Array:
    """2^(bound / 2) - 1, without cancellation. `distance` is D + eps_r, and a NaN passes on."""
    distance = distance - wiretaps.eps_r
    reach = jnp.where(distance <= _rounding(wiretaps), 0, distance) / wiretaps.noise_std

    def rise(side: Array) -> Array:
        return jnp.where(reach == 0, 0, reach * (reach / (hypot(side, reach) + side)))

    return jnp.where(beta < 1, 0, beta - 1) + (rise(1 + beta) + rise(jnp.abs(1 - beta))) / 2


def _rounding(wiretaps: Wiretaps) -> Array:
    """Amplitudes below this are rounding errors of `h_r`, and count as 0."""
    return 8 * float(jnp.finfo(wiretaps.h_r.dtype).eps) * length(wiretaps.h_r)
