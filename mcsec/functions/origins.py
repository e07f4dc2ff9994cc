"""Finding the operation that made a draw's result NaN or infinite, from all that draw's values."""

from collections.abc import Mapping

import numpy as np

from mcsec.functions.program import Block, Step, Value

_GUARD = "Guard it with jnp.where."
_SINGULAR = "Its matrix is probably singular."
_NEGATIVE = "Its argument is negative, perhaps only by rounding. Guard it with jnp.maximum."
_INDEFINITE = "Its matrix must be positive definite. For a singular one, take a root from eigh."
# By the name of the operation, or of mcsec's own function.
ADVICE = {
    "Cholesky factorisation": _INDEFINITE,
    "division": f"Its divisor is 0, or both sides are infinite. {_GUARD}",
    "square root": _NEGATIVE,
    "logarithm": f"Its argument is 0 or negative. {_GUARD}",
    **dict.fromkeys(("solve", "inv"), _SINGULAR),
    "least_power": f"It is infinite where no power reaches the rate. {_GUARD}",
}
_NAMES = {
    **dict.fromkeys(("div", "true_divide", "integer_pow"), "division"),
    **{"add": "addition", "sub": "subtraction", "mul": "multiplication", "pow": "power"},
    **dict.fromkeys(("log", "log2", "log10"), "logarithm"),
    "cholesky": "Cholesky factorisation",
    "sqrt": "square root",
    **dict.fromkeys(("scan", "while"), "loop"),
    **dict.fromkeys(("broadcast_in_dim", "convert_element_type"), "constant"),
}


def origin(block: Block, values: Mapping[Value, np.ndarray]) -> tuple[Step, str] | None:
    """Follow a bad result back to the step that first gave one, and say whether that is a NaN."""
    makers = {value: step for step in block.steps for value in step.outputs}
    for is_bad, word in (np.isnan, "NaN"), (np.isinf, "infinite value"):
        step, suspects = None, block.outputs
        while bad := [x for x in suspects if x in makers and is_bad(values.get(x, 0)).any()]:
            step = makers[bad[0]]
            suspects = step.inputs
            if step.name == "select_n":  # What a `where` discards is not to blame.
                is_there = is_bad(values[bad[0]])
                chosen = np.broadcast_to(values[step.inputs[0]], is_there.shape)[is_there]
                suspects = [step.inputs[1 + int(k)] for k in np.unique(chosen)]
        if step:
            return step, word
    return None


def describe(step: Step, word: str) -> str:
    """Name the operation, the user's line and the likely cause, in whole sentences."""
    ours, outer = step.call.our_function, step.call.library_call
    name = ours or (outer.name if outer else step.name).lstrip("_")
    name = _NAMES.get(name, name)
    if name == "division" and step.name == "integer_pow" and step.params["y"] > 0:
        name = "power"
    place = f" ({step.call.place})" if step.call.place else ""
    advice = ADVICE.get(name, "Check its arguments on that draw." if ours else _GUARD)
    owner = "mcsec's" if ours else "the"
    return f"The first {word} came from {owner} {name}{place}. {advice}"


def describe_gap(step: Step, gap: np.ndarray | None) -> str:
    """The rest of a sentence on a function, not a scheme, that got an unproved answer."""
    size = "" if gap is None else f": its bounds are {gap.max():.2g} bit/s/Hz apart"
    return (
        f"got an answer that {step.call.our_function or 'a solver'} couldn't prove{size}. Call it "
        "in a scheme, where such draws count in unproved_draws, and return the result as an entry."
    )
