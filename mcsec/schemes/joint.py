"""The scheme "joint": the beam, its power and the artificial noise, chosen together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mcsec.errors import InputError
from mcsec.schemes import entry_for
from mcsec.schemes.optimal import Conic, OneAntenna
from mcsec.solver import conic, joint_limits
from mcsec.solver import joint as solver
from mcsec.steps.arrays import Transmission
from mcsec.steps.cell import Cell
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Scheme, Types


def joint(cell: Cell, links: Types) -> Scheme:
    if not cell.is_plain:
        given = {
            "error_correlation": cell.error_correlation > 0,
            "primary_users": cell.primary_users > 0,
            "antenna_share": cell.antenna_share < 1,
        }
        raise InputError(
            'scheme = "joint" is designed for spherical errors and a limit on the total power '
            f"alone, so it can't take {' or '.join(key for key in given if given[key])}. "
            'Use "robust" or "an" there, and run "joint" as a study of its own.'
        )
    joint_limits.check_size(*cell.sizes)
    sizes = cell.sizes._replace(eavesdroppers=joint_limits.padded_count(*cell.sizes))
    if cell.antennas == 1:
        return OneAntenna(sizes, entry_for(cell.scheme), True)
    return Joint(sizes, entry_for(cell.scheme), True, conic.Extras())


@dataclass(frozen=True)
class Joint(Conic):
    """It reduces its problem as the robust beam does, and has that beam as a rival."""

    def cost(self, platform: str) -> Cost:
        batch = joint_limits.batch_size(platform, *self.sizes)
        return Cost(batch, joint_limits.nanoseconds(*self.sizes), True)

    def solvers(self, platform: str) -> tuple[tuple[Callable[..., Any], int], ...]:
        return *super().solvers(platform), (solver.solve, self.cost(platform).batch)

    def solve(self, problem: conic.ReducedProblem) -> solver.Design:
        return solver.solve(problem, conic.solve(problem))

    def lift(self, basis: conic.Basis, solution: solver.Design) -> Transmission:
        beam, share, covariance, rates, converged = solver.lift(basis, solution)
        assert converged is not None
        return Transmission(
            beam, share, covariance, guarantee=rates.secrecy, unconverged=~converged
        )
