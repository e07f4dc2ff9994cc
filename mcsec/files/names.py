"""What the name of a column, a file or a variable says about its numbers.

A name is split into words and numbers, so `Re(hr_2)`, `hrReal2` and `hr2_re` all mean the real part
of antenna 2 of hr. The words tell real from imaginary parts, magnitudes and phases from both, and
an index of the rows from a channel.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

_REAL = {"re", "real"}
_IMAGINARY = {"im", "imag", "imaginary"}
_MAGNITUDE = {"abs", "mag", "magn", "magnitude", "modulus", "amp", "ampl", "amplitude", "db"}
_PHASE = {"phase", "arg", "angle"}
_PHASE_BESIDE_MAGNITUDE = {
    *("pha", "ph", "phs", "ang", "phi", "theta", "φ", "ϕ", "θ"),
    *("deg", "degree", "degrees", "rad", "radian", "radians"),
}
_INDEX = {
    *("index", "idx", "id", "unnamed", "row", "n", "no", "nr", "num", "number", "k", "t"),
    *("draw", "sample", "packet", "frame", "snapshot", "trial", "realization", "realisation"),
    *("time", "timestamp", "date", "subcarrier", "freq", "frequency", "label"),
}
# A column with one of these words is a variable of its own, and not one more antenna.
_QUANTITIES = {"h", "hr", "he", "bob", "eve", "csi", "snr", "rssi", "power", "noise", "distance"}
DEFAULT_FAMILY = "h"
FROM_POLAR = (
    'Convert them to complex numbers: np.save("h.npy", magnitude * np.exp(1j * phase)), after '
    "np.deg2rad(phase) if that is in degrees, and 10 ** (magnitude / 20) if that is in dB."
)


class Name(NamedTuple):
    """A parsed name. `Re(hr_2)` has the words ("hr", "2") and the part "real"."""

    text: str
    words: tuple[str, ...]
    part: Literal["real", "imag"] | None

    @property
    def family(self) -> str:
        """The name without its numbers and part, which the antennas of one variable share."""
        return "_".join(word for word in self.words if not word.isdigit()) or DEFAULT_FAMILY

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(int(word) for word in self.words if word.isdecimal())

    @property
    def is_numbered(self) -> bool:
        return bool(self.numbers)

    @property
    def names_a_family(self) -> bool:
        """Whether the name is a variable's, as hr0 and snr are, and not an antenna's like left."""
        return self.is_numbered or bool(_QUANTITIES.intersection(self.words))

    @property
    def is_polar(self) -> bool:
        return bool((_MAGNITUDE | _PHASE).intersection(self.words))

    @property
    def is_index(self) -> bool:
        """Whether the name is one that a column which counts or times the rows might have."""
        if self.part or (self.is_numbered and self.words[0] != "unnamed"):
            return False
        return self.words[0] in _INDEX if self.words else self.text in ("", "#")


def parse_names(texts: list[str]) -> list[Name]:
    """Parse the names of one header together, since what one means can depend on the others."""
    worded = [_words(text) for text in texts]
    used = {word for words in worded for word in words}
    real, imaginary = _REAL, _IMAGINARY
    if not (used & real and used & imaginary):
        # Single letters mark parts only when both are there: h_r alone is the receiver.
        if {"i", "q"} <= used:
            real, imaginary = {"i"}, {"q"}
        elif {"r", "i"} <= used and ["i"] not in worded[:1]:
            real, imaginary = {"r"}, {"i"}
    names = []
    for text, words in zip(texts, worded, strict=True):
        rest = tuple(word for word in words if word not in real | imaginary | {"part"})
        if real.intersection(words):
            names.append(Name(text, rest, "real"))
        else:
            names.append(Name(text, rest, "imag" if imaginary.intersection(words) else None))
    return names


def polar_names(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the names that speak of a magnitude, and those that speak of a phase."""
    words = {text: _words(re.sub("dB|_d_b", " db", text)) for text in texts}
    magnitudes = [text for text in words if _MAGNITUDE.intersection(words[text])]
    of_phase = _PHASE | _PHASE_BESIDE_MAGNITUDE if magnitudes else _PHASE
    return magnitudes, [text for text in words if of_phase.intersection(words[text])]


def are_polar(labels: Iterable[str]) -> bool:
    """Whether some labels name a magnitude, and all the others a phase."""
    texts = set(labels)
    magnitudes, phases = map(set, polar_names(texts))
    return bool(magnitudes and phases) and phases == texts - magnitudes


def find_parts(labels: Sequence[str]) -> tuple[list[int], list[int]] | None:
    """Return where the real and the imaginary parts are, if every label names one of them."""
    _, *names = parse_names(["", *labels])  # A first name "i" would be taken for an index.
    if {name.part for name in names} != {"real", "imag"}:
        return None
    ordered = sorted(enumerate(names), key=lambda item: item[1].numbers)
    real, imag = ([at for at, name in ordered if name.part == part] for part in ("real", "imag"))
    return real, imag


def labels_of_parts(axes: Iterable[Iterable[object]]) -> dict[int, tuple[str, ...]]:
    """Return the labels of each axis whose labels name the two parts of complex numbers."""
    texts = (tuple(label for label in labels if isinstance(label, str)) for labels in axes)
    return {
        axis: labels for axis, labels in enumerate(texts) if find_parts(labels) or are_polar(labels)
    }


def describes_channels(names: list[Name]) -> bool:
    """Whether these are surely the names of columns, and not a sentence with as many words."""
    numbered = Counter(name.family for name in names if name.is_numbered)
    has_parts = {"real", "imag"} <= {name.part for name in names}
    return has_parts or max(numbered.values(), default=0) > 1


def _words(text: str) -> list[str]:
    text = re.sub(r"^\|(.+)\|", r"abs \1", text).replace("∠", "angle ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", text.lower())
