"""Reading what a user's scheme returns for one draw: a beam, a rate, or a dict of entries."""

import difflib
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float, PyTree, Shaped

from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import as_array
from mcsec.steps.cell import Sizes

# Words that spelling alone wouldn't lead to the entry that is meant.
_SYNONYMS = {
    **dict.fromkeys(("w", "u", "v", "beamformer", "precoder", "direction"), "beam"),
    **dict.fromkeys(("power", "p", "transmit_power"), "signal_power"),
    **dict.fromkeys(("noise", "an", "s", "q", "covariance"), "noise_covariance"),
    "eps": "eps_r and eps_e",
    "secrecy_rate": "rate",
}


class Returned(NamedTuple):
    """A scheme's entries in the user's units. In a batch, each has the draws as a last axis."""

    entries: dict[str, Shaped[Array, "..."]]  # Those for metrics.
    beam: Complex[Array, "n ..."] | None = None
    rate: Float[Array, "..."] | None = None
    signal_power: Float[Array, "..."] | None = None
    noise_covariance: Complex[Array, "n n ..."] | None = None
    h_r: Complex[Array, "n ..."] | None = None
    h_e: Complex[Array, "K m n ..."] | None = None
    eps_r: Float[Array, "..."] | None = None
    eps_e: Float[Array, "K ..."] | None = None
    # A draw on which the function fails shows as NaN. With only `entries`, perhaps bools, here.
    result: Float[Array, "..."] | None = None

    def given(self) -> dict[str, PyTree]:
        """Every entry that the function returned, by name: its array, or only that array's type."""
        ours = {
            name: x for name, x in zip(self._fields[1:], self[1:], strict=True) if x is not None
        }
        return ours | dict(sorted(self.entries.items()))

    @property
    def replaces_channels(self) -> bool:
        return not self.given().keys().isdisjoint({"h_r", "h_e", "eps_r", "eps_e"})

    def sizes(self, study: Sizes) -> Sizes:
        """The sizes of the channels, after any replacement."""
        if self.h_e is None:
            return study
        count, m, n = self.h_e.shape[:3]
        return Sizes(n, count, m)


ENTRIES = Returned._fields[1:-1]


def nearest_entry(name: str) -> str:
    """The entry that a name was most likely meant to be."""
    word = name.lower()
    return _SYNONYMS.get(word) or difflib.get_close_matches(word, ENTRIES, n=1, cutoff=0)[0]


def read_returned(function: UserFunction, sizes: Sizes, several: bool, value: object) -> Returned:
    """Check the types and shapes of one draw's result, and give each entry its standard form."""
    if not isinstance(value, Mapping):
        return _beam_or_rate(function, sizes, several, value)
    arrays: dict[str, Array] = {}
    for name, entry in value.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise function.fault(f"returns the entry {name!r}. Name it as you would a variable.")
        if entry is None:
            continue
        if (array := as_array(entry)) is None:
            raise function.fault(f"returns {name} as {type(entry).__name__}, not as numbers.")
        arrays[name] = array
    if "rate" in arrays and (others := [x for x in ENTRIES if x in arrays and x != "rate"]):
        raise function.fault(
            f"returns rate beside {others[0]}. A rate is taken as it is, so nothing else would be "
            "judged. Return only one of them, or give the rate another name and list it in metrics."
        )

    n, count, m = _judged_sizes(function, sizes, arrays)
    shapes: dict[str, list[tuple[int, ...]]]
    shapes = {"beam": [(n,)], "noise_covariance": [(n, n)], "eps_e": [(), (count,)]}
    for name in ENTRIES:
        if name not in arrays:
            continue
        array, is_complex = arrays[name], name in ("beam", "noise_covariance", "h_r", "h_e")
        if name not in ("h_r", "h_e") and array.shape not in (fits := shapes.get(name, [()])):
            wanted = " or ".join(f"of shape {fit}" if fit else "a scalar" for fit in fits)
            raise function.fault(f"returns {name} of shape {array.shape}, but it must be {wanted}.")
        if jnp.iscomplexobj(array) and not is_complex:
            raise function.fault(f"returns a complex {name}. Take .real or jnp.abs.")
        arrays[name] = array.astype(jnp.complex128 if is_complex else jnp.float64)
    if "h_e" in arrays:
        arrays["h_e"] = arrays["h_e"].reshape(count, m, n)
    if "eps_e" in arrays:
        arrays["eps_e"] = jnp.broadcast_to(arrays["eps_e"], (count,))
    ours = {name: arrays.pop(name) for name in ENTRIES if name in arrays}
    if not ours:
        ours["result"] = jnp.zeros((), jnp.float64)
    return Returned(arrays, **ours)


def _beam_or_rate(function: UserFunction, sizes: Sizes, several: bool, value: object) -> Returned:
    n, count, m = sizes
    wanted = f"Return a beam of shape ({n},), a real scalar as the rate, or a dict of entries."
    if (result := as_array(value)) is None:
        raise function.fault(f"returns {type(value).__name__}, not an array. {wanted}")
    if result.shape == (n,):
        return Returned({}, beam=result.astype(jnp.complex128))
    if result.shape:
        hint = f" h_e has shape {(count, m, n)} here." * several
        raise function.fault(f"returns shape {result.shape}. {wanted}{hint}")
    if jnp.iscomplexobj(result):
        raise function.fault(f"returns a complex scalar. {wanted} Take .real or jnp.abs.")
    return Returned({}, rate=result.astype(jnp.float64))


def _judged_sizes(function: UserFunction, sizes: Sizes, arrays: Mapping[str, Array]) -> Sizes:
    h_r = arrays["h_r"].shape if "h_r" in arrays else (sizes.antennas,)
    h_e = arrays["h_e"].shape if "h_e" in arrays else (*sizes[1:], sizes.antennas)
    if len(h_r) != 1 or not h_r[0]:
        raise function.fault(
            f"returns h_r of shape {h_r}, but it must be (n,). For one antenna, write h_r[None]."
        )
    if len(h_e) not in (1, 3) or 0 in h_e:
        raise function.fault(
            f"returns h_e of shape {h_e}, but it must be (n,) or (K, m, n). For K eavesdroppers of "
            "one antenna each, write h_e[:, None, :]. For one with m antennas, h_e[None, :, :]."
        )
    if h_r[-1] != h_e[-1]:
        raise function.fault(
            f"leaves h_r with {h_r[-1]} antennas and h_e with {h_e[-1]}. Return both, with one "
            "length along their last axis."
        )
    return Sizes(h_r[0], *h_e[:-1])
