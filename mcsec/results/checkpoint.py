"""A tally to and from the result file, so that a run can go on where one stopped."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from mcsec.engine.fingerprint import DRAWS, Fingerprints
from mcsec.errors import BadResultError, InputError
from mcsec.results.atomic import recount_path
from mcsec.results.file import read_result
from mcsec.results.growth import Overlap, overlap
from mcsec.results.provenance import other_draws, stored_study
from mcsec.schemes import entry_for
from mcsec.statistics.histogram import BINS
from mcsec.statistics.tally import BY_SEQUENCE, Tally
from mcsec.study.kept import kept_variables
from mcsec.study.names import LABELS, metric_labels
from mcsec.study.plan import Plan

_ADVICE = "Choose another output, or replace it with --overwrite (overwrite=True in Python)."
# Another processor may round a rate's last digits differently.
_SAME_RATES = {"float64": 1e-9, "float32": 1e-5}
# The file holds the rate's part of these under their names, and the metrics' part apart.
_BY_QUANTITY = ("mean", "spread", "fingerprint")
_OFTEN_ZERO = ("unproved", "unconverged")  # Stored only if they aren't.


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


def tally_group(tally: Tally, fingerprints: Fingerprints | None) -> xr.Dataset:
    parts = tally.parts()
    histogram = parts.pop("histogram")
    parts = {name: x for name, x in parts.items() if name not in _OFTEN_ZERO or x.any()}
    if fingerprints:
        parts |= {"fingerprint": fingerprints.values}
        # Older releases know only fingerprints of DRAWS draws, and nothing of this variable.
        if not np.isin(fingerprints.draws, (0, DRAWS)).all():
            parts |= {"fingerprint_draws": fingerprints.draws}
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for name, part in parts.items():
        if name in BY_SEQUENCE:
            if part.size:
                variables[name] = ("cell", BY_SEQUENCE[name], "sobol_sequence"), part
            continue
        if name not in _BY_QUANTITY:
            variables[name] = ("cell", "target")[: part.ndim], part
            continue
        last = ("fingerprint_part",)[: part.ndim - 2]
        variables[name] = ("cell", *last), part[:, 0]
        if part.shape[1] > 1:
            variables[f"metric_{name}"] = ("cell", "tally_metric", *last), part[:, 1:]
    variables["occupied_bins"] = ("cell",), np.diff(histogram.indptr).astype(np.int32)
    variables["bin"] = ("entry",), histogram.indices.astype(np.int16)
    variables["count"] = ("entry",), histogram.data
    return xr.Dataset(variables)


def _from_group(group: xr.Dataset) -> tuple[Tally, Fingerprints]:
    parts = {str(name): values.to_numpy() for name, values in group.items()}
    cells = len(parts["draws"])
    for name in parts.keys() & _BY_QUANTITY:
        rate = parts[name][:, None]
        parts[name] = np.concatenate([rate, parts.pop(f"metric_{name}", rate[:, :0])], axis=1)
    marks = Fingerprints.unknown(cells, parts["mean"].shape[1] - 1)
    if "fingerprint" in parts:
        draws = parts.pop("fingerprint_draws", np.full(cells, DRAWS))
        marks = Fingerprints(parts.pop("fingerprint"), draws)
    starts = np.append(0, parts.pop("occupied_bins").cumsum())
    entries = parts.pop("count"), parts.pop("bin"), starts.astype(np.min_scalar_type(-starts[-1]))
    empty = Tally.empty(cells, parts["outages"].shape[1], parts["mean"].shape[1] - 1)
    return Tally(**empty.parts() | parts | {"histogram": csr_array(entries, (cells, BINS))}), marks


def resume(path: Path, plan: Plan) -> Resumed:
    """Take up what `path` holds. Anything in it that isn't part of this study is refused."""
    try:
        resumed = _read(path, plan)
    except BadResultError as error:
        raise InputError(f"{error} {_ADVICE}") from None
    if resumed.recount is not None and recount_path(path).exists():
        with suppress(BadResultError):  # It was for other targets, or another study.
            begun = _read(recount_path(path), plan)
            if begun.recount is None and not _changed(plan, begun, resumed.fingerprints).any():
                # Its fingerprints also cover the new cells and metrics.
                ours = {"tally", "attributes", "fingerprints"}
                return resumed._replace(**{name: getattr(begun, name) for name in ours})
    return resumed


def check_functions(
    path: Path, plan: Plan, resumed: Resumed, fingerprints: Fingerprints
) -> Iterator[str]:
    """Refuse functions that give other numbers than they did, and yield a doubt of other edits."""
    for cell, column in np.argwhere(_changed(plan, resumed, fingerprints))[:1]:
        work = plan.work[cell]
        metric = plan.metrics[list(plan.metrics)[column - 1]] if column else None
        own = [step.function.function for step in (work.source, work.scheme) if step.function]
        names = [f"the {x.role} function {x.name}" for x in ([metric] if metric else own)]
        raise InputError(
            f"{path} was made before {' or '.join(names) or 'a function'} changed: the first "
            f"draws no longer give the same {'values' if column else 'rates'}. {_ADVICE}"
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


def _changed(plan: Plan, resumed: Resumed, fingerprints: Fingerprints) -> np.ndarray:
    """Find the cells and quantities whose fingerprints are both known, and differ."""
    old, new = resumed.fingerprints.values, fingerprints.values
    size = np.maximum(np.abs(old), np.abs(new)).max(axis=2, keepdims=True)
    return (np.abs(old - new) > _SAME_RATES[plan.study.dtype] * size).any(axis=2)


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

    stored, marks = _from_group(group)
    stale, reason = _stale_cells(plan, found, dataset.attrs)
    outdated = _is_outdated(plan, dataset.attrs)
    tally = stored.with_blank()[np.where(stale, -1, found.cells)]
    if found.targets is None or -1 in found.quantities:
        tally = Tally.empty(plan.size, len(plan.study.target_rate), len(plan.metrics))
    else:
        tally = tally.for_targets(found.targets).for_quantities(found.quantities)
    # The index -1 stands for a cell or a quantity that wasn't stored.
    values = np.pad(marks.values, [(0, 1), (0, 1), (0, 0)], constant_values=np.nan)
    rows = np.where(outdated, -1, found.cells)
    ours = {*LABELS, *metric_labels(plan.metrics), *(kept_variables(plan) if plan.kept else ())}
    return Resumed(
        tally,
        dataset.attrs,
        found.is_same and not stale.any(),
        int((found.cells < 0).sum()),
        np.append(stored.draws, 0)[found.cells] if stale.any() else None,
        reason,
        Fingerprints(values[rows][:, found.quantities], np.append(marks.draws, 0)[rows]),
        [str(name) for name in dataset.data_vars if name not in ours],
    )


def _stale_cells(plan: Plan, found: Overlap, attributes: dict[str, Any]) -> tuple[np.ndarray, str]:
    """Find the stored cells that must be counted again, and say why."""
    is_stored = found.cells >= 0
    if found.targets is None:
        return is_stored, "for the new target rates"
    if -1 in found.quantities:
        return is_stored, "for the new metrics"
    reason = 'where "perfect" is judged on an actual error, as it is now designed on the truth'
    return is_stored & _is_outdated(plan, attributes), reason


def _is_outdated(plan: Plan, attributes: dict[str, Any]) -> np.ndarray:
    """Before 0.3, a scheme that knows the true channel was designed and scored on the estimate."""
    cells = (work.cell for work in plan.work)
    knows = np.array([x.judged == "actual" and entry_for(x.scheme).knows_truth for x in cells])
    return knows & ("perfect_knows_truth" not in attributes)
