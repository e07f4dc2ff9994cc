"""Polynomials as tuples of arrays, constant term first.

Separate arrays, not a trailing axis, let XLA fuse the arithmetic into vectorised loops.
"""

import jax.numpy as jnp

from mcsec.numerics.floats import Reals, unit_scale

Polynomial = tuple[Reals, ...]


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    terms = [jnp.zeros_like(a[0])] * (len(a) + len(b) - 1)
    for i, left in enumerate(a):
        for j, right in enumerate(b):
            terms[i + j] += left * right
    return tuple(terms)


def quotient_slope(n: Polynomial, d: Polynomial) -> Polynomial:
    """Return n'd - nd', the numerator of (n/d)', for polynomials of equal degree."""
    terms = [jnp.zeros_like(n[0])] * (2 * len(n) - 3)
    for i in range(len(n)):
        for j in range(i):
            terms[i + j - 1] += (i - j) * (n[i] * d[j] - n[j] * d[i])
    return tuple(terms)


def taylor(polynomial: Polynomial, x: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the value, the slope and half the curvature at `x`, by Horner's scheme."""
    *rest, third, second, leading = polynomial
    slope = leading * x + second
    value, slope, curvature = slope * x + third, leading * x + slope, leading
    for coefficient in reversed(rest):
        curvature = curvature * x + slope
        slope = slope * x + value
        value = value * x + coefficient
    return value, slope, curvature


def normalised(polynomial: Polynomial) -> Polynomial:
    """Scale the coefficients exactly, so that the largest is near 1. The roots stay the same."""
    scale = unit_scale(*polynomial)
    return tuple(coefficient * scale for coefficient in polynomial)


def falling_root(c0: Reals, c1: Reals, c2: Reals) -> Reals:
    """Find where c0 + c1 x + c2 x² passes from positive to negative, with no cancellation."""
    radical = jnp.sqrt(jnp.maximum(c1 * c1 - 4 * c0 * c2, 0)) + jnp.abs(c1)
    falls = c1 <= 0
    return jnp.where(falls, 2 * c0, radical) / jnp.where(falls, radical, -2 * c2)


def positive_root(c0: Reals, c1: Reals, c2: Reals) -> Reals:
    """Find `falling_root` in fewer operations. It keeps all its digits only if c1 <= 0."""
    return 2 * c0 / (jnp.sqrt(jnp.maximum(c1 * c1 - 4 * c0 * c2, 0)) - c1)
