"""All eigenvalues of a sextic's companion matrix, by Aberth's iteration in plain elementwise JAX.

They are the roots of its polynomial. Roots lie along a new first axis, with real and imaginary
parts apart, because XLA doesn't vectorise complex arithmetic.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, clamp, exponent, unit_scale
from mcsec.numerics.loops import in_pieces, repeat_while
from mcsec.numerics.polynomials import Polynomial, normalised
from mcsec.solver.explicit.sextic import resolution

MAX_SWEEPS = 80
# The draws that a CPU iterates together: they fit its fastest cache, and wait for the slowest.
PIECE = 192
# From small to large, the sextic's roots mostly lie near +1, -1, -i, +i, +1 and -1 times their
# size. Starting there halves the sweeps. Any angles that are off the axes and asymmetric work.
_START_ANGLES = (0.45, 3.25, 4.63, 2.16, 0.3, 3.58)

Roots = Float[Array, "#root *draw"]
Complex = tuple[Roots, Roots]
_Search = tuple[Complex, Bool[Array, "#root *draw"], Int[Array, ""]]


def companion_matrix(polynomial: Polynomial) -> Float[Array, "*draw root root"]:
    """The paper's G."""
    *rest, leading = polynomial
    top = -jnp.stack(rest[::-1], axis=-1) / leading[..., None]
    shift = jnp.eye(len(rest) - 1, len(rest), dtype=top.dtype)
    return jnp.concatenate(
        [top[..., None, :], jnp.broadcast_to(shift, top.shape[:-1] + shift.shape)], axis=-2
    )


def eigenvalues(polynomial: Polynomial) -> Complex:
    """Every eigenvalue, each iterated until it stops moving.

    A vanishing first or last coefficient gives a tiny or huge eigenvalue, never a NaN.
    """
    first, *middle, last = normalised(polynomial)
    info = jnp.finfo(first.dtype)
    first, last = (
        _lifted(first, [*middle, last], resolution(first)),
        _lifted(last, [*middle[::-1], first], 2.0 ** -(info.maxexp // 8)),
    )
    coefficients = tuple(c[None] for c in barrier((first, *middle, last), fused=True))

    def sweep(state: _Search) -> _Search:
        z, moving, sweeps = state
        step = _aberth_step(coefficients, z)
        # Convergence is cubic, so the step that falls below this is the last one needed.
        moved = _square(step) > float(info.eps) ** 0.75 * _square(z)
        z = jnp.where(moving, z[0] - step[0], z[0]), jnp.where(moving, z[1] - step[1], z[1])
        return *barrier((z, moving & moved), fused=True), sweeps + 1

    start = barrier(_starting_points(coefficients), fused=True)
    state = start, jnp.ones(start[0].shape, bool), jnp.int32(0)
    return repeat_while(lambda s: jnp.any(s[1]) & (s[2] < MAX_SWEEPS), sweep, state)[0]


def feasible_eigenvalue(sextic: Polynomial) -> Reals:
    """Of all six, the one in the window [0, 1], or 0 if the rate falls from the window's start."""

    def nearest(sextic: Polynomial) -> Reals:
        real, imaginary = eigenvalues(sextic)
        x = clamp(real, 0, 1)
        miss = _square((real - x, imaginary)) / _square((real, imaginary))
        return jnp.max(jnp.where(miss == jnp.min(miss, axis=0, keepdims=True), x, 0), axis=0)

    return jnp.where(sextic[0] > 0, in_pieces(nearest, sextic, PIECE), 0)


def _lifted(end: Reals, inwards: list[Reals], ratio: float) -> Reals:
    """An end coefficient, raised just enough to keep every root within 1 / `ratio` of size 1."""
    floor = jnp.zeros_like(end)
    for coefficient in reversed(inwards):
        floor = (floor + jnp.abs(coefficient)) * ratio
    # With nothing but zeros, as where no rate is positive, any roots will do: take easy ones.
    is_blank = reduce(jnp.logical_and, (coefficient == 0 for coefficient in (end, *inwards)))
    floor = jnp.where(is_blank, 1, floor + float(jnp.finfo(end.dtype).tiny))
    return jnp.where(jnp.abs(end) < floor, floor, end)


def _starting_points(coefficients: Polynomial) -> Complex:
    """Points on the circles of the Newton polygon, which give each root's size to a factor."""
    degree = len(coefficients) - 1
    dtype = coefficients[0].dtype
    k = np.arange(degree).reshape((degree,) + (1,) * (coefficients[0].ndim - 1))
    sizes = [exponent(jnp.abs(c)) for c in coefficients]

    # Root k has log2 size: max over i <= k of min over j > k of (size i - size j) / (j - i).
    def least_slope(i: int) -> Roots:
        later = range(i + 1, degree + 1)
        slopes = (jnp.where(k < j, (sizes[i] - sizes[j]) * (1 / (j - i)), jnp.inf) for j in later)
        return jnp.where(k >= i, reduce(jnp.minimum, slopes), -jnp.inf)

    radius = jnp.exp2(reduce(jnp.maximum, map(least_slope, range(degree))))
    angle = np.reshape(_START_ANGLES, k.shape)
    return radius * np.cos(angle).astype(dtype), radius * np.sin(angle).astype(dtype)


def _aberth_step(coefficients: Polynomial, z: Complex) -> Complex:
    """1 / (f'/f - Σ 1 / (z - each other root))."""
    *rest, second, leading = coefficients
    value, slope = (leading * z[0] + second, leading * z[1]), (leading, jnp.zeros_like(leading))
    for coefficient in reversed(rest):
        turned = _times(slope, z)
        slope = turned[0] + value[0], turned[1] + value[1]
        turned = _times(value, z)
        value = turned[0] + coefficient, turned[1]
    scale = unit_scale(*value)
    value, slope = barrier(
        tuple((scale * real, scale * imaginary) for real, imaginary in (value, slope)), fused=True
    )
    ratio = _times(slope, _reciprocal(value))
    apart = z[0][None] - z[0][:, None], z[1][None] - z[1][:, None]
    zero = np.zeros((), scale.dtype)
    push = lax.reduce(
        _reciprocal(apart), (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), [0]
    )
    total = ratio[0] - push[0], ratio[1] - push[1]
    # On a root f'/f is infinite or undefined, and the step is 0.
    usable = (_square(value) > 0) & (_square(total) < jnp.inf)
    step = _reciprocal(total)
    return jnp.where(usable, step[0], 0), jnp.where(usable, step[1], 0)


def _square(a: Complex) -> Roots:
    return a[0] * a[0] + a[1] * a[1]


def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _reciprocal(a: Complex) -> Complex:
    """1 / a, and 0 at 0, so that a root doesn't repel itself."""
    inverse = 1 / (_square(a) + float(jnp.finfo(a[0].dtype).tiny))
    return a[0] * inverse, -a[1] * inverse
