"""The mistakes that users make in their functions, and the words that name each one's fix.

Those that stop JAX from tracing are errors. The others would give a plausible wrong number, but may
be meant, and so are doubts: warnings that the run shows, and stores with its result.
"""

import difflib
import traceback
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mcsec.errors import InputError
from mcsec.functions.loading import UserFunction, ordinary_jax
from mcsec.functions.places import OUR_FOLDER, place_of_error
from mcsec.functions.program import (
    CALLBACKS,
    MOVES,
    OUR_STEPS,
    OWN_KEY,
    Block,
    Step,
    Value,
    jax_primitives,
)
from mcsec.functions.untraced import Trial
from mcsec.numerics.gaps import GAP_MARK

_ADVICE: tuple[tuple[type[Exception], str], ...] = (
    (
        jax.errors.TracerArrayConversionError,
        "uses NumPy or SciPy on a traced value. Use jax.numpy (jnp) or jax.scipy instead, "
        "or mark the function with @mcsec.numpy_function, which is slower.",
    ),
    (
        jax.errors.TracerBoolConversionError,
        "has an if, while, and, or, min or max on a traced value. "
        "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum instead.",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "indexes with a traced mask, which has no fixed shape. Use jnp.where(mask, a, b) instead.",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "uses a traced value as a count or an index. "
        "Write a parameter that counts as an integer (8, not 8.0), and index only jnp arrays.",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "turns a traced value into a Python number, as float, int and math do. "
        "Use jax.numpy (jnp) instead, and write a parameter that counts as an integer.",
    ),
)
# What to take in place of a study key, or of a name that sounds like one.
_INSTEAD = {
    "power_db": "Take power, the linear SNR.",
    "noise_db": "Take power, the linear SNR, which the noise already divides.",
    "eps": "Take eps_r and eps_e.",
    "antennas": "The number of antennas is len(h_r).",
    "eavesdroppers": "With several eavesdroppers, h_e has the shape (K, m, n).",
    "eavesdropper_antennas": "With several antennas, h_e has the shape (K, m, n).",
    "receiver_antennas": "The receiver has one antenna.",
    "seed": "Take {key} for random numbers.",
    "key": "A NumPy function takes rng, a numpy.random.Generator, in its place.",
    "rng": "Take key and draw with jax.random, or mark the function with @mcsec.numpy_function.",
}
_CHANNELS = "h_r", "h_e"
_FOR_A_FIXED_CHANNEL = (
    "For a channel that is meant to be fixed, give its arrays as channels_r and channels_e, "
    "or call mcsec.solve."
)
_FOR_FIXED_NUMBERS = "If fixed numbers are meant, make that array outside the function."
_NUMPY_GENERATORS = {"default_rng", "RandomState", "seed"}
# Names by which code draws, or reads the clock, outside JAX.
HOST_CHANCE = {*_NUMPY_GENERATORS, "rand", "randn", "standard_normal", "rvs", "gauss", "time"}
_SHARDED = (
    "calls jax.shard_map or jax.pmap, but it handles only one draw. Write it for one device, with "
    "jax.vmap over any axis of its own. The option devices spreads the draws over several."
)
_HIDDEN_GAP = (
    "calls a solver inside an operation, or beside a mutable array, that hides from mcsec whether "
    "its answers are proved. Call it directly, and write x = x.at[k].set(value) for a change."
)
UNREPEATABLE = (
    "computes something else each time that it is called, as with np.random or the clock, and "
    "every draw would get the same value. Take the argument key, and draw with jax.random."
)


def fault_in_tracing(function: UserFunction, error: BaseException) -> InputError:
    """Say what kept JAX from tracing the function, and on which line."""
    place = place_of_error(error)
    ours = [
        frame.name
        for frame in traceback.extract_tb(error.__traceback__)
        if OUR_FOLDER / "api" in Path(frame.filename).parents
    ]
    if ours and ours[0] in ("solve", "explain", "run"):
        return function.fault(
            f"calls mcsec.{ours[0]}, which works on NumPy arrays and can't be traced. Call "
            "mcsec.best_beam, mcsec.secrecy_rate or mcsec.worst_case_rate, which are pure JAX.",
            place,
        )
    return function.fault(_advice_for(error), place)


def _advice_for(error: BaseException) -> str:
    if isinstance(error, InputError):
        return f"gave mcsec a bad argument: {error}"
    for kind, advice in _ADVICE:
        if isinstance(error, kind):
            return advice
    text = " ".join(str(error).split("\n")[0].split())[:300].rstrip(".")
    if "Shapes must be" in text:
        return "has a traced value in a shape. Write that parameter as an integer (8, not 8.0)."
    if "item assignment" in text:
        return "assigns to an entry of a JAX array. Write x = x.at[k].set(value) instead."
    if "setting an array element" in text:
        return "puts a traced value in a NumPy array. Build the array with jax.numpy (jnp) instead."
    return f"failed with {type(error).__name__}: {text}."


