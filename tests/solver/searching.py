"""The joint design as it is usually found: a search over semidefinite programs, in CVXPY."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

# Clarabel often fails under any one of these. Failed solves are not timed.
_SETTINGS = [{"equilibrate_enable": False}, {"static_regularization_constant": 1e-6}, {}]


def searched_rate(h_r, h_e, eps_r, eps_e, power):
    """The best rate that the search finds, and the seconds that it spent inside Clarabel.

    For a fixed ratio of the two SINRs, the Charnes-Cooper substitution gives one program in all n
    dimensions, for the receiver's greatest SINR. A grid and then Brent's method choose the ratio.
    """
    n, ratio, seconds = len(h_r), cp.Parameter(nonneg=True), []
    signal, noise = cp.Variable((n, n), hermitian=True), cp.Variable((n, n), hermitian=True)
    own = cp.Variable(nonneg=True)

    def holds(sent, rows, eps, margin):
        """y^H sent y + margin >= 0 for all errors in the ball, by the S-lemma."""
        b, m = np.hstack([eps * np.eye(n), rows.T]), len(rows)
        last = np.diag([0.0] * n + [1.0] * m)
        form = b.conj().T @ sent @ b + margin * last
        form += cp.Variable(nonneg=True) * (np.eye(n + m) - 2 * last)
        return (form + form.H) / 2 >> 0

    constraints = [signal >> 0, noise >> 0, cp.real(cp.trace(noise)) / power + 1 <= own]
    constraints.append(holds(signal - noise, h_r[None], eps_r, -own))
    constraints += [holds(noise - ratio * signal, rows, eps_e, own) for rows in h_e]
    # In these units the receiver's SINR is power / tr(signal).
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(signal))), constraints)

    def loss(log_ratio):
        ratio.value = np.exp(log_ratio)
        for settings in _SETTINGS:
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.simplefilter("ignore")
                problem.solve(cp.CLARABEL, warm_start=False, **settings)
                break
        else:
            return log_ratio
        seconds.append(problem.solver_stats.solve_time)
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or problem.value <= 0:
            return log_ratio
        sinr = power / problem.value
        return -np.log2((1 + sinr) / (1 + sinr / ratio.value))

    grid = np.geomspace(0.01, 6 + np.log1p(power * np.vdot(h_r, h_r).real), 10)
    losses = [loss(x) for x in grid]
    best = np.argmin(losses)
    bounds = np.r_[0, grid, grid[-1]][[best, best + 2]]
    found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    return max(-found.fun, -losses[best], 0), sum(seconds)
