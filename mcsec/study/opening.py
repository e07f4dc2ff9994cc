"""From a study to its plan, with everything checked that can be before the work."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from mcsec.errors import InputError
from mcsec.functions.loading import Loader, UserFunction, name_of
from mcsec.schemes import OWN, entry_for
from mcsec.study.combinations import check_primary_users
from mcsec.study.functions import Bound, is_table, labelled
from mcsec.study.kept import kept_variables
from mcsec.study.limits import check_memory, check_quantities, check_sizes, check_sweeps
from mcsec.study.model import Study
from mcsec.study.plan import Plan


@contextmanager
def open_plan(study: Study) -> Iterator[Plan]:
    """Make the plan, and hold its channel files open. Only this runs a file of functions."""
    plan = Plan(study)
    check_sweeps(plan)
    with ExitStack() as stack:
        if study.has_own_channels:
            from mcsec.study.own_channels import with_own_channels  # It loads the file readers.

            plan = with_own_channels(plan, stack)
        plan = _with_primary_users(_with_functions(plan))
        check_sizes(plan)
        assert plan.work  # Building it tries the functions.
        check_quantities(plan)
        check_memory(plan)
        if plan.kept:
            kept_variables(plan)
        yield plan


def _with_functions(plan: Plan) -> Plan:
    study, loader = plan.study, Loader()

    def load(role: str, bound: Bound) -> UserFunction | None:
        is_word = isinstance(bound.function, str) and bound.function.isidentifier()
        return None if is_word else loader.load(role, *bound)

    schemes = {
        label: loader.load("scheme", *bound)
        for label, bound in labelled(study.scheme).items()
        if entry_for(bound.function) is OWN
    }
    for label, function in schemes.items() if is_table(study.scheme) else ():
        for name in function.bound.keys() & (study.parameters or {}):
            raise InputError(
                f"The scheme {label!r} binds {name}, which parameters also gives, so its label "
                "would mislead. Remove it from one of them, or rename the argument."
            )
    metrics = map(Bound.of, study.metrics or ())
    return replace(
        plan,
        own_schemes=schemes,
        fading=None if study.fading is None else load("fading", Bound.of(study.fading)),
        metrics={name_of(bound.function): load("metric", bound) for bound in metrics},
    )


def _with_primary_users(plan: Plan) -> Plan:
    """Unless the study says otherwise, a limit applies to every row of the link h_p."""
    given = plan.study.given()
    if "interference_db" not in given or "primary_users" in given:
        return plan
    h_p = plan.source(next(plan.cells())).link_types.get("h_p")
    if h_p is None or (plan.fading and "primary_users" in plan.fading.arguments):
        check_primary_users(given)
    assert h_p is not None
    count = h_p.shape[0] if h_p.ndim > 1 else 1
    return replace(plan, study=plan.study.replace(primary_users=count))
