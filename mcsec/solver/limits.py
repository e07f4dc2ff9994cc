"""The largest problems that the conic solver takes. A refusal is instant, as this needs no JAX."""

from mcsec.errors import InputError

MAX_ANTENNAS = 4096
MAX_LISTENING = 256  # K m: the antennas of all eavesdroppers together.
MAX_SPAN = 65  # The lesser of n and K m + J + 1: the dimensions in which the beam is sought.
MAX_PRIMARY_USERS = 64
MAX_SHAPED_ANTENNAS = 64  # With shapes or a limit on each antenna, which use all n dimensions.
MAX_LIMITED_EAVESDROPPERS = 64  # K, with shapes or any limit.


def check_size(
    antennas: int,
    eavesdroppers: int,
    eavesdropper_antennas: int,
    *,
    shaped: bool = False,
    primary_users: int = 0,
    limits_antennas: bool = False,
) -> None:
    """Refuse n transmit antennas against K eavesdroppers of m antennas, if that is too large."""
    listening = eavesdroppers * eavesdropper_antennas
    given = f"eavesdroppers × eavesdropper_antennas is {eavesdroppers} × {eavesdropper_antennas}"
    is_general = shaped or limits_antennas or primary_users > 0
    if (shaped or limits_antennas) and antennas > MAX_SHAPED_ANTENNAS:
        cause = "ellipsoidal errors" if shaped else "antenna_share"
        raise InputError(
            f"antennas is {antennas}, but the limit with {cause} is {MAX_SHAPED_ANTENNAS}."
        )
    if antennas > MAX_ANTENNAS:
        cause = "primary users" if primary_users else "several eavesdroppers"
        raise InputError(f"antennas is {antennas}, but the limit with {cause} is {MAX_ANTENNAS}.")
    if primary_users > MAX_PRIMARY_USERS:
        raise InputError(f"primary_users is {primary_users}, but the limit is {MAX_PRIMARY_USERS}.")
    if listening > MAX_LISTENING:
        raise InputError(f"{given} = {listening}, but the limit is {MAX_LISTENING}.")
    if is_general and eavesdroppers > MAX_LIMITED_EAVESDROPPERS:
        raise InputError(
            f"eavesdroppers is {eavesdroppers}, but the limit with ellipsoidal errors, primary "
            f"users or antenna_share is {MAX_LIMITED_EAVESDROPPERS}."
        )
    if min(antennas, listening + primary_users + 1) > MAX_SPAN:
        users = f", with {primary_users} primary users" if primary_users else ""
        listeners = "eavesdroppers and primary users" if primary_users else "eavesdroppers"
        raise InputError(
            f"antennas is {antennas} and {given} = {listening}{users}, but the limit is {MAX_SPAN} "
            f"antennas, or else {MAX_SPAN - 1} on all {listeners} together."
        )
