"""The sextic's one feasible root, where the rate peaks.

Laguerre's steps settle nearly every draw, and may be taken in float32. The other draws are
bisected in full precision, each by itself, so that no result depends on its neighbours.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, clamp, from_bits, to_bits
from mcsec.numerics.loops import iterate
from mcsec.numerics.polynomials import Polynomial, positive_root, taylor
from mcsec.solver.explicit.sextic import Sextic, resolution

MAX_STEPS = 5
# Convergence is cubic, so only rounding is left after a step this small. By the bits of a float.
SETTLED = {32: 1e-3, 64: 1e-5}


def close_guess(coefficients: Polynomial) -> Reals:
    """The root of the three lowest terms, and one step from there."""
    x = jnp.where(coefficients[0] > 0, jnp.abs(positive_root(*coefficients[:3])), 0)
    x = barrier(clamp(x, resolution(x), 1))
    return x + _laguerre_step(coefficients, x)


def feasible_root(
    sextic: Sextic, noise_std: Reals, coefficients: Polynomial, guess: Reals
) -> Reals:
    """Where the sextic turns from positive to negative in [0, 1], or the end nearest to that.

    `coefficients` are its own at this noise, perhaps rounded, or NaN for a draw to be bisected.
    """
    signed, all_settled = _settle(coefficients, guess)
    x = jnp.where(signed > resolution(signed), signed, 0).astype(sextic.start.dtype)

    def try_bit(state: tuple[Reals, Int[Array, ""]]) -> tuple[Reals, Int[Array, ""]]:
        """Positive floats are in the order of their bits, so setting those in turn bisects."""
        # Tied to the state, or XLA would move their work out of a loop that seldom runs.
        (x, bit), own_noise, own_signed = barrier((state, noise_std, signed))
        trial = from_bits(to_bits(x) | bit)
        rises = (trial <= resolution(x)) | (taylor(sextic.coefficients(own_noise), trial)[0] > 0)
        x = jnp.where(~(own_signed > 0) & rises & (trial <= 1), trial, x)
        return jnp.where((bit == 1) & (x <= resolution(x)), 0, x), bit >> 1

    # The highest bit that a number below 2 can have.
    first_bit = to_bits(jnp.where(all_settled, 0, jnp.full((), 2, x.dtype))) >> 1
    return lax.while_loop(lambda state: state[1] > 0, try_bit, (x, first_bit))[0]


def _settle(coefficients: Polynomial, guess: Reals) -> tuple[Reals, Bool[Array, ""]]:
    """Each root, negated or NaN if it hasn't settled, and whether all have."""
    floor, small = resolution(guess), SETTLED[jnp.finfo(guess.dtype).bits]

    def step(signed: Reals) -> Reals:
        before = jnp.abs(signed)
        after = before + jnp.where(signed > 0, 0, _laguerre_step(coefficients, before))
        after = jnp.where(after > 1, 1, after)  # Unlike `clamp`, these two keep a NaN.
        after = jnp.where(after < floor, floor, after)
        return jnp.where(jnp.abs(after - before) <= small * before, after, -after)

    return iterate(step, -clamp(guess, floor, 1), lambda signed: jnp.all(signed > 0), MAX_STEPS)


def _laguerre_step(coefficients: Polynomial, x: Reals) -> Reals:
    """Laguerre's step for degree 4: two of the six roots stay too far off to count."""
    value, slope, curvature = taylor(coefficients, x)
    radical = jnp.sqrt(jnp.abs(9 * slope * slope - 24 * value * curvature))
    # Squares underflow below this slope, and the rate is flat there to its last digit.
    flat = 2.0 ** (jnp.finfo(x.dtype).minexp * 7 // 16)
    return 4 * value / jnp.maximum(radical - slope, flat)
