"""Tuning a reflecting surface, as a pure JAX function."""

import operator
from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex

from mcsec.api.arguments import Arrays, Numbers, check_traced, screen
from mcsec.errors import InputError
from mcsec.numerics.batches import map_batches
from mcsec.numerics.transforms import whole_batches
from mcsec.solver.proofs import Problems
from mcsec.solver.surface import draws_at_once, tune

MAX_BITS = 20  # Float32 tells this many steps apart.


def best_phases(
    h_r: Numbers,
    h_e: Numbers,
    via_r: Numbers,
    via_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
    several: bool = False,
    bits: Numbers = None,
) -> Array:
    """Tune a reflecting surface's phases for the worst-case secrecy rate, as a pure JAX function.

    With the surface, each channel is `h + sum(phases[l] * via[l])`, and the radii apply to those
    sums. The phases raise their `secrecy_rate` as far as a local search can, and never leave it
    below that of phases of 1. Nothing proves them optimal. See docs/mathematics.md.

    Parameters
    ----------
    h_r, h_e : array_like
        The direct paths, shaped as for `solve`. They may be zeros.
    via_r, via_e : array_like
        The path through each of L elements: the shape of `h_r` or `h_e`, with an axis of L after
        the batch's. That is (..., L, n), and with `several` it is (..., L, K, m, n) for `via_e`.
    eps, eps_r, eps_e, power, power_db, several
        As for `solve`.
    bits : int, optional
        The resolution of the phase shifters, from 1 to 20. The phases are then 2^bits-th roots of
        1, and do at least as well as the unlimited ones rounded.

    Returns
    -------
    Array
        (..., L) Complex numbers of modulus 1, or NaN for a problem that has a bad value. Their
        precision is as for `secrecy_rate`, and to `jax.grad` they are constants.

    Examples
    --------
    >>> import jax
    >>> import mcsec
    >>> h_r, h_e = mcsec.fading.rayleigh(jax.random.key(0), (2, 4))
    >>> via_r, via_e = mcsec.fading.rayleigh(jax.random.key(1), (2, 16, 4)) / 4
    >>> phases = mcsec.best_phases(h_r, h_e, via_r, via_e, eps=0.1, power=10)
    >>> tuned = h_r + phases @ via_r, h_e + phases @ via_e
    >>> print(f"{mcsec.secrecy_rate(*tuned, eps=0.1, power=10):.1f}")
    8.1
    """
    given = {name: value for name, value in locals().items() if name != "bits"}
    bits = _checked(bits)
    batch = check_traced(**given)
    return batch.unflatten(_phases(bits, *lax.stop_gradient((batch.problems, batch.extras))))


def _checked(bits: Numbers) -> int | None:
    if bits is None:
        return None
    try:
        if not isinstance(bits, bool) and 1 <= operator.index(bits) <= MAX_BITS:
            return operator.index(bits)
    except TypeError:
        pass
    shown = "a traced value" if isinstance(bits, jax.core.Tracer) else repr(bits)
    raise InputError(
        f"bits must be an integer from 1 to {MAX_BITS} (2, not 2.0), or None for any phase, "
        f"but is {shown}."
    )


@partial(jax.jit, static_argnums=0)
def _phases(bits: int | None, problems: Problems, paths: Arrays) -> Complex[Array, "draw L"]:
    draws, elements = paths["via_e"].shape[:2]
    if not draws * elements:
        return jnp.ones((draws, elements), problems.h_r.dtype)
    return _tuner(bits)(problems, paths)


@cache
def _tuner(bits: int | None) -> Callable[[Problems, Arrays], Array]:
    """Make the function that tunes a batch a few draws at a time, under `jax.vmap` too."""

    def piece(given: tuple[Problems, Arrays]) -> Array:
        valid, problems, paths = screen(*given)
        return jnp.where(valid[:, None], tune(problems, **paths, bits=bits), jnp.nan)

    def batch(problems: Problems, paths: Arrays) -> Array:
        return map_batches(piece, (problems, paths), draws_at_once(*paths["via_e"].shape[1:]), 0)

    return whole_batches(batch)
