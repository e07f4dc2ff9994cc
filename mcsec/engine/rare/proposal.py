"""A piecewise-constant density over an integral's two coordinates, fitted to its integrand."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mcsec.numerics.random import RARE_POINTS, Draws, uniform

NODES = (64, 32)
_REFINEMENTS = 2

Survey = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Proposal(NamedTuple):
    """The density from which points are drawn. It is level within each box of a grid."""

    x: Float[Array | np.ndarray, " x"]  # Nodes. Boxes lie between them, numbered in C order.
    y: Float[Array | np.ndarray, " y"]
    cumulative: Float[Array | np.ndarray, " box"]
    log_density: Float[Array | np.ndarray, " box"]
    controls: Float[Array, "2 box"]  # What the survey found best in each box.
    log_scale: Float[Array, ""]  # Roughly the log of the integral.

    def sample(self, draws: Draws) -> tuple[Array, Array, Array]:
        """Draw a box, and the x and y of a point in it."""
        pick, across, up = uniform(draws.several_words(RARE_POINTS, 3), jnp.float64)
        box = jnp.minimum(jnp.searchsorted(self.cumulative, pick), len(self.cumulative) - 1)
        i, j = jnp.divmod(box, len(self.y) - 1)
        x = self.x[i] + across * (self.x[i + 1] - self.x[i])
        return box, x, self.y[j] + up * (self.y[j + 1] - self.y[j])


def fit_proposal(extent: tuple[np.ndarray, np.ndarray], survey: Survey) -> Proposal | None:
    """Survey a grid, move its nodes towards the mass, and repeat. None if it finds no mass."""
    x, y = extent
    for refinement in range(_REFINEMENTS + 1):
        log_value, controls = survey(*(axis.ravel() for axis in np.meshgrid(x, y, indexing="ij")))
        peak = log_value.max()
        if not np.isfinite(peak):
            return None
        corners = _corners(np.exp(log_value - peak))
        area = np.outer(np.diff(x), np.diff(y))
        mass = corners.mean(axis=0) * area
        if refinement < _REFINEMENTS:
            x, y = (
                _refined(x, mass.sum(axis=1), extent[0]),
                _refined(y, mass.sum(axis=0), extent[1]),
            )
    # Flatter parts bound the weights where the survey is too low, and leave no box out.
    chance = 0.75 * _shares(mass) + 0.23 * _shares(np.sqrt(mass)) + 0.02 / mass.size
    best = corners.argmax(axis=0)[None]
    controls = np.concatenate([np.take_along_axis(_corners(s), best, axis=0) for s in controls])
    log_scale = peak + np.log(mass.sum())
    log_density = np.log(chance / area).ravel()
    return Proposal._make((x, y, chance.cumsum(), log_density, controls.reshape(2, -1), log_scale))


def _corners(at_nodes: np.ndarray) -> np.ndarray:
    grid = at_nodes.reshape(NODES)
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]])


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum()


def _refined(nodes: np.ndarray, mass: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Place as many nodes anew: a quarter as the `first` were, and the rest by the mass."""
    places = np.union1d(nodes, first)
    by_mass = np.append(0, _shares(np.sqrt(mass * np.diff(nodes))).cumsum())
    even = np.linspace(0, 1, len(nodes))
    measure = 0.75 * np.interp(places, nodes, by_mass) + 0.25 * np.interp(places, first, even)
    return np.interp(even, measure, places)
