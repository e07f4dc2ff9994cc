"""The words, symbols and units on a figure."""

import re

import matplotlib as mpl
import numpy as np
import xarray as xr

BOUND = "No outage: upper bound"
DOUBT = "Doubtful estimate"

# Name and symbol. Shorter than the dataset's long names, to fit a column.
_NAMES = {
    "antennas": ("Transmit antennas", "N"),
    "power_db": ("Transmit power", "P"),
    "eps": ("Channel error", r"\varepsilon"),
    "eps_r": ("Receiver's channel error", r"\varepsilon_r"),
    "eps_e": ("Eavesdropper's channel error", r"\varepsilon_e"),
    "gain_r_db": ("Receiver's gain", "G_r"),
    "gain_e_db": ("Eavesdropper's gain", "G_e"),
    "k_factor_r": ("Receiver's Rician factor", "K_r"),
    "k_factor_e": ("Eavesdropper's Rician factor", "K_e"),
    "angle_r_deg": ("Receiver's angle", r"\theta_r"),
    "angle_e_deg": ("Eavesdropper's angle", r"\theta_e"),
    "antenna_correlation": ("Antenna correlation", r"\rho"),
    "link_correlation": ("Link correlation", r"\kappa"),
    "eavesdroppers": ("Eavesdroppers", "K"),
    "eavesdropper_antennas": ("Antennas that each eavesdropper pools", "m"),
    "signal_share": ("Signal's share of the power", r"\phi"),
    "distance_r": ("Receiver's distance", "d_r"),
    "distance_e": ("Eavesdropper's distance", "d_e"),
    "path_loss_exponent": ("Path-loss exponent", r"\alpha"),
    "error_correlation": ("Error correlation", r"\rho_\varepsilon"),
    "primary_users": ("Primary users", "J"),
    "interference_db": ("Interference limit", "I"),
    "gain_p_db": ("Primary users' gain", "G_p"),
    "eps_p": ("Primary users' channel error", r"\varepsilon_p"),
    "antenna_share": ("Greatest share of one antenna", r"\eta"),
    "scheme": ("Scheme", ""),
    "judged": ("Judging", ""),
    "uncertainty": ("Error model", ""),
    "target_rate": ("Target rate", "R_0"),
    "rate": ("Secrecy rate", "R"),
    "probability": ("Cumulative probability", "p"),
    "cdf": ("CDF,", r"\Pr(R_s \leq R)"),
    "outage": ("Outage probability,", r"\Pr(R_s \leq R_0)"),
    "outage_low": ("Lower limit of", r"\Pr(R_s \leq R_0)"),
    "outage_high": ("Upper limit of", r"\Pr(R_s \leq R_0)"),
    "outage_trusted": ("Outage trusted (1) or not (0)", ""),
    "positive_probability": ("Probability of secrecy,", r"\Pr(R_s > 0)"),
    "rate_mean": ("Mean secrecy rate", r"\bar{R}_s"),
    "rate_stderr": ("Standard error of", r"\bar{R}_s"),
    "rate_std": ("Standard deviation of", "R_s"),
    "rate_quantile": ("Quantile of", "R_s"),
    "rate_r_mean": ("Receiver's mean rate", r"\bar{R}_r"),
    "rate_e_mean": ("Eavesdropper's mean rate", r"\bar{R}_e"),
    "signal_power_mean": ("Mean signal power", ""),
    "unproved_draws": ("Draws not proved optimal", ""),
    "sample_rate": ("Secrecy rate", "R_s"),
    "h_r": ("Receiver's channel", "|h_r|"),
    "h_e": ("Eavesdropper's channel", "|h_e|"),
    "beamformer": ("Beamformer", "|u|"),
}
_VALUES = {
    "scheme": {
        "robust": "Robust",
        "nominal": "Nominal",
        "mrt": "MRT",
        "zf": "ZF",
        "perfect": "Perfect CSI",
        "an": "Artificial noise",
        "joint": "Joint design",
    },
    "judged": {"worst": "Judged at the worst case", "actual": "Judged on the actual error"},
    "uncertainty": {
        "absolute": "Absolute error",
        "relative": "Relative error",
        "gaussian": "Gaussian error",
    },
}
# A count in words, for one and for several. A bare symbol wouldn't say what is counted.
_COUNTS = {
    "eavesdroppers": ("eavesdropper", "eavesdroppers"),
    "eavesdropper_antennas": ("antenna per eavesdropper", "pooled antennas per eavesdropper"),
    "primary_users": ("primary user", "primary users"),
}
_TEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}


