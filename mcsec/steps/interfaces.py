"""What a source, a scheme, a judge and a metric must each provide.

Each is a frozen dataclass, since equal ones share a compiled program. Their work on a batch comes
in up to three stages, so that a sweep repeats only what it must: once for the batch, once for each
`Setting`, and once for each `Power`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from jax import Array, ShapeDtypeStruct
from jaxtyping import Float, Int

from mcsec.numerics.random import Draws
from mcsec.solver.explicit.geometry import Lengths
from mcsec.solver.scoring import RatesAt
from mcsec.steps.arrays import (
    Batch,
    Channels,
    Links,
    Mask,
    PerDraw,
    Power,
    Setting,
    Transmission,
    Verdict,
)
from mcsec.steps.cell import FadingLaw, Sizes
from mcsec.steps.costs import Cost
from mcsec.steps.traits import Traits

if TYPE_CHECKING:
    from mcsec.functions.tracing import Traced
else:
    Traced = Any  # Only a study with a user's function waits for the tracer to load.

Prepared = TypeVar("Prepared")
# The shape and type of one draw of each named array.
Types = Mapping[str, ShapeDtypeStruct]
# A function of the power only if the transmission depends on it.
Design = Transmission | Callable[[Power], Transmission]
NOT_FINITE_ADVICE = (
    "That is never counted as 0: look for a division by zero or a root of a negative number, and "
    "guard it with jnp.where."
)


class Fault(NamedTuple):
    """Something that a step may get wrong on a draw, which then stops the run."""

    what: str
    advice: str = ""
    function: Traced | None = None  # The user's function, which may know a more exact cause.
    measure: Callable[[Any], str] | None = None  # Says how wrong that function's results are.

    def explained(self, seed: int, draw: int, one_draw: Callable[[], object]) -> tuple[str, str]:
        """Say what happened on that draw, and what to do about it. `one_draw` repeats its steps."""
        if not self.function:
            return f"{self.what} on draw {draw}", self.advice
        function, advice = self.function.function, self.advice
        if advice == NOT_FINITE_ADVICE:
            cause = self.function.explain(seed, draw)
            if cause or (cause := (replay := self.function.replay(one_draw)).cause):
                return f"{function} failed on draw {draw}", cause.replace(str(function), "It", 1)
            advice = f"That is never counted as 0. {replay.origin}" if replay.origin else advice
        elif self.measure:
            advice = f"{self.measure(self.function.replay(one_draw).results)} {advice}"
        advice += f" The function is in {function.defined_at}." * bool(function.defined_at)
        return f"{function} {self.what} on draw {draw}", advice


class Request(NamedTuple):
    """What is wanted of a source: three lengths, or else whole vectors and some further links."""

    lengths: bool = False
    links: tuple[str, ...] = ()


class Step:
    """What the four kinds of step have in common."""

    function: Traced | None = None  # The user's function that it runs, if there is one.

    @property
    def faults(self) -> tuple[Fault, ...]:
        """What it checks on each draw."""
        return ()


@runtime_checkable
class Sampler(Protocol):
    """A source's side on the device. It is a pytree, whose type selects the compiled program."""

    def lengths(self, draws: Draws, wanted: Mask) -> Lengths:
        """Draw the three lengths that fix the rate against one eavesdropper with one antenna."""

    def links(self, draws: Draws, wanted: Mask, sizes: Sizes) -> Links:
        """Draw whole vectors. Eavesdroppers past the source's own may be anything finite."""

    def count_faults(self, drawn: Links | Lengths, wanted: Mask) -> Int[Array, ""] | int:
        """Count the wanted draws with an entry that is NaN or infinite."""


class Source(Step, ABC):
    """Gives the links of any range of draws. Cells with equal sources share their draws."""

    sizes: Sizes
    unit = 1.0  # Channels are given in this unit, a power of two, to stay within float32's range.

    @abstractmethod
    def sampler(self, dtype: str, batch: int) -> Sampler:
        """Gather what the device needs to draw `batch` at a time."""

    @property
    def link_types(self) -> Types:
        """The links that it gives besides h_r and h_e."""
        return {}

    @property
    def absent(self) -> frozenset[str]:
        """Those of h_r and h_e that it lacks. It gives zeros for them, which nothing may read."""
        return frozenset()

    @property
    def law(self) -> FadingLaw | None:
        """Its Gaussian law, if it has one. The rare estimator needs that."""
        return None

    def for_range(self, start: int, stop: int, request: Request) -> "Source":
        """Return the source as it travels with a task for those draws."""
        return self

    def most_draws(self, request: Request, batch: int) -> int | None:
        """The longest range that one task can carry, if there is a limit."""
        return None

    def nanoseconds(self, request: Request) -> float:
        """Estimate the time of one draw on one CPU core, without that of a user's function."""
        return 40 + 25 * self.sizes.entries

    def typical_entry(self) -> float:
        """The root mean square of the receiver's entries, in `unit`."""
        return 1.0


@dataclass(frozen=True)
class Scheme(Step, ABC, Generic[Prepared]):
    """Designs a transmission from what the transmitter knows."""

    sizes: Sizes
    traits: Traits

    @abstractmethod
    def prepare(self, batch: Batch) -> Prepared:
        """Do the work on a batch that all cells share."""

    @abstractmethod
    def design(self, prepared: Prepared, channels: Channels, setting: Setting) -> Design:
        """Choose the transmission for one setting."""

    def cost(self, platform: str) -> Cost:
        """Estimate what a design costs, without the time of a user's function."""
        return Cost.on_vectors(self.sizes.entries, platform)

    @property
    def judged_sizes(self) -> Sizes:
        """The sizes of the channels that its transmission is judged on."""
        return self.sizes

    @property
    def entry_types(self) -> Types:
        """The further quantities that its transmissions carry."""
        return {}

    def solvers(self, platform: str) -> tuple[tuple[Callable[..., Any], int], ...]:
        """The solvers that `engine.solved` may compile by themselves, each with its best batch."""
        return ()


class Judge(Step, ABC, Generic[Prepared]):
    """Scores a transmission, exactly."""

    @abstractmethod
    def prepare(self, draws: Draws, sizes: Sizes) -> Prepared:
        """Do the work on a batch that all cells share, such as drawing errors."""

    @abstractmethod
    def channels(self, prepared: Prepared, estimates: Channels, setting: Setting) -> Channels:
        """Give the channels and radii that it scores on."""

    @abstractmethod
    def rates(self, transmission: Transmission, estimates: Channels, judged: Channels) -> RatesAt:
        """Score a transmission that was designed on `estimates`, on the channels `judged`."""

    def accepted(self, transmission: Transmission) -> PerDraw | None:
        """The secrecy rate, if the transmission already brings the one that this judge asks for."""
        return None


class Metric(Step, ABC):
    """Measures a judged transmission, which gives the tally one more quantity."""

    @property
    def returns(self) -> ShapeDtypeStruct:
        """The shape of one draw's value, and its type: float64, or bool for a probability."""
        return ShapeDtypeStruct((), "float64")

    @abstractmethod
    def values(self, verdict: Verdict) -> Float[Array, "*entry draw"]:
        """Compute it for a batch, in float64. A bool is 0 or 1, and a draw that failed is NaN."""
