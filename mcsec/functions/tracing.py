"""A user's function of one draw: traced once, checked, and then run on batches of draws.

`trace` turns the function into a `program.Block`, which every check reads and `batching` runs. A
NumPy function becomes a program too, whose one step calls the host. The checks compile nothing.
"""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jaxtyping import Bool, PyTree

from mcsec.errors import McsecWarning
from mcsec.functions import costs, host, indices, mistakes, untraced
from mcsec.functions.batching import Interpreter, RunLog
from mcsec.functions.costs import Cost
from mcsec.functions.inspection import KeysAndIndices, place_of_reuse
from mcsec.functions.lanes import Parts, completed, joined
from mcsec.functions.loading import UserFunction, ordinary_jax
from mcsec.functions.program import (
    CALLBACKS,
    DRAW,
    Block,
    Step,
    Value,
    digest_of,
    read_program,
)
from mcsec.functions.stages import stages
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws

TRIAL_DRAWS = 32
_SLOW_TRIAL_DRAWS = 2


@dataclass(frozen=True)
class _Signature:
    """How a function is called: all that a worker needs in order to trace it again."""

    function: UserFunction
    per_draw: Mapping[str, ShapeDtypeStruct]  # Only the arguments that it takes, here and below.
    shared: Mapping[str, float]
    static: Mapping[str, int]
    takes_key: bool
    stream: int
    convert: Callable[[object], PyTree]
    layout: untraced.ResultForm | None = None  # Of a NumPy function.


class _Trace(NamedTuple):
    block: Block  # Its inputs are the key, and then `per_draw` and `shared` in their order.
    returns: PyTree[ShapeDtypeStruct]
    channels: dict[str, Value]  # A fading function's h_r and h_e, before they are converted.
    indexing: list[Step]  # Its steps that may have an index past the end.
    callbacks: list[Step]
    digest: str

    @property
    def watched(self) -> list[Step]:
        """The steps that can fail for one draw."""
        return self.indexing + self.callbacks


