"""Elementary functions in float64 that a CPU computes for many draws at once.

XLA's own are scalar calls of the C library there, and take most of the time of a fading model.
These agree with them to a few units in the last place, for every input.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, exponent, from_bits, power_series, to_bits, unit_scale

# Constants in parts, of which all but the last are short, so that their multiples are exact.
_LN_2 = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_HALF_PI = 1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21
_LARGEST_REDUCED_ANGLE = 2.0**20

# The three polynomials of Giles ("Approximating the erfinv function", 2011), highest power first.
# fmt: off
_CENTRE = (
    -3.6444120640178196996e-21, -1.685059138182016589e-19, 1.2858480715256400167e-18,
    1.115787767802518096e-17, -1.333171662854620906e-16, 2.0972767875968561637e-17,
    6.6376381343583238325e-15, -4.0545662729752068639e-14, -8.1519341976054721522e-14,
    2.6335093153082322977e-12, -1.2975133253453532498e-11, -5.4154120542946279317e-11,
    1.051212273321532285e-09, -4.1126339803469836976e-09, -2.9070369957882005086e-08,
    4.2347877827932403518e-07, -1.3654692000834678645e-06, -1.3882523362786468719e-05,
    0.0001867342080340571352, -0.00074070253416626697512, -0.0060336708714301490533,
    0.24015818242558961693, 1.6536545626831027356,
)
_TAIL = (
    2.2137376921775787049e-09, 9.0756561938885390979e-08, -2.7517406297064545428e-07,
    1.8239629214389227755e-08, 1.5027403968909827627e-06, -4.013867526981545969e-06,
    2.9234449089955446044e-06, 1.2475304481671778723e-05, -4.7318229009055733981e-05,
    6.8284851459573175448e-05, 2.4031110387097893999e-05, -0.0003550375203628474796,
    0.00095328937973738049703, -0.0016882755560235047313, 0.0024914420961078508066,
    -0.0037512085075692412107, 0.005370914553590063617, 1.0052589676941592334,
    3.0838856104922207635,
)
_FAR_TAIL = (
    -2.7109920616438573243e-11, -2.5556418169965252055e-10, 1.5076572693500548083e-09,
    -3.7894654401267369937e-09, 7.6157012080783393804e-09, -1.4960026627149240478e-08,
    2.9147953450901080826e-08, -6.7711997758452339498e-08, 2.2900482228026654717e-07,
    -9.9298272942317002539e-07, 4.5260625972231537039e-06, -1.9681778105531670567e-05,
    7.5995277030017761139e-05, -0.00021503011930044477347, -0.00013871931833623122026,
    1.0103004648645343977, 4.8499064014085844221,
)
# fmt: on


def _terms_of_log(x: Reals) -> tuple[Reals, Reals, Reals]:
    """Three terms of ln x for a positive, finite x, of which the first two are exact.

    They come from x = 2^k (1 + f) and ln(1 + f) = 2 atanh(f / (2 + f)).
    """
    root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
    shifted = to_bits(x) + ((1023 << 52) - root_half)
    k, f = exponent(from_bits(shifted)), from_bits((shifted & ((1 << 52) - 1)) + root_half) - 1
    s, half_square = f / (2 + f), 0.5 * f * f
    rest = s * s * power_series([2 / (2 * j + 3) for j in range(10)], s * s)
    return k * _LN_2[0], f, (s * (half_square + rest) + k * _LN_2[1]) - half_square


def _log_of_normal(x: Reals) -> Reals:
    octaves, first, rest = _terms_of_log(x)
    return octaves + (first + rest)


def _leading_half(x: Reals) -> Reals:
    """The first 26 bits, so that the product of two such numbers is exact."""
    return from_bits(to_bits(x) & -(1 << 27))


@jax.jit
def log(x: Reals) -> Reals:
    at_the_ends = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), _log_of_normal(x), at_the_ends)


@jax.jit
def erf_inv(x: Reals) -> Reals:
    """The inverse error function, by which `jax.random.normal` turns uniform numbers normal."""
    size = jnp.abs(x)
    if getattr(jax.config, "jax_accurate_erf_inv", False):
        w = -_log_of_normal((1 - size) * (1 + size))
    else:  # An older JAX rounds the square first, which moves a draw of 5 sigma by 1e-11.
        w = -_log_of_normal(1 - jnp.minimum(x * x, 1))
    root = jnp.sqrt(w)
    centre, tail, far_tail = (
        power_series(list(reversed(coefficients)), t)
        for coefficients, t in ((_CENTRE, w - 3.125), (_TAIL, root - 3.25), (_FAR_TAIL, root - 5))
    )
    factor = jnp.where(w < 6.25, centre, jnp.where(w < 16, tail, far_tail))
    return x * jnp.where(size < 1, factor, jnp.where(size == 1, jnp.inf, jnp.nan))


@jax.jit
def cos_and_sin(x: Reals) -> tuple[Reals, Reals]:
    """Both, from the series within an eighth of a turn. Huge angles are left to XLA."""
    quarters = lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - quarters * _HALF_PI[0] - quarters * _HALF_PI[1] - quarters * _HALF_PI[2]
    even, odd = (
        r * r * power_series([(-1) ** k / math.factorial(2 * k + j) for k in range(1, 9)], r * r)
        for j in (0, 1)
    )
    cos, sin = 1 + even, r + r * odd
    quadrant = quarters - 4 * jnp.floor(quarters / 4)
    is_odd = (quadrant == 1) | (quadrant == 3)
    cos, sin = jnp.where(is_odd, -sin, cos), jnp.where(is_odd, cos, sin)
    near = jnp.where(quadrant >= 2, -cos, cos), jnp.where(quadrant >= 2, -sin, sin)
    is_huge = jnp.abs(x) > _LARGEST_REDUCED_ANGLE

    def mended(near: tuple[Reals, Reals]) -> tuple[Reals, Reals]:
        return jnp.where(is_huge, jnp.cos(x), near[0]), jnp.where(is_huge, jnp.sin(x), near[1])

    return lax.cond(jnp.any(is_huge), mended, lambda near: near, near)


@jax.jit
def power(x: Reals, y: Reals) -> Reals:
    """x to the y, by exp(y ln x) with that product to twice the usual digits.

    XLA's own serves for a base that isn't positive, an extreme or infinite result, an exponent past
    32, and two short numbers, whose power may be exact.
    """
    octaves, first, rest = _terms_of_log(x)
    high, y_high = _leading_half(octaves + (first + rest)), _leading_half(y)
    low = (octaves - high) + first + rest
    exact, small = y_high * high, (y - y_high) * high + y * low
    near = jnp.exp(exact)
    near += near * small * power_series([1, 1 / 2, 1 / 6], small)
    is_short = (x == _leading_half(x)) & (y == y_high) & (x != 1) & (y != 0)
    is_usual = (x > 0) & (x < jnp.inf) & (jnp.abs(exact) < 600) & (jnp.abs(y) <= 32) & ~is_short
    near = barrier(jnp.where(is_usual, near, -1))

    def mended(near: Reals) -> Reals:
        return jnp.where(near < 0, lax.pow(x, y), near)

    return lax.cond(jnp.any(near < 0), mended, lambda near: near, near)


@jax.jit
def arctan2(y: Reals, x: Reals) -> Reals:
    """The angle of x + i y, from the series within a sixteenth of a turn of an axis or diagonal."""
    scale, is_steep = unit_scale(x, y), jnp.abs(y) > jnp.abs(x)
    low, high = (jnp.abs(jnp.where(is_steep, *pair)) * scale for pair in ((x, y), (y, x)))
    is_diagonal = (low >= (math.sqrt(2) - 1) * high) & (high > 0)
    r = jnp.where(is_diagonal, low - high, low) / jnp.where(is_diagonal, low + high, high)
    r = jnp.where(low == high, 0, r)  # Both may be 0, or infinite.
    angle = r + r**3 * power_series([(-1) ** k / (2 * k + 1) for k in range(1, 22)], r * r)
    angle += jnp.where(is_diagonal, math.pi / 4, 0)
    angle = jnp.where(is_steep, math.pi / 2 - angle, angle)
    return jnp.copysign(jnp.where(jnp.signbit(x), math.pi - angle, angle), y)
