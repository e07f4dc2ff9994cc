"""Rare outages under i.i.d. Rayleigh fading, by conditional Monte Carlo.

The coordinates are x = ln p² and y = ln g². Given them, the rate grows with q, so the outage
probability is q's distribution function at a threshold. Halvings bracket that threshold, and one
random probe of the last bracket removes the bias. With one antenna, p takes the part of q.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc
from jaxtyping import Float
from scipy.special import gammainccinv, gammaincinv, gammaln, ndtr

from mcsec.engine.rare.problem import Event
from mcsec.engine.rare.proposal import NODES
from mcsec.numerics.random import RARE_POINTS, Draws, uniform
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.solver.explicit.geometry import Lengths

_HALVINGS = 14
_OCTAVES = 80
_PROBES = 32  # Where the rate can fall as q grows.
_FARTHEST_DEVIATION = 37  # A normal tail of 1e-299.


class Conditional(NamedTuple):
    """The outage probability as an `Integral`. Its *free* length is q, or p with one antenna."""

    antennas: Float[Array, ""]
    shape: Float[Array, ""]  # Of the free length's Gamma law.
    log_gammas: Float[Array, " 2"]  # The log-gamma function of those two.
    longest: Float[Array, ""]  # The free length exceeds this with a chance of 1e-18.

    @classmethod
    def of(cls, antennas: int) -> "Conditional":
        shapes = np.array([antennas, max(antennas - 1, 1)], float)
        return cls(shapes[0], shapes[1], gammaln(shapes), np.sqrt(gammainccinv(shapes[1], 1e-18)))

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        def nodes(shape: float, count: int) -> np.ndarray:
            deviation = np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_FARTHEST_DEVIATION))
            tail = ndtr(-np.abs(deviation))
            return np.log(
                np.where(deviation < 0, gammaincinv(shape, tail), gammainccinv(shape, tail))
            )

        return nodes(1, NODES[0]), nodes(float(self.antennas), NODES[1])

    def survey(
        self, pipeline: LengthsPipeline, event: Event, x: Array, y: Array
    ) -> tuple[Array, Array]:
        log_value = self._log_value(pipeline, event, x, y, jnp.full_like(x, 0.5))
        return log_value, jnp.zeros((2, *x.shape))

    def log_integrand(
        self,
        pipeline: LengthsPipeline,
        event: Event,
        x: Array,
        y: Array,
        controls: Array,
        draws: Draws,
    ) -> Array:
        return self._log_value(
            pipeline, event, x, y, uniform(draws.words(RARE_POINTS + 3), x.dtype)
        )

    def _log_value(
        self, pipeline: LengthsPipeline, event: Event, x: Array, y: Array, offset: Array
    ) -> Array:
        """Give the log of the outage's chance given x and y, times their density.

        `offset`, from 0 to 1, says where in the last bracket to probe.
        """
        p, g = jnp.exp(x / 2), jnp.exp(y / 2)
        single = self.antennas == 1

        def lengths(free: Array) -> Lengths:
            return Lengths(jnp.where(single, free, p), jnp.where(single, 0, free), g)

        def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = state
            middle = jnp.sqrt(low * high)
            out = event.happens(pipeline.rising, lengths(middle))
            return jnp.where(out, middle, low), jnp.where(out, high, middle)

        shortest = self.longest * 2.0**-_OCTAVES
        ends = jnp.full_like(p, shortest), jnp.full_like(p, self.longest)
        low, high = lax.fori_loop(0, _HALVINGS, halve, ends)
        low, probes = jnp.where(low > shortest, low, 0), 1
        if pipeline.rising != pipeline:
            safe = jnp.where(single, high, event.safe_across(pipeline, p, g))
            high, probes = jnp.clip(safe, high, self.longest), _PROBES
        step = (high - low) / probes

        def probe(k: Array, chance: Array) -> Array:
            free = low + (k + offset) * step
            log_density = (2 * self.shape - 1) * jnp.log(free) - free**2 - self.log_gammas[1]
            return chance + jnp.where(
                event.happens(pipeline, lengths(free)), 2 * jnp.exp(log_density) * step, 0
            )

        chance = lax.fori_loop(0, probes, probe, gammainc(self.shape, low**2))
        return jnp.log(chance) + x - p**2 + self.antennas * y - g**2 - self.log_gammas[0]
