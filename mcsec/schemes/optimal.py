"""The optimal beam: for the errors ("robust"), or as if there were none ("nominal")."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax import Array

from mcsec.numerics.random import Draws
from mcsec.schemes.base import Rates, RatesAt, Scheme
from mcsec.schemes.explicit import Explicit, InPlane
from mcsec.schemes.judging import judged
from mcsec.schemes.links import Batch, Cell, Links, Setting, Vectors
from mcsec.schemes.vectors import Aim, Beam, BeamScheme, padded_shape
from mcsec.solver import conic

_NO_ERROR = dict.fromkeys(("fixed_r", "relative_r", "fixed_e", "relative_e"), np.float64(0))


def robust(cell: Cell) -> Scheme:
    return _optimal(cell, cell["method"], sees_errors=True)


def nominal(cell: Cell) -> Scheme:
    return _optimal(cell, "nominal", sees_errors=False)


def _optimal(cell: Cell, design: str, sees_errors: bool) -> Scheme:
    shape = padded_shape(cell)
    scheme = InPlane(shape, design) if shape.listeners == 1 else Conic(shape, sees_errors)
    return judged(cell, scheme, Explicit(design))


@dataclass(frozen=True)
class Conic(BeamScheme):
    """For several eavesdroppers, with the gap between the two bounds of each draw."""

    sees_errors: bool
    has_many_loops = True

    def batch(self, platform: str) -> int:
        return conic.batch_size(platform, *self.shape)

    def nanoseconds(self) -> float:
        return conic.nanoseconds(*self.shape)

    def prepare(self, batch: Batch, draws: Draws) -> Any:
        return conic.reduce(*batch.vectors)

    def aim(self, batch: Batch, prepared: Any, setting: Setting) -> Aim:
        proof_at = self._proofs(batch, prepared, setting)

        def beam_at(noise_std: Array) -> Beam:
            proof = proof_at(noise_std)
            return Beam(conic.beam(prepared, proof), proof.upper_bound - proof.rate)

        return beam_at

    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        if not self.sees_errors:
            return super().rates(shared, setting)
        proof_at = self._proofs(shared[0], shared[1], setting)

        def rates_at(noise_std: Array) -> Rates:
            proof = proof_at(noise_std)
            return Rates(proof.rate, proof.upper_bound - proof.rate)

        return rates_at

    def kept_beams(
        self, vectors: Vectors, draws: Draws, cells: Iterable[tuple[Setting, float]]
    ) -> Iterator[np.ndarray]:
        if self.sees_errors:
            return super().kept_beams(vectors, draws, cells)
        # The robust beam for no error, whose program is then compiled only once.
        exact = (({**setting, **_NO_ERROR}, noise_std) for setting, noise_std in cells)
        return replace(self, sees_errors=True).kept_beams(vectors, draws, exact)

    def _proofs(self, batch: Batch, reduced: Any, setting: Setting) -> Callable[[Array], Any]:
        links = Links.of(setting)
        believed = links if self.sees_errors else links._replace(**_NO_ERROR)
        _, _, eps_r, eps_e = batch.estimates(believed)
        problem = conic.set_up(reduced, links.gain_e, eps_r, eps_e)
        return lambda noise_std: conic.solve(problem, noise_std)
