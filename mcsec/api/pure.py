"""The rates as pure JAX functions, for users' own `jit`, `vmap` and `grad`."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from mcsec.api.arguments import Arrays, Numbers, check_traced, ones_unless, screen
from mcsec.solver.derivatives import Problems, optimal_beam, optimal_rate
from mcsec.solver.explicit.geometry import inner, polar, rate_of


def secrecy_rate(
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    several: bool = False,
) -> Array:
    """The worst-case secrecy rate in bit/s/Hz, in the precision of the inputs.

    The arguments are those of `solve`. Derivatives are the optimum's, and 0 where the rate is.
    With several eavesdroppers there are only first ones, and asking for more is an error.
    A trace can't raise for a value, so bad values give NaN.
    """
    batch = check_traced(**locals())
    return batch.unflatten(_optimum(batch.problems))


def best_beam(
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    several: bool = False,
) -> Array:
    """The unit beam of `solve`, or zeros where no rate is positive. Bad values give NaN."""
    batch = check_traced(**locals())
    return batch.unflatten(_beam(batch.problems))


def worst_case_rate(
    beamformer: Numbers,
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    several: bool = False,
) -> Array:
    """What the direction u of `beamformer` guarantees, in bit/s/Hz and never negative:

        log2(1 + P (|u^H h_r| - eps_r)²) - log2(1 + P (|u^H h_e| + eps_e)²)

    The beamformer's length doesn't count, and zeros give 0. With several eavesdroppers, the one
    that hears best sets the rate. Shapes, precision and bad values are as for `secrecy_rate`.
    """
    batch = check_traced(**locals())
    return batch.unflatten(_guarantee(batch.problems, batch.extras))


@jax.jit
def _optimum(problems: Problems) -> Float[Array, " draw"]:
    valid, usable, _ = screen(problems, {})
    usable = ones_unless(problems.power > 0, usable)
    return jnp.where(valid, jnp.where(problems.power > 0, optimal_rate(usable), 0), jnp.nan)


@jax.jit
def _beam(problems: Problems) -> Complex[Array, "draw n"]:
    valid, usable, _ = screen(problems, {})
    return jnp.where(valid[:, None], optimal_beam(usable), jnp.nan)


@jax.jit
def _guarantee(problems: Problems, extras: Arrays) -> Float[Array, " draw"]:
    valid, usable, extras = screen(problems, extras)
    h_r, h_e, eps_r, eps_e, power = ones_unless(problems.power > 0, usable)
    beam, noise_std = polar(extras["beamformer"])[1], 1 / jnp.sqrt(power)
    signal, heard = polar(inner(beam, h_r)[:, None])[0], inner(beam[:, None, None], h_e)
    leak = jnp.max(polar(heard)[0] + eps_e, axis=1)
    rate = rate_of(signal - leak - eps_r, leak, noise_std)

    # A leak of 0 has a kink, but its square has a curvature. This term is 0, and restores that.
    null = jnp.where(((leak == 0) & (rate > 0))[:, None, None], heard, 0)
    rate -= jnp.max(jnp.sum(null.real**2 + null.imag**2, axis=2), axis=1) * power / math.log(2)
    return jnp.where(valid, jnp.where(problems.power > 0, rate, 0), jnp.nan)
