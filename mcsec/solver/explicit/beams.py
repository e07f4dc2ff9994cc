"""The designs of a beam against one eavesdropper antenna, and their worst-case rates.

`bracket` and `companion` both find the optimum of Li and Petropulu's problem (9). The others are
the usual baselines. A design does its set-up on a `Geometry` and returns a function from the
noise's amplitude to the tilt, so that a sweep over power repeats only what depends on it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from mcsec.numerics.barriers import barrier
from mcsec.numerics.batches import compiled, in_batches
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.floats import Reals, clamp
from mcsec.numerics.polynomials import Polynomial, falling_root, normalised
from mcsec.solver.explicit.companion import eigenvalues, feasible_eigenvalue, in_cache
from mcsec.solver.explicit.geometry import (
    Geometry,
    amplitudes_at,
    moderate_rate_of,
    rate_at,
    tilt_towards,
)
from mcsec.solver.explicit.sextic import (
    Sextic,
    build_sextic,
    close_guess,
    feasible_root,
    resolution,
)

TiltAt = Callable[[Reals], Reals]


def bracket(geometry: Geometry) -> TiltAt:
    """Design the robust optimum from the sextic's feasible root alone."""
    sextic = build_sextic(geometry)
    return _polished(close_guess, sextic, sextic.coefficients)


def _polished(
    guess: Callable[[Polynomial], Reals],
    sextic: Sextic,
    coefficients_at: Callable[[Reals], Polynomial],
) -> TiltAt:
    """Design the robust optimum by refining a `guess` at the feasible root."""

    def tilt_at(noise_std: Reals) -> Reals:
        coefficients = barrier(coefficients_at(noise_std), fused=True)
        return sextic.tilt(feasible_root(sextic, noise_std, coefficients, guess(coefficients)))

    return tilt_at


def companion(geometry: Geometry) -> TiltAt:
    """Design the robust optimum as in the paper's (29): the best of the start and six roots."""
    sextic = build_sextic(geometry)
    if target_platform() != "cpu":  # Waiting for all six to settle would mean asking the host.
        return _polished(feasible_eigenvalue, sextic, sextic.coefficients)

    def tilt_at(noise_std: Reals) -> Reals:
        coefficients = barrier(sextic.coefficients(noise_std), fused=True)
        roots = in_cache(lambda few: eigenvalues(few).real, coefficients)
        roots = jnp.where(roots > resolution(roots), jnp.minimum(roots, 1), 0)
        positions = jnp.pad(roots, [(1, 0)] + [(0, 0)] * (roots.ndim - 1))
        start, width, lengths, noise_std = jax.tree.map(
            lambda x: jnp.broadcast_to(x, positions.shape),
            (sextic.start, sextic.width, geometry, noise_std),
        )
        tilts = start + width * positions
        best = jnp.argmax(rate_at(tilts, lengths, noise_std), axis=0, keepdims=True)
        return jnp.take_along_axis(tilts, best, axis=0)[0]

    return tilt_at


def nominal(geometry: Geometry) -> TiltAt:
    """Design the optimum for no error, where the sextic reduces to a quadratic in tan(psi)."""

    def tilt_at(noise_std: Reals) -> Reals:
        p, q, g = normalised(geometry[:3])
        leak, floor = normalised((geometry.g, jnp.broadcast_to(noise_std, g.shape)))
        share = floor**2 / (floor**2 + leak**2)
        slope = (p * q * share, (p - g) * (p + g) * share - q * q, -p * q)
        tangent = clamp(falling_root(*normalised(slope)), 0, 1 / float(jnp.finfo(p.dtype).eps))
        return jnp.where(q > 0, tilt_towards(jnp.where(p > 0, tangent, 0), jnp.ones_like(p)), 1)

    return tilt_at


def mrt(geometry: Geometry) -> TiltAt:
    """Point at the receiver, which is maximum-ratio transmission."""
    tilt = tilt_towards(geometry.p, geometry.q)
    return lambda noise_std: tilt


def zf(geometry: Geometry) -> TiltAt:
    """Null the eavesdropper's estimated channel, which is zero-forcing."""
    return lambda noise_std: jnp.zeros_like(geometry.p)


# The schemes "robust" and "perfect" use the design that the study's `method` names.
TILTS: dict[str, Callable[[Geometry], TiltAt]] = {
    "bracket": bracket,
    "companion": companion,
    "nominal": nominal,
    "mrt": mrt,
    "zf": zf,
}
_GUESSES = {"bracket": close_guess, "companion": feasible_eigenvalue}


def rate_by(design: str, geometry: Geometry) -> Callable[[Reals], Reals]:
    """Return a design's worst-case rate as a function of the noise. This is a study's inner loop.

    The lengths and the noise must be within a study's limits, as nothing here guards against
    overflow. The rate is flat at its peak, so a root found in float32 gives it to 1e-13 in float64.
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


def tilt_and_rate(design: str, noise_std: Reals, *lengths: Reals) -> tuple[Reals, Reals]:
    """Return a design's tilt and its rate, at any scale. `lengths` are a `Geometry`'s fields."""
    geometry = Geometry(*lengths)
    tilt = TILTS[design](geometry)(noise_std)
    return tilt, rate_at(tilt, geometry, noise_std)


def tilts_and_rates(
    design: str, geometry: Geometry, noise_std: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Run `tilt_and_rate` in float64 on NumPy arrays that broadcast, with one compilation."""
    *lengths, noise = (np.asarray(x, float) for x in np.broadcast_arrays(*geometry, noise_std))
    # The eigenvalues compile sooner that way, and run no slower.
    program = compiled(tilt_and_rate, design, many_loops=design == "companion")
    tilt, rate = in_batches(program, *map(np.ravel, (noise, *lengths)))
    return tilt.reshape(noise.shape), rate.reshape(noise.shape)
