"""A CVXPY baseline, which needs cvxpy. Run it with: mcsec run examples/cvxpy_baseline.toml"""

import cvxpy as cp
import numpy as np

import mcsec


@mcsec.numpy_function
def semidefinite(h_r, h_e, eps_r, eps_e, power):
    """The usual robust design: a semidefinite program, by the S-procedure and Charnes-Cooper."""
    n = len(h_r)
    covariance = cp.Variable((n, n), hermitian=True)  # Times `scale`, and for a power of 1.
    scale, leak = cp.Variable(nonneg=True), cp.Variable()

    def never_negative(sign, h, eps, constant):
        """Require sign * power * g^H covariance g + constant >= 0 for all g within eps of h."""
        lift = np.sqrt(power) * np.column_stack([eps * np.eye(n), h])
        ball = cp.Variable(nonneg=True) * np.diag([1] * n + [-1])
        return (
            sign * lift.conj().T @ covariance @ lift + ball + constant * np.diag([0] * n + [1]) >> 0
        )

    constraints = [covariance >> 0, cp.real(cp.trace(covariance)) == scale]
    constraints += [
        never_negative(1, h_r, eps_r, scale - 1),
        never_negative(-1, h_e, eps_e, leak - scale),
    ]
    cp.Problem(cp.Minimize(leak), constraints).solve(solver="SCS", eps=1e-8)
    return np.linalg.eigh(covariance.value).eigenvectors[:, -1]
