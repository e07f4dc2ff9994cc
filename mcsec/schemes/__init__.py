"""The table of schemes, which the study key `scheme` chooses from.

A new scheme is a file here and an entry below. Studies are checked without importing JAX, so an
entry only names its builder.
"""

from mcsec.steps.traits import Traits

ERROR_KEYS = frozenset({"eps", "eps_r", "eps_e", "uncertainty", "coverage", "error_correlation"})
STRENGTH_KEYS = frozenset(
    {"power_db", "gain_r_db", "gain_e_db", "distance_r", "distance_e", "path_loss_exponent"}
)
LIMIT_KEYS = frozenset({"primary_users", "interference_db", "gain_p_db", "eps_p", "antenna_share"})

_METHOD = frozenset({"method"})
_SHARE = frozenset({"signal_share"})
_ERRORS = ERROR_KEYS | {"judged"}
_ALL_BUT_DIRECTIONS = _ERRORS | STRENGTH_KEYS | LIMIT_KEYS

SCHEMES = {
    "robust": Traits("mcsec.schemes.optimal:robust", own_keys=_METHOD, tilt="bracket"),
    "nominal": Traits(
        "mcsec.schemes.optimal:nominal", "estimates", beam_ignores=_ERRORS, tilt="nominal"
    ),
    "mrt": Traits("mcsec.schemes.fixed:mrt", beam_ignores=_ALL_BUT_DIRECTIONS, tilt="mrt"),
    "zf": Traits("mcsec.schemes.fixed:zf", beam_ignores=_ALL_BUT_DIRECTIONS, tilt="zf"),
    "perfect": Traits("mcsec.schemes.optimal:perfect", "truth", _METHOD, _ERRORS, tilt="bracket"),
    "an": Traits(
        "mcsec.schemes.fixed:an",
        own_keys=_SHARE,
        beam_ignores=_ALL_BUT_DIRECTIONS | _SHARE,
        sends_noise=True,
    ),
    "joint": Traits(
        "mcsec.schemes.joint:joint",
        solves=True,
        may_not_converge=True,
        sends_noise=True,
        chooses_power=True,
        chooses_noise=True,
    ),
}
OWN = Traits("mcsec.schemes.own:own")


def entry_for(scheme: object) -> Traits:
    """Look a scheme up. Anything but a name in the table is the user's function."""
    return SCHEMES.get(scheme, OWN) if isinstance(scheme, str) else OWN
