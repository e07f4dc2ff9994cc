"""What is known about some cells after some draws. Tallies of disjoint draws add."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from mcsec.statistics.histogram import BINS

_WEIGHT_SUMS = ("sum", "norm2", "norm4", "max")
# The arrays that have an axis of Sobol sequences last, and what their middle axis is.
BY_SEQUENCE = {"sequence_sums": "quantity", "sequence_outages": "target"}


@dataclass(frozen=True)
class Tally:
    """The first axis of every array is the cell, and counts are int64.

    The quantities are the secrecy rate, and then the study's metrics. One that is lacking is 0.
    """

    draws: np.ndarray
    mean: np.ndarray  # (cell, quantity)
    spread: np.ndarray  # (cell, quantity): the sum of squared distances from the mean.
    audit_error: np.ndarray  # The largest gap between two bounds, or between two methods.
    unproved: np.ndarray  # Draws whose two bounds stayed apart.
    unconverged: np.ndarray
    histogram: csr_array  # (cell, bin)
    outages: np.ndarray  # (cell, target), like all below
    # The rare estimator's weights, as norms, since their powers could underflow.
    weighted_draws: np.ndarray
    weight_sum: np.ndarray
    weight_norm2: np.ndarray
    weight_norm4: np.ndarray
    weight_max: np.ndarray
    # Each Sobol sequence's part of the sums and of the outages. Random draws have no sequences.
    sequence_sums: np.ndarray  # (cell, quantity, sequence)
    sequence_outages: np.ndarray  # (cell, target, sequence)

    @classmethod
    def empty(cls, cells: int, targets: int, metrics: int = 0) -> "Tally":
        return cls(
            draws=np.zeros(cells, np.int64),
            unproved=np.zeros(cells, np.int64),
            unconverged=np.zeros(cells, np.int64),
            audit_error=np.zeros(cells),
            histogram=csr_array((cells, BINS), dtype=np.int64),
            outages=np.zeros((cells, targets), np.int64),
            weighted_draws=np.zeros((cells, targets), np.int64),
            sequence_sums=np.zeros((cells, 1 + metrics, 0)),
            sequence_outages=np.zeros((cells, targets, 0), np.int64),
            **{name: np.zeros((cells, 1 + metrics)) for name in ("mean", "spread")},
            **{f"weight_{of}": np.zeros((cells, targets)) for of in _WEIGHT_SUMS},
        )

    @classmethod
    def stack(cls, tallies: Sequence["Tally"]) -> "Tally":
        def join(name: str) -> Any:
            parts = [getattr(tally, name) for tally in tallies]
            parts = _alike(*parts) if name in BY_SEQUENCE else parts
            return vstack(parts, format="csr") if name == "histogram" else np.concatenate(parts)

        return cls(*(join(field.name) for field in fields(cls)))

    def parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, cells: np.ndarray) -> "Tally":
        return Tally(*(part[cells] for part in self.parts().values()))

    def placed(self, rows: np.ndarray, cells: int) -> "Tally":
        """Put this tally's cells at `rows` among so many, and give the others no draws."""
        source = np.full(cells, len(rows))
        source[rows] = np.arange(len(rows))
        return self.with_blank()[source]

    def with_blank(self) -> "Tally":
        """Add a last cell that has no draws, so that the index -1 means none."""
        return Tally.stack([self, Tally.empty(1, self.outages.shape[1], self.mean.shape[1] - 1)])

    def for_targets(self, columns: Sequence[int]) -> "Tally":
        by_target = ["outages", "sequence_outages", "weighted_draws"]
        by_target += (f"weight_{of}" for of in _WEIGHT_SUMS)
        return replace(self, **{name: getattr(self, name)[:, columns] for name in by_target})

    def for_quantities(self, columns: Sequence[int]) -> "Tally":
        by_quantity = ("mean", "spread", "sequence_sums")
        return replace(self, **{name: getattr(self, name)[:, columns] for name in by_quantity})

    def __add__(self, other: "Tally") -> "Tally":
        draws = self.draws + other.draws
        share = (other.draws / np.maximum(draws, 1))[:, None]
        gap = other.mean - self.mean
        larger = np.maximum(np.maximum(self.weight_norm4, other.weight_norm4), np.finfo(float).tiny)
        fourth = (self.weight_norm4 / larger) ** 4 + (other.weight_norm4 / larger) ** 4
        return Tally(
            draws=draws,
            mean=self.mean + gap * share,
            spread=self.spread + other.spread + gap**2 * self.draws[:, None] * share,
            audit_error=np.maximum(self.audit_error, other.audit_error),
            unproved=self.unproved + other.unproved,
            unconverged=self.unconverged + other.unconverged,
            # The sum is a view of twice the room that it needs.
            histogram=(self.histogram + other.histogram).copy(),
            outages=self.outages + other.outages,
            weighted_draws=self.weighted_draws + other.weighted_draws,
            weight_sum=self.weight_sum + other.weight_sum,
            weight_norm2=np.hypot(self.weight_norm2, other.weight_norm2),
            weight_norm4=larger * fourth**0.25,
            weight_max=np.maximum(self.weight_max, other.weight_max),
            sequence_sums=np.add(*_alike(self.sequence_sums, other.sequence_sums)),
            sequence_outages=np.add(*_alike(self.sequence_outages, other.sequence_outages)),
        )


def _alike(*parts: np.ndarray) -> list[np.ndarray]:
    """Give an empty tally's array, which has no sequences, zeros for those of the others."""
    count = max(part.shape[2] for part in parts)
    return [x if x.shape[2] == count else np.zeros((*x.shape[:2], count), x.dtype) for x in parts]
