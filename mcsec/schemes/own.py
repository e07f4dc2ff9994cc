"""The user's function of one draw, as a scheme.

The function works in the user's units, and returns a beam, a rate or a dict of entries. This
module offers it its arguments, and turns what it returns into a `Transmission`.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jaxtyping import Complex, Float

from mcsec.functions.loading import UserFunction
from mcsec.functions.running import Evaluated
from mcsec.functions.tracing import Traced, trace
from mcsec.numerics.complexes import Split
from mcsec.numerics.streams import SCHEME_KEYS
from mcsec.numerics.transforms import draws_first, draws_last, each_matrix
from mcsec.schemes import OWN
from mcsec.schemes.optimal import at_power, design_afresh, optimal
from mcsec.schemes.returned import Returned, read_returned
from mcsec.solver.covariance import is_covariance
from mcsec.solver.limits import check_size
from mcsec.solver.scoring import unit
from mcsec.statistics.quantity import HIGHEST_RATE
from mcsec.steps.arrays import (
    Batch,
    Channels,
    Links,
    Mask,
    Named,
    PerDraw,
    Power,
    Setting,
    Transmission,
    all_finite,
    error_shape,
)
from mcsec.steps.cell import Cell, Sizes
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import NOT_FINITE_ADVICE, Design, Fault, Scheme, Types

# A function may have worked out its powers in float32, or by an iterative solver.
_OVERSPENT = 1 + 1e-6
# How far a covariance may be from Hermitian and semidefinite, as a share of the power. First-order
# solvers such as SCS stop at about this accuracy.
_NEARLY_SEMIDEFINITE = 1e-4


def own(cell: Cell, links: Types) -> "OwnScheme":
    function = cell.scheme
    assert isinstance(function, UserFunction)
    traced = trace(
        function,
        per_draw={**links, **channel_types(cell.sizes, cell.any_several, cell.primary_users)},
        shared=shared_numbers(cell),
        static={},
        parameters=cell.parameters,
        stream=SCHEME_KEYS,
        convert=partial(read_returned, function, cell.sizes, cell.any_several),
        study_keys=cell.study_keys,
    )
    returned: Returned = traced.returns
    judged = returned.sizes(cell.sizes)
    if not (judged.is_single and cell.is_plain):
        limits = {"shaped": cell.error_correlation > 0, "limits_antennas": cell.antenna_share < 1}
        check_size(*judged, primary_users=cell.primary_users, **limits)
    if cell.primary_users and judged.antennas != cell.antennas:
        raise function.fault(
            f"returns channels of {judged.antennas} antennas, but the primary users hear the "
            f"study's {cell.antennas}, so the interference can't be judged. Keep that number."
        )
    if cell.has_limits and returned.rate is not None:
        raise function.fault(
            "returns a rate, which can't be made to meet the limits on interference or antennas. "
            "Return the beam, or run it in a study without limits."
        )
    solver = optimal(judged, cell) if returned.beam is None and returned.rate is None else None
    has_noise = returned.noise_covariance is not None
    traits = replace(
        OWN,
        gives_beam=returned.rate is None,
        keeps_channels=not returned.replaces_channels,
        solves=solver is not None,
        has_bounds=traced.has_gap or (solver is not None and solver.traits.has_bounds),
        sends_noise=has_noise,
        chooses_power=has_noise or returned.signal_power is not None,
        chooses_noise=has_noise,
    )
    return OwnScheme(cell.sizes, traits, traced, cell.any_several, solver)


def channel_types(sizes: Sizes, several: bool, primary_users: int) -> Types:
    """The channels and radii that a function is offered. With `several`, h_e has three axes."""
    n, count, m = sizes
    types = {
        "h_r": ShapeDtypeStruct((n,), jnp.complex128),
        "h_e": ShapeDtypeStruct((count, m, n) if several else (n,), jnp.complex128),
        "eps_r": ShapeDtypeStruct((), jnp.float64),
        "eps_e": ShapeDtypeStruct((count,) if several else (), jnp.float64),
    }
    if primary_users:
        types["h_p"] = ShapeDtypeStruct((primary_users, n), jnp.complex128)
        types["eps_p"] = ShapeDtypeStruct((), jnp.float64)
    return types


def shared_numbers(cell: Cell) -> dict[str, float]:
    """The numbers that a function is offered which are the same on every draw."""
    numbers = {"power": 10 ** ((cell.power_db - cell.noise_db) / 10)}
    if cell.primary_users and cell.interference_db is not None:
        numbers["interference"] = 10 ** ((cell.interference_db - cell.noise_db) / 10)
    return numbers


def offered_channels(channels: Channels, setting: Setting, several: bool) -> Named:
    """The arrays of `channel_types`, in the user's units."""
    gain, users = setting.gain_r, channels.primary_users
    h_e, eps_e = channels.h_e, channels.eps_e
    offered = {
        "h_r": (channels.h_r * gain).joined(),
        "h_e": ((h_e if several else h_e[0, 0]) * gain).joined(),
        "eps_r": channels.eps_r * gain,
        "eps_e": (eps_e if several else eps_e[0]) * gain,
    }
    if users is not None:
        # One radius, as `best_beam` takes it. Only relative errors differ from user to user.
        offered |= {"h_p": (users.h_p * gain).joined(), "eps_p": users.eps_p.max(axis=0) * gain}
    return offered


