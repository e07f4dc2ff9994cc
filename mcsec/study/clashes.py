"""Checking the names that users' functions and files bring into a study: links and entries."""

import jax.numpy as jnp

from mcsec.errors import InputError
from mcsec.schemes.returned import ENTRIES, nearest_entry
from mcsec.steps.cell import Cell
from mcsec.steps.interfaces import Scheme, Source
from mcsec.study.hints import suggestion
from mcsec.study.names import ARGUMENTS, link_clash, metric_variables

_TAKEN_BY_METRICS = ARGUMENTS | {"key", "power", "h_p", "eps_p"}


def check_links(cell: Cell, source: Source) -> None:
    """Refuse a link whose name is taken, and a link `h_p` that doesn't fit the primary users."""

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


def check_entries(cell: Cell, source: Source, scheme: Scheme) -> None:
    """Refuse an entry that no metric uses, as it is probably misspelt, or whose name is taken."""
    if not scheme.function:
        return
    function = scheme.function.function
    taken = {name for metric in cell.metrics.values() if metric for name in metric.arguments}
    # A scheme that states its own rate may state the rest too.
    ours = _TAKEN_BY_METRICS - (set() if scheme.gives_beam else {"rate_r", "rate_e"})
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
        if is_listed and (kind.shape or jnp.issubdtype(kind.dtype, jnp.complexfloating)):
            found = f"of shape {kind.shape}" if kind.shape else "as a complex number"
            raise function.fault(
                f"returns {name} {found}, but a metric is one real number for each draw."
            )
