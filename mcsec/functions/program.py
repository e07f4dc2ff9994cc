"""The traced program of one draw, as a list of steps that is easy to read and to run.

This is JAX's jaxpr with its calls written out, and with what the checks need to know: the user's
line behind each step, and the arguments on which each value depends. It is the only module that
knows how a jaxpr is laid out, which differs between versions of JAX.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.extend.core import primitives

from mcsec.functions.places import OUR_FOLDER, Place, is_library
from mcsec.numerics.deferred import DEFERRED
from mcsec.numerics.gaps import GAP_MARK

# Besides the arguments' names, a value's `sources` may hold these.
DRAW = "<the draw>"  # It can differ from one draw to the next.
OWN_KEY = "<a key of its own>"  # It comes from a key that the function made or holds.

CALLBACKS = frozenset({"pure_callback", "io_callback"})
LAPACK = frozenset(
    "lu cholesky triangular_solve tridiagonal tridiagonal_solve qr geqrf geqp3 ormqr "  # noqa: SIM905
    "householder_product svd eig eigh schur hessenberg".split()
)
SQUARED_MODULUS = "squared_modulus"
OUR_STEPS = frozenset({DEFERRED, GAP_MARK, SQUARED_MODULUS})
# These only move the entries of their one operand.
MOVES = frozenset({"reshape", "squeeze", "broadcast_in_dim", "slice", "transpose"})
_CALLS = re.compile(r"p?jit|(closed_|core_)?call|custom_(jvp|vjp)_call|remat\d?|checkpoint")
_JAX_FOLDER = str(Path(jax.__file__).parent / "_")[:-1]


@dataclass(eq=False)
class Value:
    """An array of one draw. A `constant` of random keys holds their data."""

    shape: tuple[int, ...]
    dtype: Any
    constant: np.ndarray | None = None
    sources: frozenset[str] = frozenset()

    @property
    def varies(self) -> bool:
        return DRAW in self.sources

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_key(self) -> bool:
        is_plain = isinstance(self.dtype, np.dtype)  # This test is far quicker than the next.
        return not is_plain and jnp.issubdtype(self.dtype, jax.dtypes.prng_key)

    @property
    def is_complex(self) -> bool:
        return not self.is_key and self.dtype.kind == "c"


@dataclass(eq=False)
class Call:
    """One of JAX's equations, as the user's code reached it: directly, or from a `caller`."""

    traceback: Any
    caller: "Call | None"
    # The outermost call of a library's compiled function that this one is part of.
    library_call: "Call | None" = None
    name: str = ""  # Of the compiled function, if it calls one.

    @cached_property
    def frames(self) -> list[Any]:
        """The Python frames within the traced function, innermost first."""
        frames = self.traceback.frames if self.traceback else []
        return list(takewhile(lambda x: "trace_to_jaxpr" not in x.function_name, frames))

    @property
    def places(self) -> list[Place]:
        """The user's lines that led here, outermost first."""
        frames = () if self.library_call else reversed(self.frames)
        own = [Place(x.file_name, x.line_num) for x in frames if not is_library(x.file_name)]
        return (self.caller.places if self.caller else []) + own

    @property
    def place(self) -> Place | None:
        return next(reversed(self.places), None)

    @property
    def our_function(self) -> str | None:
        """The function of mcsec's that the user's code called on the way here, if there is one."""
        if self.caller and (name := self.caller.our_function):
            return name
        called = takewhile(lambda frame: is_library(frame.file_name), self.frames)
        ours = [x.function_name for x in called if OUR_FOLDER in Path(x.file_name).parents]
        return ours[-1] if ours and self.place and not self.library_call else None

    def entry_into_jax(self) -> tuple[Any, Any] | None:
        """The frame outside JAX that made this call, unless it is ours, and JAX's first frame."""
        for inner, outer in zip(self.frames, self.frames[1:], strict=False):
            if not outer.file_name.startswith(_JAX_FOLDER):
                is_ours = OUR_FOLDER in Path(outer.file_name).parents
                return None if is_ours or self.library_call else (outer, inner)
        return None


@dataclass(eq=False)
class Step:
    """One of JAX's primitives. A loop or a branch holds `blocks`, with `params` as follows.

    scan:   inputs are `fixed` values, `carried` ones and sequences. The block takes the same.
    while:  inputs are the test's `fixed` values, the body's, and the `carried` ones.
    cond:   inputs are the branch's number and the operands.
    """

    name: str
    inputs: list[Value]
    outputs: list[Value]
    params: dict[str, Any]
    bind: Callable[..., Any]  # Takes the inputs and `params`.
    call: Call
    blocks: list["Block"] = field(default_factory=list)
    has_effects: bool = False
    is_live: bool = False  # Whether the function's results need it.
    is_exposed: bool = False  # Whether it reaches them other than as one choice of a `where`.

    @property
    def varies(self) -> bool:
        return any(value.varies for value in self.outputs or self.inputs)

    def arguments_of(self, block: int) -> list[Value]:
        """The inputs that one of the blocks starts with."""
        if self.name != "while":
            return self.inputs[1:] if self.name == "cond" else self.inputs
        test, body = self.params["fixed"]
        return self.inputs[test:] if block else self.inputs[:test] + self.inputs[test + body :]

    @property
    def carried(self) -> slice:
        """Where a loop's body has the values that it carries, among its inputs."""
        first = self.params["fixed"][-1]
        return slice(first, first + self.params["carried"])


