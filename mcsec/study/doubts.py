"""Warnings for studies that run, but probably aren't what was meant."""

import math
from collections.abc import Iterator
from functools import cache

from mcsec.schemes import ERROR_KEYS, SCHEMES, entry_for
from mcsec.steps.interfaces import Source
from mcsec.study.cells import Work
from mcsec.study.keys import DEFAULTS, KEYS
from mcsec.study.plan import Plan

# Errors this many times the receiver's typical norm leave almost no draw a positive rate.
_DWARFS = 2
# Keys whose default is a quantity that seems to act, so that setting it says something.
_TELLING = {
    "angle_e_deg",
    "coverage",
    "signal_share",
    "path_loss_exponent",
    "path_loss_db",
    "eps_p",
}
# A key that can't change the study's numbers, and the reason.
Idle = Iterator[tuple[str, str]]


def doubts(plan: Plan) -> list[str]:
    study, given = plan.study, plan.study.given()
    # A default says nothing in a study that lists every key, as a stored one does.
    telling = set() if plan.settings.keys() <= given.keys() else _TELLING
    meant = {name for name in given if name in telling or not _is_default(name, given[name])}
    found: dict[str, str] = {}
    for idle in (_of_channels, _of_errors, _of_schemes, _of_stated_rates):
        for name, reason in idle(plan):
            is_parameter = name in (study.parameters or ())
            if is_parameter or name in meant:
                shown = f"parameters.{name}" if is_parameter else name
                found.setdefault(name, f"{shown} has no effect {reason}.")
    of_functions = [doubt for traced in plan.traced for doubt in traced.doubts]
    further = *_overridden(plan), *_rates_not_judged(plan), *_too_wide(plan)
    return list(dict.fromkeys([*of_functions, *found.values(), *further]))


def _is_default(name: str, value: object) -> bool:
    return isinstance(value, str | int | float) and value == DEFAULTS[name]


def _of_channels(plan: Plan) -> Idle:
    study = plan.study
    for name, key in KEYS.items():
        if name in (study.parameters or ()):
            continue
        if (key.needs == "channels" or name == "complex_layout") and not study.has_own_channels:
            yield name, "without channels_r and channels_e"
        if key.needs == "distances" and study.distance_r is None:
            yield name, "without distance_r and distance_e"
        if key.needs == "primary" and not any(plan.values("primary_users")):
            yield name, "without primary_users"
    for side in "re":
        if not any(plan.values(f"k_factor_{side}")):
            yield f"angle_{side}_deg", f"without a line of sight: set k_factor_{side} above 0"
        if study.distance_r is not None and not any(plan.values("path_loss_exponent")):
            yield f"distance_{side}", "with path_loss_exponent = 0"
    if plan.largest.antennas == 1:
        for name in ("angle_r_deg", "angle_e_deg", "antenna_correlation"):
            yield name, "with one antenna"
    draws_more = (
        "actual" in plan.values("judged")
        or any(function.arguments.keys() & {"key", "rng"} for function in plan.functions.values())
        or (any(plan.values("primary_users")) and "h_p" not in (study.links or ()))
    )
    if study.has_own_channels and not draws_more:
        yield "seed", "on your own channels, where nothing is drawn"


def _of_errors(plan: Plan) -> Idle:
    is_actual = "actual" in plan.values("judged")
    # Primary users have an error of their own, and a scheme may give its own radii.
    others = any(plan.values("primary_users")) or not all(
        scheme.keeps_channels for scheme in plan.built_schemes if scheme.function
    )
    if "gaussian" not in plan.values("uncertainty"):
        yield "coverage", 'without uncertainty = "gaussian"'
    if not (any(plan.values("eps_r") + plan.values("eps_e")) or others):
        for name in ("uncertainty", "coverage", "judged", "error_correlation"):
            yield name, "where eps is 0"
    if all(entry.knows_truth for entry in plan.entries) and not is_actual:
        for name in ERROR_KEYS - ({"uncertainty", "coverage"} if others else set()):
            yield name, "on a scheme that has no error"
    is_blind = all("coverage" in entry.beam_ignores for entry in plan.entries)
    if plan.values("judged") == ("actual",) and is_blind and not others:
        yield "coverage", 'with judged = "actual", on beams that ignore the error'


