"""Checking the names that users' functions and files bring into a study, or leave out of it."""

from collections.abc import Set

import jax.numpy as jnp

from mcsec.errors import InputError
from mcsec.functions.loading import UserFunction
from mcsec.quantities import OF_A_BEAM
from mcsec.steps.cell import Cell
from mcsec.steps.interfaces import Scheme, Source
from mcsec.study.hints import suggestion
from mcsec.study.names import ARGUMENTS, link_clash, metric_variables

_TAKEN_BY_METRICS = ARGUMENTS | {"key", "power", "h_p", "eps_p"}


def check_links(cell: Cell, source: Source) -> None:
    """Refuse a link whose name is taken, an `h_p` that doesn't fit, and a missing channel."""

    def refuse(problem: str) -> InputError:
        if cell.fading:
            return cell.fading.fault(f"returns {problem}")
        return InputError(f"links has {problem}")

    links = source.link_types
    variables = metric_variables(cell.metrics, cell.distributions)
    for name in links:
        if clash := link_clash(name, links, cell.parameters, variables):
            raise refuse(f"the link {name}, but that is already {clash}. Rename the link.")
    if cell.primary_users and "h_p" in links:
        shape, n = links["h_p"].shape, cell.antennas
        if len(shape) not in (1, 2) or shape[-1] != n or links["h_p"].size < n * cell.primary_users:
            raise refuse(
                f"h_p of shape {shape}, but with primary_users = {cell.primary_users} and {n} "
                f"antennas it must be {(cell.primary_users, n)}, or have more rows."
            )
    if source.absent and isinstance(cell.scheme, str):
        raise InputError(f'The scheme "{cell.scheme}" needs {_lack(cell, source, source.absent)}')
    if isinstance(cell.scheme, UserFunction):
        _check_arguments(cell, source, cell.scheme)


def _check_arguments(cell: Cell, source: Source, function: UserFunction) -> None:
    """Refuse a function that takes a channel that isn't there, or a radius in proportion to it."""
    if lacking := source.absent & function.arguments.keys():
        is_scheme = function is cell.scheme
        raise function.fault(f"takes {_lack(cell, source, lacking, rate_will_do=is_scheme)}")
    for channel in sorted(source.absent) if cell.uncertainty == "relative" else ():
        if (radius := channel.replace("h", "eps")) in function.arguments:
            raise function.fault(
                f"takes {radius}, which here is a share of {_lack(cell, source, {channel})}"
            )


def _lack(cell: Cell, source: Source, channels: Set[str], *, rate_will_do: bool = True) -> str:
    """End a sentence with channels that the source lacks, and say how to do without."""
    names, links = " and ".join(sorted(channels, reverse=True)), ", ".join(source.link_types)
    if cell.fading:
        cause = f"which {cell.fading.name} doesn't return. Return {names} from it"
    else:
        cause = "which links alone don't give. Add channels_r and channels_e"
    other = f", or use only schemes that turn {links} into h_r and h_e"
    other += ", or into a rate" * rate_will_do
    return f"{names}, {cause}{other * bool(links)}."


def replaced_by(scheme: Scheme) -> frozenset[str]:
    """The channels and radii that a scheme returns, to be judged in place of the study's."""
    returned = scheme.function.returns.given() if scheme.function else ()
    return frozenset({"h_r", "h_e", "eps_r", "eps_e"}).intersection(returned)


def check_entries(cell: Cell, source: Source, scheme: Scheme) -> None:
    """Refuse an entry that no metric uses, as it is probably misspelt, or whose name is taken."""
    if not scheme.function:
        return
    from mcsec.schemes.returned import ENTRIES, nearest_entry

    function = scheme.function.function
    if scheme.traits.gives_beam and (lacking := source.absent - replaced_by(scheme)):
        raise function.fault(f"is judged on {_lack(cell, source, lacking)}")
    # Where a scheme returns the channels, metrics get those.
    for metric in () if scheme.traits.gives_beam else filter(None, cell.metrics.values()):
        if metric.arguments.keys().isdisjoint(OF_A_BEAM):
            _check_arguments(cell, source, metric)
    taken = {name for metric in cell.metrics.values() if metric for name in metric.arguments}
    # A scheme that states its own rate may state the rest too.
    ours = _TAKEN_BY_METRICS - (set() if scheme.traits.gives_beam else {"rate_r", "rate_e"})
    for name, kind in scheme.entry_types.items():
        is_listed = name in cell.metrics and not cell.metrics[name]
        if name in ours or not (is_listed or name in taken):
            cause = "is a name that mcsec uses itself" if name in ours else "no metric uses"
            near = suggestion(name, set(cell.metrics) - {name}) or (
                f"Did you mean {nearest_entry(name)}? "
            )
            raise function.fault(
                f"returns the entry {name}, which {cause}. {near}mcsec reads {', '.join(ENTRIES)}. "
                "Any other entry needs a name of its own, listed in metrics or taken by a metric."
            )
        if name in cell.parameters or name in source.link_types:
            meaning = "a parameter" if name in cell.parameters else "a link"
            raise function.fault(f"returns the entry {name}, which is also {meaning}. Rename one.")
        if is_listed and (not kind.size or jnp.issubdtype(kind.dtype, jnp.complexfloating)):
            found = "as a complex number" if kind.size else f"with the empty shape {kind.shape}"
            raise function.fault(
                f"returns {name} {found}, but a metric is a real number, a bool, or an array of "
                "either."
            )
