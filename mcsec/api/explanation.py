"""`explain`: the steps of Li and Petropulu's solution, in their notation."""

from dataclasses import dataclass

import numpy as np

from mcsec.api.arguments import Numbers, check_concrete
from mcsec.api.solution import Values, solve_explicitly
from mcsec.numerics.batches import compiled, in_batches
from mcsec.solver.explicit.paper import printed_steps


@dataclass(frozen=True, eq=False)
class Explanation:
    """The steps of Li and Petropulu's solution, in their notation, as `explain` returns them.

    Every field has the batch's shape, followed by the axes given here.

    Attributes
    ----------
    a, b, c, d, r, z0 : ndarray
        The paper's parameters. For a zero channel r is 0, and c or d is infinite, or 0 with no
        error.
    conditions : ndarray
        (2,) Whether the first and the second condition of Theorem 1 (i) hold.
    condition_values : ndarray
        (3,) The expression whose sign picks between them, then each one's second inequality as
        its left side minus its right.
    coefficients : ndarray
        (7,) a0 to a6 of the sextic in x, highest power first.
    companion, eigenvalues : ndarray
        (6, 6) The matrix G, and (6,) its eigenvalues, largest real part first. Where a0 = 0, G is
        that of x times the sextic, so roots at infinity appear as 0.
    candidates : ndarray
        (7,) The least feasible x, then each eigenvalue's real part, clipped to the range.
    x, z, rate : ndarray
        The optimum and its worst-case secrecy rate. All are 0 where no rate is positive.
    """

    a: Values
    b: Values
    c: Values
    d: Values
    r: Values
    z0: Values
    conditions: Values
    condition_values: Values
    coefficients: Values
    companion: Values
    eigenvalues: Values
    candidates: Values
    x: Values
    z: Values
    rate: Values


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
    """Solve for one eavesdropper as `solve` does, and return every step as the paper prints it.

    The printed formulas lose digits near parallel channels and at extreme powers, so `x`, `z`
    and `rate` come from the stable form of the same sextic (docs/mathematics.md).

    Parameters
    ----------
    h_r, h_e, eps, eps_r, eps_e, power, power_db : array_like
        As for `solve`.

    Returns
    -------
    Explanation
        An `Explanation` of NumPy arrays.

    Examples
    --------
    >>> import mcsec
    >>> h_r, h_e = [1 + 1j, 0.5, -1j, 0.2], [0.3, 1j, 0.4, -0.6]
    >>> steps = mcsec.explain(h_r, h_e, eps=0.1, power_db=10)
    >>> print(f"{steps.z:.3f}", steps.companion.shape)
    0.962 (6, 6)
    """
    batch = check_concrete(several=False, **locals())
    h_r, h_e, eps_r, eps_e, power, *_ = batch.problems
    best = solve_explicitly(batch.problems, "companion")
    pairs = h_r, h_e[:, 0, 0], eps_r, eps_e[:, 0], power
    steps = in_batches(compiled(printed_steps), *pairs, best["positive"])
    z = best["z"]
    steps |= {"x": z / (1 + np.sqrt(1 - z**2)), "z": z, "rate": best["rate"]}
    return Explanation(**{name: batch.unflatten(rows) for name, rows in steps.items()})
