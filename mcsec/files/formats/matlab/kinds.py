"""The kinds of variable that MATLAB and Octave have, whichever format holds them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from mcsec.files.nested import Cells, Node, flatten
from mcsec.files.stored import Catalog, Unusable, not_numbers

SPARSE = Unusable("is a sparse matrix. Save full(...) of it.")
LOGICAL = not_numbers("true/false values")
TEXT = not_numbers("text")

# Objects that can't hold channels, so they are no rival to the matrix saved beside them.
_NEVER_CHANNELS = {"string", "datetime", "duration", "categorical", "function_handle", "range"}
_OCTAVE_NUMBER = re.compile(r"(?:float )?(?:complex |u?int\d+ )?(?:scalar|(?:diagonal )?matrix)")


def other_object(kind: str = "") -> Unusable:
    what = f"of class {kind}" if kind else "such as a table or string"
    way = "table2array(...) of it" if kind.endswith("table") else "its numbers as a plain array"
    return Unusable(f"is a MATLAB object, {what}. Save {way}.", kind in _NEVER_CHANNELS)


def is_octave_number(kind: str) -> bool:
    return bool(_OCTAVE_NUMBER.fullmatch(kind))


def octave_other(kind: str) -> Unusable:
    for word, variable in {"sparse": SPARSE, "bool": LOGICAL, "string": TEXT}.items():
        if word in kind:
            return variable
    return other_object(kind.removeprefix("double_").replace(" ", "_"))


def cells_by_column(shape: tuple[int, ...], items: Sequence[Node]) -> Cells:
    order = np.arange(len(items)).reshape(shape, order="F").ravel().tolist()
    return Cells(shape, [items[at] for at in order])


def catalog(nodes: Iterable[tuple[str, Node]]) -> Catalog:
    return {
        key: variable
        for name, node in nodes
        for key, variable in flatten(name, node, is_matlab=True)
    }
