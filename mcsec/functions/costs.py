"""What one draw of a program takes. It is a model, not a clock, so that every run chunks alike."""

import math
from typing import NamedTuple

from mcsec.functions.program import LAPACK, Block, Step, Value
from mcsec.numerics.compilation import target_platform
from mcsec.numerics.deferred import DEFERRED

# For each number that a step reads or writes, on one CPU core.
_NANOSECONDS = {
    **dict.fromkeys(("random_bits", "random_split", "random_fold_in", "exp", "log", "abs"), 1.5),
    **dict.fromkeys(("erf_inv", "sin", "cos", "gather", "scatter", "scatter-add", "fft"), 3.0),
    DEFERRED: 4.0,
    **dict.fromkeys(("pow", "atan2", "log1p", "tan", "asin", "acos", "lgamma", "sort"), 15.0),
    **dict.fromkeys(("random_gamma", "igamma", "igammac", "regularized_incomplete_beta"), 100.0),
    **dict.fromkeys(("reshape", "squeeze", "broadcast_in_dim", "slice", "real", "imag"), 0.0),
}
_PLAIN_NANOSECONDS = 0.1
_LAPACK_CALL_NANOSECONDS = 500
# Passes that a library's `while` loop is taken to make. Those of the user's own are counted.
_USUAL_PASSES = 8
_SOLVER_NANOSECONDS = 1e4
# A piece of a batch should fit a core's cache, but hold enough draws to fill its vectors.
_CACHED_BYTES, _FEWEST_DRAWS, _MOST_BYTES = 1 << 21, 32, 1 << 26
_SAMPLER_BYTES = 32  # What one of our samplers holds for each entry, beside its result.
_ACCELERATOR_BYTES = 1 << 30


class Cost(NamedTuple):
    """What one draw takes, roughly: its time on one CPU core, and its working memory."""

    nanoseconds: float
    bytes: int


def nanoseconds(block: Block) -> float:
    return sum(_nanoseconds(step) for step in block.steps if step.is_live and step.varies)


def _nanoseconds(step: Step) -> float:
    if step.blocks:
        inner = step.blocks[:1] if step.params.get("platforms") else step.blocks
        passes = step.params.get("length", _USUAL_PASSES if step.name == "while" else 1)
        return passes * sum(map(nanoseconds, inner))
    values = (
        step.outputs if step.name in ("gather", "dynamic_slice") else step.inputs + step.outputs
    )
    numbers = max(value.size * (1 + value.is_complex) for value in values)
    if step.name in LAPACK:
        matrices = math.prod(max((value.shape for value in step.inputs), key=len)[:-2])
        return matrices * _LAPACK_CALL_NANOSECONDS + 5 * numbers * step.inputs[0].shape[-1]
    if step.name == "dot_general":
        (summed, _), _ = step.params["dimension_numbers"]
        terms = math.prod(step.inputs[0].shape[axis] for axis in summed)
        numbers = terms * step.outputs[0].size * 4 ** step.outputs[0].is_complex
    return numbers * _NANOSECONDS.get(step.name, _PLAIN_NANOSECONDS)


def peak_bytes(block: Block) -> int:
    """The most bytes of one draw's own values that it holds at once, beside its inputs."""
    given = set(block.inputs)

    def size(value: Value) -> int:
        return value.size * value.dtype.itemsize * (value.varies and value not in given)

    needed = set(block.outputs)
    peak = now = sum(map(size, needed))
    for step in reversed(block.steps):
        if step.is_live:
            now += sum(map(size, set(step.inputs) - needed))
            needed.update(step.inputs)
            inner = max(map(peak_bytes, step.blocks), default=0)
            if _is_solver(step) and target_platform() == "cpu":
                inner = inner * _CACHED_BYTES // _MOST_BYTES
            inner += (step.name == DEFERRED) * _SAMPLER_BYTES * step.outputs[0].size
            peak = max(peak, now + inner)
            now -= sum(map(size, needed.intersection(step.outputs)))
    return peak


def _is_solver(step: Step) -> bool:
    """Whether it is slow and takes whole batches, which it cuts to fit a cache by itself.

    It fills its last steps with the open draws of a long batch, so short pieces would slow it.
    """
    return step.name == "custom_vmap_call" and _nanoseconds(step) > _SOLVER_NANOSECONDS


def can_hold(values: list[Value], draws: int) -> bool:
    """Whether there are such values, and room to keep them for a whole batch."""
    most = _MOST_BYTES if target_platform() == "cpu" else _ACCELERATOR_BYTES
    return 0 < draws * sum(value.size * value.dtype.itemsize for value in values) <= most // 2


def piece_size(draw_bytes: int, draws: int) -> int:
    """How many of a batch's draws to take at once. It cuts them into pieces of nearly one size."""
    size = max(draw_bytes, 1)
    if target_platform() == "cpu":
        most = min(max(_CACHED_BYTES // size, _FEWEST_DRAWS), _MOST_BYTES // size)
    else:
        most = _ACCELERATOR_BYTES // size
    if most >= draws:
        return draws
    most = max(most - most % 16 if most > 16 else most, 1)
    return next((n for n in range(most, most // 2, -16) if draws % n == 0), most)
