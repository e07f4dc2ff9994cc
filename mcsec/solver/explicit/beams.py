"""How each scheme picks its beam.

A scheme does its set-up on a `Geometry` and returns a function from noise to tilt, so that a
sweep over power repeats only what depends on it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, clamp
from mcsec.numerics.loops import in_pieces
from mcsec.numerics.polynomials import Polynomial, falling_root, normalised
from mcsec.solver.explicit.bracket import close_guess, feasible_root
from mcsec.solver.explicit.companion import PIECE, eigenvalues, feasible_eigenvalue
from mcsec.solver.explicit.geometry import (
    Geometry,
    amplitudes_at,
    moderate_rate_of,
    rate_at,
    tilt_towards,
)
from mcsec.solver.explicit.sextic import Sextic, build_sextic, resolution

TiltAt = Callable[[Reals], Reals]


def bracket(geometry: Geometry) -> TiltAt:
    """The robust optimum, from the sextic's feasible root alone."""
    sextic = build_sextic(geometry)
    return _polished(close_guess, sextic, sextic.coefficients)


def _polished(
    guess: Callable[[Polynomial], Reals],
    sextic: Sextic,
    coefficients_at: Callable[[Reals], Polynomial],
) -> TiltAt:
    """The robust optimum from a `guess` at the feasible root, to the coefficients' precision."""

    def tilt_at(noise_std: Reals) -> Reals:
        coefficients = barrier(coefficients_at(noise_std), fused=True)
        return sextic.tilt(feasible_root(sextic, noise_std, coefficients, guess(coefficients)))

    return tilt_at


def companion(geometry: Geometry) -> TiltAt:
    """The robust optimum as the paper finds it: the best of the range's start and six roots."""
    sextic = build_sextic(geometry)

    def tilt_at(noise_std: Reals) -> Reals:
        coefficients = barrier(sextic.coefficients(noise_std), fused=True)
        roots = in_pieces(lambda piece: eigenvalues(piece)[0], coefficients, PIECE)
        roots = jnp.where(roots > resolution(roots), jnp.minimum(roots, 1), 0)
        positions = jnp.pad(roots, [(1, 0)] + [(0, 0)] * (roots.ndim - 1))
        window, lengths, noise_std = jax.tree.map(
            lambda x: jnp.broadcast_to(x, positions.shape), (sextic[:2], geometry, noise_std)
        )
        tilts = window[0] + window[1] * positions
        best = jnp.argmax(rate_at(tilts, lengths, noise_std), axis=0, keepdims=True)
        return jnp.take_along_axis(tilts, best, axis=0)[0]

    return tilt_at


def nominal(geometry: Geometry) -> TiltAt:
    """The optimum with no error, where the sextic reduces to a quadratic in tan(psi)."""

    def tilt_at(noise_std: Reals) -> Reals:
        p, q, g = normalised(geometry[:3])
        leak, floor = normalised((geometry.g, jnp.broadcast_to(noise_std, g.shape)))
        share = floor**2 / (floor**2 + leak**2)
        slope = (p * q * share, (p - g) * (p + g) * share - q * q, -p * q)
        tangent = clamp(falling_root(*normalised(slope)), 0, 1 / float(jnp.finfo(p.dtype).eps))
        return jnp.where(q > 0, tilt_towards(jnp.where(p > 0, tangent, 0), jnp.ones_like(p)), 1)

    return tilt_at


def mrt(geometry: Geometry) -> TiltAt:
    """Point at the receiver."""
    tilt = tilt_towards(geometry.p, geometry.q)
    return lambda noise_std: tilt


def zf(geometry: Geometry) -> TiltAt:
    """Null the estimated eavesdropper."""
    return lambda noise_std: jnp.zeros_like(geometry.p)


# The "robust" and "perfect" schemes use a method's design; the others have their own.
TILTS: dict[str, Callable[[Geometry], TiltAt]] = {
    "bracket": bracket,
    "companion": companion,
    "nominal": nominal,
    "mrt": mrt,
    "zf": zf,
}


_GUESSES = {"bracket": close_guess, "companion": feasible_eigenvalue}


def rate_by(design: str, geometry: Geometry) -> Callable[[Reals], Reals]:
    """The worst-case rate as a function of the noise, for sizes within a study's limits.

    The rate is flat at its peak, so a float32 root gives it to 1e-13 in float64.
    """
    if design not in _GUESSES:
        tilt_at = TILTS[design](geometry)
        return lambda noise_std: moderate_rate_of(
            *amplitudes_at(tilt_at(noise_std), geometry, noise_std)
        )
    sextic = build_sextic(geometry)
    is_single = sextic.start.dtype == jnp.float32
    coefficients_at = sextic.coefficients if is_single else sextic.in_float32()
    tilt_at = _polished(_GUESSES[design], sextic, coefficients_at)

    def rate(noise_std: Reals) -> Reals:
        # Tied to the noise, or XLA would store each sum of two lengths for the sweep.
        own_geometry, noise_std = barrier((geometry, noise_std))
        return moderate_rate_of(*amplitudes_at(tilt_at(noise_std), own_geometry, noise_std))

    return rate
