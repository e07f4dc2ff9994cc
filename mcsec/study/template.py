"""The commented study that `mcsec init` writes."""

import json

from mcsec.study.keys import KEYS, Study

_HEADER = """\
# An mcsec study. Run it with `mcsec run` and this file's name.
# A key that sweeps takes one value, a list, or a range whose stop is included.
# Lines that are commented out show the default, or an example where there is none.
"""
_SET = {"antennas": "[2, 4, 8]", "power_db": "{ start = -10, stop = 30, step = 5 }"}
_EXAMPLES = {
    "eps": 0.1,
    "channels_r": "channels.mat:h_r",
    "channels_e": "channels.mat:h_e",
    "relative_error": 0.01,
}


def template() -> str:
    blocks = [_HEADER]
    for name, key in KEYS.items():
        example = json.dumps(_EXAMPLES.get(name, Study.model_fields[name].default))
        line = f"{name} = {_SET[name]}" if name in _SET else f"# {name} = {example}"
        blocks.append(f"## {key.meaning}: {key.read}.{' Sweeps.' * key.sweeps}\n{line}\n")
    return "\n".join(blocks)
