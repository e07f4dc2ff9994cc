"""The rates as pure JAX functions, for users' own `jit`, `vmap` and `grad`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Complex, Float

from mcsec.api.shapes import Shape, broadcast, check_one_power, radii
from mcsec.errors import InputError
from mcsec.solver.derivatives import Links, optimal_beam, optimal_rate
from mcsec.solver.explicit.geometry import inner, polar, rate_of


def secrecy_rate(
    h_r: ArrayLike,
    h_e: ArrayLike,
    *,
    eps: ArrayLike | None = None,
    eps_r: ArrayLike | None = None,
    eps_e: ArrayLike | None = None,
    power: ArrayLike | None = None,
    power_db: ArrayLike | None = None,
    several: bool = False,
) -> Array:
    """The worst-case secrecy rate in bit/s/Hz, in the precision of the inputs.

    The arguments are those of `solve`. Derivatives are the optimum's, and 0 where the rate is.
    With several eavesdroppers there are only first ones, and asking for more is an error.
    A trace can't raise for a value, so bad values give NaN.
    """
    vectors = {"h_r": h_r, "h_e": h_e}
    shape, rows = _conform(vectors, eps, eps_r, eps_e, power, power_db, several)
    return _optimum(Links(*rows)).reshape(shape)


def best_beam(
    h_r: ArrayLike,
    h_e: ArrayLike,
    *,
    eps: ArrayLike | None = None,
    eps_r: ArrayLike | None = None,
    eps_e: ArrayLike | None = None,
    power: ArrayLike | None = None,
    power_db: ArrayLike | None = None,
    several: bool = False,
) -> Array:
    """The unit beam of `solve`, or zeros where no rate is positive. Bad values give NaN."""
    vectors = {"h_r": h_r, "h_e": h_e}
    shape, rows = _conform(vectors, eps, eps_r, eps_e, power, power_db, several)
    return _beam(Links(*rows)).reshape(*shape, rows[0].shape[1])


def worst_case_rate(
    beamformer: ArrayLike,
    h_r: ArrayLike,
    h_e: ArrayLike,
    *,
    eps: ArrayLike | None = None,
    eps_r: ArrayLike | None = None,
    eps_e: ArrayLike | None = None,
    power: ArrayLike | None = None,
    power_db: ArrayLike | None = None,
    several: bool = False,
) -> Array:
    """What the direction u of `beamformer` guarantees, in bit/s/Hz and never negative:

        log2(1 + P (|u^H h_r| - eps_r)²) - log2(1 + P (|u^H h_e| + eps_e)²)

    The beamformer's length doesn't count, and zeros give 0. With several eavesdroppers, the one
    that hears best sets the rate. Shapes, precision and bad values are as for `secrecy_rate`.
    """
    vectors = {"beamformer": beamformer, "h_r": h_r, "h_e": h_e}
    shape, (beam, *rows) = _conform(vectors, eps, eps_r, eps_e, power, power_db, several)
    return _guarantee(beam, Links(*rows)).reshape(shape)


@jax.jit
def _optimum(links: Links) -> Float[Array, " draw"]:
    valid, usable = _usable(links)
    return jnp.where(valid, jnp.where(links.power > 0, optimal_rate(usable), 0), jnp.nan)


@jax.jit
def _beam(links: Links) -> Complex[Array, "draw n"]:
    valid, usable = _usable(links, needs_power=False)
    return jnp.where(valid[:, None], optimal_beam(usable), jnp.nan)


@jax.jit
def _guarantee(beam: Complex[Array, "draw n"], links: Links) -> Float[Array, " draw"]:
    valid, (h_r, h_e, eps_r, eps_e, power) = _usable(links)
    valid &= jnp.all(jnp.isfinite(beam), axis=1)
    beam, noise_std = polar(beam)[1], 1 / jnp.sqrt(power)
    signal, heard = polar(inner(beam, h_r)[:, None])[0], inner(beam[:, None, None], h_e)
    leak = jnp.max(polar(heard)[0] + eps_e, axis=1)
    rate = rate_of(signal - leak - eps_r, leak, noise_std)

    # A leak of 0 has a kink, but its square has a curvature. This term is 0, and restores that.
    null = jnp.where(((leak == 0) & (rate > 0))[:, None, None], heard, 0)
    rate -= jnp.max(jnp.sum(null.real**2 + null.imag**2, axis=2), axis=1) * power / math.log(2)
    return jnp.where(valid, jnp.where(links.power > 0, rate, 0), jnp.nan)


def _usable(links: Links, needs_power: bool = True) -> tuple[Bool[Array, " draw"], Links]:
    """Which problems `solve` would accept, and all with a stand-in for a bad value or no power."""
    valid = jnp.ones(len(links.power), bool)
    for x in links:
        is_good = jnp.isfinite(x) if jnp.iscomplexobj(x) else jnp.isfinite(x) & (x >= 0)
        valid &= jnp.all(is_good, axis=tuple(range(1, x.ndim)))
    kept = valid & (links.power > 0) if needs_power else valid
    return valid, Links(*(jnp.where(kept.reshape(-1, *[1] * (x.ndim - 1)), x, 1) for x in links))


def _conform(
    vectors: dict[str, Any],
    eps: Any,
    eps_r: Any,
    eps_e: Any,
    power: Any,
    power_db: Any,
    several: bool,
) -> tuple[Shape, list[Array]]:
    """One problem to a row, h_e as (K, m, n), and one precision: the widest among the arrays."""
    check_one_power(power, power_db)
    given = ("power", power) if power_db is None else ("power_db", power_db)
    scalars = [(name, jnp.asarray(x)) for name, x in (*radii(eps, eps_r, eps_e), given)]
    vectors = {name: jnp.asarray(x) for name, x in vectors.items()}
    for name, x in scalars:
        if jnp.iscomplexobj(x):
            raise InputError(f"{name} must hold real numbers, not {x.dtype.name}.")
    shape, arrays = broadcast(jnp, vectors, scalars, several)
    originals = [*vectors.values(), *(x for _, x in scalars)]
    floats = [x for x in originals if jnp.issubdtype(x.dtype, jnp.inexact) and not x.weak_type]
    bits = max(32, *(jnp.finfo(x.dtype).bits for x in floats or [jnp.asarray(0.0)]))
    dtypes = [f"complex{2 * bits}"] * len(vectors) + [f"float{bits}"] * 3
    *others, h_e, eps_r, eps_e, power = (
        x.astype(dtype).reshape(math.prod(shape), *x.shape[len(shape) :])
        for x, dtype in zip(arrays, dtypes, strict=True)
    )
    if not several:
        h_e, eps_e = h_e[:, None, None], eps_e[:, None]
    return shape, [*others, h_e, eps_r, eps_e, power if power_db is None else 10 ** (power / 10)]