@dataclass(frozen=True)
class Traced:
    """A function that is ready for the kernel. Two are equal if they compute the same."""

    digest: str
    takes: tuple[str, ...]  # The names in `per_draw` and `shared` that it lists.
    floats: tuple[str, ...]  # The float parameters that it lists.
    # Those of these names on which its results depend, and "key" if they depend on that.
    uses: frozenset[str] = field(compare=False)
    returns: PyTree[ShapeDtypeStruct] = field(compare=False)
    doubts: tuple[str, ...] = field(compare=False)
    cost: Cost = field(compare=False)
    _call: _Signature = field(compare=False, repr=False)
    # For a NumPy function, what it returned in its trial.
    _tried: tuple[object, ...] = field(compare=False, repr=False, default=())

    @property
    def function(self) -> UserFunction:
        return self._call.function

    def over_draws(
        self,
        draws: Draws,
        wanted: Bool[Array, " draw"],
        per_draw: Mapping[str, Array | Split],
        shared: Mapping[str, Array],
    ) -> PyTree:
        """What the function returns for each draw, with the draws last, as they are in `per_draw`.

        A draw on which it fails is NaN throughout. One that isn't `wanted` may hold anything.
        """
        results = self._run("whole", self._program, draws, wanted, self._inputs(per_draw, shared))
        return _as_returned(self._program, results)

    def over_sweep(
        self,
        name: str,
        draws: Draws,
        wanted: Bool[Array, " draw"],
        per_draw: Mapping[str, Array | Split],
        shared: Mapping[str, Array],
    ) -> Callable[[Array], PyTree]:
        """Return `over_draws` as a function of one shared number, and do the rest of it now."""
        program = self._program
        swept = program.block.inputs[1 + [*self._call.per_draw, *self._call.shared].index(name)]
        early, late = self._memo(name, partial(stages, program.block, swept, program.watched))
        if not costs.can_hold(early.outputs, len(wanted)):
            return lambda x: self.over_draws(draws, wanted, per_draw, {**shared, name: x})
        first = program._replace(block=early, indexing=[], callbacks=[])
        inputs = self._inputs(per_draw, {**shared, name: jnp.zeros(())})
        held = self._run(f"before {name}", first, draws, wanted, inputs)

        def at(number: Array) -> PyTree:
            inputs = self._inputs(per_draw, {**shared, name: number}) + held
            rest = program._replace(block=late)
            return _as_returned(program, self._run(f"at {name}", rest, draws, wanted, inputs))

        return at

    def explain(self, seed: int, draw: int) -> str | None:
        """Why that draw's results were NaN, in whole sentences, if more is known than that."""
        if failure := host.failure_of(self.function, seed, draw):
            return failure
        if not self._program.indexing:
            return None
        # The draw's key is known here, but not its other inputs, so those are made up.
        results, log = _run_on_made_up(self._call, self._program, seed, np.full(TRIAL_DRAWS, draw))
        rows = (np.isnan(x).reshape(TRIAL_DRAWS, -1).any(axis=1) for x in jax.tree.leaves(results))
        faults = np.asarray(log.fault)[np.any(list(rows), axis=0)]
        for step in (self._program.watched[abs(number) - 1] for number in faults if number):
            if step in self._program.indexing:
                return self.function.doubt(indices.describe(step.inputs[0].shape), step.call.place)
        return None

    @property
    def other_cause(self) -> str:
        """A sentence on what else can make its results NaN, for when `explain` doesn't know."""
        varying = (x for x in self._program.indexing if any(y.varies for y in x.inputs[1:]))
        places = sorted({step.call.place for step in varying if step.call.place})[:3]
        lines = "; ".join(map(str, places))
        return f" An index past the end also gives a NaN, and these vary: {lines}." * bool(places)

    @property
    def trial(self) -> PyTree:
        """The results of a few draws in NumPy, draws first, from made-up inputs."""
        if self._tried:
            with ordinary_jax():
                rows = [self._call.convert(returned) for returned in self._tried]
                return jax.tree.map(lambda *x: np.stack(x), *rows)
        return _trial(self, *self._call.shared.values())

    def _memo(self, what: str, make: Callable[[], Any]) -> Any:
        if (what, self.digest) not in self.function.memo:
            return self.function.memo.setdefault((what, self.digest), make())
        return self.function.memo[what, self.digest]

    @property
    def _program(self) -> _Trace:
        def trace_again() -> _Trace:
            # This is a worker, in the midst of tracing the kernel. A new thread is outside that.
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(_trace_once, self._call).result()

        return self._memo("program", trace_again)

    def _inputs(
        self, per_draw: Mapping[str, Array | Split], shared: Mapping[str, Array]
    ) -> list[Parts]:
        arrays = [_parts(per_draw[name], kind) for name, kind in self._call.per_draw.items()]
        return arrays + [(jnp.asarray(shared[x], float).reshape(1),) for x in self._call.shared]

    def _run(
        self, what: str, program: _Trace, draws: Draws, wanted: Array, inputs: list[Parts]
    ) -> list[Parts]:
        """Under `jit`, so that a kernel that runs the function in several places traces it once."""
        run = self._memo(what, lambda: jax.jit(partial(_in_pieces, self._call, program)))
        with ordinary_jax():
            return run(draws, wanted, inputs)


