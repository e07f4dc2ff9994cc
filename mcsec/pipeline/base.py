"""The interface between the physics and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.statistics.quantity import SECRECY_RATE, Quantity
from mcsec.steps.arrays import NOTHING, Links, Mask, Named, PerDraw, Power, Setting
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Fault, Request, Step


class Record(NamedTuple):
    """A transmission as `keep` stores it. The powers are shares of the cell's."""

    beam: Complex[Split, "n draw"]
    signal_share: Float[Array | np.ndarray, " draw"]
    noise_share: Float[Array | np.ndarray, " draw"]
    # Without it, any noise is spread evenly across the beam.
    noise_covariance: Complex[Split, "n n draw"] | None = None


class Outcome(NamedTuple):
    """What the tally gets of one batch in one cell. A fault makes that draw's rate NaN."""

    rate: PerDraw
    metrics: Named = NOTHING
    gap: PerDraw | None = None  # Between the two bounds, if the scheme has them.
    unconverged: Mask | None = None
    first_faults: tuple[Bool[Array, ""], ...] = ()  # Which of `faults` the batch's first draw has.
    record: Record | None = None

    @property
    def values(self) -> dict[str, Array]:
        """The pipeline's `quantities`, by name."""
        return {SECRECY_RATE.name: self.rate, **self.metrics}


# In stages, so that a sweep over power repeats only what depends on it.
Outcomes = Callable[[Setting], Callable[[Power], Outcome]]


class Pipeline(ABC):
    """Turns a source's draws into outcomes. Equal pipelines share a compiled program."""

    @property
    @abstractmethod
    def route(self) -> Literal["fused", "cut", "solved"]:
        """The module of the engine that makes its programs, unless `whole` does."""

    @property
    @abstractmethod
    def request(self) -> Request:
        """What it wants of the source."""

    @abstractmethod
    def cost(self, platform: str) -> Cost:
        """Estimate what an outcome costs, without the time of users' functions."""

    @abstractmethod
    def record(
        self, links: Links, setting: Setting, power: Power, counted: Callable[[], Record]
    ) -> Record:
        """On the host, give a cell's transmissions on `links`, which `counted` may already know."""

    @property
    def steps(self) -> tuple[Step, ...]:
        """Its scheme, judge and metrics, where it has them as steps."""
        return ()

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """What is tallied: the rate, and those of the study's metrics that its scheme has."""
        return (SECRECY_RATE,)

    @property
    def faults(self) -> tuple[Fault, ...]:
        return ()

    def blank_record(self, draws: int) -> Record | None:
        """Return zeros in the form of its outcomes' `record`."""
        return None

    def audit(self, numbers: np.ndarray, setting: Setting, power: Power) -> np.ndarray:
        """On the host, find the rates of some lengths by a second method. Arguments broadcast."""
        raise NotImplementedError
