"""Warnings for errors that are too large for the channels on which they are judged.

No rate is guaranteed unless the receiver's norm exceeds the two radii together. That norm is known
for the built-in fading and for files. Where a user's function makes the channel, it must be run on
a few draws, which takes a compilation. A short study puts that off until it has run, and then needs
it only if its rates were mostly 0.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcsec.numerics.complexes import total
from mcsec.numerics.random import Draws
from mcsec.pipeline.vectors import primary_channels
from mcsec.schemes.own import offered_channels, on_offer
from mcsec.steps.arrays import Batch, Channels, Links, Power, PrimaryUsers, Setting
from mcsec.steps.interfaces import Request, Sampler, Scheme, Source
from mcsec.study.cells import Work
from mcsec.study.clashes import replaced_by
from mcsec.study.plan import Plan

_TRIAL_DRAWS = 32
# Radii of twice the root mean square norm leave at most a quarter of the draws a positive rate.
_DWARFS, _MOST_POSITIVE_IF_DWARFED = 2, 0.3
_MOST_POSITIVE_IF_MOSTLY_SILENT = 0.6
_LONG_SECONDS = 60  # Beside a study this long, a trial costs nothing.


def doubts_of_scale(plan: Plan, positive: Sequence[float] | None = None) -> list[str]:
    """Call this before the run, and again after it with each cell's share of positive rates."""
    cells = [k for k, felt in enumerate(plan.felt) if felt - {"power"} or _is_exact(plan.work[k])]
    cells = [k for k in cells if not plan.work[k].scheme.traits.knows_truth]
    waits = any(map(_needs_evidence, (plan.work[k] for k in cells))) and not _is_long(plan)
    return list(_too_wide(plan, cells, positive)) if waits == (positive is not None) else []


def _is_exact(work: Work) -> bool:
    return work.scheme.traits.gives_beam and not (work.cell.eps_r or work.cell.eps_e)


def _needs_evidence(work: Work) -> bool:
    return _needs_trial(work) or not work.scheme.traits.gives_beam


def _needs_trial(work: Work) -> bool:
    return bool(work.source.function) or "h_r" in replaced_by(work.scheme)


def _is_long(plan: Plan) -> bool:
    nanoseconds = 100 + max((traced.cost.nanoseconds for traced in plan.traced), default=0)
    return plan.size * plan.study.draws * nanoseconds > 1e9 * _LONG_SECONDS


def _too_wide(plan: Plan, cells: list[int], positive: Sequence[float] | None) -> Iterator[str]:
    typical_norm = _norm_finder(plan)

    def may_exceed(cell: int, most_positive: float) -> bool:
        work = plan.work[cell]
        if positive is None:
            return work.scheme.traits.gives_beam  # Otherwise only its rates show the radii's use.
        return positive[cell] <= most_positive or not _is_cautious(work)

    def exceeds(cell: int, norms: float) -> bool:
        work = plan.work[cell]
        setting, ours = work.setting, plan.felt[cell] - replaced_by(work.scheme)
        radii = setting.judged_error_r.fixed * ("eps_r" in ours)
        radii += setting.judged_error_e.fixed * ("eps_e" in ours)
        return bool(radii > 0 and radii > norms * typical_norm(work) > 0)

    is_suspect = cells and all(may_exceed(cell, _MOST_POSITIVE_IF_DWARFED) for cell in cells)
    if is_suspect and all(exceeds(cell, _DWARFS) for cell in cells):
        is_silent = any(_is_cautious(plan.work[cell]) for cell in cells)
        effect = "nearly every rate is 0" if is_silent else "the rates hardly depend on it"
        yield (
            f"In every cell{' that has them,' * (len(cells) < plan.size)} the errors dwarf the "
            f"receiver's channel, so {effect}: eps is a radius in the channel's own unit, after "
            'its gain. For errors in proportion to the channels, set uncertainty = "relative".'
        )
        return
    for number in cells:
        cell, scheme = plan.work[number].cell, plan.work[number].scheme
        is_robust = scheme.traits.solves and "coverage" not in scheme.traits.beam_ignores
        if (cell.uncertainty, cell.judged) == ("gaussian", "actual") and is_robust:
            # Of a Rayleigh norm, over its root mean square.
            median = math.sqrt(1 - 1 / (3 * scheme.judged_sizes.antennas))
            if may_exceed(number, _MOST_POSITIVE_IF_MOSTLY_SILENT) and exceeds(number, median):
                yield (
                    f"With eps_r = {cell.eps_r:g} and eps_e = {cell.eps_e:g}, the balls that hold "
                    f"a Gaussian error with coverage = {cell.coverage:g} are together wider than "
                    "the receiver's typical channel. A robust design then guarantees nothing, and "
                    "stays silent on most draws, so its actual rate is far below that of a beam "
                    'that always sends. Lower coverage, or compare with scheme = "nominal".'
                )
                return


def _is_cautious(work: Work) -> bool:
    """Whether its rate is 0 wherever none can be guaranteed."""
    traits = work.scheme.traits
    is_robust = traits.solves and traits.knows == "errors"
    return work.cell.judged == "worst" or is_robust or not traits.gives_beam


def _norm_finder(plan: Plan) -> Callable[[Work], float]:
    """Make a function for the root mean square norm of the h_r that is judged, before its gain."""
    count = min(_TRIAL_DRAWS, plan.study.draws)
    draws = Draws(np.uint64(plan.study.seed), np.arange(count, dtype=np.uint64))

    @cache
    def trial(source: Source, scheme: Scheme, several: bool, users: int) -> Callable[..., Array]:
        request = Request(links=tuple(source.link_types))
        sampler = source.for_range(0, count, request).sampler("float64", count)
        program = jax.jit(partial(_tried_norm, source, scheme, several, users))
        return partial(program, sampler, draws)

    def typical_norm(work: Work) -> float:
        source, cell = work.source, work.cell
        if not _needs_trial(work):
            return source.typical_entry() * math.sqrt(source.sizes.antennas)
        with jax.enable_x64(True):
            run = trial(source, work.scheme, cell.any_several, cell.primary_users)
            return float(run(work.setting, work.power))

    return typical_norm


def _tried_norm(
    source: Source,
    scheme: Scheme,
    several: bool,
    users: int,
    sampler: Sampler,
    draws: Draws,
    setting: Setting,
    power: Power,
) -> Array:
    wanted = jnp.ones(len(draws.index), bool)
    links = sampler.links(draws, wanted, source.sizes)
    norms = links.norms()[0]
    if scheme.function and "h_r" in replaced_by(scheme):
        arrays = offered_channels(_estimates(links, draws, setting, users), setting, several)
        per_draw, shared = on_offer(Batch(draws, wanted, links), arrays, setting)
        shared["power"] = power.linear
        h_r = scheme.function.over_draws(draws, wanted, per_draw, shared).h_r
        norms = jnp.linalg.norm(h_r, axis=0) / setting.gain_r
    return jnp.sqrt(jnp.mean(norms**2))


def _estimates(links: Links, draws: Draws, setting: Setting, users: int) -> Channels:
    (norm_r, norm_e), gain = links.norms(), setting.gain_e
    radii = setting.error_r.radius(norm_r), setting.error_e.radius(gain * norm_e)
    channels = Channels(links.h_r, links.h_e * gain, *radii)
    if (h_p := primary_channels(links, draws, users)) is None:
        return channels
    eps_p = setting.error_p.radius(setting.gain_p * jnp.sqrt(total(h_p.square(), 1)))
    return channels._replace(
        primary_users=PrimaryUsers(h_p * setting.gain_p, eps_p, setting.interference)
    )