def on_offer(batch: Batch, arrays: Named, setting: Setting) -> tuple[Named, dict[str, Array]]:
    """All that a scheme or metric may take but the power: each draw's own, and what they share."""
    numbers = {"interference": setting.interference, **(setting.parameters or {})}
    return {**batch.links.further, **arrays}, {name: jnp.asarray(x) for name, x in numbers.items()}


@dataclass(frozen=True)
class OwnScheme(Scheme[Batch]):
    function: Traced = field()
    several: bool
    solver: Scheme | None  # Finds the beam, if the function leaves it out.

    @property
    def returns(self) -> Returned:
        return self.function.returns

    @property
    def judged_sizes(self) -> Sizes:
        return self.returns.sizes(self.sizes)

    @property
    def entry_types(self) -> Types:
        return self.function.returns.entries

    def cost(self, platform: str) -> Cost:
        own = Cost.on_vectors(max(self.sizes.entries, self.judged_sizes.entries), platform)
        cost = self.solver.cost(platform) if self.solver else own
        return cost._replace(batch=min(cost.batch, own.batch))

    @property
    def faults(self) -> tuple[Fault, ...]:
        """In the order of the masks that `_transmit` makes."""
        given = self.returns.given()
        faults = [Fault(f"gave a NaN or infinite {entry}", NOT_FINITE_ADVICE) for entry in given]
        faults += [fault for key, fault in _PROBLEMS.items() if key in self._checks]
        return tuple(fault._replace(function=self.function) for fault in faults)

    @property
    def _checks(self) -> set[str]:
        given = self.returns.given().keys()
        return {*given & _PROBLEMS.keys(), *["power"] * self.traits.chooses_power}

    def prepare(self, batch: Batch) -> Batch:
        return batch

    def design(self, prepared: Batch, channels: Channels, setting: Setting) -> Design:
        offer = on_offer(prepared, offered_channels(channels, setting, self.several), setting)
        design = partial(self._design, batch=prepared, channels=channels, setting=setting)
        if "power" not in self.function.takes:  # Once for a whole sweep over power.
            return design(self.function.evaluate(prepared.draws, prepared.wanted, *offer))
        returned_at = self.function.over_sweep("power", prepared.draws, prepared.wanted, *offer)
        return lambda power: at_power(design(returned_at(power.linear)), power)

    def _design(
        self, evaluated: Evaluated, batch: Batch, channels: Channels, setting: Setting
    ) -> Design:
        """Do what doesn't depend on the power, and leave the rest to `_transmit`."""
        new = _new_channels(evaluated.returned, channels, setting)
        solved = None
        if self.solver:
            solved = design_afresh(self.solver, batch, new or channels, setting)
        transmit = partial(self._transmit, evaluated, channels, new, solved)
        return transmit if self.solver or self.traits.chooses_power else transmit(None)

    def _transmit(
        self,
        evaluated: Evaluated,
        channels: Channels,
        new: Channels | None,
        solved: Design | None,
        power: Power | None,
    ) -> Transmission:
        returned, gap = evaluated
        wrong: dict[str, Mask] = {}
        share = covariance = None
        if power is not None and self.traits.chooses_power:
            share, covariance, wrong = _shares(returned, power)
            # At less power the beam is that for more noise. With none, any beam will do.
            noise_std = power.noise_std / jnp.sqrt(jnp.where(share > 0, share, 1))
            power = power._replace(noise_std=noise_std)
        if (rate := returned.rate) is not None:
            sent = Transmission(channels.h_r * jnp.nan, guarantee=jnp.where(rate > 0, rate, 0))
            wrong["rate"] = rate > HIGHEST_RATE
        elif returned.beam is not None:
            sent = Transmission(unit(Split.of(returned.beam)), share)
        else:
            assert solved is not None and power is not None
            sent = at_power(solved, power)
            if share is not None:
                used = share if sent.signal_share is None else share * sent.signal_share
                sent = sent._replace(signal_share=used)
            # The solver's rate holds at the power that it was given, unless noise is sent too.
            if share is not None and sent.guarantee is not None:
                guarantee = jnp.where(share > 0, sent.guarantee, 0)
                sent = sent._replace(guarantee=guarantee if covariance is None else None)
        for name in self._checks & {"eps_r", "eps_e"}:
            radius = returned.given()[name]
            wrong[name] = (radius < 0).reshape(-1, radius.shape[-1]).any(axis=0)
        faults = [~all_finite(x) for x in returned.given().values()]
        if gap is not None:
            sent = sent._replace(gap=gap if sent.gap is None else gap + sent.gap)
        return sent._replace(
            noise_covariance=covariance,
            channels=new,
            entries=returned.entries,
            faults=(*faults, *(wrong[key] for key in _PROBLEMS if key in self._checks)),
        )


