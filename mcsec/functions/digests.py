"""A digest of all that a program computes, by which a compiled program is known again."""

import hashlib
from collections.abc import Collection
from enum import Enum
from typing import Any, NamedTuple

import jax
import numpy as np

from mcsec.functions.program import Block, Step, Value, inner_program, jax_primitives

_PLAIN = (type(None), bool, int, float, complex, str, Enum, np.dtype, np.generic)
# What these parameters do shows elsewhere: in a step's jaxpr or blocks, or in the type of its keys.
_REPEATED = frozenset({"call", "computation", "in_tree", "out_tree", "impl"})
_JAX_KEYS = ("key<fry>", "key<rbg>", "key<urbg>")


class Digest(NamedTuple):
    """A program that isn't `complete` holds something opaque, which counts by its type alone."""

    text: str
    is_complete: bool


def digest_of(program: Block, watched: Collection[Step], more: object) -> Digest:
    """Digest a program, and `more` plain values. The result is the same in every process."""
    words, numbers, opaque = list[bytes](), dict[Value, int](), list[object]()

    def of_step(step: Step) -> object:
        if step.name not in jax_primitives():
            opaque.append(step)
        params = [(name, x) for name, x in step.params.items() if name not in _REPEATED]
        # mcsec's own rules for `vmap` only run the step's block on more draws.
        params = [x for x in params if not (x[0] == "rule" and _is_ours(x[1]))]
        return step.name, step.inputs, step.outputs, params, step.blocks, step in watched

    def add(item: Any) -> None:
        if isinstance(item, _PLAIN):
            words.append(repr(item).encode())
        elif isinstance(item, list | tuple):
            words.append(b"(%d" % len(item))
            for part in item:
                add(part)
        elif isinstance(item, Value) and item in numbers:
            words.append(b"#%d" % numbers[item])
        elif isinstance(item, Value):
            numbers[item] = len(numbers)
            words.append(f"{item.dtype}{item.shape}".encode())
            add(item.constant)
            if item.is_key and str(item.dtype) not in _JAX_KEYS:
                opaque.append(item)
        elif isinstance(item, Step):
            add(of_step(item))
        elif isinstance(item, Block):
            add((item.inputs, [step for step in item.steps if step.is_live], item.outputs))
        elif isinstance(item, np.ndarray | jax.Array):
            words.append(f"{item.dtype}{item.shape}".encode() + np.asarray(item).tobytes())
        elif isinstance(item, jax.sharding.NamedSharding) and item.mesh.empty:
            words.append(b"anywhere")
        elif inner := inner_program(item):
            add(inner)
        else:
            words.append(type(item).__name__.encode())
            opaque.append(item)

    add((program, more))
    return Digest(hashlib.sha256(b";".join(words)).hexdigest(), not opaque)


def _is_ours(rule: object) -> bool:
    return getattr(rule, "__module__", "").startswith("mcsec.")
