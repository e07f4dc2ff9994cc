"""Which key goes along an axis, into colour, line style or panels, and which is held fixed.

By default a figure shows a few cells. What the user named or selected gets more room.
"""

import math

import numpy as np

from mcsec.errors import InputError
from mcsec.plot.labels import is_numeric, settings
from mcsec.plot.view import View
from mcsec.results.families import FURTHER, cdf_dimension, is_outage

# The most that a reader can tell apart, which limits what the user may ask for.
MAX_HUES = 10
MAX_STYLES = 4
MAX_PANELS = 6
MAX_CURVES = 20
# The most that a reader takes in at a glance, which limits a default figure.
_FEW_HUES = 6
_FEW_PANELS = 4
_FEW_CURVES = 10
_FEW_CDFS = 6
_OF_METRICS = ("_mean", "_cdf", "_quantile", "_outage")


def arrange_curves(view: View, earlier: list[View], *, panels: bool) -> None:
    """Arrange a variable against a key, like the `earlier` views on the same axes if possible."""
    _drop_schemes_without(view)
    _follow(view, earlier)
    _choose_axis(view, "x")
    if "style" in view.roles and not view.is_joined:
        raise InputError(f"style needs lines, and {view.roles['x']} along x has none. Use panel.")
    _choose_hue(view)
    if view.is_joined:
        _choose_style(view, _FEW_CURVES, panels)
    if panels:
        _choose_panel(view, by_default="style" in view.roles or not view.is_joined)
    _hold_the_rest(view, earlier)


def arrange_cdfs(view: View, earlier: list[View], *, panels: bool) -> None:
    """Arrange CDFs. If there would be many, hold the key that other figures have along x."""
    _follow(view, earlier)
    free = view.free()
    curves = math.prod(view.data.sizes[name] for name in free) * view.count("hue")
    spare = [name for name in free if is_numeric(view.data[name]) and not view.is_selected(name)]
    if curves > _FEW_CDFS and spare and len(free) + ("hue" in view.roles) > 1:
        _hold(view, max(spare, key=lambda name: axis_merit(view, name)), earlier)
    _choose_hue(view)
    _choose_style(view, _FEW_CDFS, panels)
    if panels:
        _choose_panel(view, by_default=False)
    _hold_the_rest(view, earlier)


def arrange_map(view: View, *, panels: bool) -> None:
    _choose_axis(view, "x")
    _choose_axis(view, "y")
    if panels and "panel" not in view.roles and view.free():
        view.roles["panel"] = _in_order(view)[0]
    if view.count("panel") > MAX_PANELS:
        _thin(view, view.roles["panel"], _FEW_PANELS)
    _hold_the_rest(view, [])


def axis_merit(view: View, name: str) -> tuple[int, ...]:
    """Rank a key for an axis. The longest numeric sweep is best, and power breaks a tie."""
    key = view.data[name]
    if key.size == 1:
        return 0, name == "power_db", name in view.data.dims
    is_sweep = name not in FURTHER or (name == "target_rate" and key.size > MAX_HUES)
    return 1, is_numeric(key), is_sweep, key.size, name == "power_db"


def _drop_schemes_without(view: View) -> None:
    """Leave out the schemes that lack a metric, which would be entries without a curve."""
    if "scheme" in view.values.dims and view.variable.endswith(_OF_METRICS):
        others = [name for name in view.values.dims if name != "scheme"]
        is_lacking = (view.values.isnull() & (view.data.get("draws", 1) > 0)).all(others).values
        if is_lacking.any() and not is_lacking.all():
            view.data = view.data.isel(scheme=~is_lacking)


def _follow(view: View, earlier: list[View]) -> None:
    for role, name in earlier[0].roles.items() if earlier else ():
        fits = view.open_keys() if role == "x" else view.free() if role == "hue" else []
        if role not in view.roles and name in fits:
            view.give(role, name)


def _choose_axis(view: View, role: str) -> None:
    if role not in view.roles:
        if not (names := view.open_keys()):
            raise InputError(f"No key is left for the {role} axis. Select without drop=True.")
        view.give(role, max(names, key=lambda name: axis_merit(view, name)))


def _in_order(view: View) -> list[str]:
    """The free keys, those that most deserve a role first."""

    def merit(name: str) -> tuple[int, ...]:
        key = view.data[name]
        is_sweep = name not in FURTHER
        return name == "scheme", view.is_selected(name), is_sweep, not is_numeric(key), key.size

    return sorted(view.free(), key=merit, reverse=True)