def trace(
    function: UserFunction,
    *,
    per_draw: Mapping[str, ShapeDtypeStruct],
    shared: Mapping[str, float],
    static: Mapping[str, int],
    parameters: Mapping[str, int | float],
    stream: int,
    convert: Callable[[object], PyTree],
    study_keys: Collection[str] = (),
) -> Traced:
    """Trace and check a function, once for each case of shapes and integers.

    Parameters
    ----------
    function : UserFunction
        It gets only the arguments that it lists.
    per_draw, shared, static : mapping
        What it may take: one draw's arrays, traced scalars with a typical value, and integers.
    parameters : mapping
        The study's parameters, which it may take too. Integers are static, and floats shared.
    stream : int
        The stream of random numbers from which its `key`, or its `rng`, is made.
    convert : callable
        Checks what one draw returned, and turns it into a pytree of arrays. It must pickle.
    study_keys : collection of str
        An argument of one of these names, which keeps its default, is doubted.
    """
    taken = {name: parameters[name] for name in function.arguments if name in parameters}
    integers = {name: x for name, x in taken.items() if isinstance(x, int)}
    floats = {name: x for name, x in taken.items() if name not in integers}
    case = (*per_draw.items(), *shared, *static.items(), *integers.items(), *floats, stream)
    if case in function.memo:
        return function.memo[case]

    def listed(offer: Mapping[str, Any]) -> dict[str, Any]:
        return {k: x for k, x in offer.items() if k in function.arguments and k not in taken}

    key = "rng" if function.is_numpy else "key"
    offered = [*per_draw, *shared, *static, key]
    doubts = [*mistakes.check_arguments(function, offered, parameters, study_keys)]
    doubts += mistakes.doubts_about_constants(function)
    arguments = listed(per_draw), listed(shared) | floats, listed(static) | integers
    call = _Signature(function, *arguments, bool(listed({key: None})), stream, convert)
    tried: untraced.Trial | None = None
    if function.is_numpy:
        tried = _try_on_host(call, per_draw.get("h_r"))
        call = replace(call, layout=tried.layout)
        doubts += mistakes.doubts_about_trial(function, tried)
    program = _trace_once(call)
    if not function.is_numpy:
        doubts += _check(call, program)
    sources = frozenset().union(*(value.sources for value in program.block.outputs))
    traced = Traced(
        program.digest,
        (*call.per_draw, *listed(shared)),
        tuple(floats),
        sources & {*call.per_draw, *call.shared, "key"},
        program.returns,
        tuple(doubts),
        _cost(call, program, tried),
        call,
        tried.results if tried else (),
    )
    function.memo.setdefault(("program", program.digest), program)
    function.memo[case] = traced
    return traced


def as_array(value: object) -> Array | None:
    """The value as an array, or None if it isn't made of numbers."""
    try:
        return None if value is None or isinstance(value, str | dict) else jnp.asarray(value)
    except (TypeError, ValueError):
        return None


# Tracing and checking.


def _trace_once(call: _Signature, context: str = "") -> _Trace:
    function, names = call.function, [*call.per_draw, *call.shared]
    channel_names: list[str] = []

    def one_draw(key: Array, *arrays: Array) -> tuple[PyTree, list[Array]]:
        arguments = {**dict(zip(names, arrays, strict=True)), **call.static}
        if call.layout:
            arguments |= {"rng": jax.random.key_data(key)} if call.takes_key else {}
            return call.convert(untraced.as_jax(function, call.layout, arguments)), []
        try:
            returned = function.call(**arguments, **{"key": key} if call.takes_key else {})
        except McsecWarning:
            raise
        except (Exception, SystemExit) as error:
            raise mistakes.fault_in_tracing(function, error) from None
        converted, channels = call.convert(returned), mistakes.channels_in(function, returned)
        channel_names.extend(channels)
        return converted, [jnp.asarray(h) for h in channels.values()]

    # JAX keeps the trace of a `jit` helper or of a loop's body, with the globals of that moment,
    # for as long as the named axes are the same. So an unused axis is named after the code.
    axes = [(f"{function.code_digest}{context}", 1)]
    with ordinary_jax():
        kinds = [*call.per_draw.values(), *[ShapeDtypeStruct((), float)] * len(call.shared)]
        key = jax.eval_shape(partial(jax.random.key, 0, impl="threefry2x32"))
        jaxpr, (returns, _) = jax.make_jaxpr(one_draw, axis_env=axes, return_shape=True)(
            key, *kinds
        )
        sources = [{name, DRAW} for name in ("key", *call.per_draw)] + [{x} for x in call.shared]
        block = read_program(jaxpr, list(map(frozenset, sources)), len(jax.tree.leaves(returns)))
    channels = dict(zip(channel_names, block.extras, strict=True))
    callbacks = [step for step in block.walk() if step.name in CALLBACKS]
    indexing = indices.checked_steps(block)
    returns = jax.tree.map(lambda x: ShapeDtypeStruct(x.shape, x.dtype), returns)
    # A program that calls Python belongs to one run: the objects that it calls may since be others.
    python = (function.token, *call.static.items()) if callbacks else ()
    rest = names, call.stream, jax.tree.structure(returns), python
    digest = digest_of(block, indexing, rest)
    return _Trace(block, returns, channels, indexing, callbacks, digest)


