"""Rare outages under Rician and correlated fading, by importance sampling.

An outage needs h_R near a multiple of h_E. So write h_R = beta h_E + d with d across h_E, and take
the coordinates x = ln |beta|² and y = arg beta. Given beta, both links are drawn from their joint
Gaussian law times exp(-theta |h_R - beta h_E|² + phi |h_E|²), which is Gaussian again, conditioned
on d being across h_E. All of it is in the eigenbasis of the antenna correlation, where *modes* are
independent and the three lengths are unchanged.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from mcsec.channels.rician import line_of_sight, scatter
from mcsec.engine.rare.problem import Event
from mcsec.engine.rare.proposal import NODES
from mcsec.numerics.barriers import barrier
from mcsec.numerics.random import RARE_ANTENNAS, Draws, complex_normal
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.solver.explicit.geometry import Lengths
from mcsec.solver.limits import MAX_ANTENNAS
from mcsec.steps.cell import FadingLaw

_THETA_RANGE = (-8.0, 90.0)  # Of its logarithm.
_THETA_HALVINGS = 12
_SQUEEZE_ROUNDS = 9


class _Mode(NamedTuple):
    """The tilted law of one mode: e ~ CN(mean, variance), d ~ CN(offset + slope e, scatter)."""

    mean: Array
    variance: Array
    offset: Array
    slope: Array
    scatter: Array
    log_mass: Array  # Of the tilted law, before it is normalised.


class Tilted(NamedTuple):
    """The outage probability as an `Integral`, with the modes padded to MAX_ANTENNAS.

    Before any tilt, a mode has e ~ CN(mean_e, variance_e), r ~ CN(offset + coupling e, scatter_r).
    """

    antennas: Int[Array, ""]
    coupling: Complex[Array, ""]
    mean_e: Complex[Array, " mode"]
    variance_e: Float[Array, " mode"]  # Largest first.
    offset: Complex[Array, " mode"]
    scatter_r: Float[Array, " mode"]

    @staticmethod
    @lru_cache(maxsize=64)
    def of(fading: FadingLaw) -> "Tilted":
        k = np.arange(fading.antennas)
        strength, basis = np.linalg.eigh(fading.antenna_correlation ** np.abs(k[:, None] - k))
        strength, basis = np.maximum(strength[::-1], 1e-15), basis[:, ::-1]
        basis = basis * np.where(basis[0] < 0, -1, 1)  # The same draws with any LAPACK.
        first, turn = line_of_sight(fading)
        mean_r, mean_e = (first[:, None] * turn[:, None] ** k) @ basis
        (deviation_r, deviation_e), kappa = scatter(fading), fading.link_correlation
        coupling = kappa * deviation_r / deviation_e
        modes = (
            mean_e,
            strength * deviation_e**2,
            mean_r - coupling * mean_e,
            strength * deviation_r**2 * (1 - kappa) * (1 + kappa),
        )
        padded = (np.pad(values, (0, MAX_ANTENNAS - len(k))) for values in modes)
        return Tilted._make((np.int32(len(k)), np.complex128(coupling), *padded))

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        x = np.sinh(np.linspace(np.arcsinh(-160), np.arcsinh(60), NODES[0]))
        return x, np.linspace(-np.pi, np.pi, NODES[1])

    def log_integrand(
        self,
        pipeline: LengthsPipeline,
        event: Event,
        x: Array,
        y: Array,
        controls: Array,
        draws: Draws,
    ) -> Array:
        beta, (theta, squeeze) = barrier(jnp.exp(lax.complex(x / 2, y))), controls
        phi = self._phi(beta, theta, squeeze)

        def terms(k: Array) -> tuple[Array, ...]:
            mode = self._mode(k, beta, theta, phi)
            words = draws.several_words(RARE_ANTENNAS + 2 * k, 2)
            w_e, w_d = barrier(lax.complex(*barrier(complex_normal(words, x.dtype))))
            e = barrier(mode.mean + _times(jnp.sqrt(mode.variance), w_e))
            centre = barrier(mode.offset + mode.slope * e)
            d = barrier(centre + _times(jnp.sqrt(mode.scatter), w_d))
            energy, overlap, u = _square(e), e.conj() * d, mode.scatter
            return (
                mode.log_mass, energy, u * energy, u * u * energy,
                _square(d), e.conj() * centre, overlap, _times(u, overlap),
            )  # fmt: skip

        log_mass, g2, variance, e_uu_e, d2, centre, overlap, e_u_d = self._sum(terms)
        # Conditioning on e^H d = 0 moves d by -pull u e.
        pull = _times(1 / variance, overlap)
        q2 = d2 - 2 * (pull.conj() * e_u_d).real + _square(pull) * e_uu_e
        q2 = jnp.where(self.antennas > 1, jnp.maximum(q2, 0), 0)
        weight = log_mass + theta * q2 - phi * g2 + _log_density(x, g2, centre, variance)
        return jnp.where(event.happens(pipeline, _lengths(x, q2, g2)), weight, -jnp.inf)

    def survey(
        self, pipeline: LengthsPipeline, event: Event, x: Array, y: Array
    ) -> tuple[Array, Array]:
        """Find the likeliest tilt whose typical draw is an outage, by a pattern search."""
        beta = barrier(jnp.exp(lax.complex(x / 2, y)))

        def attempt(log_squeeze: Array) -> tuple[Array, Array, Array]:
            """Find the least theta that makes an outage, and its worth."""
            squeeze = jnp.exp(log_squeeze)

            def halve(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                low, high, worth = state
                middle = (low + high) / 2
                lengths, value = self._typical(x, beta, jnp.exp(middle), squeeze)
                out = event.happens_from(pipeline, lengths)
                return (
                    jnp.where(out, low, middle),
                    jnp.where(out, middle, high),
                    jnp.where(out, value, worth),
                )

            low, high = (jnp.full_like(x, end) for end in _THETA_RANGE)
            _, high, worth = lax.fori_loop(0, _THETA_HALVINGS, halve, (low, high, x - jnp.inf))
            return worth, high, log_squeeze

        def improve(trial: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # Trials move by 0, then by -4, 4, -2, 2 and so on.
            step = jnp.where(trial == 0, 0, (-1.0) ** trial * 8 * 0.5 ** ((trial + 1) // 2))
            tried = attempt(best[2] + step)
            worth, theta, squeeze = (
                jnp.where(tried[0] > best[0], *pair) for pair in zip(tried, best, strict=True)
            )
            return worth, theta, squeeze

        untilted = x - jnp.inf, jnp.full_like(x, _THETA_RANGE[0]), jnp.zeros_like(x)
        worth, *controls = lax.fori_loop(0, 2 * _SQUEEZE_ROUNDS + 1, improve, untilted)
        return worth, jnp.exp(jnp.stack(controls))

    def _typical(
        self, x: Array, beta: Array, theta: Array, squeeze: Array
    ) -> tuple[Lengths, Array]:
        """Give the lengths and the log weight, with each sum over modes replaced by its mean."""
        phi = self._phi(beta, theta, squeeze)

        def terms(k: Array) -> tuple[Array, ...]:
            mode = self._mode(k, beta, theta, phi)
            energy, centre = (
                _square(mode.mean) + mode.variance,
                barrier(mode.offset + mode.slope * mode.mean),
            )
            d2 = _square(centre) + _square(mode.slope) * mode.variance + mode.scatter
            overlap = mode.mean.conj() * centre + _times(mode.variance, mode.slope)
            return mode.log_mass, energy, mode.scatter * energy, d2, overlap

        log_mass, g2, variance, d2, centre = self._sum(terms)
        q2 = jnp.where(self.antennas > 1, jnp.maximum(d2 - (_square(centre) + variance) / g2, 0), 0)
        weight = log_mass + theta * q2 - phi * g2 + _log_density(x, g2, centre, variance)
        return _lengths(x, q2, g2), weight

    def _phi(self, beta: Array, theta: Array, squeeze: Array) -> Array:
        """Find the phi that multiplies the widest mode's precision by `squeeze`."""
        damped = theta / (1 + theta * self.scatter_r[0])
        return barrier(
            (1 - squeeze) * (1 / self.variance_e[0] + damped * _square(self.coupling - beta))
        )

    def _mode(self, k: Array, beta: Array, theta: Array, phi: Array) -> _Mode:
        mean, variance, offset = self.mean_e[k], self.variance_e[k], self.offset[k]
        slope, scatter = self.coupling - beta, self.scatter_r[k]
        shrink = barrier(1 / (1 + theta * scatter))
        damped = theta * shrink
        narrowing = barrier(1 + variance * (damped * _square(slope) - phi))
        peak = barrier(
            _times(1 / narrowing, mean - _times(variance * damped, slope.conj() * offset))
        )
        log_height = phi * _square(peak) - damped * _square(offset + slope * peak)
        log_height -= _square(peak - mean) / variance
        return _Mode(
            mean=peak,
            variance=variance / narrowing,
            offset=_times(shrink, offset),
            slope=_times(shrink, slope),
            scatter=scatter * shrink,
            log_mass=log_height + jnp.log(shrink / narrowing),
        )

    def _sum(self, terms: Any) -> tuple[Array, ...]:
        def add(k: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            return tuple(total + term for total, term in zip(sums, terms(k), strict=True))

        zeros = tuple(jnp.zeros(t.shape, t.dtype) for t in jax.eval_shape(terms, self.antennas))
        return lax.fori_loop(jnp.int32(0), self.antennas, add, zeros)


def _log_density(x: Array, g2: Array, centre: Array, variance: Array) -> Array:
    """Give the log density of the fitted beta in x and y, given h_E.

    That is the density of e^H d ~ CN(centre, variance) at 0, times a Jacobian.
    """
    return x + jnp.log(g2 * g2 / (2 * np.pi * variance)) - _square(centre) / variance


def _lengths(x: Array, q2: Array, g2: Array) -> Lengths:
    return Lengths(jnp.sqrt(jnp.exp(x) * g2), jnp.sqrt(q2), jnp.sqrt(g2))


def _square(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _times(real: Array, z: Array) -> Array:
    return lax.complex(real * z.real, real * z.imag)
