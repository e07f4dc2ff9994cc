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
    """Compute the optimal worst-case secrecy rate, as a pure function for `jit`, `vmap` and `grad`.

    It works in the precision of its inputs, which JAX makes float32 unless `jax_enable_x64` is on.

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several
        As for `solve`.

    Returns
    -------
    Array
        The `rate` of `solve`, in the batch's shape.

    Notes
    -----
    | Case | Result |
    | --- | --- |
    | The rate is 0 | So are its derivatives |
    | Second derivatives | The optimum's where it is explicit, and otherwise an `InputError` |
    | A kink, such as equal radii at exact zero-forcing | A slope between those on its two sides |
    | A NaN, or a negative radius or power | NaN, since traced code can't raise |
    | A cone program whose bounds stay over 0.01 bit apart | NaN. Use float64, or `solve` |

    Examples
    --------
    >>> import jax
    >>> import mcsec
    >>> h_r, h_e = [1 + 1j, 0.5, -1j, 0.2], [0.3, 1j, 0.4, -0.6]
    >>> def rate(eps):
    ...     return mcsec.secrecy_rate(h_r, h_e, eps=eps, power_db=10)
    >>> print("{:.2f} {:.2f}".format(*jax.value_and_grad(rate)(0.1)))
    4.67 -4.31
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
    """Find the optimal beam, as a pure function for `jit` and `vmap`, and so for your own schemes.

    Precision and bad values are as for `secrecy_rate`.

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several
        As for `solve`.

    Returns
    -------
    Array
        The `beamformer` of `solve`, (..., n): a unit vector, or zeros where no rate is positive.

    Examples
    --------
    >>> import mcsec
    >>> beam = mcsec.best_beam([1, 1], [1, 0], power_db=60)  # It all but nulls the eavesdropper.
    >>> print(abs(beam).round(3))
    [0. 1.]
    """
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
    """Compute the secrecy rate that a given beam guarantees, as a pure JAX function.

    For the beam's direction u, that is the following or 0, whichever is greater:

        log2(1 + P (|u^H h_r| - eps_r)²) - log2(1 + P (|u^H h_e| + eps_e)²)

    Precision and bad values are as for `secrecy_rate`.

    Parameters
    ----------
    beamformer : array_like
        (..., n) The beam. Its length doesn't count, and zeros give a rate of 0.
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several
        As for `solve`.

    Returns
    -------
    Array
        The rate, in the batch's shape.

    Examples
    --------
    >>> import mcsec
    >>> print(f"{mcsec.worst_case_rate([0, 5], [1, 1], [1, 0], power=3):.3f}")  # log2(1 + 3)
    2.000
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
