"""Keys that can't stand together, or without each other."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from mcsec.errors import InputError
from mcsec.functions.loading import name_of
from mcsec.schemes import entry_for
from mcsec.study.keys import DEFAULTS, KEYS
from mcsec.study.labels import LABELS

# A function's own arguments, the result file's dimensions and parts, and a cell's extra keys.
_RESERVED = {"key", "power", "cell", "target", "entry", "tally", "pages", "any_several"}
_RESERVED |= {
    f"{name}_{part}" for name in ("h_r", "h_e", "beamformer") for part in ("real", "imag")
}


def listed(value: Any) -> tuple[Any, ...]:
    """A key's values, swept or not."""
    return tuple(value) if isinstance(value, tuple | list) else (value,)


def check_combination(given: Mapping[str, Any]) -> None:
    for pair in ("channels_r", "channels_e"), ("distance_r", "distance_e"):
        if len(given.keys() & pair) == 1:
            raise InputError(f"Give both {' and '.join(pair)}, or neither.")
    _check_source(given)
    _check_names(given)
    if given.get("estimator") == "rare" and (reason := why_not_rare(given)):
        raise InputError(f'estimator = "rare" {reason}. Use estimator = "count".')


def _check_source(given: Mapping[str, Any]) -> None:
    for name in given:
        if "channels_r" in given and (KEYS[name].needs == "fading" or name == "fading"):
            raise InputError(
                f"{name} belongs to a fading model, which channels_r and channels_e replace. "
                "Remove it, or them."
            )
        if "fading" in given and KEYS[name].needs == "fading":
            raise InputError(
                f"{name} belongs to the built-in fading model, which your fading function "
                "replaces. Remove it, or pass its value under another name in parameters."
            )


def _check_names(given: Mapping[str, Any]) -> None:
    for name, count in Counter(map(name_of, listed(given.get("scheme", ())))).items():
        if count > 1:
            raise InputError(
                f"scheme has {name} twice, and results tell schemes by name. Give each function "
                "its own name with def, or sweep one function over parameters."
            )
    for name in given.get("parameters", ()):
        if name in KEYS:
            raise InputError(
                f"parameters has {name}, which is a study key. Rename the parameter, or if the key "
                "is meant, move it out of parameters: in TOML, above the line [parameters]."
            )
        if name in LABELS or name in _RESERVED:
            raise InputError(f"parameters has {name}, a name that mcsec uses itself. Rename it.")


def why_not_rare(given: Mapping[str, Any]) -> str | None:
    """The rare estimator tilts a Gaussian law, for a rate that three lengths decide."""
    keys = DEFAULTS | dict(given)
    uncovered = [each for each in listed(keys["scheme"]) if not entry_for(each).weighable]
    if "channels_r" in given:
        return "draws from a known fading law, and channels_r and channels_e have none"
    if "fading" in given:
        return "draws from a known fading law, and it can't see that of your fading function"
    if max(*listed(keys["eavesdroppers"]), *listed(keys["eavesdropper_antennas"])) > 1:
        return (
            "covers one eavesdropper with one antenna, whose channels reduce to three lengths. "
            "Several eavesdroppers, or eavesdropper_antennas above 1, need whole vectors"
        )
    if uncovered:
        return (
            "relies on how a built-in beam's rate grows with the channels' three lengths, which it "
            f"can't know of the scheme {name_of(uncovered[0])}"
        )
    if "actual" in listed(keys["judged"]):
        return 'weights the channels alone, and judged = "actual" draws errors too'
    return None
