"""`Study`: the keys that a user set, checked one by one and against each other."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import (
    ConfigDict,
    PrivateAttr,
    ValidationError,
    field_serializer,
    field_validator,
    model_serializer,
)

from mcsec.errors import InputError
from mcsec.schemes import entry_for
from mcsec.study.combinations import check_combination
from mcsec.study.functions import is_table, labelled, stored_form
from mcsec.study.hints import key_suggestion
from mcsec.study.keys import KEYS, Keys
from mcsec.study.values import listed

# What a stored study says in place of channels that were given as an array.
ARRAY = "<array>"
FUNCTION_KEYS = ("scheme", "fading", "metrics")
CHANNEL_KEYS = ("channels_r", "channels_e")
# The keys that say how to read the user's channels.
LAYOUT_KEYS = (
    "antenna_axis",
    "complex_axis",
    "complex_layout",
    "eavesdropper_axis",
    "eavesdropper_antenna_axis",
    "link_draw_axis",
)
_TABLE_KEYS = ("parameters", "links", "link_draw_axis")
# With own channels, the data decide these unless they are set.
_FROM_THE_DATA = ("antennas", "draws", "antenna_axis")


class Study(Keys):
    """What to compute: the keys of a study, checked when it is made.

    A list, or a {start, stop, step} range, under a key that sweeps becomes a dimension of the
    results. A study can't be changed, but `study.replace(**keys)` gives a changed copy.

    Parameters
    ----------
    **keys
        Any of the keys in docs/study.md. An unknown key or a bad value raises `InputError`.

    Examples
    --------
    >>> import mcsec
    >>> study = mcsec.Study(antennas=[2, 4], eps=0.1, draws=10**7)
    >>> study.replace(power_db=10).sweeps()
    {'antennas': (2, 4)}
    """

    model_config = ConfigDict(frozen=True, extra="forbid")
    _order: tuple[str, ...] = PrivateAttr()

    def __init__(self, /, **keys: Any) -> None:
        for name in keys:
            if name not in KEYS:
                advice = key_suggestion(name, KEYS) or f"The keys are: {', '.join(KEYS)}."
                raise InputError(f"Unknown study key {name!r}. {advice}".strip())
        keys = {name: value for name, value in keys.items() if value is not None}
        for name in ("metrics", "distributions"):
            if isinstance(keys.get(name), list | tuple) and not keys[name]:
                del keys[name]
        try:
            super().__init__(**keys)
        except ValidationError as error:
            first = error.errors()[0]
            cause = str(first.get("ctx", {}).get("error", first["msg"])).strip()
            raise InputError(
                f"{first['loc'][0]} {cause}{'' if cause[-1] in '.?' else '.'}"
            ) from None
        if self.eps is not None:
            both = {"eps_r", "eps_e"}
            repeats = both <= keys.keys() and self.eps_r == self.eps_e == self.eps
            if both & keys.keys() and not repeats:
                raise InputError("eps sets both eps_r and eps_e. Give either eps, or those.")
            keys = {name: value for name, value in keys.items() if name not in both}
            self.__dict__.update(dict.fromkeys(both, self.eps))
        self._order = tuple(keys)
        check_combination(self.given())

    @field_validator("*", mode="plain")
    @classmethod
    def _read(cls, value: Any, info: Any) -> Any:
        return KEYS[info.field_name].read(value)

    @field_serializer("*", mode="plain")
    def _write(self, value: Any, info: Any) -> Any:
        return as_json(info.field_name, value) if info.mode_is_json() else value

    @model_serializer(mode="wrap")
    def _dump(self, write: Any, info: Any) -> dict[str, Any]:
        written = write(self)
        return {
            name: None if value is None else written[name]
            for name, value in self._all_keys().items()
            if name in written and not (value is None and info.exclude_none)
        }

    def _all_keys(self) -> dict[str, Any]:
        """List every key, so as to make this study again, with None where a default would not."""
        settings = self.settings()
        is_open = _FROM_THE_DATA if self.has_own_channels else ()

        def value(name: str) -> Any:
            is_harmless = KEYS[name].needs in ("", "channels", "gaussian")
            is_set = name in self._order or (
                name not in is_open and (name in settings or is_harmless)
            )
            return getattr(self, name) if is_set else None

        return {name: value(name) for name in dict.fromkeys((*self._order, *KEYS))}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Study):
            return NotImplemented
        ours, theirs = self._all_keys(), other._all_keys()
        one, two = (
            {**{key: keys.pop(key) for key in CHANNEL_KEYS}, **(keys.pop("links") or {})}
            for keys in (ours, theirs)
        )
        same_arrays = one.keys() == two.keys() and all(np.array_equal(one[x], two[x]) for x in one)
        return same_arrays and ours == theirs and list(self.sweeps()) == list(other.sweeps())

    def __hash__(self) -> int:
        return hash((self.seed, self.antennas, self.power_db, self.eps_r, self.eps_e))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy the study, checking the changed keys, as pydantic's own method would not."""
        return super().model_copy(deep=deep).replace(**update or {})

    @property
    def has_own_channels(self) -> bool:
        """Whether the draws are the user's own arrays: channels, links or both."""
        return self.channels_r is not None or self.links is not None

    def given(self) -> dict[str, Any]:
        """The keys that were set, in their order."""
        return {name: getattr(self, name) for name in self._order}

    def replace(self, **keys: Any) -> Self:
        """Return this study with some keys changed."""
        return type(self)(**with_changes(self.given(), keys))

    def settings(self) -> dict[str, Any]:
        """Every key that applies: first those given, in their order, then the defaults."""
        own_keys = {
            key for x in labelled(self.scheme).values() for key in entry_for(x.function).own_keys
        }

        def applies(name: str) -> bool:
            if name in ("antennas", "antenna_axis") and self.links and self.channels_r is None:
                return name in self._order  # Links alone have no antennas that we know of.
            return {
                "": self.eps is None or name not in ("eps_r", "eps_e"),
                "fading": not self.has_own_channels and self.fading is None,
                "channels": self.has_own_channels,
                "gaussian": "gaussian" in listed(self.uncertainty),
                "given": name in self._order,
                "scheme": name in self._order or name in own_keys,
                "primary": name in self._order
                or ("primary_users" in self._order and name not in (self.parameters or ())),
                "distances": name in self._order or self.distance_r is not None,
            }[KEYS[name].needs]

        return {
            name: getattr(self, name)
            for name in dict.fromkeys((*self._order, *KEYS))
            if applies(name) and getattr(self, name) is not None
        }

    def sweeps(self) -> dict[str, tuple[Any, ...]]:
        """The swept keys and parameters with their values, in the order given."""
        axes = coordinates(self.settings())
        return {name: value for name, value in axes.items() if isinstance(value, tuple)}