@dataclass(eq=False)
class Block:
    """A function's steps, or those of a loop or a branch."""

    inputs: list[Value]
    outputs: list[Value]
    steps: list[Step]
    extras: list[Value] = field(default_factory=list)  # Values that only the checks look at.

    def walk(self) -> Iterator[Step]:
        """Every step that the results need, those inside loops and branches included."""
        for step in self.steps:
            if step.is_live:
                yield step
                for block in step.blocks:
                    yield from block.walk()


def read_program(jaxpr: Any, sources: Sequence[frozenset[str]], outputs: int) -> Block:
    """Read a closed jaxpr whose inputs have these sources. Results past `outputs` are extras."""
    program = _block(jaxpr, None, None)
    if not all(isinstance(x.dtype, np.dtype) or x.is_key for x in _values(program)):
        # It has mutable arrays or tokens, and runs whole under `jax.vmap`.
        whole, text = core.jaxpr_as_fun(jaxpr), {"text": (str(jaxpr), *jaxpr.consts)}
        results = [Value(x.shape, x.dtype) for x in program.outputs]
        step = Step(
            "whole", program.inputs, results, text, lambda *x, text: whole(*x), Call(0, None)
        )
        program = Block(program.inputs, results, [step])
    program.outputs, program.extras = program.outputs[:outputs], program.outputs[outputs:]
    for value, own in zip(program.inputs, sources, strict=True):
        value.sources = own
    _follow_sources(program)
    mark_needed(program, is_exposed=True)
    return program


def _values(block: Block) -> Iterator[Value]:
    for step in block.steps:
        yield from (*step.inputs, *step.outputs)
        for inner in step.blocks:
            yield from _values(inner)


def _value(aval: Any, constant: Any = None) -> Value:
    if not isinstance(aval, jax.core.ShapedArray):
        return Value((), object)
    value = Value(aval.shape, aval.dtype)
    if constant is not None and value.is_key:
        value.constant, value.sources = np.asarray(jax.random.key_data(constant)), _OWN
    elif constant is not None:
        value.constant = np.asarray(constant, aval.dtype)
    return value


_OWN = frozenset({OWN_KEY})


def _block(jaxpr: Any, caller: Call | None, library_call: Call | None) -> Block:
    inputs = [_value(var.aval) for var in getattr(jaxpr, "jaxpr", jaxpr).invars]
    steps: list[Step] = []
    return Block(inputs, _write_out(jaxpr, inputs, steps, caller, library_call), steps)


def _write_out(
    closed: Any, inputs: list[Value], steps: list[Step], caller: Call | None, library: Call | None
) -> list[Value]:
    """Append a jaxpr's steps, and return its outputs."""
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    known = {var: _value(var.aval, x) for var, x in zip(jaxpr.constvars, constants, strict=True)}
    known |= zip(jaxpr.invars, inputs, strict=True)

    def read(var: Any) -> Value:
        return _value(var.aval, var.val) if isinstance(var, core.Literal) else known[var]

    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        operands = [read(var) for var in equation.invars]
        call = Call(equation.source_info.traceback, caller, library, params.get("name", ""))
        if _CALLS.fullmatch(name):
            inner = params.get("jaxpr") or params["call_jaxpr"]
            file = getattr(inner, "jaxpr", inner).debug_info.func_filename or ""
            is_foreign = file.startswith((_JAX_FOLDER, str(OUR_FOLDER / "_")[:-1]))
            within = library or (call if is_foreign and "jit" in name else None)
            outputs = _write_out(inner, operands, steps, call, within)
        elif name == "custom_linear_solve":  # Only its derivatives need the other functions.
            matvec, vecmat, solve, _ = lengths = params["const_lengths"]
            operands = operands[matvec + vecmat :][:solve] + operands[sum(lengths) :]
            outputs = _write_out(params["jaxprs"].solve, operands, steps, call, library)
        elif name == "custom_vmap_call" and _has_deferred(params["call"]):
            outputs = _write_out(params["call"], operands, steps, call, library)
        elif name == "call_hi_primitive":  # Since JAX 0.11, one that is written in the others.
            expand = partial(equation.primitive.to_lojax, **params)
            inner = jax.make_jaxpr(expand)(*(var.aval for var in equation.invars))
            outputs = _write_out(inner, operands, steps, call, library or call)
        elif name == "name" and params["name"] != GAP_MARK:  # It only guides `jax.checkpoint`.
            outputs = operands
        else:
            name = GAP_MARK if name == "name" else name
            outputs = [_value(var.aval) for var in equation.outvars]
            bind = equation.primitive.bind
            step = Step(name, operands, outputs, params, bind, call, [], bool(equation.effects))
            step.params, inner = _structure(name, params, len(operands))
            step.blocks = [_block(each, call, library) for each in inner]
            steps.append(step)
        known |= zip(equation.outvars, outputs, strict=True)
    return [read(var) for var in jaxpr.outvars]


