"""What a scheme needs, and what it provides. Studies are checked against this without JAX."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Traits:
    """All that the rest of mcsec may ask about a scheme.

    The table in `schemes` lists what holds in every cell, and a scheme's builder adds what depends
    on the cell or on the user's function.
    """

    # What it needs. None of this changes its program, so schemes that differ here may share one.
    builder: str = field(compare=False)  # A function from a `Cell` and its links to a `Scheme`.
    # It is designed on the estimates alone, on those and their radii, or on the true channels.
    knows: Literal["estimates", "errors", "truth"] = field(default="errors", compare=False)
    # The study keys that only the schemes that list them use, and those that don't move its beam.
    own_keys: frozenset[str] = field(default=frozenset(), compare=False)
    beam_ignores: frozenset[str] = field(default=frozenset({"judged"}), compare=False)

    # What it provides.
    tilt: str | None = None  # The name in `solver.explicit`'s TILTS of its beam, if that has one.
    gives_beam: bool = True  # If not, it only states a rate, which leaves nothing to judge.
    keeps_channels: bool = True  # If not, its transmissions bring `channels` of their own.
    solves: bool = False  # mcsec optimises its beam, which is silent where no rate is positive.
    has_bounds: bool = False  # Its transmissions have a `gap`.
    may_not_converge: bool = False  # Its transmissions have `unconverged`.
    sends_noise: bool = False
    # It chooses these on each draw, so `keep` stores them.
    chooses_power: bool = False
    chooses_noise: bool = False

    @property
    def knows_truth(self) -> bool:
        return self.knows == "truth"

    @property
    def weighable(self) -> bool:
        """Whether the rare estimator covers it, which works on three lengths."""
        return self.tilt is not None
