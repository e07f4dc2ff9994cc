"""The optimal rate and beam as JAX functions with derivatives. Draws are first.

The rate is log2((1 + P X²) / (1 + P Y²)) at the best unit beam u, where X = |u^H h_r| - eps_r is
the receiver's least amplitude, and Y the greatest of the eavesdroppers' |G_k^H u| + eps_k.

The solvers' iterations are never differentiated. By the envelope theorem, the slope needs only u
and the dual variables v and t of the upper bound in docs/several-eavesdroppers.md:

    d rate = (d rate / dX) (Re u^H (d h_r - sum of dG_k v_k) - d eps_r - sum of t_k d eps_k)

With one eavesdropper antenna those follow from one number, mu: v = h_e^H h_r / (mu + |h_e|²), and u
is along h_r - v h_e. Differentiating mu's equation then gives the higher derivatives. Unlike the
explicit solver's geometry, all this is smooth at parallel, orthogonal and zero channels, and
mu = 0 holds exact zero-forcing.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from mcsec.numerics.floats import unit_scale
from mcsec.numerics.transforms import first_order_only, whole_batches
from mcsec.solver import proofs
from mcsec.solver.explicit.beams import bracket
from mcsec.solver.explicit.geometry import (
    Geometry,
    beam_at,
    decompose,
    inner,
    is_positive,
    polar,
    rate_at,
)

# Traced code can't warn, so a rate whose bounds stay further apart than this is NaN.
WIDEST_GAP = 0.01

Each = Float[Array, " draw"]


class Problems(NamedTuple):
    """A batch of wiretap problems, one to a row, in JAX or NumPy arrays.

    The fields mean what `mcsec.solve`'s arguments do. A shape or a limit that is absent is None,
    and so is the power where it is the unknown.
    """

    h_r: Complex[Array, "draw n"]
    h_e: Complex[Array, "draw K m n"]
    eps_r: Each
    eps_e: Float[Array, "draw K"]
    power: Each
    shape_r: Complex[Array, "draw n n"] | None = None
    shape_e: Complex[Array, "draw n n"] | None = None
    h_p: Complex[Array, "draw J n"] | None = None
    eps_p: Each | None = None
    interference: Each | None = None
    antenna_share: Each | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the errors lie in balls, and only the total power is limited."""
        return self.shape_r is self.shape_e is self.h_p is self.antenna_share is None

    @property
    def is_explicit(self) -> bool:
        """Whether Li and Petropulu's formulas apply, so that no cone program is needed."""
        return self.is_plain and self.h_e.shape[1:3] == (1, 1)


class _Optimum(NamedTuple):
    """The beam, the dual variables and the amplitudes X and Y² at the optimum."""

    beam: Complex[Array, "draw n"]
    v: Complex[Array, "draw K m"]
    t: Float[Array, "draw K"]
    x: Each
    y_square: Each


class WorstError(NamedTuple):
    """The unit vector d whose error `shape @ d` a beam u hears most, and |u^H shape d|."""

    size: Each
    direction: Complex[Array, "draw n"]


def error_along(
    shape: Complex[Array, "draw n n"] | None, beam: Complex[Array, "draw n"]
) -> WorstError:
    """Find the worst error of radius 1 for a unit beam. A shape of None is the identity."""
    if shape is None:
        return WorstError(jnp.ones_like(beam.real[:, 0]), beam)
    return WorstError(*polar(jnp.sum(jnp.conj(shape) * beam[:, :, None], axis=1)))


def optimal_rate(problems: Problems) -> Each:
    """Compute the optimal rate, for finite channels and radii and a positive power."""
    fixed = lax.stop_gradient(problems)
    noise_std = 1 / jnp.sqrt(fixed.power)
    if problems.h_e.shape[1:3] != (1, 1):
        proved = whole_batches(proofs.prove)(*fixed[:4], noise_std)
        rate = _with_slope(_conic_optimum, proved.rate, proved[:3], problems)
        is_proved = proved.upper_bound - proved.rate <= WIDEST_GAP
        return rate * jnp.where(is_proved, 1, jnp.nan)
    lengths, _ = decompose(fixed.h_r, fixed.h_e[:, 0, 0])
    geometry = Geometry(*lengths, fixed.eps_r, fixed.eps_e[:, 0])
    tilt = bracket(geometry)(noise_std)
    return _with_slope(_explicit_optimum, rate_at(tilt, geometry, noise_std), tilt, problems)


