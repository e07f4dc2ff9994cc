"""The names in a dataset that aren't study keys, and those that users' names must avoid."""

from collections.abc import Collection

from mcsec.quantities import QUANTITIES, RATE
from mcsec.study.keys import KEYS

# Long name and units.
LABELS = {
    "draws": ("Draws done", "1"),
    "rate_mean": ("Mean secrecy rate", RATE),
    "rate_stderr": ("Standard error of the mean secrecy rate", RATE),
    "rate_std": ("Standard deviation of the secrecy rate", RATE),
    "positive_probability": ("Probability of a positive secrecy rate", "1"),
    "outage": ("Secrecy outage probability", "1"),
    "outage_low": ("Lower confidence limit of the outage probability", "1"),
    "outage_high": ("Upper confidence limit of the outage probability", "1"),
    "outage_trusted": ("1 where the outage's weights were even enough to trust", "1"),
    "unproved_draws": ("Draws whose two bounds stayed apart", "1"),
    "unconverged_draws": ("Draws whose design didn't converge", "1"),
    "felt_eps_r": ("Receiver's channel error, or 0 where it has no effect", "1"),
    "felt_eps_e": ("Eavesdropper's channel error, or 0 where it has no effect", "1"),
    "judged_actual": ("1 where the rate was judged on a drawn error", "1"),
    "rate_mean_groups": ("Sum of the secrecy rate over each group of draws", RATE),
    "outage_groups": ("Secrecy outages in each group of draws", "1"),
    "cdf": ("Probability that the secrecy rate is at most the coordinate", "1"),
    "rate_quantile": ("Quantile of the secrecy rate", RATE),
    "sample_rate": ("Secrecy rate of each kept draw", RATE),
    "h_r": ("Estimated channel of the receiver", "1"),
    "h_e": ("Estimated channel of the eavesdropper", "1"),
    "beamformer": ("Unit beamformer, or zeros where silent", "1"),
    "target_rate": ("Target secrecy rate", RATE),
    "rate": ("Secrecy rate", RATE),
    "probability": ("Cumulative probability", "1"),
    "draw": ("Draw number", "1"),
    "eavesdropper": ("Eavesdropper number", "1"),
    "eavesdropper_antenna": ("Eavesdropper's antenna number", "1"),
    "antenna": ("Antenna number", "1"),
}
# The same for what only some studies store. In others, a parameter may have one of these names.
FURTHER_LABELS = {
    "h_p": ("Estimated channel of a primary user", "1"),
    "signal_power": ("Beam's power over that of the noise", "1"),
    "noise_covariance": ("Covariance of the artificial noise, over the noise power", "1"),
    "primary_user": ("Primary user number", "1"),
    "other_antenna": ("Antenna number", "1"),
}
# A function's own arguments, and the result file's dimensions and parts.
_RESERVED = {"key", "power", "cell", "target", "entry", "tally"} | {
    f"{name}_{part}" for name in ("h_r", "h_e", "beamformer") for part in ("real", "imag")
}
GROUP = "draw_group"
# A quantity's variable is NAME_STATISTIC, but these have had shorter names since the first release.
_SHORT_NAMES = {f"rate_{x}": x for x in LABELS if x.startswith(("outage", "positive", "cdf"))}
_SHORT_NAMES["rate_value"] = "rate"
# The long names of a metric's statistics. Those that end in "!" have the metric's units.
_OF_ANY = {
    "mean": "Mean {}!",
    "stderr": "Standard error of the mean {}!",
    "mean_groups": "Sum of {} over each group of draws!",
    "mean_trusted": "0 where a few draws carry the mean {}",
}
_OF_AN_EVENT = {
    "mean": "Probability of {}",
    "stderr": "Standard error of the probability of {}",
    "low": "Lower confidence limit of the probability of {}",
    "high": "Upper confidence limit of the probability of {}",
}
_OF_A_DISTRIBUTION = {
    "value": "{}!",
    "cdf": "Probability that {} is at most the coordinate",
    "quantile": "Quantile of {}!",
    "outage": "Outage probability of {}",
    "outage_low": "Lower confidence limit of the outage probability of {}",
    "outage_high": "Upper confidence limit of the outage probability of {}",
    "outage_groups": "Outages of {} in each group of draws",
}
# What schemes and metrics may take, besides those.
ARGUMENTS = {"rng", "interference", "beam", "noise_covariance", *QUANTITIES}


def is_ours(name: str) -> bool:
    """Whether every study has this name, as a key, a variable or an argument."""
    return name in KEYS or name in LABELS or name in _RESERVED or name == GROUP


def variable_name(quantity: str, statistic: str, taken: Collection[str] = ()) -> str:
    """Name a statistic of the rate or of a metric.

    An event's interval is NAME_low to NAME_high. If one of those is `taken`, or is the rate's, as
    for an event named outage, it is NAME_mean_low to NAME_mean_high.
    """
    ends = f"{quantity}_low", f"{quantity}_high"
    if (name := f"{quantity}_{statistic}") in ends and any(x in taken or is_ours(x) for x in ends):
        return f"{quantity}_mean_{statistic}"
    return _SHORT_NAMES.get(name, name) if quantity == "rate" else name


def metric_labels(
    name: str, has_distribution: bool = False, is_event: bool = False, taken: Collection[str] = ()
) -> dict[str, tuple[str, str]]:
    """The long names and units of the variables that a metric may give."""
    _, meaning, units = QUANTITIES.get(name, ("", name, "1"))
    texts = _OF_ANY | (_OF_AN_EVENT if is_event else {})
    texts |= _OF_A_DISTRIBUTION if has_distribution else {}
    labels = {}
    for statistic, text in texts.items():
        label = text.rstrip("!").format(meaning), units if text.endswith("!") else "1"
        labels[variable_name(name, statistic, taken) if is_event else f"{name}_{statistic}"] = label
    return labels | {f"sample_{name}": (f"Each kept draw's {meaning}", units)}


def metric_variables(metrics: Collection[str], distributions: Collection[str]) -> list[str]:
    """The names that metrics give to a dataset whatever they return, as often as each is given."""
    return [x for name in metrics for x in metric_labels(name, name in distributions)]


def link_clash(
    name: str, links: Collection[str], parameters: Collection[str], variables: Collection[str]
) -> str | None:
    """Say what a link's name already means, if anything. `h_p` is free for the primary users."""
    if name in parameters:
        return "a parameter"
    if name in KEYS:
        return "a study key"
    if name in variables:
        return "a metric's variable"
    if is_ours(name) or name in (ARGUMENTS | FURTHER_LABELS.keys()) - {"h_p"}:
        return "an argument or a variable of mcsec's"
    # The result file holds a complex link as two parts, and a link's axes are named after it.
    stem, _, part = name.rpartition("_")
    if part in ("real", "imag") and (stem in links or {f"{stem}_real", f"{stem}_imag"} <= {*links}):
        return f"the name of a part of {stem} in the result file"
    return "the name of a link's axis" if name.rpartition("_axis_")[0] in links else None
