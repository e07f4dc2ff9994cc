"""`explain`: the steps of Li and Petropulu's solution, in their notation."""

from dataclasses import dataclass

import numpy as np

from mcsec.api.arguments import Numbers, check_concrete
from mcsec.api.solution import solve_explicitly
from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver.explicit.paper import printed_steps


@dataclass(frozen=True, eq=False)
class Explanation:
    """The paper's steps. Every field has the batch's shape, then the axes named here.

    Attributes:
        a, b, c, d, r, z0: The paper's parameters. For a zero channel r is 0, and c or d is
            infinite, or 0 with no error.
        conditions: (2,) Whether the first and the second condition of Theorem 1 (i) hold.
        condition_values: (3,) The expression whose sign picks between them, then each one's
            second inequality as its left side minus its right.
        coefficients: (7,) a0 to a6 of the sextic in x, highest power first.
        companion: (6, 6) The matrix G. Where a0 = 0, it is that of x times the sextic.
        eigenvalues: (6,) Those of G, largest real part first.
        candidates: (7,) The least feasible x, then each eigenvalue's real part, clipped to range.
        x, z: The optimum, or 0 where no rate is positive.
        rate: The worst-case secrecy rate in bit/s/Hz.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    r: np.ndarray
    z0: np.ndarray
    conditions: np.ndarray
    condition_values: np.ndarray
    coefficients: np.ndarray
    companion: np.ndarray
    eigenvalues: np.ndarray
    candidates: np.ndarray
    x: np.ndarray
    z: np.ndarray
    rate: np.ndarray


def explain(
    h_r: Numbers,
    h_e: Numbers,
    *,
    eps: Numbers = None,
    eps_r: Numbers = None,
    eps_e: Numbers = None,
    power: Numbers = None,
    power_db: Numbers = None,
) -> Explanation:
    """Solve as `solve` does, and return every step as the paper prints it.

    The printed formulas lose digits near parallel channels and at extreme powers, so `x`, `z`
    and `rate` come from the stable form of the same sextic.
    """
    batch = check_concrete(several=False, **locals())
    h_r, h_e, eps_r, eps_e, power = batch.problems
    best = solve_explicitly(batch._replace(shape=(len(power),)), "companion")
    pairs = h_r, h_e[:, 0, 0], eps_r, eps_e[:, 0], power
    steps = in_batches(compiled(printed_steps), *pairs, best.positive)
    steps |= {"x": best.z / (1 + np.sqrt(1 - best.z**2)), "z": best.z, "rate": best.rate}
    return Explanation(**{name: batch.unflatten(rows) for name, rows in steps.items()})
