"""The optimal beam against several eavesdroppers, with a proof of each answer.

Call `reduce` once for a batch of draws, `set_up` once for a sweep over power, and `solve` for each
power. Draws are on the last axis, and a draw's digits depend on no other draw.

Read `problem`, `certificate` and `solving` first, and then the methods: `newton` and `interior`.
`algebra` has their linear algebra, and `scheduling` their group sizes, step counts and costs.
"""

from mcsec.solver.conic.certificate import Certificate
from mcsec.solver.conic.problem import Problem, Reduced, reduce, set_up
from mcsec.solver.conic.scheduling import batch_size, nanoseconds, padded_count
from mcsec.solver.conic.solving import beam, duals, solve

__all__ = [
    "Certificate",
    "Problem",
    "Reduced",
    "batch_size",
    "beam",
    "duals",
    "nanoseconds",
    "padded_count",
    "reduce",
    "set_up",
    "solve",
]
