"""The paper's sextic, on the window of tilts that holds the optimum at every power.

With w = 1 + t², the quadratics M = w (X - Y), S = w (X + Y) and B = w Y give the rate
log2(1 + P M S / (w² + P B²)), and the sextic is the numerator of that fraction's slope. Its
variable runs from 0 to 1 across the window: a Möbius map of the paper's x, in which roots that
would crowd at an end of the range stand apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, clamp, unit_scale
from mcsec.numerics.polynomials import (
    Polynomial,
    falling_root,
    normalised,
    positive_root,
    product,
    quotient_slope,
    taylor,
)
from mcsec.solver.explicit.geometry import Geometry, is_positive, margin_quadratic, tilt_towards

# Up to an SNR of this squared, 144 dB, float32 can square the coefficients and resolve the root.
FLOAT32_AMPLITUDE = 2.0**24


class Sextic(NamedTuple):
    """S0 + (`leak_size` / noise)² S1, so that a sweep over power shares the set-up."""

    start: Reals
    width: Reals
    leak_size: Reals
    s0: Polynomial
    s1: Polynomial

    def tilt(self, position: Reals) -> Reals:
        return self.start + self.width * position

    def coefficients(self, noise_std: Reals) -> Polynomial:
        # Past the cap the optimum no longer moves; below it, coefficients can be squared.
        cap = 2.0 ** (jnp.finfo(self.start.dtype).maxexp * 7 // 32)
        snr = clamp(self.leak_size * (1 / noise_std), 0, cap) ** 2
        return tuple(low + snr * high for low, high in zip(self.s0, self.s1, strict=True))

    def in_float32(self) -> Callable[[Reals], Polynomial]:
        """`coefficients` in float32, and NaN for a draw whose SNR is too high for it."""

        def factor(x: Reals) -> Reals:
            """Infinite where it is so large that the other factor's underflow would matter."""
            return jnp.where(x < 2.0**64, x, jnp.inf).astype(jnp.float32)

        parts = jax.tree.map(lambda x: x.astype(jnp.float32), (self.s0, self.s1))
        (s0, s1), leak_size = barrier((parts, factor(self.leak_size)), fused=True)

        def coefficients(noise_std: Reals) -> Polynomial:
            amplitude = leak_size * barrier(factor(1 / noise_std))
            snr = jnp.where(amplitude < FLOAT32_AMPLITUDE, amplitude, jnp.nan) ** 2
            return tuple(low + snr * high for low, high in zip(s0, s1, strict=True))

        return coefficients


def resolution(x: Reals) -> float:
    """The smallest position in the window that is told from 0."""
    return 2.0 ** -(jnp.finfo(x.dtype).maxexp * 3 // 8)


def build_sextic(geometry: Geometry) -> Sextic:
    scale = unit_scale(geometry.p, geometry.q)
    # Tilt 0 serves where no rate is positive, and where h_E dwarfs h_R. A stand-in yields it.
    free = is_positive(geometry) & (geometry.g * scale < 1 / float(jnp.finfo(scale.dtype).eps))
    stand_in = (0, 1, 1, 0, 0)
    geometry = Geometry(
        *(
            jnp.where(free, own * scale, other)
            for own, other in zip(geometry, stand_in, strict=True)
        )
    )
    geometry, scale = barrier((geometry, scale), fused=True)
    p, q, g, _, eps_e = geometry
    margin = margin_quadratic(geometry)
    stop = barrier(clamp(falling_root(*normalised(margin)), 0, tilt_towards(p, q)))
    # With parallel channels, or nobody listening, point at the receiver.
    start = jnp.where((q > 0) & (g > 0), clamp(_high_power_tilt(geometry), 0, stop), stop)
    start, width = barrier((start, stop - start), fused=True)

    def on_window(quadratic: Polynomial) -> Polynomial:
        value, slope, curvature = taylor(quadratic, start)
        return value, slope * width, curvature * width * width

    m, b = barrier((on_window(margin), on_window((eps_e, 2 * g, eps_e))), fused=True)
    w = 1 + start * start, 2 * start * width, width * width
    s = tuple(m_k + 2 * b_k for m_k, b_k in zip(m, b, strict=True))
    numerator = product(normalised(m), normalised(s))
    leak_size = unit_scale(unit_scale(*b)) * unit_scale(scale)
    s0, s1 = (quotient_slope(numerator, product(d, d)) for d in (w, normalised(b)))
    return Sextic(start, width, *barrier((leak_size, s0, s1), fused=True))


def _high_power_tilt(geometry: Geometry) -> Reals:
    """The peak of X / Y, which is the optimum as P grows. Less power only tilts further."""
    p, q, g, eps_r, eps_e = geometry
    g, eps_e = normalised((g, eps_e))
    rise = p * eps_e - g * (q - eps_r)
    slope = (rise, -2 * q * eps_e, -(g * (q + eps_r) + p * eps_e))
    return jnp.where(rise > 0, positive_root(*normalised(slope)), 0)
