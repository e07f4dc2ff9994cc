"""The size of a receiver's channel that a user's function makes, measured on a few draws."""

from collections.abc import Callable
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
from mcsec.study.model import Study

_DRAWS = 32


def norm_meter(study: Study) -> Callable[[Work], float]:
    """Make a function for the root mean square norm of the h_r that is judged, before its gain."""
    count = min(_DRAWS, study.draws)
    draws = Draws(np.uint64(study.seed), np.arange(count, dtype=np.uint64))

    @cache
    def program(source: Source, scheme: Scheme, several: bool, users: int) -> Callable[..., Array]:
        request = Request(links=tuple(source.link_types))
        sampler = source.for_range(0, count, request).sampler("float64", count)
        return partial(jax.jit(partial(_norm, source, scheme, several, users)), sampler, draws)

    def measure(work: Work) -> float:
        with jax.enable_x64(True):
            run = program(work.source, work.scheme, work.cell.any_several, work.cell.primary_users)
            return float(run(work.setting, work.power))

    return measure


def _norm(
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
