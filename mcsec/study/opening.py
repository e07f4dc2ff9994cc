"""From a study to its plan, with everything checked that can be before the work."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from mcsec.channels.own import ChannelPairs, open_pairs
from mcsec.channels.stored import Pages
from mcsec.errors import InputError
from mcsec.functions.loading import Loader, name_of
from mcsec.schemes import OWN, entry_for
from mcsec.solver.limits import check_size
from mcsec.study.checks.combinations import listed
from mcsec.study.checks.limits import check_sizes, check_sweeps
from mcsec.study.model import LAYOUT_KEYS, Study
from mcsec.study.plan import Plan


@contextmanager
def open_plan(study: Study) -> Iterator[Plan]:
    """Holds the channel files open. This is the only place that runs a file of functions."""
    plan = Plan(study)
    check_sweeps(plan)
    with ExitStack() as stack:
        if study.has_own_channels:
            layout = {name: study.given().get(name) for name in LAYOUT_KEYS}
            pairs = stack.enter_context(
                open_pairs(study.channels_r, study.channels_e, missing=study.missing, **layout)
            )
            plan = Plan(_fitted(study, pairs), stack.enter_context(closing(Pages(pairs))))
        plan = _with_functions(plan)
        check_sizes(plan)
        assert plan.work  # Building it tries the functions.
        yield plan


def _with_functions(plan: Plan) -> Plan:
    loader, fading = Loader(), plan.study.fading
    own = [scheme for scheme in plan.values("scheme") if entry_for(scheme) is OWN]
    return replace(
        plan,
        own_schemes={name_of(scheme): loader.load("scheme", scheme) for scheme in own},
        fading=None if fading is None else loader.load("fading", fading),
    )


def _fitted(study: Study, pairs: ChannelPairs) -> Study:
    """With the keys that the data decide."""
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
            raise InputError(
                f"{name} is {given[name]}, but the channels have {count}. "
                f"Remove {name}, or check {axis}."
            )
    check_size(*(count for count, _ in counts.values()))
    found = {name: count for name, (count, _) in counts.items() if count > 1 or name == "antennas"}
    study = study.replace(
        **{**found, "draws": pairs.count, "antenna_axis": pairs.antenna_axis, **given}
    )
    if study.draws > pairs.count:
        raise InputError(
            f"draws is {study.draws:,}, but the channels hold {pairs.count:,} pairs. "
            "Remove draws to use them all."
        )
    return study
