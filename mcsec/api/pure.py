"""The rates as pure JAX functions, for users' own `jit`, `vmap` and `grad`."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from mcsec.api.arguments import Arrays, Numbers, check_traced, ones_unless, screen
from mcsec.numerics.transforms import draws_last, with_first_derivatives
from mcsec.solver.covariance import covariance_rates, is_covariance
from mcsec.solver.derivatives import amplitudes, optimal_beam, optimal_rate, power_needed
from mcsec.solver.explicit.geometry import polar, rate_of
from mcsec.solver.proofs import Problems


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
    shape_r: Numbers = None,
    shape_e: Numbers = None,
    h_p: Numbers = None,
    eps_p: Numbers = None,
    interference: Numbers = None,
    antenna_share: Numbers = None,
) -> Array:
    """Compute the optimal worst-case secrecy rate, as a pure function for `jit`, `vmap` and `grad`.

    It works in the precision of its inputs, which JAX makes float32 unless `jax_enable_x64` is on.

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several
        As for `solve`.
    shape_r, shape_e, h_p, eps_p, interference, antenna_share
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
    | A NaN, or a value out of its range | NaN, since traced code can't raise |
    | An `interference` or `antenna_share` out of range, and not traced | An `InputError` |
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
    shape_r: Numbers = None,
    shape_e: Numbers = None,
    h_p: Numbers = None,
    eps_p: Numbers = None,
    interference: Numbers = None,
    antenna_share: Numbers = None,
) -> Array:
    """Find the optimal beam, as a pure function for `jit` and `vmap`, and so for your own schemes.

    Under limits the optimum may use less than `power`: it is this beam, turned down until it meets
    them, as a study does by itself. The beam has derivatives where it is explicit, and otherwise
    asking for one is an `InputError`. Precision and NaNs are as for `secrecy_rate`, except that
    high power gives no NaN: the beam then nulls as deeply as its floats can.

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several
        As for `solve`.
    shape_r, shape_e, h_p, eps_p, interference, antenna_share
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
    shape_r: Numbers = None,
    shape_e: Numbers = None,
    noise_covariance: Numbers = None,
) -> Array:
    """Compute the secrecy rate that a given beam guarantees, as a pure JAX function.

    For the beam's direction u and errors in balls, that is the greater of 0 and:

        log2(1 + P (|u^H h_r| - eps_r)²) - log2(1 + P (|u^H h_e| + eps_e)²)

    Precision and bad values are as for `secrecy_rate`.

    Parameters
    ----------
    beamformer : array_like
        (..., n) The beam. Its length doesn't count, and zeros give a rate of 0.
    h_r, h_e, eps, eps_r, eps_e, power, power_db, several, shape_r, shape_e
        As for `solve`.
    noise_covariance : array_like, optional
        (..., n, n) Artificial noise, in the unit of `power`, and sent besides the beam's `power`.
        The worst case is exact, and has first derivatives only. A matrix that isn't Hermitian and
        positive semidefinite, beyond rounding, gives NaN.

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


def least_power(
    h_r: Numbers,
    h_e: Numbers,
    *,
    rate: Numbers,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    several: bool = False,
    shape_r: Numbers = None,
    shape_e: Numbers = None,
    h_p: Numbers = None,
    eps_p: Numbers = None,
    interference: Numbers = None,
) -> Array:
    """Find the least power that guarantees a secrecy rate, as a pure JAX function.

    A scheme can use it for power control. Precision, NaNs and derivatives are as for
    `secrecy_rate`, and the derivatives are 0 where the power is 0 or infinite.

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, several, shape_r, shape_e, h_p, eps_p, interference
        As for `solve`.
    rate : array_like
        The rate to guarantee, 0 or more.

    Returns
    -------
    Array
        The linear power over unit noise: 0 for a rate of 0, and infinity where no power is enough.

    Examples
    --------
    >>> import mcsec
    >>> print(mcsec.least_power([1], [0.5], rate=[0, 1, 3]).round(3))  # No power gives over 2 bits.
    [ 0.  2. inf]
    """
    batch = check_traced(**locals())
    return batch.unflatten(_power(batch.problems, batch.extras))


@jax.jit
def _power(problems: Problems, extras: Arrays) -> Float[Array, " draw"]:
    valid, usable, extras = screen(problems, extras)
    return jnp.where(valid, power_needed(usable, extras["rate"]), jnp.nan)


@jax.jit
def _optimum(problems: Problems) -> Float[Array, " draw"]:
    valid, usable, _ = screen(problems, {})
    usable = usable._replace(power=ones_unless(problems.power > 0, usable.power))
    return jnp.where(valid, jnp.where(problems.power > 0, optimal_rate(usable), 0), jnp.nan)


@jax.jit
def _beam(problems: Problems) -> Complex[Array, "draw n"]:
    valid, usable, _ = screen(problems, {})
    return jnp.where(valid[:, None], optimal_beam(usable), jnp.nan)


@jax.jit
def _guarantee(problems: Problems, extras: Arrays) -> Float[Array, " draw"]:
    valid, usable, extras = screen(problems, extras)
    usable, beam = ones_unless(problems.power > 0, usable), polar(extras["beamformer"])[1]
    if "noise_covariance" in extras:
        covariance = extras["noise_covariance"]
        valid &= is_covariance(draws_last(covariance), usable.power)
        rate = with_first_derivatives(_rate_beside_noise)(
            usable, beam, ones_unless(valid, covariance)
        )
    else:
        rate = _rate_of_beam(usable, beam)
    return jnp.where(valid, jnp.where(problems.power > 0, rate, 0), jnp.nan)


def _rate_of_beam(problems: Problems, beam: Complex[Array, "draw n"]) -> Float[Array, " draw"]:
    """Judge a unit beam at any scale, in a form whose second derivatives are right too."""
    signal, leak, heard = amplitudes(problems, beam)
    rate = rate_of(signal - leak, leak, 1 / jnp.sqrt(problems.power))

    # A leak of 0 has a kink, but its square has a curvature. This term is 0, and restores that.
    null = jnp.where(((leak == 0) & (rate > 0))[:, None, None], heard, 0)
    square = jnp.max(jnp.sum(null.real**2 + null.imag**2, axis=2), axis=1)
    return rate - square * problems.power / math.log(2)


def _rate_beside_noise(
    problems: Problems, beam: Complex[Array, "draw n"], covariance: Complex[Array, "draw n n"]
) -> Float[Array, " draw"]:
    signal = beam * jnp.sqrt(problems.power)[:, None].astype(beam.dtype)
    links = problems.h_r, problems.h_e, problems.eps_r, problems.eps_e
    given = draws_last((signal, covariance, *links, problems.shape_r, problems.shape_e))
    return covariance_rates(*given)(jnp.ones_like(problems.power)).secrecy
