"""Compiling for the device at hand."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Plain minimum and maximum instructions. No kernel relies on their passing a NaN on.
    "xla_cpu_enable_fast_min_max": True,
    # Sums over one batch are too short to hand to a threaded library.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": ",".join(
        [
            "cse_barrier_expander",  # It would drop the hints of `barrier`.
            "tree_reduction_rewriter",  # It makes sums scalar.
            # It compiles a loop over a few scalars as one function, and aborts at a `barrier`.
            "small-while-loop-hoisting",
            # It splits a loop among threads, for more than the loop costs. Each core has a task.
            "cpu-parallel-task-assigner",
        ]
    ),
}


def batch_size(platform: str) -> int:
    """Draws handled at once. They fit a core's cache, or give an accelerator's threads all work."""
    # Arrays of 2048 would all start on the same cache sets, and evict each other.
    return 2112 if platform == "cpu" else 1 << 19


def jit_for(
    platform: str, function: Callable[..., Any], *, many_loops: bool = False
) -> Callable[..., Any]:
    """`jax.jit`, with the options that suit `platform`.

    A program of `many_loops`, all short, compiles in half the time by XLA's older code generator,
    whose long loops are slower.
    """
    if platform != "cpu":
        return jax.jit(function)
    older = {"xla_cpu_use_fusion_emitters": False} if many_loops else {}
    return jax.jit(function, compiler_options=dict(_known(*(_CPU_OPTIONS | older).items())))


@cache
def _known(*options: tuple[str, Any]) -> tuple[tuple[str, Any], ...]:
    """Those of the options that this version of XLA has."""
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return tuple(one for one in options if len(options) > 1 and _known(one))
    return options
