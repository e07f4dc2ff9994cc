"""What a user probably meant, for the end of an error message."""

import difflib
import re
from collections.abc import Iterable

# The field's words for our keys. Spelling alone would often suggest a wrong one.
_SYNONYMS = {
    r"(tx_?|transmit_?)?(snr|power|pt?)s?(_?dbm?)?(_?(range|list|values))?": "power_db",
    r"(noise|n0|sigma2)(_?power)?(_?dbm?)?": "noise_db",
    r"(n|nt|n_?tx|(num|n|tx|transmit)_?antennas?)": "antennas",
    r"((num|n)_?)?(eves?|eavesdroppers?)": "eavesdroppers",
    r"(ne|eve_?antennas?)": "eavesdropper_antennas",
    r"((num|n)_?)?(trials|samples|runs|iterations|reali[sz]ations|draws|mc)": "draws",
    r"(epsilon|error|radius|csi_?error)": "eps",
    r"(rs|r_s|rate|target|threshold|secrecy_?rate)": "target_rate",
    r"(k_?factor|rician_?k)": "k_factor_r and k_factor_e",
    r"distances?": "distance_r and distance_e",
}
_ONE_RECEIVER = r"(n_?r|n_?rx|((num|n)_?)?(receivers?|receive|rx|bob|users?)(_?antennas?)?)"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COLON_RANGE = re.compile(rf"(?<![\w:.])({_NUMBER})\s*:\s*({_NUMBER})(?:\s*:\s*({_NUMBER}))?")
_SPACED_LIST = re.compile(rf"(?:^|\[)\s*{_NUMBER}(?:[\s;]+{_NUMBER})+\s*(?:\]|$)")


def suggestion(word: object, known: Iterable[str]) -> str:
    """Ask whether a known word was meant, if one is close. Otherwise give an empty text."""
    by_lowercase = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lowercase, n=1)
    return f"Did you mean {by_lowercase[close[0]]}? " if close else ""


def key_suggestion(word: str, keys: Iterable[str]) -> str:
    if re.fullmatch(_ONE_RECEIVER, word, re.IGNORECASE):
        return (
            "There is one receiver, with one antenna. To combine several, let a fading function "
            "return them as a link, and a scheme return the combined channel as h_r. "
        )
    for pattern, key in _SYNONYMS.items():
        if re.fullmatch(pattern, word, re.IGNORECASE):
            return f"Did you mean {key}? "
    return suggestion(word, keys)


def syntax_hint(text: str) -> str:
    """Say how to write in TOML a value that is written as in MATLAB, Python or a spreadsheet."""
    if found := _COLON_RANGE.search(text):
        start, middle, last = found.groups()
        step, stop = (middle, last) if last else (1, middle)
        return f"Write MATLAB's {found[0]} as {{ start = {start}, stop = {stop}, step = {step} }}."
    if re.search(r"(linspace|logspace|range)\s*\(", text):
        return "Write a range as { start = 0, stop = 20, step = 5 }, or a list as [0, 5, 10]."
    if _SPACED_LIST.search(text):
        return "Put commas between a list's values, as in [0, 5, 10]."
    if re.search(r"\d\s*(\^|\*\*)\s*-?\d", text):
        return "Write a power of ten as 1e6."
    if re.search(r"\d\s*(dBm?|m|deg|°)\b", text):
        return "Leave out the unit."
    if text.rstrip().endswith(";") or re.search(r"(^|\s)%", text):
        return "A line ends with no semicolon, and a comment starts with #."
    return "Write a decimal point, and a list as [1, 2]." if re.search(r"\d,", text) else ""
