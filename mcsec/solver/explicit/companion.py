"""All six eigenvalues of the companion matrix G, which is equation (28) of Li and Petropulu.

They are the roots of the sextic, so we find them by Aberth's iteration on the polynomial itself:
Newton's method for all roots at once, each repelled by the others. That is plain elementwise
arithmetic, which vectorises over the draws and needs no LAPACK. The roots lie along a new first
axis.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.batches import map_batches
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.complexes import Split
from mcsec.numerics.floats import Reals, clamp, exponent, unit_scale
from mcsec.numerics.loops import repeat_while
from mcsec.numerics.polynomials import Polynomial, normalised
from mcsec.solver.explicit.sextic import resolution

MAX_SWEEPS, _USUAL_SWEEPS = 80, 6
# The draws that a CPU iterates together: they fit its fastest cache, and wait for the slowest.
_TOGETHER = 192
# From small to large, the sextic's roots mostly lie near +1, -1, -i, +i, +1 and -1 times their
# size. Starting there halves the sweeps. Any angles that are off the axes and asymmetric work.
_START_ANGLES = (0.45, 3.25, 4.63, 2.16, 0.3, 3.58)

Roots = Complex[Split, "root ..."]


class _Aberth(NamedTuple):
    roots: Roots
    is_moving: Bool[Array, "root ..."]
    sweeps: Int[Array, ""]


def companion_matrix(polynomial: Polynomial) -> Float[Array, "*draw root root"]:
    """Build the paper's G, whose eigenvalues are the polynomial's roots."""
    *rest, leading = polynomial
    top = -jnp.stack(rest[::-1], axis=-1) / leading[..., None]
    shift = jnp.eye(len(rest) - 1, len(rest), dtype=top.dtype)
    return jnp.concatenate(
        [top[..., None, :], jnp.broadcast_to(shift, top.shape[:-1] + shift.shape)], axis=-2
    )


def eigenvalues(polynomial: Polynomial, enough: int | None = None) -> Roots:
    """Find every eigenvalue, iterating each until it stops moving.

    A vanishing first or last coefficient gives a tiny or huge eigenvalue, never a NaN.
    `enough` is the number of sweeps after which an accelerator stops, if a guess will do.
    """
    first, *middle, last = normalised(polynomial)
    info = jnp.finfo(first.dtype)
    first, last = (
        _lifted(first, [*middle, last], resolution(first)),
        _lifted(last, [*middle[::-1], first], 2.0 ** -(info.maxexp // 8)),
    )
    coefficients = tuple(c[None] for c in barrier((first, *middle, last), fused=True))

    def sweep(state: _Aberth) -> _Aberth:
        z, moving, sweeps = state
        step = _aberth_step(coefficients, z)
        # Convergence is cubic, so the step that falls below this is the last one needed.
        moved = step.square() > float(info.eps) ** 0.75 * z.square()
        z = jax.tree.map(lambda new, old: jnp.where(moving, new, old), z - step, z)
        return _Aberth(*barrier((z, moving & moved), fused=True), sweeps + 1)

    start = barrier(_starting_points(coefficients), fused=True)
    state = _Aberth(start, jnp.ones(start.shape, bool), jnp.int32(0))
    return repeat_while(
        lambda s: s.is_moving.any() & (s.sweeps < MAX_SWEEPS), sweep, state, enough
    ).roots


def feasible_eigenvalue(sextic: Polynomial) -> Reals:
    """Find all six, and return the one in the window [0, 1], or 0 if the rate only falls.

    It is a guess, which `sextic.feasible_root` then checks and refines.
    """

    def nearest(sextic: Polynomial) -> Reals:
        z = eigenvalues(sextic, _USUAL_SWEEPS)
        x = clamp(z.real, 0, 1)
        miss = Split(z.real - x, z.imag).square() / z.square()
        return jnp.max(jnp.where(miss == jnp.min(miss, axis=0, keepdims=True), x, 0), axis=0)

    return jnp.where(sextic[0] > 0, in_cache(nearest, sextic), 0)


def in_cache(work: Callable[[Polynomial], Array], polynomial: Polynomial) -> Array:
    """Return `work(polynomial)`, which a CPU computes for only a few draws at a time."""
    if target_platform() != "cpu" or polynomial[0].size <= _TOGETHER:
        return work(polynomial)
    found = map_batches(work, tuple(c.ravel() for c in polynomial), _TOGETHER, -1)
    return found.reshape(found.shape[:-1] + polynomial[0].shape)


def _lifted(end: Reals, inwards: list[Reals], ratio: float) -> Reals:
    """Raise an end coefficient just enough to keep every root within 1 / `ratio` of size 1."""
    floor = jnp.zeros_like(end)
    for coefficient in reversed(inwards):
        floor = (floor + jnp.abs(coefficient)) * ratio
    # With nothing but zeros, as where no rate is positive, any roots will do: take easy ones.
    is_blank = reduce(jnp.logical_and, (coefficient == 0 for coefficient in (end, *inwards)))
    floor = jnp.where(is_blank, 1, floor + float(jnp.finfo(end.dtype).tiny))
    return jnp.where(jnp.abs(end) < floor, floor, end)


def _starting_points(coefficients: Polynomial) -> Roots:
    """Start on the circles of the Newton polygon, which give each root's size to a factor."""
    degree = len(coefficients) - 1
    dtype = coefficients[0].dtype
    k = np.arange(degree).reshape((degree,) + (1,) * (coefficients[0].ndim - 1))
    sizes = [exponent(jnp.abs(c)) for c in coefficients]

    # Root k has log2 size: max over i <= k of min over j > k of (size i - size j) / (j - i).
    def least_slope(i: int) -> Array:
        later = range(i + 1, degree + 1)
        slopes = (jnp.where(k < j, (sizes[i] - sizes[j]) * (1 / (j - i)), jnp.inf) for j in later)
        return jnp.where(k >= i, reduce(jnp.minimum, slopes), -jnp.inf)

    radius = jnp.exp2(reduce(jnp.maximum, map(least_slope, range(degree))))
    angle = np.reshape(_START_ANGLES, k.shape)
    return Split(radius * np.cos(angle).astype(dtype), radius * np.sin(angle).astype(dtype))


def _aberth_step(coefficients: Polynomial, z: Roots) -> Roots:
    """Return Aberth's correction to each root, 1 / (f'/f - sum of 1 / (z - each other root))."""
    *rest, second, leading = coefficients
    value = Split(leading * z.real + second, leading * z.imag)
    slope = Split(leading, jnp.zeros_like(leading))
    for coefficient in reversed(rest):
        slope, value = slope * z + value, value * z
        value = Split(value.real + coefficient, value.imag)
    scale = unit_scale(value.real, value.imag)
    value, slope = barrier(jax.tree.map(lambda x: scale * x, (value, slope)), fused=True)
    ratio = slope * _reciprocal(value)
    zero = jnp.zeros((), scale.dtype)
    total = ratio - lax.reduce(
        _reciprocal(z[None] - z[:, None]), Split(zero, zero), Split.__add__, [0]
    )
    # On a root f'/f is infinite or undefined, and the step is 0.
    usable = (value.square() > 0) & (total.square() < jnp.inf)
    return _reciprocal(total).map(lambda x: jnp.where(usable, x, 0))


def _reciprocal(z: Split) -> Split:
    """Return 1 / z, and 0 at 0, so that a root doesn't repel itself."""
    return z.conj() * (1 / (z.square() + float(jnp.finfo(z.real.dtype).tiny)))
