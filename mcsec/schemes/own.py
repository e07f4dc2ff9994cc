"""The user's function of one draw, as a scheme."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from mcsec.functions.loading import UserFunction
from mcsec.functions.tracing import Traced, as_array, trace
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.numerics.streams import SCHEME_KEYS
from mcsec.schemes.base import Rates, RatesAt, Scheme
from mcsec.schemes.judging import judged
from mcsec.schemes.links import Batch, Cell, Links, Setting, Shape
from mcsec.schemes.vectors import Aim, Beam, BeamScheme
from mcsec.solver.scoring import unit
from mcsec.statistics.histogram import HIGHEST_RATE


def own(cell: Cell) -> Scheme:
    function, shape, several = cell["scheme"], Shape.of(cell), cell["any_several"]
    n, count, m = shape
    traced = trace(
        function,
        per_draw={
            "h_r": ShapeDtypeStruct((n,), jnp.complex128),
            "h_e": ShapeDtypeStruct((*(count, m) * several, n), jnp.complex128),
            "eps_r": ShapeDtypeStruct((), jnp.float64),
            "eps_e": ShapeDtypeStruct((count,) * several, jnp.float64),
        },
        shared={"power": 10.0},
        static={},
        parameters=cell["parameters"],
        stream=SCHEME_KEYS,
        convert=partial(_beam_or_rate, function, n),
    )
    scheme = OwnScheme(shape, function.name, several, traced)
    return scheme if scheme.gives_rate else judged(cell, scheme)


@dataclass(frozen=True)
class OwnScheme(BeamScheme):
    name: str
    several: bool  # Whether h_e has all three axes, even where K = m = 1.
    traced: Traced

    @property
    def gives_rate(self) -> bool:
        return self.traced.returns.shape == ()

    @property
    def function(self) -> UserFunction:
        return self.traced.function

    @property
    def floats(self) -> tuple[str, ...]:
        return self.traced.floats

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        # A function that doesn't take the power is called once for a whole sweep over it.
        power = ("power",) if "power" in self.function.arguments else ()
        return (*Links._fields, "gain_r", *power, *(f"parameters.{name}" for name in self.floats))

    def __str__(self) -> str:
        return str(self.function)

    def nanoseconds(self) -> float:
        return super().nanoseconds() * (3 if "power" in self.function.arguments else 0.5)

    def prepare(self, batch: Batch, draws: Draws) -> Draws:
        return draws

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

    def _results(self, batch: Batch, draws: Draws, setting: Setting) -> Array:
        """With the draws last. The function sees the channels in the user's own units."""
        h_r, h_e, eps_r, eps_e = batch.estimates(Links.of(setting))
        if not self.several:
            h_e, eps_e = h_e[0, 0], eps_e[0]
        gain = setting["gain_r"]
        by_draw = {"h_r": (h_r * gain).joined(), "h_e": (h_e * gain).joined()}
        by_draw |= {"eps_r": eps_r * gain, "eps_e": eps_e * gain}
        numbers = {name: setting[f"parameters.{name}"] for name in self.floats}
        numbers["power"] = setting.get("power")
        return self.traced.over_draws(draws, jnp.ones(len(draws.index), bool), by_draw, numbers)


def _beam_or_rate(function: UserFunction, n: int, returned: object) -> Array:
    result = as_array(returned)
    wanted = f"Return a beam of shape ({n},), or a real scalar as the rate."
    if result is None:
        raise function.fault(f"returns {type(returned).__name__}, not an array. {wanted}")
    if result.shape == (n,):
        return result.astype(jnp.complex128)
    if result.shape:
        raise function.fault(f"returns shape {result.shape}. {wanted}")
    if jnp.iscomplexobj(result):
        raise function.fault(f"returns a complex scalar. {wanted} Take .real or jnp.abs.")
    return result.astype(jnp.float64)
