"""Solving a batch: Newton's method first, and the interior-point method for what it leaves open."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from mcsec.numerics.complexes import Split
from mcsec.solver.conic.algebra import as_complex
from mcsec.solver.conic.certificate import Certificate, certify, is_open, tighter
from mcsec.solver.conic.interior import interior_point
from mcsec.solver.conic.newton import State, newton, newton_on_loudest
from mcsec.solver.conic.problem import Problem, RealProblem, Reduced, expand
from mcsec.solver.conic.scheduling import Effort, effort, redo


class _Progress(NamedTuple):
    """The draws whose bounds are still apart, where the method stands, and what it has proved."""

    is_open: Bool[Array, " draw"]
    state: State
    certificate: Certificate


def solve(problem: Problem, noise_std: Array | float) -> Certificate:
    """Find the best beam and both bounds. `noise_std` is 1 / sqrt(P), for all draws or for each."""
    given = lax.stop_gradient((problem, noise_std * problem.scale))
    return _solve(*given, jax.default_backend())


def beam(reduced: Reduced, certificate: Certificate) -> Complex[Split, "n draw"]:
    """Return the unit beam on the transmit antennas, or zeros where no rate is positive."""
    sends = (certificate.rate > 0)[None]
    return expand(reduced, as_complex(jnp.where(sends, certificate.beam, 0)))


def duals(
    problem: Problem, certificate: Certificate
) -> tuple[Complex[Split, "K m draw"], Float[Array, "K draw"]]:
    """Return the v and t of the upper bound. They are ratios, which no scale changes."""
    return as_complex(certificate.v), certificate.t


@partial(jax.jit, static_argnames="platform")
def _solve(problem: Problem, noise_std: Float[Array, " draw"], platform: str) -> Certificate:
    count, each, _, draws = problem.h_e.shape
    allowed = effort(platform, len(problem.h_r) // 2, count, each, draws)
    beam, t = jnp.zeros_like(problem.h_r), jnp.zeros_like(problem.eps_e)
    v = jnp.zeros((count, 2 * each, draws), t.dtype)
    nothing = Certificate(t[0], t[0] + jnp.inf, beam, v, t)
    start = _Progress(jnp.ones(draws, bool), State(t, t[0]), nothing)
    left, _, found = _by_newton(problem, noise_std, allowed, start)
    return redo(_by_interior, allowed.interior_draws, (problem, noise_std, found), left, found)


def _by_newton(problem: Problem, noise_std: Array, allowed: Effort, start: _Progress) -> _Progress:
    """Take some steps on all draws, and then a few more at a time on those still open."""

    def advance(held: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        done, progress = held
        steps: Array | int = allowed.steps
        if allowed.first_steps != allowed.steps:
            steps = jnp.where(done == 0, jnp.int32(allowed.first_steps), allowed.steps)

        def work(given: tuple[Problem, Array, State, Array]) -> _Progress:
            problem, noise_std, state, beam = given
            real, size = RealProblem.of(problem, noise_std), allowed.working_set
            if size == len(real.hears):
                state, iterate = newton(real, state, done, steps)
            else:
                state, iterate = newton_on_loudest(size, real, state, beam, done, steps)
            certificate = certify(real, iterate)
            return _Progress(is_open(real, certificate), state, certificate)

        given = problem, noise_std, progress.state, progress.certificate.beam
        size = allowed.newton_draws
        return done + steps, redo(work, size, given, progress.is_open, progress, often_all=True)

    def goes_on(held: tuple[Array, _Progress]) -> Array:
        done, progress = held
        return (done < allowed.most_steps) & progress.is_open.any()

    return lax.while_loop(goes_on, advance, (jnp.int32(0), start))[1]


def _by_interior(given: tuple[Problem, Array, Certificate]) -> Certificate:
    problem, noise_std, earlier = given
    real = RealProblem.of(problem, noise_std)
    return tighter(earlier, certify(real, interior_point(real)))
