"""One outage event, and what the estimators need of a scheme and a fading law."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsec.numerics.random import Draws
from mcsec.schemes.base import RatesAt
from mcsec.schemes.links import Links, Setting
from mcsec.solver.explicit.geometry import Lengths


class Weighable(Hashable, Protocol):
    """A scheme on three lengths, with what the estimators must know of its rate."""

    def rates(self, shared: Lengths, setting: Setting) -> RatesAt: ...

    @property
    def quickest(self) -> "Weighable":
        """The same rates by the fastest method."""

    @property
    def rising(self) -> "Weighable":
        """Itself if its rate grows with q, or else one whose rate does and is never lower."""

    def safe_across(
        self, links: Links, noise_std: Array, target: Array, p: Array, g: Array
    ) -> Array:
        """If its own rate doesn't grow with q: a q above which it has no outage."""


class Event(NamedTuple):
    """A cell's rate being at most `target`."""

    links: Links
    noise_std: Any
    target: Any

    def happens(self, scheme: Weighable, lengths: Lengths) -> Array:
        return scheme.rates(lengths, self.links._asdict())(self.noise_std).rate <= self.target

    def happens_from(self, scheme: Weighable, lengths: Lengths) -> Array:
        """Roughly, whether it happens at this q or a larger one.

        That differs only for a beam that errors hurt most at a middling q.
        """
        if scheme.rising == scheme:
            return self.happens(scheme, lengths)
        p, q, g = lengths
        safe = jnp.where(q > 0, jnp.minimum(self.safe_across(scheme, p, g), 100), 0)

        def look(rung: Array, found: Array) -> Array:
            higher = jnp.where(rung == 0, q, jnp.maximum(q, safe * 0.7**rung))
            return found | self.happens(scheme, Lengths(p, higher, g))

        return lax.fori_loop(0, 10, look, jnp.zeros(q.shape, bool))

    def safe_across(self, scheme: Weighable, p: Array, g: Array) -> Array:
        return scheme.safe_across(self.links, self.noise_std, self.target, p, g)


class Integral(Protocol):
    """A pytree that writes an outage probability as an integral over two coordinates, x and y."""

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes along x and along y, which span everything that can contribute."""

    def survey(self, scheme: Weighable, event: Event, x: Array, y: Array) -> tuple[Array, Array]:
        """Roughly the log of the integrand, and two settings for `log_integrand` near there."""

    def log_integrand(
        self, scheme: Weighable, event: Event, x: Array, y: Array, settings: Array, draws: Draws
    ) -> Array:
        """The log of an unbiased estimate of the integrand, whatever the settings."""
