"""The optimal beam against several eavesdroppers, with a proof of each answer.

Call `reduce` once for a batch of draws, `set_up` once for a sweep over power, and `solve` for each
power. Draws are on the last axis, and a draw's digits depend on no other draw.

Read `problem`, `certificate` and `solving` first. The methods are `newton` for spherical errors,
`central_path` for ellipsoids and limits, and `interior` for the draws that those leave open.
`algebra` has their linear algebra, and `scheduling` their group sizes, step counts and costs.
"""

from mcsec.solver.conic.certificate import Certificate, forgiven
from mcsec.solver.conic.problem import Limits, Problem, Reduced, Shapes, reduce, set_up
from mcsec.solver.conic.scheduling import Extras, batch_size, nanoseconds, padded_count
from mcsec.solver.conic.solving import Duals, all_duals, beam, duals, solve

__all__ = [
    "Certificate",
    "Duals",
    "Extras",
    "Limits",
    "Problem",
    "Reduced",
    "Shapes",
    "all_duals",
    "batch_size",
    "beam",
    "duals",
    "forgiven",
    "nanoseconds",
    "padded_count",
    "reduce",
    "set_up",
    "solve",
]