def coordinates(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keys that can sweep, with each parameter as one, and a table by its labels."""
    found: dict[str, Any] = {}
    for name, value in settings.items():
        if name == "parameters":
            found |= value
        elif name == "scheme" and is_table(value):
            found[name] = tuple(value)
        elif name in KEYS and KEYS[name].sweeps:
            found[name] = value
    return found


def as_json(name: str, value: Any) -> Any:
    """Give a key's value as JSON can hold it, with words in place of arrays and functions."""
    if value is None:
        return None
    if name in CHANNEL_KEYS:
        return value if isinstance(value, str) else ARRAY
    if name == "links":
        return {link: as_json("channels_r", source) for link, source in value.items()}
    if name == "scheme" and is_table(value):
        return {label: stored_form(item) for label, item in value.items()}
    if name in FUNCTION_KEYS:
        return list(map(stored_form, value)) if isinstance(value, tuple) else stored_form(value)
    return value


def with_changes(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `keys`. eps replaces eps_r and eps_e, and either of those splits eps.

    "parameters.NAME" changes one parameter, and "links.NAME" and "link_draw_axis.NAME" one link.
    """
    keys = dict(keys)
    if changes.get("eps") is not None:
        keys.pop("eps_r", None)
        keys.pop("eps_e", None)
    elif keys.get("eps") is not None and changes.keys() & {"eps_r", "eps_e"}:
        keys |= dict.fromkeys(("eps_r", "eps_e"), keys.pop("eps"))
    for name, value in changes.items():
        table, dot, parameter = name.partition(".")
        if dot and table in _TABLE_KEYS and isinstance(keys.get(table) or {}, Mapping):
            keys[table] = {**(keys.get(table) or {}), parameter: value}
        else:
            keys[name] = value
    return keys
