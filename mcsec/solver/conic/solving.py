"""A batch of problems to their proofs: Newton's method first, and the sure way for what is left."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from mcsec.solver.conic.bounds import Proof, is_open, prove, tighter
from mcsec.solver.conic.groups import redo
from mcsec.solver.conic.interior import interior_point
from mcsec.solver.conic.newton import Iterate, newton
from mcsec.solver.conic.problem import Problem, Wiretaps
from mcsec.solver.conic.sizes import Effort, effort
from mcsec.solver.conic.working_set import newton_on_loudest

# The draws whose bounds are still apart, where Newton's method stands, and what it has proved.
_Progress = tuple[Bool[Array, " draw"], Iterate, Proof]


def solve(problem: Problem, noise_std: Array | float) -> Proof:
    """The best beam and both bounds. `noise_std` is 1 / sqrt(P), for all draws or for each."""
    return _solve(*lax.stop_gradient((problem, noise_std * problem.scale)))


@jax.jit
def _solve(problem: Problem, noise_std: Float[Array, " draw"]) -> Proof:
    count, each, _, draws = problem.h_e.shape
    allowed = effort(jax.default_backend(), len(problem.h_r) // 2, count, each, draws)
    beam, t = jnp.zeros_like(problem.h_r), jnp.zeros_like(problem.eps_e)
    v = jnp.zeros((count, 2 * each, draws), t.dtype)
    progress = jnp.ones(draws, bool), Iterate(t, t[0]), Proof(t[0], t[0] + jnp.inf, beam, v, t)
    left, _, proof = _by_newton(problem, noise_std, allowed, progress)
    return redo(_surely, allowed.interior_draws, (problem, noise_std, proof), left, proof)


def _by_newton(problem: Problem, noise_std: Array, allowed: Effort, start: _Progress) -> _Progress:
    """Some steps on all draws, then a few more at a time on those left."""

    def advance(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        done, progress = state
        left, iterate, proof = progress
        steps: Array | int = allowed.steps
        if allowed.first_steps != allowed.steps:
            steps = jnp.where(done == 0, jnp.int32(allowed.first_steps), allowed.steps)

        def work(given: tuple[Problem, Array, Iterate, Array]) -> _Progress:
            wiretaps = Wiretaps.of(*given[:2])
            if allowed.working_set == len(wiretaps.hears):
                iterate, guess = newton(wiretaps, given[2], done, steps)
            else:
                size = allowed.working_set
                iterate, guess = newton_on_loudest(size, wiretaps, *given[2:], done, steps)
            proof = prove(wiretaps, guess)
            return is_open(wiretaps, proof), iterate, proof

        given = problem, noise_std, iterate, proof.beam
        return done + steps, redo(work, allowed.newton_draws, given, left, progress, often_all=True)

    def goes_on(state: tuple[Array, _Progress]) -> Array:
        done, (left, _, _) = state
        return (done < allowed.most_steps) & left.any()

    return lax.while_loop(goes_on, advance, (jnp.int32(0), start))[1]


def _surely(given: tuple[Problem, Array, Proof]) -> Proof:
    wiretaps = Wiretaps.of(*given[:2])
    return tighter(given[2], prove(wiretaps, interior_point(wiretaps)))
