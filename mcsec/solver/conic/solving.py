"""Solving a batch: Newton's method first, and the interior-point method for what it leaves open."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver.conic.central_path import PathState, central_path
from mcsec.solver.conic.certificate import Certificate, GeneralDuals, certify, is_open, tighter
from mcsec.solver.conic.interior import interior_point
from mcsec.solver.conic.newton import State, newton, newton_on_loudest
from mcsec.solver.conic.problem import Problem, RealProblem, Reduced, expand, with_budgets
from mcsec.solver.conic.scheduling import Effort, Size, effort
from mcsec.solver.driver import redo
from mcsec.solver.linalg import as_complex, largest


class _Progress(NamedTuple):
    """The draws whose bounds are still apart, where the method stands, and what it has proved."""

    is_open: Bool[Array, " draw"]
    state: State | PathState
    certificate: Certificate


class Duals(NamedTuple):
    """The dual variables of the upper bound, for the channels as they were given.

    Those of a spherical problem without limits are `v` and `t` alone. `mu` and `nu` belong to the
    limits on the primary users and on the antennas, and are None where there is no such limit.
    """

    v: Complex[Split, "K m draw"]
    t: Float[Array, "K draw"]
    a: Complex[Split, "n draw"] | None = None
    e: Complex[Split, "n draw"] | None = None
    mu: Complex[Split, "J draw"] | None = None
    nu: Complex[Split, "n draw"] | None = None


def solve(
    problem: Problem,
    noise_std: Array | float,
    leak: Array | float | None = None,
    antenna_share: Array | float | None = None,
    chosen: Bool[Array, " draw"] | None = None,
) -> Certificate:
    """Find the best beam and both bounds. Each number may be given for all draws, or for each.

    `noise_std` is 1 / sqrt(P), and `leak` is the amplitude sqrt(I / P) that a primary user may
    hear. If only some draws are `chosen`, the others get a rate of 0 and an infinite bound.
    """
    if problem.general is not None:
        problem = problem._replace(general=with_budgets(problem.general, leak, antenna_share))
    chosen = jnp.ones(problem.scale.shape, bool) if chosen is None else chosen
    given = lax.stop_gradient((problem, noise_std * problem.scale))
    found = _solve(*given, chosen, jax.default_backend())
    share = jnp.ones_like(found.rate) if found.signal_share is None else found.signal_share
    return found._replace(signal_share=jnp.where(found.rate > 0, share, 0))


def beam(reduced: Reduced, certificate: Certificate) -> Complex[Split, "n draw"]:
    """Return the unit beam on the transmit antennas, or zeros where no rate is positive."""
    sends = (certificate.rate > 0)[None]
    return expand(reduced, as_complex(jnp.where(sends, certificate.beam, 0)))


def duals(
    problem: Problem, certificate: Certificate
) -> tuple[Complex[Split, "K m draw"], Float[Array, "K draw"]]:
    """Return the v and t of the upper bound. They are ratios, which no scale changes."""
    return as_complex(certificate.v), certificate.t


def all_duals(reduced: Reduced, problem: Problem, certificate: Certificate) -> Duals:
    """Return every dual variable of the upper bound, those of ellipsoids and limits included."""
    found = Duals(*duals(problem, certificate))
    if problem.general is None or certificate.general is None:
        return found
    errors = as_complex(certificate.general.errors)
    a, e = (
        expand(reduced, errors[index]) if shape is None else errors[index]
        for index, shape in enumerate((reduced.shape_r, reduced.shape_e))
    )
    prices = as_complex(certificate.general.mu)[:, 0] * (1 / problem.general.sizes)
    prices *= 1 / problem.scale[None]
    users = 0 if reduced.h_p is None else reduced.h_p.vectors.shape[0]
    return found._replace(
        a=a,
        e=e * (largest(problem.eps_e) / problem.scale)[None],
        mu=prices[:users] if users else None,
        nu=None if reduced.antennas is None else prices[users:-1],
    )


@partial(jax.jit, static_argnames="platform")
def _solve(
    problem: Problem, noise_std: Float[Array, " draw"], chosen: Bool[Array, " draw"], platform: str
) -> Certificate:
    count, each, _, draws = problem.h_e.shape
    limits = 0 if problem.general is None else len(problem.general.radii)
    shaped = problem.general is not None and problem.general.balls is None
    size = Size(len(problem.h_r) // 2, count, each, limits, shaped)
    allowed = effort(platform, size, draws)

    def zeros(*shape: int) -> Array:
        return jnp.zeros((*shape, draws), noise_std.dtype)

    beam, v, t = zeros(2 * size.dimensions), zeros(count, 2 * each), zeros(count)
    nothing = Certificate(zeros(), zeros() + jnp.inf, beam, v, t)
    start = _Progress(chosen, State(t, zeros()), nothing)
    if limits:
        general = GeneralDuals(zeros(2, len(beam)), zeros(limits, 2))
        nothing = nothing._replace(signal_share=zeros(), general=general)
        start = _Progress(chosen, PathState(*zeros(3, size.norms + 1)), nothing)
    left, _, found = _by_newton(problem, noise_std, allowed, start)
    return redo(_by_interior, allowed.interior_draws, (problem, noise_std, found), left, found)


def _by_newton(problem: Problem, noise_std: Array, allowed: Effort, start: _Progress) -> _Progress:
    """Take some steps on all draws, and then a few more at a time on those still open."""

    def advance(held: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        done, progress = held
        steps: Array | int = allowed.steps
        if allowed.first_steps != allowed.steps:
            steps = jnp.where(done == 0, jnp.int32(allowed.first_steps), allowed.steps)

        def work(given: tuple[Problem, Array, State | PathState, Array]) -> _Progress:
            problem, noise_std, state, beam = given
            real, size = RealProblem.of(problem, noise_std), allowed.working_set
            if isinstance(state, PathState):
                state, iterate = central_path(real, state, done, steps)
            elif size == len(real.eps_e):
                state, iterate = newton(real, state, done, steps)
            else:
                state, iterate = newton_on_loudest(size, real, state, beam, done, steps)
            certificate = certify(real, iterate)
            return _Progress(is_open(real, certificate), state, certificate)

        given = problem, noise_std, progress.state, progress.certificate.beam
        size = allowed.newton_draws
        return done + steps, redo(work, size, given, progress.is_open, progress)

    def goes_on(held: tuple[Array, _Progress]) -> Array:
        done, progress = held
        return (done < allowed.most_steps) & progress.is_open.any()

    return lax.while_loop(goes_on, advance, (jnp.int32(0), start))[1]


def _by_interior(given: tuple[Problem, Array, Certificate]) -> Certificate:
    problem, noise_std, earlier = given
    real = RealProblem.of(problem, noise_std)
    return tighter(earlier, certify(real, interior_point(real)))