def check_arguments(
    function: UserFunction,
    offered: Collection[str],
    parameters: Collection[str],
    study_keys: Collection[str],
) -> Iterator[str]:
    """Refuse an argument that nothing gives, and doubt one that won't get what it seems to."""
    for name, is_required in function.arguments.items():
        if name in parameters:
            continue
        instead = _INSTEAD.get(name, "").format(key="rng" if function.is_numpy else "key")
        if function.role == "fading" and name in ("power_db", "noise_db", "eps", "power"):
            instead = "Channels are drawn before powers, gains and errors apply."
        if name in offered and name in function.bound:
            yield function.doubt(
                f"has a value bound to {name}, but gets the study's {name} in its place. "
                "Give that argument another name."
            )
        elif name not in offered and is_required:
            close = difflib.get_close_matches(name, [*offered, *parameters], n=1)
            if name in study_keys:
                instead = f"Functions don't get that study key. {instead}"
            elif close and not instead:
                instead = f"Did you mean {close[0]}?"
            raise function.fault(
                f"has the unknown argument {name}. {instead.strip()}{' ' * bool(instead)}"
                f"It may take {', '.join(offered)}, and any name in the table parameters."
            )
        elif name not in offered and name not in function.bound and name in {*study_keys, "power"}:
            yield function.doubt(
                f"keeps the default of its argument {name}: it doesn't get the study's {name}. "
                f"{instead}{' ' * bool(instead)}If the default is meant, rename the argument."
            )


def check_steps(function: UserFunction, program: Block) -> None:
    """Refuse an unusual operation that can't run on a batch of draws, or that hides a solver."""
    for step in program.walk():
        if step.name == "shard_map":
            raise function.fault(_SHARDED, step.call.place)
        if step.name in jax_primitives() or step.name in OUR_STEPS | CALLBACKS:
            continue
        if GAP_MARK in str(step.params):
            raise function.fault(_HIDDEN_GAP, step.call.place)
        batches = [jax.ShapeDtypeStruct((2, *x.shape), x.dtype) for x in step.inputs]
        try:
            with ordinary_jax():
                jax.eval_shape(jax.vmap(partial(step.bind, **step.params), axis_size=2), *batches)
        except Exception as error:
            raise function.fault(
                f"uses the operation {step.name}, which can't run on many draws at once "
                f"({error!r:.200}). Write it with jax.numpy, or mark the function with "
                "@mcsec.numpy_function.",
                step.call.place,
            ) from None


def doubts_about_constants(function: UserFunction) -> Iterator[str]:
    """Doubt the arrays that JAX rounded to 32 bits before the study began."""
    rounded = []
    for name, array in function.contents.jax_arrays.items():
        if array.dtype in (np.float32, np.complex64):
            # Small whole numbers, halves and the like have lost nothing, and end in zeros.
            bits = np.array(array).reshape(-1).view(np.uint32)
            rounded += [name or "a bound array"] * bool((bits & 0xFF).any())
    if rounded and not function.is_from_file and not jax.enable_x64.value:
        yield function.doubt(
            f"uses {', '.join(rounded)}, which JAX made in 32 bits, so with only 7 digits. Make it "
            "with NumPy or inside the function. If 7 digits are meant, wrap it in np.asarray."
        )


def doubts_about_none(function: UserFunction, entries: Collection[str]) -> Iterator[str]:
    """Doubt the entries that a JAX function returned as None, which it then does on every draw."""
    for name in entries:
        beam = ", so the beam that is judged is mcsec's own optimal one. For silence, return zeros"
        yield function.doubt(
            f"returns None as {name}, which counts as leaving it out{beam * (name == 'beam')}. "
            "If that is meant, leave the entry out."
        )


def channels_in(function: UserFunction, returned: Any) -> dict[str, Any]:
    """The h_r and h_e that a fading function returned, as they were. Other functions have none."""
    if function.role != "fading":
        return {}
    entries = (
        returned if isinstance(returned, Mapping) else dict(zip(_CHANNELS, returned, strict=False))
    )
    return {name: entries[name] for name in _CHANNELS if name in entries}


