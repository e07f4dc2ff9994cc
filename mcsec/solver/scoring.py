"""The rate that a given beam guarantees, against any number of eavesdroppers. Draws are last."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import unit_scale
from mcsec.solver.explicit.geometry import moderate_rate_of, rounding

# From the noise amplitude 1 / sqrt(P) to each draw's rate.
RateAt = Callable[[Float[Array, ""]], Float[Array, " draw"]]


def polar(vector: Split) -> tuple[Float[Array, "... draw"], Split]:
    """Norm and direction of (..., entries, draw), at any scale. Zeros have direction zero."""
    largest = jnp.max(jnp.maximum(jnp.abs(vector.real), jnp.abs(vector.imag)), axis=-2)
    scale = barrier(unit_scale(largest))
    scaled = vector * scale[..., None, :]
    norm = barrier(jnp.sqrt(total(scaled.square(), -2)))
    inverse = jnp.where(jnp.isfinite(norm), 1 / jnp.where(norm == 0, 1, norm), jnp.nan)
    return norm * unit_scale(scale), barrier(scaled * barrier(inverse)[..., None, :])


def unit(beam: Split) -> Split:
    """The direction of an (n, draw) beam. Zeros stay zeros, and a NaN or infinity gives all NaN."""
    return polar(beam)[1]


def guarantee(
    unit_beam: Split,
    h_r: Split,
    h_e: Split,
    eps_r: Float[Array, " draw"],
    eps_e: Float[Array, "K draw"],
) -> RateAt:
    """The worst-case rate of a beam (n, draw), for h_r (n, draw) and h_e (K, m, n, draw).

    It is 0 for a beam of zeros, and NaN for one of NaN.
    """
    signal = jnp.sqrt(barrier((unit_beam.conj() * h_r).total(0)).square())
    heard = barrier((unit_beam.conj()[None, None] * h_e).total(2))
    leak = jnp.max(jnp.sqrt(total(heard.square(), 1)) + eps_e, axis=0)
    # A fast maximum may drop a NaN.
    leak = jnp.where(jnp.isnan(signal), jnp.nan, leak)
    margin, leak = barrier((margin_of(signal - eps_r, leak), leak))
    return lambda noise_std: moderate_rate_of(margin, leak, noise_std)


def margin_of(signal: Float[Array, " draw"], leak: Float[Array, " draw"]) -> Float[Array, " draw"]:
    """X - Y, or 0 where only rounding puts the receiver ahead, as with identical channels."""
    return jnp.where(signal - leak > 2 * rounding(leak) * leak, signal - leak, 0)