def _of_schemes(plan: Plan) -> Idle:
    # A function that leaves out the beam gets the robust one.
    solves = any(scheme.function and scheme.solves for scheme in plan.built_schemes)
    used = {key for entry in plan.entries + [SCHEMES["robust"]] * solves for key in entry.own_keys}
    for key in {key for entry in SCHEMES.values() for key in entry.own_keys} - used:
        users = " or ".join(f'"{name}"' for name, entry in SCHEMES.items() if key in entry.own_keys)
        yield key, f"without scheme = {users}"
    if min(plan.values("eavesdroppers")) * min(plan.values("eavesdropper_antennas")) > 1:
        yield "method", "with several eavesdroppers or eavesdropper antennas"
    if not any(work.pipeline.request.lengths for work in plan.work):
        yield "dtype", "on schemes and metrics that need whole vectors, which are always in float64"
    taken = {name for function in plan.functions.values() for name in function.arguments}
    for name in (plan.study.parameters or {}).keys() - taken:
        yield name, "as no scheme or fading function takes an argument of that name"
    for name in (plan.study.links or {}).keys() - taken:
        if not (plan.kept or (name == "h_p" and plan.has_limits)):
            yield "links", f"for {name}, as no scheme or metric takes an argument of that name"


def _of_stated_rates(plan: Plan) -> Idle:
    """If no scheme is judged, a key acts only through the arguments that functions take."""
    if any(scheme.gives_beam for scheme in plan.built_schemes):
        return
    functions = [*plan.own_schemes.values(), *filter(None, plan.metrics.values())]
    taken = {name for function in functions for name in function.arguments}
    links = {name for source in plan.sources for name in source.link_types}
    r, e = {"h_r", "eps_r"}, {"h_e", "eps_e"}
    through = {"power_db": {"power"}, "noise_db": {"power"}}
    through |= dict.fromkeys(ERROR_KEYS, {"eps_r", "eps_e"}) | {"eps_r": {"eps_r"}}  # noqa: RUF024
    through |= {"eps_e": {"eps_e"}, "link_correlation": r | e}
    for side, arguments in ("r", r), ("e", e):
        keys = f"gain_{side}_db", f"distance_{side}", f"k_factor_{side}", f"angle_{side}_deg"
        through |= dict.fromkeys(keys, arguments)
    through |= dict.fromkeys(("eavesdroppers", "eavesdropper_antennas"), r | e | links)
    shared = "antennas", "antenna_correlation", "path_loss_exponent", "path_loss_db", "fading"
    through |= dict.fromkeys(shared, r | e | links)
    if plan.fading:
        only_fading = (plan.study.parameters or {}).keys() - taken
        through |= dict.fromkeys(only_fading, r | e | links)
    for name, arguments in through.items():
        if not arguments & taken:
            missing = " or ".join(sorted(arguments))
            yield name, f"as your scheme returns the rate itself, and doesn't take {missing}"


def _overridden(plan: Plan) -> Iterator[str]:
    for function in plan.functions.values():
        for name in function.bound.keys() & (plan.study.parameters or {}):
            yield function.doubt(
                f"has {name} bound to {function.bound[name]!r:.40}, but gets parameters.{name} "
                "instead. Remove one of them, or rename the argument."
            )


def _rates_not_judged(plan: Plan) -> Iterator[str]:
    for scheme in plan.built_schemes if "actual" in plan.values("judged") else ():
        if scheme.function and not scheme.gives_beam:
            name = scheme.function.function.name
            yield f'judged = "actual" has no effect on {name}, which returns a rate and not a beam.'


def _too_wide(plan: Plan) -> Iterator[str]:
    """No rate is positive unless the receiver's norm exceeds the two radii together."""

    @cache
    def typical_norm(source: Source) -> float:
        return source.typical_entry() * math.sqrt(source.sizes.antennas)

    def exceeds(work: Work, norms: float) -> bool:
        radii = work.setting.error_r.fixed + work.setting.error_e.fixed
        # A scheme's own channels may be far stronger than the source's.
        is_known = radii > 0 and work.scheme.keeps_channels
        return bool(is_known and radii > norms * typical_norm(work.source) > 0)

    with_errors = [work for work in plan.work if not entry_for(work.cell.scheme).knows_truth]
    if with_errors and all(exceeds(work, _DWARFS) for work in with_errors):
        yield (
            "In every cell the errors dwarf the receiver's channel, so nearly every rate is 0: eps "
            "is a radius in the channel's own unit, after its gain. For errors in proportion to "
            'the channels, set uncertainty = "relative".'
        )
        return
    for work in with_errors:
        cell = work.cell
        is_cautious = work.scheme.solves and "coverage" not in entry_for(cell.scheme).beam_ignores
        if (cell.uncertainty, cell.judged) == ("gaussian", "actual") and is_cautious:
            median = math.sqrt(1 - 1 / (3 * cell.antennas))  # Of a Rayleigh norm, over its rms.
            if exceeds(work, median):
                yield (
                    f"With eps_r = {cell.eps_r:g} and eps_e = {cell.eps_e:g}, the balls that hold "
                    f"a Gaussian error with coverage = {cell.coverage:g} are together wider than "
                    "the receiver's typical channel. A robust design then guarantees nothing, and "
                    "stays silent on most draws, so its actual rate is far below that of a beam "
                    'that always sends. Lower coverage, or compare with scheme = "nominal".'
                )
                return