def plain(text: object) -> str:
    """Escape a user's text, so that it isn't read as mathematics or TeX."""
    text = str(text).encode(errors="replace").decode()  # A file's name may not be Unicode.
    if mpl.rcParams["text.usetex"]:
        return re.sub(r"[\\^~$%&#_{}]", lambda found: _TEX.get(found[0], f"\\{found[0]}"), text)
    return text.replace("$", r"\$")


def units(values: xr.DataArray) -> str:
    text = plain(values.attrs.get("units", "1"))
    if text == "1" and re.search("_db_(mean|value|quantile)$", str(values.name)):
        return "dB"  # A metric's units are known only by its name.
    return {"1": "", "degree": "deg"}.get(text, text)


def is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def quantity(values: xr.DataArray) -> str:
    """Name a key or variable, as in "Transmit power $P$"."""
    name = values.attrs.get("long_name", values.name)
    if metric := re.fullmatch(r"(.+)_(mean|cdf|value|quantile|outage)", str(values.name)):
        # A metric may have only its function's name.
        name = re.sub("^Probability that (.+) is at most the coordinate$", r"CDF of \1", str(name))
        name = name.replace(metric[1], metric[1].removesuffix("_db").replace("_", " "))
    fallback = plain(name), ""
    words, math = _NAMES.get(str(values.name), fallback)
    return f"{words} ${math}$" if math else words


def with_units(words: str, unit: str) -> str:
    return f"{words} ({unit})".lstrip() if unit else words


def axis_label(values: xr.DataArray) -> str:
    return with_units(quantity(values), units(values))


def symbol(key: xr.DataArray) -> str:
    math = _NAMES.get(str(key.name), ("", ""))[1]
    return f"${math}$" if math else plain(key.name)


def value_texts(key: xr.DataArray) -> list[str]:
    """Write each value, with as many digits as it takes to tell them apart."""
    values = np.atleast_1d(key.values).tolist()
    if not is_numeric(key):
        names = {} if key.attrs.get("labelled") else _VALUES.get(str(key.name), {})
        is_ours = key.attrs.get("typeset")
        return [value if is_ours else names.get(value, plain(value)) for value in values]
    if key.dtype.kind in "iu":
        return [_typeset(str(value)) for value in values]
    for digits in range(5, 18):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) == len(set(values)):
            break
    powers = [f"{value:.0e}" for value in values]
    if any("e" in text for text in texts) and list(map(float, powers)) == values and all(values):
        texts = powers  # Not 0.001 beside 1e-5.
    return [_typeset(text) for text in texts]


def count(number: int) -> str:
    """Write a number of draws, as a power of ten if it is large and round."""
    short = f"{number:.0e}"
    return _typeset(short) if number >= 10**5 and float(short) == number else f"{number:,}"


def _typeset(number: str) -> str:
    mantissa, _, exponent = number.partition("e")
    if exponent:
        factor = "" if mantissa == "1" else rf"{mantissa}\times"
        return f"${factor}10^{{{int(exponent)}}}$"
    return number.replace("-", "\N{MINUS SIGN}")


def settings(key: xr.DataArray) -> list[str]:
    """Write each value as in "$P$ = 10 dB". A name, such as a scheme's, stands alone."""
    if not is_numeric(key):
        return value_texts(key)
    if words := _COUNTS.get(str(key.name)):
        return [f"{text} {words[text != '1']}" for text in value_texts(key)]
    return [f"{symbol(key)} = {text} {units(key)}".strip() for text in value_texts(key)]