def _has_deferred(jaxpr: Any) -> bool:
    """Whether a function with its own rule for `vmap` only wraps a sampler, which needs none."""
    return any(
        x.primitive.name == DEFERRED
        or ("jit" in x.primitive.name and _has_deferred(x.params["jaxpr"]))
        for x in jaxpr.eqns
    )


def _structure(name: str, params: dict[str, Any], count: int) -> tuple[dict[str, Any], list[Any]]:
    """A step's parameters, and the jaxprs of its blocks."""
    if name == "scan":
        if "ft_in" in params:  # Since JAX 0.11.
            fixed, carried, _ = map(len, params["ft_in"].unpack())
        else:
            fixed, carried = params["num_consts"], params["num_carry"]
        kept = {key: params[key] for key in ("length", "reverse", "unroll")}
        return kept | {"fixed": (fixed,), "carried": carried}, [params["jaxpr"]]
    if name == "while":
        both = params["cond_nconsts"], params["body_nconsts"]
        inner = [params["cond_jaxpr"], params["body_jaxpr"]]
        return {"fixed": both, "carried": count - sum(both)}, inner
    if name == "cond":
        return {"platforms": params.get("branches_platforms")}, list(params["branches"])
    return params, [params["call"]] if name == "custom_vmap_call" else []


def _follow_sources(block: Block) -> None:
    for step in block.steps:
        if step.blocks:
            _follow_through(step)
            # A function's own rule for `vmap` may give every result an axis of draws.
            if step.name != "custom_vmap_call":
                continue
        sources = frozenset().union(*(value.sources for value in step.inputs))
        if step.name in ("random_seed", "random_wrap") and DRAW not in sources:
            sources |= _OWN
        for value in step.outputs:
            value.sources |= sources | {DRAW} if step.name in CALLBACKS else sources


def _follow_through(step: Step) -> None:
    """Follow the sources through a branch, or around a loop until they stop spreading."""

    def spread(values: Sequence[Value], into: Sequence[Value], more: frozenset[str]) -> bool:
        before = [value.sources for value in into]
        for value, target in zip(values, into, strict=False):
            target.sources |= value.sources | more
        return before != [value.sources for value in into]

    choice = step.inputs[0].sources if step.name == "cond" else frozenset()
    for number, block in enumerate(step.blocks):
        spread(step.arguments_of(number), block.inputs, frozenset())
        _follow_sources(block)
    if step.name in ("scan", "while"):
        test, body = step.blocks[0], step.blocks[-1]
        carried = body.inputs[step.carried]
        while True:
            choice = test.outputs[0].sources if step.name == "while" else frozenset()
            if not spread(body.outputs, carried, choice):
                break
            if step.name == "while":
                spread(carried, test.inputs[step.params["fixed"][0] :], frozenset())
            for block in step.blocks:
                _follow_sources(block)
        spread(carried, step.outputs, frozenset())
    for block in step.blocks[step.name == "while" :]:
        spread(block.outputs, step.outputs, choice)


def mark_needed(block: Block, is_exposed: bool) -> None:
    live, exposed = set(block.outputs), set(block.outputs if is_exposed else ())
    for step in reversed(block.steps):
        step.is_live = step.has_effects or not live.isdisjoint(step.outputs)
        step.is_exposed = not exposed.isdisjoint(step.outputs)
        if step.is_live:
            live.update(step.inputs)
            for inner in step.blocks:
                mark_needed(inner, step.is_exposed)
        if step.is_exposed:
            exposed.update(step.inputs[:1] if step.name == "select_n" else step.inputs)


def inner_program(parameter: object) -> Block | None:
    """Read a step's parameter if it is a jaxpr, such as the operation of a reduction."""
    if not isinstance(parameter, core.Jaxpr | core.ClosedJaxpr):
        return None
    block = _block(parameter, None, None)
    mark_needed(block, is_exposed=True)
    return block


@cache
def jax_primitives() -> frozenset[str]:
    """The names of the steps that JAX itself defines, so that its version fixes what they do."""
    modules = primitives, jax.lax, jax.lax.linalg
    public = {
        x.name for each in modules for x in vars(each).values() if isinstance(x, core.Primitive)
    }
    others = {
        "random_wrap",
        "random_unwrap",
        "platform_index",
        "custom_vmap_call",
        "random_poisson",
    }
    return frozenset(public | others)
