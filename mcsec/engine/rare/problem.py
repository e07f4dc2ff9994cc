"""One outage event, and what a sampler for it provides."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from mcsec.channels.random import Draws
from mcsec.engine.kernel import Links
from mcsec.solver.floats import stored
from mcsec.solver.geometry import Lengths
from mcsec.solver.schemes import rate_by


class Event(NamedTuple):
    """A cell's rate being at most `target`."""

    links: Links
    noise: Any
    target: Any

    def happens(self, rule: str, lengths: Lengths) -> Array:
        return rate_by(rule, stored(self.links.wiretap(lengths)))(self.noise) <= self.target


class Sampler(Protocol):
    """A pytree that writes an outage probability as an integral over two coordinates, x and y."""

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes along x and along y, which span everything that can contribute."""

    def survey(self, rule: str, event: Event, x: Array, y: Array) -> tuple[Array, Array]:
        """Roughly the log of the integrand, and two settings for `log_integrand` near there."""

    def log_integrand(
        self, rule: str, event: Event, x: Array, y: Array, settings: Array, draws: Draws
    ) -> Array:
        """The log of an unbiased estimate of the integrand, whatever the settings."""
