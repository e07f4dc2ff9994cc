"""Running a traced function on a batch: whole, or in pieces that fit the cache."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jaxtyping import Float, PyTree

from mcsec.functions import costs
from mcsec.functions.batching import Interpreter, RunLog
from mcsec.functions.lanes import Parts, completed, joined
from mcsec.functions.loading import UserFunction
from mcsec.functions.program import Block, Step, Value
from mcsec.numerics.random import Draws


class Evaluated(NamedTuple):
    """What a function returned for each draw, and the largest gap that its solvers reported."""

    returned: PyTree
    gap: Float[Array, " draw"] | None


class Program(NamedTuple):
    """A function's steps, and what it takes to run them. The first input is the draw's key."""

    function: UserFunction
    stream: int  # Of the random numbers from which that key is made.
    block: Block
    returns: PyTree[ShapeDtypeStruct]
    indexing: list[Step]  # Its steps that may have an index past the end.
    callbacks: list[Step]
    reports: list[Step]  # Of a solver's gap.

    @property
    def watched(self) -> list[Step]:
        """The steps that can fail for one draw."""
        return self.indexing + self.callbacks + self.reports

    @property
    def has_gap(self) -> bool:
        """Whether a gap follows its results. Only a scheme has somewhere to count one."""
        return bool(self.reports) and self.function.role == "scheme"

    def blank_log(self, draws: int) -> RunLog:
        fault = jnp.zeros(draws, jnp.int32) if self.watched else None
        return RunLog(fault, jnp.zeros(draws) if self.has_gap else None)

    def evaluated(self, results: list[Parts]) -> Evaluated:
        arrays = map(joined, results, self.block.outputs)
        returned = jax.tree.unflatten(jax.tree.structure(self.returns), arrays)
        return Evaluated(returned, results[-1][0] if self.has_gap else None)

    def values(self) -> list[Value]:
        """Every array of numbers that it reads or writes outside its loops and branches."""
        live = (step for step in self.block.steps if step.is_live)
        values = [*(x for step in live for x in step.inputs), *self.block.outputs]
        return [value for value in dict.fromkeys(values) if not value.is_key]

    def interpret(
        self, block: Block, draws: Draws, wanted: Array, arrays: list[Parts], log: RunLog
    ) -> tuple[list[Parts], RunLog]:
        interpreter = Interpreter(self.function, self.watched, draws, wanted)
        return interpreter.run(block, [draws.words(self.stream), *arrays], log)


def run(
    program: Program, draws: Draws, wanted: Array, arrays: list[Parts], log: RunLog
) -> tuple[list[Parts], RunLog]:
    """Run a program on all the draws at once. On a draw that fails, its floats are all NaN."""
    results, log = program.interpret(program.block, draws, wanted, arrays, log)
    results = [
        completed(x, y, len(wanted)) for x, y in zip(results, program.block.outputs, strict=True)
    ]
    if log.fault is not None:
        failed = log.fault > 0
        results = jax.tree.map(
            lambda x: jnp.where(failed, jnp.nan, x) if x.dtype.kind == "f" else x, results
        )
    return results if log.gap is None else [*results, (log.gap,)], log


def every_value(program: Program, draws: Draws, arrays: list[Parts]) -> tuple[list[Array], RunLog]:
    """Run a program on one draw, and return all its `values`, without the axis of draws."""
    block, log = replace(program.block, outputs=program.values()), program.blank_log(1)
    results, log = program.interpret(block, draws, jnp.ones(1, bool), arrays, log)
    return [joined(x, value)[..., 0] for x, value in zip(results, block.outputs, strict=True)], log


def run_in_pieces(
    program: Program, draws: Draws, wanted: Array, arrays: list[Parts]
) -> list[Parts]:
    """Run a wide function on a few draws at a time, up to the last that is wanted."""
    count = len(wanted)
    size = costs.piece_size(costs.peak_bytes(program.block), count)

    def run_some(index: Array, wanted: Array, arrays: list[Parts]) -> list[Parts]:
        log = program.blank_log(size)
        return run(program, draws._replace(index=index), wanted, arrays, log)[0]

    if size == count:
        return run_some(draws.index, wanted, arrays)

    def run_piece(k: Array, results: list[Parts]) -> list[Parts]:
        start = jnp.minimum(k * size, count - size)  # The last piece may overlap the one before.

        def cut(x: Array) -> Array:
            return lax.dynamic_slice_in_dim(x, start, size, -1) if x.shape[-1] == count else x

        piece = run_some(*jax.tree.map(cut, (draws.index, wanted, arrays)))
        return jax.tree.map(
            lambda x, new: lax.dynamic_update_slice_in_dim(x, new, start, -1), results, piece
        )

    blank = [
        (jnp.zeros((*x.shape, count), np.empty(0, x.dtype).real.dtype),) * (1 + x.is_complex)
        for x in program.block.outputs
    ] + [(jnp.zeros(count),)] * program.has_gap
    pieces = jnp.max(jnp.where(wanted, jnp.arange(count) // size + 1, 0))
    return lax.fori_loop(0, pieces, run_piece, blank)