def _distance_in_words(returned: Returned) -> str:
    matrix = np.asarray(returned.noise_covariance)
    lowest, *_, highest = np.repeat(np.linalg.eigvalsh((matrix + matrix.conj().T) / 2), 2)
    skew = abs(matrix - matrix.conj().T).max() / 2
    if skew > -lowest:
        return f"An entry is {skew:.3g} from Hermitian, and the largest is {abs(matrix).max():.3g}."
    return f"Its eigenvalues run from {lowest:.3g} to {highest:.3g}."


_NEGATIVE_RADIUS = "A radius is 0 or more."
_PROBLEMS = {
    "rate": Fault(
        f"gave a rate above {HIGHEST_RATE:g} bit/s/Hz",
        "If that is an SINR, return jnp.log2(1 + sinr). If it is in bit/s, drop the bandwidth.",
    ),
    "eps_r": Fault("gave a negative eps_r", _NEGATIVE_RADIUS),
    "eps_e": Fault("gave a negative eps_e", _NEGATIVE_RADIUS),
    "signal_power": Fault("gave a negative signal_power", "It is linear, like the argument power."),
    "noise_covariance": Fault(
        "gave a noise_covariance that isn't Hermitian and positive semidefinite",
        f"Up to {_NEARLY_SEMIDEFINITE:g} times the power is taken as rounding. Build it as "
        "V @ V.conj().T, or with jnp.outer(v, v.conj()), or tighten your solver's tolerance.",
        measure=_distance_in_words,
    ),
    "power": Fault(
        "spent more than power",
        "signal_power and the trace of noise_covariance together may be at most the argument "
        "power, which is linear. Nothing is rescaled in silence.",
    ),
}


def _shares(
    returned: Returned, power: Power
) -> tuple[PerDraw, Complex[Split, "n n draw"] | None, dict[str, Mask]]:
    """The signal's and the noise's shares of the power, and where they are wrong."""
    wrong, covariance, spent, share = {}, None, jnp.zeros(1), jnp.zeros(1)
    if returned.signal_power is not None:
        share = returned.signal_power / power.linear
        wrong["signal_power"] = share < 1 - _OVERSPENT
        share = jnp.maximum(share, 0)
    if returned.noise_covariance is not None:
        covariance = Split.of(returned.noise_covariance) * (1 / power.linear)
        spent = jnp.trace(covariance.real)
        covariance, wrong["noise_covariance"] = _semidefinite(covariance, 1 - share)
    wrong["power"] = share + spent > _OVERSPENT
    if returned.signal_power is None:
        share = jnp.maximum(1 - (spent if covariance is None else jnp.trace(covariance.real)), 0)
    return share, covariance, wrong


def _semidefinite(
    covariance: Complex[Split, "n n draw"], room: Float[Array, "#draw"]
) -> tuple[Complex[Split, "n n draw"], Mask]:
    """Take slightly negative eigenvalues as 0, and find the draws on which they aren't slight.

    A covariance that gains power that way is turned down to the `room` that the signal leaves.
    """
    is_sound = is_covariance(covariance, 1.0)

    def mended() -> tuple[Split, Mask]:
        matrices = draws_first(covariance)
        values, vectors = each_matrix(jnp.linalg.eigh, matrices)  # Of the Hermitian part.
        skew = abs(matrices - matrices.conj().mT).max(axis=(1, 2)) / 2
        is_near = (values[:, 0] >= -_NEARLY_SEMIDEFINITE) & (skew <= _NEARLY_SEMIDEFINITE)
        values = jnp.maximum(values, 0)
        scale = jnp.where(values.sum(1) > room, jnp.maximum(room, 0) / values.sum(1), 1)
        root = draws_last(vectors) * jnp.sqrt(values * jnp.nan_to_num(scale)[:, None]).T[None]
        nearest = (root[:, None] * root.conj()[None]).total(2)
        kept = jax.tree.map(partial(jnp.where, is_sound[None, None]), covariance, nearest)
        return kept, ~(is_sound | is_near)

    return lax.cond(is_sound.all(), lambda: (covariance, ~is_sound), mended)


def _new_channels(returned: Returned, old: Channels, setting: Setting) -> Channels | None:
    """The channels and radii after the function's replacements, or None if it made none."""
    if not returned.replaces_channels:
        return None
    to_ours = 1 / setting.gain_r

    def channel(new: Array | None, otherwise: Split) -> Split:
        return otherwise if new is None else Split.of(new) * to_ours

    def radius(new: Array | None, otherwise: Float[Array, "..."]) -> Float[Array, "..."]:
        return otherwise if new is None else new * to_ours

    links = Links(channel(returned.h_r, old.h_r), channel(returned.h_e, old.h_e))
    norm_r, norm_e = links.norms()
    return old._replace(
        h_r=links.h_r,
        h_e=links.h_e,
        eps_r=radius(returned.eps_r, setting.judged_error_r.radius(norm_r)),
        eps_e=radius(returned.eps_e, setting.judged_error_e.radius(norm_e)),
        shape=old.shape and error_shape(setting.error_correlation, links.h_r.shape[0]),
    )