def optimal_beam(problems: Problems) -> Complex[Array, "draw n"]:
    """Find the optimal unit beam, with u^H h_r positive, or zeros where no power gives a rate."""
    h_r, h_e, eps_r, eps_e, power, *_ = problems
    noise_std = 1 / jnp.sqrt(power)
    if h_e.shape[1:3] != (1, 1):
        # Below an SNR of -60 dB the beam no longer changes, but the solver would lose the rate.
        noise_std = jnp.minimum(noise_std, 1e3 * polar(h_r)[0])
        beam = whole_batches(proofs.prove)(h_r, h_e, eps_r, eps_e, noise_std).beam
        return beam * polar(inner(beam, h_r)[:, None])[1]
    lengths, plane = decompose(h_r, h_e[:, 0, 0])
    geometry = Geometry(*lengths, eps_r, eps_e[:, 0])
    beam = beam_at(bracket(geometry)(noise_std), plane)
    return jnp.where(is_positive(geometry)[:, None], beam, 0)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_slope(
    optimum_of: Callable[..., _Optimum], rate: Each, found: Any, problems: Problems
) -> Each:
    """Attach derivatives to `rate`. `optimum_of` turns what a solver `found` into an `_Optimum`."""
    return rate


@_with_slope.defjvp
def _slope(optimum_of: Callable[..., _Optimum], primals: Any, tangents: Any) -> tuple[Each, Each]:
    (rate, found, problems), change = primals, tangents[2]
    sends = rate > 0
    # In units of h_r. Where the rate is 0, a harmless problem stands in.
    scale = jnp.where(sends, unit_scale(polar(problems.h_r)[0]), 1)
    h_r, h_e, eps_r, eps_e = (
        _times(jnp.where(sends.reshape(-1, *[1] * (x.ndim - 1)), x, stand_in), scale)
        for x, stand_in in zip(problems[:4], (1, 0, 0, 0), strict=True)
    )
    power = jnp.where(sends, problems.power, 1)
    noise_std = scale / jnp.sqrt(power)
    best = optimum_of(found, h_r, h_e, eps_r, eps_e, noise_std)

    x, y_square, floor, down = _over_noise(best.x, best.y_square, noise_std)
    per_x = jnp.where(sends, 2 / math.log(2) * x / (floor + x * x) * down * scale, 0)
    gained = floor / (floor + y_square) * (x * x - y_square) / (floor + x * x)
    per_power = jnp.where(sends, gained / math.log(2) / power, 0)
    moved = change.h_r - jnp.sum(change.h_e * best.v[..., None], axis=(1, 2))
    margin = inner(best.beam, moved).real - change.eps_r - jnp.sum(best.t * change.eps_e, axis=1)
    return _with_slope(optimum_of, *primals), per_x * margin + per_power * change.power


