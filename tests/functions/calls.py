"""Tracing and running a function directly, without compiling a study's kernel around it."""

import jax
import jax.numpy as jnp
import numpy as np

from mcsec.functions.loading import Loader, ordinary_jax
from mcsec.functions.tracing import trace
from mcsec.numerics.compilation import jit_for, targeting
from mcsec.numerics.random import Draws

STREAM, SEED, ANTENNAS = 7, 3, 4
STUDY_KEYS = ("power_db", "eps", "antennas", "seed", "gain_r_db")


def quickly(function):
    """`jax.jit` for what runs once, on a few numbers."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def as_arrays(returned):
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x, float)), returned)


def traced(given, role="scheme", convert=as_arrays, **parameters):
    function = given if hasattr(given, "role") else Loader().load(role, given)
    channel = jax.ShapeDtypeStruct((ANTENNAS,), np.complex128)
    is_fading = function.role == "fading"
    return trace(
        function,
        per_draw={} if is_fading else {"h_r": channel, "h_e": channel},
        shared={} if is_fading else {"power": 10.0},
        static={"antennas": ANTENNAS} if is_fading else {},
        parameters=parameters,
        stream=STREAM,
        convert=convert,
        study_keys=STUDY_KEYS,
    )


def channels(count):
    """h_r and h_e, with the draws first."""
    both = np.random.default_rng(1).normal(size=(count, 2, ANTENNAS, 2)) @ [1, 1j]
    return {"h_r": both[:, 0], "h_e": both[:, 1]}


def runner(ready, in_stages=False, platform="cpu", **floats):
    """`ready.over_draws` or `over_sweep`, compiled as the kernel is, with the draws first."""

    def run(index, wanted, arrays):
        last = {name: jnp.moveaxis(x, 0, -1) for name, x in arrays.items()}
        draws = Draws(jnp.uint64(SEED), index)
        shared = jax.tree.map(jnp.asarray, {"power": 10.0, **floats})
        if in_stages:
            results = ready.over_sweep("power", draws, wanted, last, shared)(shared["power"])
            results = results.returned
        else:
            results = ready.over_draws(draws, wanted, last, shared)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)

    compiled = jit_for("cpu", run)

    def call(count, wanted=None, arrays=None):
        index = np.arange(count, dtype=np.uint64)
        with jax.enable_x64(True), targeting(platform):
            wanted = index < (count if wanted is None else wanted)
            return jax.device_get(compiled(index, wanted, arrays or channels(count)))

    return call


def replay(ready, draw):
    arrays = {name: x[draw, :, None] for name, x in channels(draw + 1).items()}
    draws = Draws(np.uint64(SEED), np.full(1, draw, np.uint64))
    return ready.replay(lambda: ready.over_draws(draws, jnp.ones(1, bool), arrays, {"power": 10.0}))


def by_jax(function, count, **more):
    """The same draws by `jax.vmap`, with JAX's own keys and none of our compiler options."""
    takes = Loader().load("scheme", function).arguments

    def run(index, arrays):
        words = jnp.stack(Draws(jnp.uint64(SEED), index).words(STREAM), axis=-1)
        arrays = arrays | {"key": jax.random.wrap_key_data(words)}
        shared = {"power": 10.0, "antennas": ANTENNAS, **more}
        return jax.vmap(
            lambda one: as_arrays(
                function(**{k: x for k, x in (one | shared).items() if k in takes})
            )
        )(arrays)

    with ordinary_jax():
        return jax.device_get(quickly(run)(np.arange(count, dtype=np.uint64), channels(count)))
