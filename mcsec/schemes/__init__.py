"""The table of schemes, which the study key `scheme` chooses from.

A new scheme is a file here and an entry below. Studies are checked without importing JAX, so an
entry only names its builder: a function from a `Cell` to a `steps.interfaces.Scheme`.
"""

from dataclasses import dataclass

ERROR_KEYS = frozenset({"eps", "eps_r", "eps_e", "uncertainty", "coverage", "error_correlation"})
STRENGTH_KEYS = frozenset(
    {"power_db", "gain_r_db", "gain_e_db", "distance_r", "distance_e", "path_loss_exponent"}
)
LIMIT_KEYS = frozenset({"primary_users", "interference_db", "gain_p_db", "eps_p", "antenna_share"})


@dataclass(frozen=True)
class Entry:
    builder: str
    own_keys: frozenset[str] = frozenset()  # Keys that only the schemes that list them use.
    beam_ignores: frozenset[str] = frozenset({"judged"})  # Keys that leave its beam as it is.
    knows_truth: bool = False  # It is designed on the very channels that it is judged on.
    sees_errors: bool = True  # If not, its solver is given radii of 0.
    weighable: bool = True  # The rare estimator covers it.


_METHOD = frozenset({"method"})
_SHARE = frozenset({"signal_share"})
_ERRORS = ERROR_KEYS | {"judged"}
_ALL_BUT_DIRECTIONS = _ERRORS | STRENGTH_KEYS | LIMIT_KEYS

SCHEMES = {
    "robust": Entry("mcsec.schemes.optimal:robust", _METHOD),
    "nominal": Entry("mcsec.schemes.optimal:nominal", beam_ignores=_ERRORS, sees_errors=False),
    "mrt": Entry("mcsec.schemes.fixed:mrt", beam_ignores=_ALL_BUT_DIRECTIONS),
    "zf": Entry("mcsec.schemes.fixed:zf", beam_ignores=_ALL_BUT_DIRECTIONS),
    "perfect": Entry("mcsec.schemes.optimal:perfect", _METHOD, _ERRORS, knows_truth=True),
    "an": Entry("mcsec.schemes.fixed:an", _SHARE, _ALL_BUT_DIRECTIONS | _SHARE, weighable=False),
    "joint": Entry("mcsec.schemes.joint:joint", weighable=False),
}
OWN = Entry("mcsec.schemes.own:own", weighable=False)


def entry_for(scheme: object) -> Entry:
    """Look a scheme up. Anything but a name in the table is the user's function."""
    return SCHEMES.get(scheme, OWN) if isinstance(scheme, str) else OWN