def doubts_about_trial(function: UserFunction, trial: Trial) -> Iterator[str]:
    """Doubt what a NumPy function did in its trial."""

    def agree(first: object, second: object, tolerance: float) -> bool:
        a, b = ([np.ravel(x) for x in jax.tree.leaves(each)] for each in (first, second))
        return list(map(len, a)) == list(map(len, b)) and not any(
            np.linalg.norm(x + 0.0 - y)
            > tolerance * (np.linalg.norm(x + 0.0) + 1e-3 * (function.role != "fading"))
            for x, y in zip(a, b, strict=True)
        )

    # An iterative solver with a warm start repeats itself only roughly.
    if trial.repeated is not None and not agree(trial.results[0], trial.repeated, 1e-2):
        yield function.doubt(
            "gave two results for one draw, as with np.random or a generator of its own, so the "
            "run can't be repeated or resumed. Take the argument rng, and draw from that."
        )
    channels = [channels_in(function, returned) for returned in trial.results]
    if len(channels) > 1 and channels[0]:
        varying = [
            x for x in channels[0] if not all(agree(channels[0][x], c.get(x), 0) for c in channels)
        ]
        if not varying:
            yield _every_draw_is_the_same(function)
        if real := [x for x in varying if not any(np.iscomplexobj(c.get(x, 0)) for c in channels)]:
            yield _real_draws(function, real)


def doubts_about_randomness(
    function: UserFunction, program: Block, channels: Mapping[str, Value]
) -> Iterator[str]:
    """Doubt draws that never change, and real ones. `channels` are a fading function's own two."""
    results = list(channels.values()) or program.outputs
    stuck = [x for x in results if OWN_KEY in x.sources and "key" not in x.sources]
    if stuck and (step := next(filter(_uses_own_key, program.walk()), None)):
        fixed = _FOR_A_FIXED_CHANNEL if len(stuck) == len(channels) else _FOR_FIXED_NUMBERS
        yield function.doubt(
            "draws from a key of its own, so every draw gets the same numbers. Take the argument "
            f"key, don't overwrite it, and split it with jax.random.split. {fixed}",
            step.call.place,
        )
    elif channels and not any(x.varies for x in results):
        yield _every_draw_is_the_same(function)
    elif _NUMPY_GENERATORS & function.contents.names and (
        not all(x.varies for x in results)
        if channels
        else not any("key" in x.sources for x in results)
    ):
        yield function.doubt(
            "seems to draw with NumPy's generator, which runs only once, so every draw gets the "
            f"same numbers. Draw with jax.random from the argument key. {_FOR_FIXED_NUMBERS}"
        )
    if real := [name for name, x in channels.items() if _has_real_draws(x, program)]:
        yield _real_draws(function, real)


def _every_draw_is_the_same(function: UserFunction) -> str:
    advice = (
        "rng, and draw from it" if function.is_numpy else "key, and draw from it with jax.random"
    )
    return function.doubt(
        f"gives the same channels in every draw. Take the argument {advice}. {_FOR_A_FIXED_CHANNEL}"
    )


def _real_draws(function: UserFunction, names: Collection[str]) -> str:
    advice = (
        "Draw the real and imaginary parts, each with variance 1/2."
        if function.is_numpy
        else "jax.random.normal is real unless its dtype is complex: write "
        "jax.random.normal(key, shape, complex), or mcsec.fading.rayleigh(key, shape)."
    )
    return function.doubt(
        f"draws only real numbers for {' and '.join(names)}, which were read as real channels. "
        f"{advice} Returning h.astype(complex) confirms real channels."
    )


def _uses_own_key(step: Step) -> bool:
    keys = [x for x in (*step.inputs, *step.outputs) if x.is_key and OWN_KEY in x.sources]
    return step.name.startswith("random_") and any(not x.varies for x in keys)


def _has_real_draws(channel: Value, program: Block) -> bool:
    """Whether a channel is real, or is real scattering added to a complex line of sight.

    The real and the imaginary part of each value are followed as being zero, fixed or random.
    """
    zero, fixed, random = 0, 1, 2
    known: dict[Value, tuple[int, int]] = {}

    def parts(x: Value) -> tuple[int, int]:
        if x.constant is not None:
            return int(x.constant.real.any()), int(x.constant.imag.any())
        kind = random if x.varies else fixed
        return known.get(x, (kind, kind if x.is_complex else zero))

    def times(first: int, second: int) -> int:
        return first and second and max(first, second)

    for step in (step for step in program.steps if step.inputs):
        (a, b), (c, d) = parts(step.inputs[0]), parts(step.inputs[-1])
        rules = {
            **dict.fromkeys((*MOVES, "convert_element_type", "unstack"), (a, b)),
            **dict.fromkeys(("add", "sub"), (max(a, c), max(b, d))),
            **dict.fromkeys(
                ("mul", "div"), (max(times(a, c), times(b, d)), max(times(a, d), times(b, c)))
            ),
            "complex": (a, c),
            "real": (a, zero),
            "imag": (b, zero),
        }
        if step.name in rules:
            known.update(dict.fromkeys(step.outputs, rules[step.name]))
    return channel.varies and (not channel.is_complex or parts(channel) == (random, fixed))
