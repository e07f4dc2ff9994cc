"""Opening a study's own channels and links, whose sizes then decide some of its keys."""

from contextlib import ExitStack, closing

from mcsec.channels.given import Pages
from mcsec.channels.own import ChannelPairs, open_pairs
from mcsec.errors import InputError
from mcsec.solver.limits import check_size
from mcsec.study.model import LAYOUT_KEYS, Study
from mcsec.study.plan import Plan
from mcsec.study.values import listed


def with_own_channels(plan: Plan, stack: ExitStack) -> Plan:
    """Give the plan its files, which stay open as long as the `stack`."""
    study = plan.study
    layout = {name: study.given().get(name) for name in (*LAYOUT_KEYS, "links")}
    channels = study.channels_r, study.channels_e
    pairs = open_pairs(*channels, missing=study.missing, antennas=plan.largest.antennas, **layout)
    stack.enter_context(pairs)
    return Plan(_fitted(study, pairs), stack.enter_context(closing(Pages(pairs))))


def _fitted(study: Study, pairs: ChannelPairs) -> Study:
    """Set the keys that the data decide, and refuse those that they contradict."""
    counts = {
        "antennas": (pairs.antennas, "antenna_axis"),
        "eavesdroppers": (pairs.eavesdroppers, "eavesdropper_axis"),
        "eavesdropper_antennas": (pairs.eavesdropper_antennas, "eavesdropper_antenna_axis"),
    }
    given = study.given()
    for name, (count, axis) in counts.items():
        # A study may take only the first eavesdroppers, and their first antennas.
        wanted = listed(given.get(name, count))
        if max(wanted) > count or (name == "antennas" and wanted != (count,)):
            if not pairs.has_channels:
                raise InputError(
                    f"{name} is {given[name]}, but with links alone the arrays and your scheme "
                    f"decide the sizes. Remove {name}, and sweep a parameter instead."
                )
            raise InputError(
                f"{name} is {given[name]}, but the channels have {count}. "
                f"Remove {name}, or check {axis}."
            )
    check_size(*(count for count, _ in counts.values()))
    found = {name: count for name, (count, _) in counts.items() if count > 1 or name == "antennas"}
    layout = {**found, "draws": pairs.count, "antenna_axis": pairs.antenna_axis}
    study = study.replace(**(layout if pairs.has_channels else {"draws": pairs.count}) | given)
    if study.draws > pairs.count:
        held = f"channels hold {pairs.count:,} pairs"
        held = held if pairs.has_channels else f"links hold {pairs.count:,}"
        raise InputError(f"draws is {study.draws:,}, but the {held}. Remove draws to use them all.")
    return study
