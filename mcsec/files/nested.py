"""Cell arrays, structs and lists, flattened into plain named arrays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcsec.errors import InputError
from mcsec.files.notation import Index
from mcsec.files.selection import Selection, select
from mcsec.files.stored import Box, Stored, Unusable, Variable, first_few


@dataclass(frozen=True)
class Cells:
    """A cell or struct array. `items` is in C order."""

    shape: tuple[int, ...]
    items: Sequence["Node"]


Node = Variable | Cells | dict[str, "Node"]


@dataclass(frozen=True, kw_only=True)
class Ragged(Unusable):
    """Packets of several shapes, which can be used where an index picks equal pieces."""

    leading: tuple[int, ...]
    packets: Sequence[Variable | None]
    names: Sequence[str]

    def select(self, index: Index, name: str) -> Selection:
        arrays = [packet for packet in self.packets if isinstance(packet, Stored)]
        roomy = (2**62,) * max(len(array.shape) for array in arrays)
        if sum(item not in (None, ...) for item in index) > len(self.leading + roomy):
            raise InputError(f"the index has more axes than {name}, which {self.reason}")
        taken = select(replace(arrays[0], shape=self.leading + roomy), index).positions
        numbers = np.arange(len(self.packets)).reshape(self.leading)
        numbers = numbers[np.ix_(*taken[: len(self.leading)])]
        picked = [self.packets[at] for at in numbers.ravel().tolist()]
        by_shape = {packet.shape: packet for packet in picked if isinstance(packet, Stored)}
        if all(isinstance(packet, Stored) for packet in picked):
            first, *others = (
                select(_stacked(self.leading, self.packets, self.names, like), index)
                for like in by_shape.values()
            )
            if all(other.positions == first.positions for other in others):
                return first
        raise InputError(f"{name} {self.reason}")


def flatten(name: str, node: Node, *, is_matlab: bool = False) -> Iterator[tuple[str, Variable]]:
    """Each array below `node`. A field of a struct array is stacked like a cell array."""
    if node == {}:
        yield name, Unusable("is a struct with no fields.", is_auxiliary=True)
    elif isinstance(node, dict):
        for field, child in node.items():
            yield from flatten(f"{name}.{field}", child, is_matlab=is_matlab)
    elif isinstance(node, Stored):
        yield name, replace(node, is_matrix=is_matlab and len(node.shape) == 2)
    elif not isinstance(node, Cells):
        yield name, node
    elif not node.items:
        yield name, Unusable("is empty. Give at least one channel.")
    else:
        packets = [dict(flatten(name, item, is_matlab=is_matlab)) for item in node.items]
        for key in dict.fromkeys(key for packet in packets for key in packet):
            yield key, stack_packets(node.shape, [packet.get(key) for packet in packets])


def stack_packets(
    shape: tuple[int, ...], packets: Sequence[Variable | None], names: Sequence[str] = ()
) -> Variable:
    """One array whose leading axes pick a packet. Messages use `names` for them, or numbers."""
    arrays = [packet for packet in packets if isinstance(packet, Stored)]
    if not arrays:
        # An index couldn't reach through to ragged packets within these.
        first = next(packet for packet in packets if isinstance(packet, Unusable))
        return Unusable(first.reason, first.is_auxiliary)
    # MATLAB has no 1-D arrays: a row or column of cells is one axis.
    leading = (len(packets),) if len(packets) in shape else shape
    by_shape = defaultdict(list)
    for number, packet in enumerate(packets):
        by_shape[str(packet.shape) if isinstance(packet, Stored) else "no array"].append(number)
    if len(by_shape) == 1:
        return _stacked(leading, packets, names, arrays[0])
    groups = [f"{kind} in {_runs(numbers, names)}" for kind, numbers in by_shape.items()]
    return Ragged(
        f"is ragged: its packets differ in shape, with {first_few(groups, '; ')} (counting from "
        "0). Pick packets of one shape with an index, or save only those.",
        leading=leading,
        packets=packets,
        names=names,
    )


def _stacked(
    leading: tuple[int, ...], packets: Sequence[Variable | None], names: Sequence[str], like: Stored
) -> Stored:
    arrays = {at: packet for at, packet in enumerate(packets) if isinstance(packet, Stored)}
    numbers = np.arange(len(packets)).reshape(leading)

    def fetch(box: Box) -> np.ndarray:
        picked = numbers[box[: len(leading)]]
        pieces = np.stack([arrays[at].read(box[len(leading) :]) for at in picked.ravel().tolist()])
        return pieces.reshape(picked.shape + pieces.shape[1:])

    guesses = [guess for array in arrays.values() for guess in array.guesses]
    if len({(array.dimensions, *array.labels.items()) for array in arrays.values()}) > 1:
        guesses.append("the arrays that were stacked name their axes differently. Check the order.")
    return Stored(
        leading + like.shape,
        fetch,
        like.dimensions and (None,) * len(leading) + like.dimensions,
        origin=names.__getitem__ if names else None,
        doubt=next((array.doubt for array in arrays.values() if array.doubt), None),
        is_complex=any(array.is_complex for array in arrays.values()),
        is_matrix=like.is_matrix,
        labels={len(leading) + axis: labels for axis, labels in like.labels.items()},
        polar=next((array.polar for array in arrays.values() if array.polar), ""),
        guesses=tuple(dict.fromkeys(guesses)),
        notes=like.notes,
    )


def _runs(numbers: list[int], names: Sequence[str]) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    example = f", such as {names[numbers[0]]}" if names else ""
    return f"packet{'s' * (len(numbers) > 1)} {first_few(texts)}{example}"
