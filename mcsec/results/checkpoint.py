"""A tally to and from the result file, so that a run can go on where one stopped."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcsec.engine.fingerprint import DRAWS, PARTS, Fingerprints
from mcsec.engine.tallies import blank_tally
from mcsec.errors import BadResultError, InputError
from mcsec.results.atomic import recount_path
from mcsec.results.dataset import GROUPED, labels_of
from mcsec.results.file import read_result
from mcsec.results.growth import overlap
from mcsec.results.provenance import other_draws, stored_study
from mcsec.results.stored_tally import from_group
from mcsec.schemes import entry_for
from mcsec.statistics.tally import Tally
from mcsec.study.kept import kept_variables
from mcsec.study.plan import Plan
from mcsec.study.values import listed

_ADVICE = "Choose another output, or replace it with --overwrite (overwrite=True in Python)."
# Another processor may round a rate's last digits differently.
_SAME_RATES = {"float64": 1e-9, "float32": 1e-5}
_COUNTS = ("eavesdroppers", "eavesdropper_antennas")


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
    for name, cell, gap in _changes(plan, resumed, fingerprints):
        what = "values" if name in plan.metrics else "rates"
        change = f"the first draws no longer give the same {what}, but differ by about {gap:.2g}"
        reason = _changed(plan, resumed.attributes, name, cell, change)
        raise InputError(f"{path} {reason} {_ADVICE}")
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


def _changes(
    plan: Plan, resumed: Resumed, fingerprints: Fingerprints
) -> Iterator[tuple[str, int, float]]:
    """Yield each quantity and cell whose fingerprints are known and differ, and the gap a draw."""
    for name, new in fingerprints.values.items():
        old = resumed.fingerprints.values.get(name, np.nan)
        gaps, size = np.abs(old - new).max(axis=1), np.maximum(np.abs(old), np.abs(new)).max(axis=1)
        for cell in np.flatnonzero(gaps > _SAME_RATES[plan.study.dtype] * size).tolist():
            yield name, cell, gaps[cell] * DRAWS / fingerprints.draws[cell]


def _changed(plan: Plan, attributes: dict[str, Any], name: str, cell: int, change: str) -> str:
    """Say what can have brought about that `change` of a quantity in a cell."""
    work, metric = plan.work[cell], plan.metrics.get(name)
    own = [step.function.function for step in (work.source, work.scheme) if step.function]
    suspects = {f"the {x.role} function {x.name}": x for x in ([metric] if metric else own)}
    old = json.loads(attributes["study"])
    was_single = all(max(listed(old.get(key, 1))) == 1 for key in _COUNTS)
    for title, function in suspects.items() if was_single and not plan.largest.is_single else ():
        if function.role != "fading" and function.arguments.keys() & {"h_e", "eps_e"}:
            return (
                f"was made with one eavesdropper antenna in all, so {title} got h_e of shape (n,). "
                f"Now every cell's is (K, m, n), and eps_e is (K,), and {change}. Write the "
                "function for both shapes, as with h_e.reshape(-1, h_e.shape[-1])."
            )
    reason = f"was made before {' or '.join(suspects) or 'a function'} changed: {change}."
    if any(x.is_numpy for x in (*own, *suspects.values())):
        reason += (
            " If you didn't edit it, it keeps state between calls, such as a solver's warm start or"
            " a random generator of its own. Turn that off, as with CVXPY's warm_start=False."
        )
    return reason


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

    stored, marks = from_group(group, dataset)
    tally, outdated = blank_tally(plan), _is_outdated(plan, dataset.attrs)
    stale = found.cells >= 0
    if found.targets is None:
        reason = "for the new target rates"
    elif tally.keys() - stored.keys():
        reason = "for the new metrics"
    elif {*plan.distributions} - {*(old.get("distributions") or ())}:
        reason = "for the new distributions"
    else:
        reason = 'where "perfect" is judged on an actual error, as it is now designed on the truth'
        stale &= outdated
        picked = stored.of_cells(np.where(stale, -1, found.cells)).for_targets(found.targets)
        for name, cell, change in _reshaped(plan, picked):
            raise BadResultError(f"{path} {_changed(plan, dataset.attrs, name, cell, change)}")
        tally = _with_stored(plan, picked)
    rows = np.where(outdated, -1, found.cells)  # The row -1 stands for a cell that wasn't stored.
    values = {q: np.vstack([x, [np.nan] * PARTS])[rows] for q, x in marks.values.items()}
    ours = {*labels_of(plan), *(kept_variables(plan) if plan.kept else ())}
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


def _reshaped(plan: Plan, stored: Tally) -> Iterator[tuple[str, int, str]]:
    """Yield each quantity and cell whose shape was another, with words for that."""
    for cell in np.flatnonzero(stored.draws).tolist() if plan.metrics else ():
        for quantity in plan.work[cell].pipeline.quantities:
            entries = np.argwhere(stored[quantity.name]["draws"][cell])
            shape = tuple((entries[-1] + 1).tolist()) if len(entries) else None
            if shape != quantity.shape:
                was = "no values" if shape is None else f"the shape {shape}"
                name = quantity.name
                yield name, cell, f"{name} had {was}, and now has {quantity.shape}"


def _with_stored(plan: Plan, stored: Tally) -> Tally:
    """Add stored draws to a blank tally. If they came without groups, those stay unknown."""
    for name in plan.metrics:  # Format 1 counted zeros for a metric that a scheme lacks.
        has = [any(x.name == name for x in work.pipeline.quantities) for work in plan.work]
        stored[name]["draws"][~np.array(has)] = 0
    tally = blank_tally(plan) + stored
    for name, sums in tally.items():
        for part in (GROUPED.keys() & sums.keys()) - stored[name].keys():
            sums[part][sums["draws"] > 0] = np.nan
    return tally


def _is_outdated(plan: Plan, attributes: dict[str, Any]) -> np.ndarray:
    """Before 0.3, a scheme that knows the true channel was designed and scored on the estimate."""
    cells = (work.cell for work in plan.work)
    knows = np.array([x.judged == "actual" and entry_for(x.scheme).knows_truth for x in cells])
    return knows & ("perfect_knows_truth" not in attributes)
