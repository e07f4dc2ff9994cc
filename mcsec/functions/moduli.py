"""Finding |z| and |z|² without the work that cancels in them: a drawn phase, or a square root.

The steps that then have no use are left out, as any others are.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import lax

from mcsec.functions.program import MOVES, SQUARED_MODULUS, Block, Step, Value, mark_needed
from mcsec.numerics.deferred import DEFERRED

_KEEPING_ENTRIES = MOVES | {"unstack", "split", "rev"}


def simplify_moduli(block: Block) -> None:
    """Rewrite a function's steps in place, outside its loops and branches."""
    makers, steps = dict[Value, Step](), list[Step]()
    moduli: dict[Value, Value | None] = {}

    def added(like: Step, name: str, inputs: list[Value], **changes: object) -> list[Value]:
        """Append a step on real numbers, with the shapes and sources of one on complex numbers."""
        outputs = [replace(x, dtype=np.finfo(x.dtype).dtype) for x in like.outputs]
        steps.append(replace(like, name=name, inputs=inputs, outputs=outputs, **changes))  # type: ignore[arg-type]
        return outputs

    def modulus(z: Value) -> Value | None:
        """|z|, if z is entries of real numbers times drawn phases."""
        if z in moduli or not (step := makers.get(z)):
            return moduli.get(z)
        moduli[z] = None
        if step.name in ("conj", "neg"):
            moduli[z] = modulus(step.inputs[0])
        elif step.name in _KEEPING_ENTRIES and (inner := modulus(step.inputs[0])):
            moduli.update(zip(step.outputs, added(step, step.name, [inner]), strict=True))
        elif step.name == "mul":
            for phase, factor in step.inputs, step.inputs[::-1]:
                real = source(factor, "convert_element_type")
                if real and real.shape == z.shape and _is_real_part(real, z) and is_phase(phase):
                    [moduli[z]] = added(step, "abs", [real], params={}, bind=lax.abs)
        return moduli[z]

    def source(value: Value, name: str) -> Value | None:
        step = makers.get(value)
        return step.inputs[0] if step and step.name == name else None

    def is_phase(z: Value) -> bool:
        while (step := makers.get(z)) and step.name in MOVES:
            z = step.inputs[0]
        return bool(step and step.name == DEFERRED and step.params["sampler"].has_unit_modulus)

    for step in block.steps:
        if step.name == "abs" and step.inputs[0].is_complex and (known := modulus(step.inputs[0])):
            step.name, step.inputs, step.params, step.bind = "copy", [known], {}, jnp.copy
        elif _is_square(step) and (z := source(step.inputs[0], "abs")) and z.is_complex:
            step.name, step.inputs, step.params = SQUARED_MODULUS, [z], {}
        steps.append(step)
        makers.update(dict.fromkeys(step.outputs, step))
    block.steps = steps
    mark_needed(block, is_exposed=True)


def _is_square(step: Step) -> bool:
    return step.name == "square" or (step.name == "integer_pow" and step.params["y"] == 2)


def _is_real_part(x: Value, z: Value) -> bool:
    return x.dtype == np.finfo(z.dtype).dtype and x.varies == z.varies
