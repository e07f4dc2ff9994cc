"""A tally to and from the result file, so that a run can go on where one stopped."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcsec.engine.fingerprint import PARTS, Fingerprints
from mcsec.engine.tallies import blank_tally
from mcsec.errors import BadResultError, InputError
from mcsec.results.atomic import recount_path
from mcsec.results.file import read_result
from mcsec.results.growth import overlap
from mcsec.results.provenance import other_draws, stored_study
from mcsec.results.stored_tally import from_group
from mcsec.schemes import entry_for
from mcsec.statistics.tally import Tally
from mcsec.study.kept import kept_variables
from mcsec.study.names import LABELS, metric_labels
from mcsec.study.plan import Plan

_ADVICE = "Choose another output, or replace it with --overwrite (overwrite=True in Python)."
# Another processor may round a rate's last digits differently.
_SAME_RATES = {"float64": 1e-9, "float32": 1e-5}


class Resumed(NamedTuple):
    """What a result file holds of a plan, in the plan's order of cells."""

    tally: Tally
    attributes: dict[str, Any]
    is_same: bool
    new_cells: int
    # If some cells must be counted again: the draws that they had, and the reason. The file is
    # replaced only once they have as many again.
    recount: np.ndarray | None
    recount_reason: str
    fingerprints: Fingerprints
    additions: list[str]  # Variables that the user added to the file.


def resume(path: Path, plan: Plan) -> Resumed:
    """Take up what `path` holds. Anything in it that isn't part of this study is refused."""
    try:
        resumed = _read(path, plan)
    except BadResultError as error:
        raise InputError(f"{error} {_ADVICE}") from None
    if resumed.recount is not None and recount_path(path).exists():
        with suppress(BadResultError):  # It was for other targets, or another study.
            begun = _read(recount_path(path), plan)
            if begun.recount is None and not any(_changes(plan, begun, resumed.fingerprints)):
                # Its fingerprints also cover the new cells and metrics.
                ours = {"tally", "attributes", "fingerprints"}
                return resumed._replace(**{name: getattr(begun, name) for name in ours})
    return resumed


def check_functions(
    path: Path, plan: Plan, resumed: Resumed, fingerprints: Fingerprints
) -> Iterator[str]:
    """Refuse functions that give other numbers than they did, and yield a doubt of other edits."""
    for quantity, cell in _changes(plan, resumed, fingerprints):
        work, metric = plan.work[cell], plan.metrics.get(quantity)
        own = [step.function.function for step in (work.source, work.scheme) if step.function]
        names = [f"the {x.role} function {x.name}" for x in ([metric] if metric else own)]
        what = "values" if quantity in plan.metrics else "rates"
        raise InputError(
            f"{path} was made before {' or '.join(names) or 'a function'} changed: the first "
            f"draws no longer give the same {what}. {_ADVICE}"
        )
    stored = json.loads(resumed.attributes.get("function_digests", "{}"))
    for name, function in plan.functions.items():
        (version, old), (same, new) = (
            digest.split(":") for digest in (stored.get(name, ":"), function.code_digest)
        )
        if version == same and old != new:
            yield function.doubt(
                f"has other code or constants than when {path} was made. The first draws give the "
                "same numbers, so the stored draws are kept. If the edit changes any later draw, "
                "run again with --overwrite (overwrite=True in Python)."
            )


def _changes(plan: Plan, resumed: Resumed, fingerprints: Fingerprints) -> Iterator[tuple[str, int]]:
    """Yield the quantities and cells whose fingerprints are both known, and differ."""
    for name, new in fingerprints.values.items():
        old = resumed.fingerprints.values.get(name, np.nan)
        size = np.maximum(np.abs(old), np.abs(new)).max(axis=1, keepdims=True)
        differs = (np.abs(old - new) > _SAME_RATES[plan.study.dtype] * size).any(axis=1)
        yield from ((name, cell) for cell in np.flatnonzero(differs).tolist())


def _read(path: Path, plan: Plan) -> Resumed:
    dataset, group = read_result(path, with_tally=True, with_kept=False)
    if reason := other_draws(plan, dataset.attrs):
        raise BadResultError(f"{path} {reason}.")
    if group is None or group.sizes.get("cell") != dataset.draws.size:
        raise BadResultError(f"{path} was saved again without its tally, so it can't go on.")
    old, sweeps = json.loads(dataset.attrs["study"]), list(map(str, dataset.draws.dims))
    found = overlap(old, sweeps, stored_study(plan), list(plan.sweeps))
    if isinstance(found, str):
        raise BadResultError(f"{path} holds a different study: {found}.")

    stored, marks = from_group(group, dataset.attrs)
    tally, outdated = blank_tally(plan), _is_outdated(plan, dataset.attrs)
    stale = found.cells >= 0
    if found.targets is None:
        reason = "for the new target rates"
    elif tally.keys() - stored.keys():
        reason = "for the new metrics"
    else:
        reason = 'where "perfect" is judged on an actual error, as it is now designed on the truth'
        stale &= outdated
        tally += _picked(plan, stored, np.where(stale, -1, found.cells)).for_targets(found.targets)
    rows = np.where(outdated, -1, found.cells)  # The row -1 stands for a cell that wasn't stored.
    values = {q: np.vstack([x, [np.nan] * PARTS])[rows] for q, x in marks.values.items()}
    ours = {*LABELS, *metric_labels(plan.metrics), *(kept_variables(plan) if plan.kept else ())}
    return Resumed(
        tally,
        dataset.attrs,
        found.is_same and not stale.any(),
        int((found.cells < 0).sum()),
        np.append(stored.draws, 0)[found.cells] if stale.any() else None,
        reason,
        Fingerprints(values, np.append(marks.draws, 0)[rows]),
        [str(name) for name in dataset.data_vars if name not in ours],
    )


def _picked(plan: Plan, stored: Tally, rows: np.ndarray) -> Tally:
    """Give each cell its stored row. Format 1 counted zeros for a metric that a scheme lacks."""
    tally = stored.of_cells(rows)
    for name in plan.metrics:
        has = [any(x.name == name for x in work.pipeline.quantities) for work in plan.work]
        tally[name]["draws"][~np.array(has)] = 0
    return tally


def _is_outdated(plan: Plan, attributes: dict[str, Any]) -> np.ndarray:
    """Before 0.3, a scheme that knows the true channel was designed and scored on the estimate."""
    cells = (work.cell for work in plan.work)
    knows = np.array([x.judged == "actual" and entry_for(x.scheme).knows_truth for x in cells])
    return knows & ("perfect_knows_truth" not in attributes)