def _check(call: _Signature, program: _Trace) -> Iterator[str]:
    function, block = call.function, program.block
    if not function.memo:  # Its first case.
        # Code that mentions chance is traced wholly anew, so that it shows in `jit` helpers too.
        anew = "again" if mistakes.HOST_CHANCE & function.contents.names else ""
        with warnings.catch_warnings(action="ignore"):
            again = _trace_once(call, anew)
        if again.digest != program.digest:
            raise function.fault(mistakes.UNREPEATABLE)
    for step in block.walk():
        if step.name == "shard_map":
            raise function.fault(mistakes.SHARDED, step.call.place)
    found = KeysAndIndices(block, program.indexing)
    for miss in found.misses:
        raise function.fault(indices.describe(miss.shape), miss.place)
    for first, second in found.reuses[:1]:
        place, earlier = place_of_reuse(first, second)
        yield function.doubt(
            f"draws with a key that was already used {earlier}, so numbers that should be "
            "independent may be the same. Give each use its own key: "
            "first, second = jax.random.split(key).",
            place,
        )
    yield from mistakes.doubts_about_randomness(function, block, program.channels)


def _cost(call: _Signature, program: _Trace, tried: untraced.Trial | None) -> Cost:
    """A function whose time the program doesn't show is tried: it has a callback or a `while`."""
    nanoseconds, size = costs.nanoseconds(program.block), costs.peak_bytes(program.block)
    if tried:
        return Cost(host.coarse_nanoseconds(tried.seconds), size)
    steps, has_callback = program.block.walk(), bool(program.callbacks)
    if has_callback or any(step.name == "while" and step.call.entry_into_jax() for step in steps):
        before = call.function.host_seconds
        log = _run_on_made_up(call, program, 0, np.arange(_SLOW_TRIAL_DRAWS))[1]
        seconds = (call.function.host_seconds - before) / _SLOW_TRIAL_DRAWS
        assert log.nanoseconds is not None
        nanoseconds += float(log.nanoseconds) + has_callback * host.coarse_nanoseconds(seconds)
    return Cost(nanoseconds, size)


# Trials.


def _made_up(call: _Signature, count: int) -> dict[str, np.ndarray]:
    """Plausible values of `per_draw`, draws first: channels, radii and, if square, covariances."""
    generator, arrays = np.random.default_rng(0), {}
    for name, kind in call.per_draw.items():
        x = generator.uniform(0.05, 0.15, (count, *kind.shape))
        if np.dtype(kind.dtype).kind == "c":
            x = generator.normal(0, 0.5**0.5, (*x.shape, 2)) @ [1, 1j]
            if kind.ndim == 2 and kind.shape[0] == kind.shape[1]:
                x = x @ x.conj().mT / kind.shape[0]
        arrays[name] = x.astype(kind.dtype)
    return arrays


def _run_on_made_up(
    call: _Signature, program: _Trace, seed: int, index: np.ndarray
) -> tuple[PyTree, RunLog]:
    """Compile and run the function on these draws, with made-up inputs. Results are draws first."""

    def run(draws: Draws, arrays: list[Parts]) -> tuple[PyTree, RunLog]:
        log = RunLog(jnp.zeros(len(index), jnp.int32), jnp.zeros(()))
        results, log = _run(call, program, draws, jnp.ones(len(index), bool), arrays, log)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), _as_returned(program, results)), log

    with ordinary_jax():
        made_up = (np.moveaxis(x, 0, -1) for x in _made_up(call, len(index)).values())
        arrays = [(x.real, x.imag) if x.dtype.kind == "c" else (x,) for x in made_up]
        arrays += [(np.full(1, x, float),) for x in call.shared.values()]
        draws = Draws(np.uint64(seed), index.astype(np.uint64))
        return jax.device_get(jax.jit(run)(draws, arrays))


