"""One outage event, and what the estimators need of a scheme and a fading law."""

from typing import NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.numerics.random import Draws
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.solver.explicit.geometry import Lengths
from mcsec.steps.arrays import Setting


class Event(NamedTuple):
    """A cell's rate being at most `target`."""

    setting: Setting
    noise_std: Array
    target: Array

    def happens(self, pipeline: LengthsPipeline, lengths: Lengths) -> Array:
        return pipeline.rates(lengths, self.setting)(self.noise_std) <= self.target

    def happens_from(self, pipeline: LengthsPipeline, lengths: Lengths) -> Array:
        """Say roughly whether it happens at this q or a larger one.

        That differs only for a beam that errors hurt most at a middling q.
        """
        if pipeline.rising == pipeline:
            return self.happens(pipeline, lengths)
        p, q, g = lengths
        safe = jnp.where(q > 0, jnp.minimum(self.safe_across(pipeline, p, g), 100), 0)

        def look(rung: Array, found: Array) -> Array:
            higher = jnp.where(rung == 0, q, jnp.maximum(q, safe * 0.7**rung))
            return found | self.happens(pipeline, Lengths(p, higher, g))

        return lax.fori_loop(0, 10, look, jnp.zeros(q.shape, bool))

    def safe_across(self, pipeline: LengthsPipeline, p: Array, g: Array) -> Array:
        return pipeline.safe_across(self.setting, self.noise_std, self.target, p, g)


@runtime_checkable
class Integral(Protocol):
    """A pytree that writes an outage probability as an integral over two coordinates, x and y."""

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Give nodes along x and along y, which span everything that can contribute."""

    def survey(
        self, pipeline: LengthsPipeline, event: Event, x: Array, y: Array
    ) -> tuple[Array, Array]:
        """Give roughly the integrand's log, and two values that steer `log_integrand` there."""

    def log_integrand(
        self,
        pipeline: LengthsPipeline,
        event: Event,
        x: Array,
        y: Array,
        controls: Array,
        draws: Draws,
    ) -> Array:
        """Give the log of an unbiased estimate of the integrand, whatever the controls."""
