"""Keys that can't stand together, or without each other. Each check gets the keys that were set."""

from collections.abc import Mapping
from typing import Any

from mcsec.errors import InputError
from mcsec.quantities import QUANTITIES
from mcsec.schemes import entry_for
from mcsec.study.functions import Bound, labelled, stored_name
from mcsec.study.hints import suggestion
from mcsec.study.keys import DEFAULTS, KEYS
from mcsec.study.names import is_ours, metric_labels, metric_variables
from mcsec.study.values import listed


def check_combination(given: Mapping[str, Any]) -> None:
    for pair in ("channels_r", "channels_e"), ("distance_r", "distance_e"):
        if len(given.keys() & pair) == 1:
            raise InputError(f"Give both {' and '.join(pair)}, or neither.")
    _check_source(given)
    _check_names(given)
    # A link h_p may yet say how many primary users there are.
    if "primary_users" in given or not ("fading" in given or "h_p" in given.get("links", ())):
        check_primary_users(given)
    if given.get("estimator") == "rare" and (reason := why_not_rare(given)):
        raise InputError(f'estimator = "rare" {reason}. Use estimator = "count".')
    if given.get("sampling") == "sobol" and (reason := _why_not_sobol(given)):
        raise InputError(f'sampling = "sobol" {reason}. Use sampling = "random".')


def _own_arrays(given: Mapping[str, Any]) -> str:
    """Name the user's arrays, if they are the source of the draws."""
    return (
        "channels_r and channels_e" if "channels_r" in given else "your links" * ("links" in given)
    )


def _check_source(given: Mapping[str, Any]) -> None:
    links, axes = given.get("links", {}), given.get("link_draw_axis")
    if links and "fading" in given and "channels_r" not in given:
        raise InputError(
            "links reads the draws from your arrays, and fading draws them. Return the links from "
            "the fading function, in a dict, or remove it."
        )
    for name in axes.keys() - links.keys() if isinstance(axes, Mapping) else ():
        advice = suggestion(name, links)
        raise InputError(f"link_draw_axis has {name}, which links doesn't. {advice}".strip())
    own = _own_arrays(given)
    for name in given:
        if own and (KEYS[name].needs == "fading" or name == "fading"):
            raise InputError(
                f"{name} belongs to a fading model, which {own} replace. Remove it, or them."
            )
        if "fading" in given and KEYS[name].needs == "fading":
            raise InputError(
                f"{name} belongs to the built-in fading model, which your fading function "
                "replaces. Remove it, or pass its value under another name in parameters."
            )


def _check_names(given: Mapping[str, Any]) -> None:
    metrics = {
        stored_name(x.function): x.function for x in map(Bound.of, given.get("metrics") or ())
    }
    for name, metric in metrics.items():
        if not name.isidentifier():
            raise InputError(
                f"metrics has the function {name}, but results tell metrics by name. Write it "
                "with def."
            )
        if name in QUANTITIES and metric != name:
            raise InputError(f"metrics has a function {name}, which is built in. Rename it.")
        if taken := [variable for variable in metric_labels(name) if is_ours(variable)]:
            raise InputError(
                f"metrics has {name}, but {taken[0]} is a variable already. Rename it."
            )
    for name in given.get("distributions", ()):
        if name == "rate":
            raise InputError(
                "distributions has rate, but the secrecy rate always has its own, in cdf, "
                "rate_quantile and outage. Remove it."
            )
        if name not in metrics:
            advice = suggestion(name, metrics) or "Add it to metrics too."
            raise InputError(f"distributions has {name}, which metrics doesn't. {advice}".strip())
    variables = metric_variables(metrics, given.get("distributions", ()))
    if len(set(variables)) < len(variables):
        raise InputError("Two of the metrics would give a variable of one name. Rename one.")
    for name in given.get("parameters", ()):
        if name in KEYS and not KEYS[name].yields_to_parameter:
            raise InputError(
                f"parameters has {name}, which is a study key. Rename the parameter, or if the key "
                "is meant, move it out of parameters: in TOML, above the line [parameters]."
            )
        if name in variables or (name in given if name in KEYS else is_ours(name)):
            raise InputError(f"parameters has {name}, a name that mcsec uses itself. Rename it.")


def check_primary_users(given: Mapping[str, Any]) -> None:
    has_users = any(listed(given.get("primary_users", 0)))
    if has_users and "interference_db" not in given:
        raise InputError(
            "primary_users needs interference_db, the most that each of them may hear. Give it, "
            "or remove primary_users."
        )
    if "interference_db" in given and not has_users:
        raise InputError(
            "interference_db limits what primary users hear, but there are none. Set "
            "primary_users above 0, or remove interference_db."
        )


def why_not_rare(given: Mapping[str, Any]) -> str | None:
    """The rare estimator tilts a Gaussian law, for a rate that three lengths decide."""
    keys = DEFAULTS | dict(given)
    schemes = labelled(keys["scheme"]).items()
    uncovered = [label for label, bound in schemes if not entry_for(bound.function).weighable]
    if own := _own_arrays(given):
        return f"draws from a known fading law, and {own} have none"
    if "fading" in given:
        return "draws from a known fading law, and it can't see that of your fading function"
    if max(*listed(keys["eavesdroppers"]), *listed(keys["eavesdropper_antennas"])) > 1:
        return (
            "covers one eavesdropper with one antenna, whose channels reduce to three lengths. "
            "Several eavesdroppers, or eavesdropper_antennas above 1, need whole vectors"
        )
    if uncovered:
        return (
            "relies on how a built-in beam's rate grows with the channels' three lengths, which it "
            f"can't know of the scheme {uncovered[0]}"
        )
    if "actual" in listed(keys["judged"]):
        return 'weights the channels alone, and judged = "actual" draws errors too'
    for name in ("error_correlation", "primary_users", "antenna_share"):
        if set(listed(keys[name])) != {DEFAULTS[name]}:
            return f"works on the channels' three lengths, and {name} needs whole vectors"
    if keys["metrics"]:
        return "works on the channels' three lengths, and metrics need whole vectors"
    return None


def _why_not_sobol(given: Mapping[str, Any]) -> str | None:
    if own := _own_arrays(given):
        return f"chooses where to draw the channels, and {own} are given"
    if "fading" in given:
        return "can't replace the random numbers that your fading function draws from its key"
    if given.get("estimator") == "rare":
        return 'can\'t place the weighted draws of estimator = "rare", which has its own'
    return None