def _explicit_optimum(
    tilt: Each, h_r: Array, h_e: Array, eps_r: Each, eps_e: Array, noise_std: Each
) -> _Optimum:
    """Express the optimum for one eavesdropper antenna through mu, so that JAX can derive it."""
    h_e, eps_e = h_e[:, 0, 0], eps_e[:, 0]
    lengths, plane = decompose(*lax.stop_gradient((h_r, h_e)))
    start = lax.stop_gradient(_mu_at(tilt, Geometry(*lengths, eps_r, eps_e), noise_std))
    nulls = start == 0
    is_deaf = nulls & (lengths.g == 0)
    # mu + |h_e|² is near 1 in this unit, however faint or strong the eavesdropper.
    unit = jnp.where(is_deaf, 1, unit_scale(lengths.g, jnp.sqrt(start)))
    h_e = _times(h_e, unit)
    overlap, strength = inner(h_e, h_r), inner(h_e, h_e).real
    # |h_e|² times the part of h_r across it: the plane has its value, and the formula its slopes.
    across = _times(h_r, strength) - overlap[:, None] * h_e
    across = across - lax.stop_gradient(across) if h_r.shape[1] > 1 else jnp.zeros_like(across)
    across += _times(plane.across, lengths.q * lax.stop_gradient(strength))

    def optimum_and_residual(mu: Each) -> tuple[_Optimum, Each]:
        weight = jnp.where(is_deaf, 1, mu * unit * unit)
        v = _times(overlap, 1 / (weight + strength))
        length, beam = polar(_times(_times(h_r, weight) + across, 1 / (weight + strength)))
        size, square = polar(v[:, None])[0], v.real**2 + v.imag**2
        spill = _ratio(mu * unit, length)  # The leak is spill |v|, which has a kink at 0.
        y_square = spill * square * spill + eps_e * (2 * spill * size + eps_e)
        x = length + spill * unit * square - eps_r
        balance = _balance(x, y_square, noise_std)
        t = jnp.where(nulls & (eps_e > 0), _ratio(eps_e, balance), size * unit)
        residual = mu - length * (balance - _ratio(eps_e, jnp.where(nulls, 1, size * unit)))
        best = _Optimum(beam, _times(v, unit)[:, None, None], t[:, None], x, y_square)
        return best, jnp.where(nulls, mu, residual)

    mu = lax.custom_root(
        lambda mu: optimum_and_residual(mu)[1],
        start,
        solve=lambda _, start: start,
        tangent_solve=lambda linear, change: change / linear(jnp.ones_like(change)),
    )
    return optimum_and_residual(mu)[0]


def _mu_at(tilt: Each, geometry: Geometry, noise_std: Each) -> Each:
    """Convert the explicit solver's answer, the beam's tilt from zero-forcing, to mu."""
    p, q, g, eps_r, eps_e = geometry
    tilt = jnp.where(g > 0, tilt, 0)
    cosine, sine = (1 - tilt) * (1 + tilt) / (1 + tilt * tilt), 2 * tilt / (1 + tilt * tilt)
    x, leak = q * cosine + p * sine - eps_r, g * sine
    y = leak + eps_e
    scaled, _, floor, _ = _over_noise(x, y * y, noise_std)
    # |h_r - v h_e| times the balance, with its cancelling terms taken out.
    product = (floor * (x * x - leak * y) + scaled * scaled * y * eps_e) / (floor + scaled * scaled)
    product += eps_r * _balance(x, y * y, noise_std)
    return product * jnp.where(eps_e > 0, _ratio(leak, y), 1)


def _conic_optimum(
    found: tuple[Array, Array, Array],
    h_r: Array,
    h_e: Array,
    eps_r: Each,
    eps_e: Array,
    noise_std: Each,
) -> _Optimum:
    (beam, v, t), h_r, h_e, eps_r, eps_e, _ = first_order_only(
        (found, h_r, h_e, eps_r, eps_e, noise_std)
    )
    signal, phase = polar(inner(beam, h_r)[:, None])
    y = jnp.max(polar(inner(beam[:, None, None], h_e))[0] + eps_e, axis=1)
    # With no error, the bound hardly depends on t at high power, so the solver leaves it slack.
    t = jnp.where(eps_e > 0, t, polar(v)[0])
    return _Optimum(beam * phase, v, t, signal - eps_r, y * y)


def _balance(x: Each, y_square: Each, noise_std: Each) -> Each:
    """Return Y / t at the optimum, which is X (1 + P Y²) / (1 + P X²)."""
    scaled, y_square, floor, _ = _over_noise(x, y_square, noise_std)
    return x * (floor + y_square) / (floor + scaled * scaled)


def _over_noise(x: Each, y_square: Each, noise_std: Each) -> tuple[Each, Each, Each, Each]:
    """Rescale X, Y² and 1 / P so that none overflows, and return the factor on X too."""
    down = unit_scale(x, noise_std)
    floor = jnp.maximum((noise_std * down) ** 2, float(jnp.finfo(noise_std.dtype).tiny))
    return x * down, y_square * down * down, floor, down


def _times(array: Array, factor: Each) -> Array:
    return array * factor.reshape(-1, *[1] * (array.ndim - 1)).astype(array.dtype)


def _ratio(top: Each, bottom: Each) -> Each:
    """Divide, or return `top` where `bottom` is 0."""
    return top / jnp.where(bottom > 0, bottom, 1)
