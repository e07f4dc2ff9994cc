"""When an integer parameter can be traced like a float, so that a sweep over it compiles once.

A function that needs the integer itself, for a shape, an index or an `if`, fails to trace that way.
These are the cases in which it would trace, and might compute something else.
"""

from collections.abc import Collection

from mcsec.functions.contents import Contents
from mcsec.functions.program import Block, Step, Value

# Code with one of these can tell a traced number from an integer without failing.
_INSPECTING = frozenset(
    """isinstance isscalar issubdtype type __class__ hasattr getattr str repr format suppress
    singledispatch result_type""".split()  # noqa: SIM905
)
_INSPECTING_STEPS = ("CHECK_EXC", "PUSH_EXC", "FORMAT_", "MATCH_", "CONVERT_VALUE")
_EXACT = frozenset({"convert_element_type", "broadcast_in_dim", "reshape", "squeeze"})
# After one of these, a last digit that XLA rounds otherwise than Python would changes everything.
_JUMPS = frozenset({"floor", "ceil", "round", "sign", "eq", "ne", "lt", "le", "gt", "ge"})


def may_inspect(contents: Contents) -> bool:
    return bool(_INSPECTING & contents.names) or any(
        name.startswith(_INSPECTING_STEPS) for name in contents.instructions
    )


def act_as_floats(block: Block, names: Collection[str]) -> bool:
    """Whether a program traced with these parameters as floats computes what integers would."""
    rounded: set[Value] = set()
    for step in block.walk():
        reached = [x for x in step.inputs if not x.sources.isdisjoint(names)]
        if not reached:
            continue
        is_rounded = not rounded.isdisjoint(reached)
        if is_rounded or step.name not in _EXACT:
            rounded.update(step.outputs, *(inner.inputs for inner in step.blocks))
        if _differs(step, is_rounded) and (step.call.library_call or step.call).entry_into_jax():
            return False
    return True


def _differs(step: Step, is_rounded: bool) -> bool:
    if step.name in ("random_fold_in", "random_seed"):  # The check of keys must know the number.
        return True
    if step.name == "rem":  # It needs every digit of a large product. A drawn angle has no such.
        return not step.inputs[0].varies
    if step.name == "pow":  # A complex power would go by a logarithm, and not by products.
        return step.outputs[0].is_complex
    if step.varies or step.outputs[0].is_key:
        return False
    if step.name in ("or", "not"):  # JAX's forms of True + True and ~True.
        return step.call.library_call is None
    to_integer = step.name == "convert_element_type" and step.outputs[0].dtype.kind in "iu"
    return is_rounded and (to_integer or step.name in _JUMPS)
