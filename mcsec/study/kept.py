"""What `keep` stores: each variable's axes, and the swept keys that it depends on."""

import math
from typing import NamedTuple

import numpy as np

from mcsec.errors import InputError
from mcsec.schemes import SCHEMES
from mcsec.study.plan import Plan

TRANSMISSION = ("beamformer", "signal_power", "noise_covariance")
MAX_KEPT_BYTES = 2 * 10**9
_COUNTS = {"eavesdroppers", "eavesdropper_antennas"}
# I.i.d. Rayleigh cells have a sampler of their own, so a key that selects it moves both links.
_SELECTORS = {"k_factor_r", "k_factor_e", "antenna_correlation", "link_correlation"}


class Variable(NamedTuple):
    """Its dimensions are `sweeps`, then the draw, then `axes`, which have their lengths."""

    sweeps: tuple[str, ...]
    axes: dict[str, int]
    is_complex: bool = True

    def shape(self, plan: Plan) -> tuple[int, ...]:
        return (*(len(plan.sweeps[key]) for key in self.sweeps), plan.kept, *self.axes.values())


def kept_variables(plan: Plan) -> dict[str, Variable]:
    """Lay out the kept variables, or refuse them if they would be too large."""
    schemes, everything = plan.built_schemes, tuple(plan.sweeps)
    absent = plan.sources[0].absent
    n = max(scheme.judged_sizes.antennas for scheme in schemes)
    n = n if len(absent) == 2 else max(n, plan.largest.antennas)
    vector, (_, count, m) = {"antenna": n}, plan.largest
    several = {} if plan.largest.is_single else {"eavesdropper": count, "eavesdropper_antenna": m}
    variables = {
        f"sample_{x.name}": Variable(everything, dict(zip(x.axes, x.shape, strict=True)), False)
        for x in plan.quantities
    }
    variables["h_r"] = Variable(_channel_sweeps(plan, "r"), vector)
    variables["h_e"] = Variable(_channel_sweeps(plan, "e"), several | vector)
    variables["beamformer"] = Variable(_beam_sweeps(plan), vector)
    for name in absent:
        del variables[name]
    if absent and not any(scheme.traits.gives_beam for scheme in schemes):
        del variables["beamformer"]
    if plan.has_limits or any(scheme.traits.chooses_power for scheme in schemes):
        variables["signal_power"] = Variable(everything, {}, False)
    if any(scheme.traits.chooses_noise for scheme in schemes):
        variables["noise_covariance"] = Variable(everything, vector | {"other_antenna": n})
    variables |= _links(plan)
    if users := max(plan.values("primary_users")):
        sweeps = _among(plan, {"antennas", "primary_users", "gain_p_db"} | _arguments(plan))
        variables["h_p"] = Variable(sweeps, {"primary_user": users} | vector)

    for name in (plan.study.parameters or {}).keys() & {*variables, "other_antenna"}:
        raise InputError(f"parameters has {name}, a name that keep stores here. Rename it.")
    size = sum((16 if x.is_complex else 8) * math.prod(x.shape(plan)) for x in variables.values())
    if size > MAX_KEPT_BYTES:
        raise InputError(
            f"keep = {plan.kept:,} would store {size / 1e9:,.1f} GB, and the limit is "
            f"{MAX_KEPT_BYTES / 1e9:g} GB. Keep at most {MAX_KEPT_BYTES * plan.kept // size:,}, "
            "or sweep fewer cells."
        )
    return variables


def _among(plan: Plan, keys: set[str]) -> tuple[str, ...]:
    return tuple(name for name in plan.sweeps if name in keys)


def _arguments(plan: Plan) -> set[str]:
    return set(plan.fading.arguments) if plan.fading else set()


def _channel_sweeps(plan: Plan, side: str) -> tuple[str, ...]:
    own = {"antennas", "antenna_correlation", "path_loss_exponent", f"distance_{side}"}
    own |= {f"gain_{side}_db", f"k_factor_{side}", f"angle_{side}_deg", *_arguments(plan)}
    if side == "e":
        own |= {"link_correlation", *_COUNTS}
    if all(0 in plan.values(name) for name in _SELECTORS):
        own |= _SELECTORS
    return _among(plan, own)


def _beam_sweeps(plan: Plan) -> tuple[str, ...]:
    others = {key for traits in SCHEMES.values() for key in traits.own_keys}
    ignored = set(plan.sweeps)
    for traits in plan.traits:
        hears_errors = traits.knows_truth and ("actual" in plan.values("judged") or plan.has_limits)
        ignored &= (set() if hears_errors else traits.beam_ignores) | (others - traits.own_keys)
    return _among(plan, plan.sweeps.keys() - ignored)


def _links(plan: Plan) -> dict[str, Variable]:
    """A link whose size is swept is padded to its largest."""
    found: dict[str, list] = {}
    for source in plan.sources:
        for name, kind in source.link_types.items():
            found.setdefault(name, []).append(kind)
    variables = {}
    for name, kinds in found.items():
        if len({kind.ndim for kind in kinds}) > 1:
            raise InputError(
                f"The link {name} has more axes in some cells than in others, so keep can't store "
                "it as one array. Give it the same number of axes in all, or remove keep."
            )
        lengths = np.max([kind.shape for kind in kinds], axis=0)
        axes = {f"{name}_axis_{k}": int(length) for k, length in enumerate(lengths)}
        is_complex = any(np.issubdtype(kind.dtype, np.complexfloating) for kind in kinds)
        variables[name] = Variable(_among(plan, _arguments(plan)), axes, is_complex)
    return variables
