"""The user's function of one draw, as a scheme."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import abstract, abstract_key, as_array, ordinary_jax, over_draws
from mcsec.functions.trial import parameters_of, try_function
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import SCHEME_KEYS, keys
from mcsec.schemes.base import Rates, RatesAt, Scheme
from mcsec.schemes.judging import judged
from mcsec.schemes.links import Batch, Cell, Links, Setting, Shape
from mcsec.schemes.vectors import Aim, Beam, BeamScheme
from mcsec.solver.scoring import unit
from mcsec.statistics.histogram import HIGHEST_RATE

OFFERED = ("h_r", "h_e", "eps_r", "eps_e", "power", "key")


def own(cell: Cell) -> Scheme:
    function, shape, several = cell["scheme"], Shape.of(cell), cell["any_several"]
    integers, floats = parameters_of(function, OFFERED, cell["parameters"])
    scheme = OwnScheme(shape, function.name, several, integers, floats, function)
    case = shape, several, integers
    digest, returned = try_function(function, case, scheme.call, scheme.abstract_arguments)
    scheme = replace(scheme, digest=digest, gives_rate=returned.shape == ())
    return scheme if scheme.gives_rate else judged(cell, scheme)


@dataclass(frozen=True)
class OwnScheme(BeamScheme):
    name: str
    several: bool  # Whether h_e has all three axes, even where K = m = 1.
    integers: tuple[tuple[str, int], ...]
    floats: tuple[str, ...]
    function: UserFunction = field(compare=False)
    digest: str = ""
    gives_rate: bool = False

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        # A function that doesn't take the power is called once for a whole sweep over it.
        power = ("power",) if "power" in self.function.arguments else ()
        return (*Links._fields, "gain_r", *power, *(f"parameters.{name}" for name in self.floats))

    def __str__(self) -> str:
        return str(self.function)

    def nanoseconds(self) -> float:
        return super().nanoseconds() * (3 if "power" in self.function.arguments else 0.5)

    def prepare(self, batch: Batch, draws: Draws) -> Array:
        return keys(draws, SCHEME_KEYS)

    def aim(self, batch: Batch, prepared: Any, setting: Setting) -> Aim:
        if self.gives_rate:
            return Beam(batch.vectors.h_r * jnp.nan)
        return Beam(unit(Split.of(self._results(batch, prepared, setting))))

    def rates(self, shared: Any, setting: Setting) -> RatesAt:
        if not self.gives_rate:
            return super().rates(shared, setting)
        rate = self._results(shared[0], shared[1], setting)
        sound = jnp.isfinite(rate) & (rate <= HIGHEST_RATE)
        rate = jnp.where(sound, jnp.where(rate > 0, rate, 0), jnp.nan)
        return lambda noise_std: Rates(rate)

    def _results(self, batch: Batch, key: Array, setting: Setting) -> Array:
        """With the draws last. The function sees the channels in the user's own units."""
        h_r, h_e, eps_r, eps_e = batch.estimates(Links.of(setting))
        if not self.several:
            h_e, eps_e = h_e[0, 0], eps_e[0]
        gain = setting["gain_r"]
        by_draw = {"h_r": (h_r * gain).joined(), "h_e": (h_e * gain).joined(), "key": key}
        by_draw |= {"eps_r": eps_r * gain, "eps_e": eps_e * gain}
        numbers = {name: setting[f"parameters.{name}"] for name in self.floats}
        numbers["power"] = setting.get("power")
        with ordinary_jax():
            return over_draws(lambda one: self.call(one | numbers), by_draw, -1)

    def abstract_arguments(self) -> dict[str, Any]:
        n, count, m = self.shape
        return {
            "h_r": abstract(jnp.complex128, n),
            "h_e": abstract(jnp.complex128, *(count, m) * self.several, n),
            "eps_e": abstract(jnp.float64, *(count,) * self.several),
            "key": abstract_key(),
            **dict.fromkeys(("eps_r", "power", *self.floats), abstract(jnp.float64)),
        }

    def call(self, offered: dict[str, Any]) -> Array:
        """One draw's beam, or its rate."""
        function, n = self.function, self.shape.antennas
        offered = offered | dict(self.integers)
        returned = function.call(**{k: offered[k] for k in function.arguments if k in offered})
        result = as_array(returned)
        wanted = f"Return a beam of shape ({n},), or a real scalar as the rate."
        if result is None:
            raise function.fault(f"returns {type(returned).__name__}, not an array. {wanted}")
        if result.shape == (n,):
            return result.astype(jnp.complex128)
        if result.shape:
            hint = f" h_e has shape {tuple(offered['h_e'].shape)} here." * self.several
            raise function.fault(f"returns shape {result.shape}. {wanted}{hint}")
        if jnp.iscomplexobj(result):
            raise function.fault(f"returns a complex scalar. {wanted} Take .real or jnp.abs.")
        return result.astype(jnp.float64)