def _choose_hue(view: View) -> None:
    if "hue" not in view.roles and (names := _in_order(view)):
        # Only colour holds more than a few values.
        many = [n for n in names if view.data.sizes[n] > MAX_STYLES and view.is_selected(n)]
        view.roles["hue"] = (many or names)[0]
    if name := view.roles.get("hue"):
        few = max(_FEW_HUES // max(view.request.files - 1, 1), 3)
        is_wanted = name == view.request.hue or view.is_selected(name)
        if view.count("hue") > (MAX_HUES if is_wanted else few):
            _thin(view, name, few if is_numeric(view.data[name]) else MAX_HUES)


def _choose_style(view: View, most: int, panels: bool) -> None:
    hues = view.count("hue")
    for name in [] if "style" in view.roles else _in_order(view):
        size = view.data.sizes[name]
        # Several files need the line styles themselves.
        room = 0 if view.request.files > 1 else (_FEW_HUES if name in FURTHER else most)
        if view.is_selected(name):
            if panels and (size > MAX_STYLES or size * hues > MAX_CURVES):
                continue
        elif size > MAX_STYLES or size * hues > room:
            if name in FURTHER:
                continue
            if view.roles.get("hue") in view.left_out and 3 * size <= room:
                _thin(view, view.roles["hue"], room // size)
            elif is_numeric(view.data[name]) and 3 * hues <= room:
                _thin(view, name, 3)
            else:
                continue
        view.roles["style"] = name
        break
    if "style" in view.roles:
        _thin(view, view.roles["style"], MAX_STYLES)


def _choose_panel(view: View, *, by_default: bool) -> None:
    for name in [] if "panel" in view.roles else _in_order(view):
        if not view.is_selected(name):
            if not by_default or name in FURTHER or view.data.sizes[name] > _FEW_PANELS:
                continue
            filled = np.flatnonzero(_points(view, name))
            if len(filled) < 2:
                continue
            _drop_empty(view, name, filled)
        view.roles["panel"] = name
        break
    if view.count("panel") > MAX_PANELS:
        _thin(view, view.roles["panel"], _FEW_PANELS)


def _drop_empty(view: View, name: str, filled: np.ndarray) -> None:
    if empty := [text for k, text in enumerate(settings(view.data[name])) if k not in filled]:
        lack = "no outage seen" if is_outage(view.variable) else "nothing to draw"
        view.notes.append(f"{lack} at {', '.join(empty)}")
        view.data = view.data.isel({name: filled})


def _points(view: View, name: str) -> np.ndarray:
    """Count the points that would be visible at each value of a key."""
    values = view.values.transpose(name, ...).values
    seen = np.isfinite(values) & (values != 0)
    if view.roles.get("x") == cdf_dimension(view.variable):
        seen = (view.values.transpose(name, ..., view.roles["x"]).values < 1).any(axis=-1)
    return seen.reshape(len(values), -1).sum(axis=1)


def _hold_the_rest(view: View, earlier: list[View]) -> None:
    for name in view.free():
        _hold(view, name, earlier)
    spare = [name for name in view.values.dims if name not in view.roles.values()]
    view.data = view.data.squeeze(spare)


def _hold(view: View, name: str, earlier: list[View]) -> None:
    """Fix a key at the value that the axes show already, or the most central with enough to see."""
    key, points = view.data[name], _points(view, name)
    usual = (key.size - 1) // 2 if is_numeric(key) else int(np.argmax(key.values == "robust"))
    shown = earlier[0].data.coords.get(name) if earlier else None
    if shown is not None and not shown.ndim and shown.item() in key.values.tolist():
        index = key.values.tolist().index(shown.item())
    else:
        enough = np.flatnonzero(3 * points >= points.max())
        index = enough[np.abs(enough - usual).argmin()]
    view.left_out[name] = key.size
    view.data = view.data.isel({name: index})


def _thin(view: View, name: str, most: int) -> None:
    """Keep at most so many of a key's values, or a few less if those can be evenly spaced."""
    if (size := view.data.sizes[name]) > most:
        even = [n for n in range(most, max(most - 3, 2), -1) if (size - 1) % (n - 1) == 0]
        places = np.linspace(0, size - 1, even[0] if even else most).round().astype(int)
        view.left_out.setdefault(name, size)
        view.data = view.data.isel({name: places})
