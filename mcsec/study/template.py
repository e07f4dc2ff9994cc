"""The commented study that `mcsec init` writes."""

import json

from mcsec.study.keys import DEFAULTS, KEYS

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
    "distance_r": 50,
    "distance_e": 80,
    "fading": "mine.py:shadowed",
    "eavesdropper_axis": 1,
    "eavesdropper_antenna_axis": 2,
    "complex_axis": -1,
    "link_draw_axis": -1,
    "relative_error": 0.01,
    "interference_db": 0,
    "metrics": ["rate_r", "rate_e"],
    "distributions": ["rate_e"],
}
_TABLES = {"parameters": "{ spread_db = [2.0, 4.0] }", "links": '{ via_r = "channels.mat:via" }'}


def template() -> str:
    blocks = [_HEADER]
    for name, key in KEYS.items():
        example = _TABLES.get(name) or json.dumps(_EXAMPLES.get(name, DEFAULTS[name]))
        line = f"{name} = {_SET[name]}" if name in _SET else f"# {name} = {example}"
        blocks.append(f"## {key.meaning}: {key.read}.{' Sweeps.' * key.sweeps}\n{line}\n")
    return "\n".join(blocks)