@lru_cache(maxsize=16)  # A study that is run again compiles nothing.
def _trial(traced: Traced, *shared: float) -> PyTree:
    is_small = traced.cost.nanoseconds < 1e7 and traced.cost.bytes < 1 << 21
    index = np.arange(TRIAL_DRAWS if is_small else _SLOW_TRIAL_DRAWS)
    return _run_on_made_up(traced._call, traced._program, 0, index)[0]


def _try_on_host(call: _Signature, beam: ShapeDtypeStruct | None) -> untraced.Trial:
    """Call a NumPy function on a few draws, to learn its shapes and its speed."""
    made_up, inputs = _made_up(call, untraced.TRIAL_DRAWS), []
    for k in range(untraced.TRIAL_DRAWS):
        arguments: dict[str, Any] = {name: x[k, ...] for name, x in made_up.items()}
        arguments |= {name: np.array(x, float) for name, x in call.shared.items()}
        arguments |= {"rng": np.array([call.stream, k], np.uint32)} if call.takes_key else {}
        inputs.append({**arguments, **call.static})
    usual = {"scheme": beam, "metric": ShapeDtypeStruct((), float)}.get(call.function.role)
    return untraced.try_out(call.function, inputs, call.convert, usual)


# Running.


def _parts(array: Array | Split, kind: ShapeDtypeStruct) -> Parts:
    if np.dtype(kind.dtype).kind != "c":
        return (jnp.asarray(array, kind.dtype),)
    return tuple(jnp.asarray(x, np.finfo(kind.dtype).dtype) for x in (array.real, array.imag))


def _run(
    call: _Signature, program: _Trace, draws: Draws, wanted: Array, arrays: list[Parts], log: RunLog
) -> tuple[list[Parts], RunLog]:
    batch = Interpreter(call.function, program.watched, draws, wanted)
    key = draws.words(call.stream)
    results, log = batch.run(program.block, [key, *arrays], log)
    results = [
        completed(x, y, len(wanted)) for x, y in zip(results, program.block.outputs, strict=True)
    ]
    if log.fault is not None:
        failed = log.fault > 0  # A negative one only says why a discarded read was NaN.
        results = jax.tree.map(
            lambda x: jnp.where(failed, jnp.nan, x) if x.dtype.kind == "f" else x, results
        )
    return results, log


def _as_returned(program: _Trace, results: list[Parts]) -> PyTree:
    arrays = map(joined, results, program.block.outputs)
    return jax.tree.unflatten(jax.tree.structure(program.returns), arrays)


def _in_pieces(
    call: _Signature, program: _Trace, draws: Draws, wanted: Array, arrays: list[Parts]
) -> list[Parts]:
    """Run a wide function on a few draws at a time, up to the last that is wanted."""
    count = len(wanted)
    size = costs.piece_size(costs.peak_bytes(program.block), count)

    def run(index: Array, wanted: Array, arrays: list[Parts]) -> list[Parts]:
        log = RunLog(jnp.zeros(size, jnp.int32) if program.watched else None)
        return _run(call, program, draws._replace(index=index), wanted, arrays, log)[0]

    if size == count:
        return run(draws.index, wanted, arrays)

    def run_piece(k: Array, results: list[Parts]) -> list[Parts]:
        start = jnp.minimum(k * size, count - size)  # The last piece may overlap the one before.

        def cut(x: Array) -> Array:
            return lax.dynamic_slice_in_dim(x, start, size, -1) if x.shape[-1] == count else x

        piece = run(*jax.tree.map(cut, (draws.index, wanted, arrays)))
        return jax.tree.map(
            lambda x, new: lax.dynamic_update_slice_in_dim(x, new, start, -1), results, piece
        )

    blank = [
        (jnp.zeros((*x.shape, count), np.empty(0, x.dtype).real.dtype),) * (1 + x.is_complex)
        for x in program.block.outputs
    ]
    pieces = jnp.max(jnp.where(wanted, jnp.arange(count) // size + 1, 0))
    return lax.fori_loop(0, pieces, run_piece, blank)
