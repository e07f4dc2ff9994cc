"""Compiling for the device at hand, with the options of XLA that suit batches of draws."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax

Option = bool | int | str
Function = TypeVar("Function", bound=Callable[..., object])

# Whether XLA still has the code generator that `jit_for` uses for programs of many loops.
HAS_OLDER_GENERATOR = jax.__version_info__ < (0, 11)
_GPU_BATCH = 1 << 19

_CPU_OPTIONS: dict[str, Option] = {
    "xla_cpu_prefer_vector_width": 512,
    # Plain minimum and maximum instructions. No kernel relies on their passing a NaN on.
    "xla_cpu_enable_fast_min_max": True,
    # Sums over one batch are too short to hand to a threaded library.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": ",".join(
        [
            "cse_barrier_expander",  # It would drop the hints of `barrier`.
            "tree_reduction_rewriter",  # It makes sums scalar.
            # It compiles a loop as one function. That aborts at a `barrier`, or on JAX 0.12 takes
            # the conic solver twice the time.
            "small-while-loop-hoisting",
            # It splits a loop among threads, for more than the loop costs. Each core has a task.
            "cpu-parallel-task-assigner",
        ]
    ),
}
_MANY_LOOPS_OPTIONS: dict[str, Option] = {
    "xla_cpu_use_fusion_emitters": False,
    # Each part of a split program costs time, and only as many compile at once as there are cores.
    "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32),
}

# JAX keeps a trace for each value of this, so one platform's forms never reach another's program.
_TARGET = jax.make_user_context(None)


def targeting(platform: str) -> AbstractContextManager[object]:
    """Within this context, and in this thread, array code takes the forms that suit `platform`."""
    return _TARGET(platform)


def target_platform() -> str:
    """Return the platform whose program is being traced: "cpu", "gpu" or "tpu".

    In a study that is the platform of the run's devices, which may not be JAX's default. Outside
    one it is that of the device on which JAX would put a new array.
    """
    chosen = _TARGET.value or jax.default_device.value or jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def batch_size(platform: str) -> int:
    """Return the draws to handle at once: they fit a core's cache, or occupy an accelerator."""
    # Arrays of 2048 would all start on the same cache sets, and evict each other.
    return 2112 if platform == "cpu" else _GPU_BATCH


def jit_for(platform: str, function: Function, *, many_loops: bool = False) -> Function:
    """Return `jax.jit(function)`, with the forms and the options that suit `platform`."""

    @wraps(function)
    def targeted(*arguments: Any, **named: Any) -> object:
        with targeting(_TARGET.value or platform):
            return function(*arguments, **named)

    options = options_for(platform, many_loops)
    return cast(Function, jax.jit(targeted, compiler_options=options or None))


def options_for(platform: str, many_loops: bool) -> dict[str, Option]:
    """Return the compiler's options. Those of a CPU must not reach another platform.

    A program of `many_loops`, all short, compiles in half the time by XLA's older code generator,
    whose long loops are slower. JAX 0.12 no longer has that generator.
    """
    return dict(known(*cpu_options(many_loops).items())) if platform == "cpu" else {}


def cpu_options(many_loops: bool) -> dict[str, Option]:
    """Return the options that we would like on a CPU."""
    return _CPU_OPTIONS | (_MANY_LOOPS_OPTIONS if many_loops else {})


@cache
def known(*options: tuple[str, Option]) -> tuple[tuple[str, Option], ...]:
    """Keep the options that this version of XLA has, so that a later JAX still runs.

    The tests fail if one that matters is gone.
    """
    if not options:
        return ()
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return tuple(one for one in options if len(options) > 1 and known(one))
    return options
