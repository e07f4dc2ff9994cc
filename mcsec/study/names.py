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
_RESERVED |= {"draw_group", "rate_group_sums", "group_outages"}
_RESERVED |= {"felt_eps_r", "felt_eps_e", "judged_actual"}
# What schemes and metrics may take, besides those.
ARGUMENTS = {"rng", "interference", "beam", "noise_covariance", *QUANTITIES}


def is_ours(name: str) -> bool:
    """Whether every study has this name, as a key, a variable or an argument."""
    return name in KEYS or name in LABELS or name in _RESERVED


def metric_labels(metrics: Collection[str]) -> dict[str, tuple[str, str]]:
    """The long names and units of the variables that these metrics give."""
    labels = {}
    for name in metrics:
        _, meaning, units = QUANTITIES.get(name, ("", name, "1"))
        labels[f"{name}_mean"] = f"Mean {meaning}", units
        labels[f"{name}_stderr"] = f"Standard error of the mean {meaning}", units
        labels[f"sample_{name}"] = f"Each kept draw's {meaning}", units
    return labels


def metric_variables(metrics: Collection[str], distributions: Collection[str]) -> list[str]:
    """The names that metrics give to a dataset, as often as each is given."""
    parts = "cdf", "value", "quantile", "outage", "outage_low", "outage_high", "group_outages"
    of_means = [variable for name in metrics for variable in metric_labels([name])]
    of_means += [f"{name}_{part}" for name in metrics for part in ("group_sums", "trusted")]
    return of_means + [f"{name}_{part}" for name in distributions for part in parts]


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
