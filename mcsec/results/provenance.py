"""How a dataset was made, and whether a stored one has the same draws."""

import json
import platform
from datetime import UTC, datetime
from typing import Any

import jax
import numpy as np
import scipy
import xarray as xr

import mcsec
from mcsec.engine.tallies import omitted_for_size
from mcsec.numerics.random import SAMPLER
from mcsec.results.file import FORMAT_VERSION
from mcsec.study.model import as_json
from mcsec.study.plan import Plan


def stored_study(plan: Plan) -> dict[str, Any]:
    """Give the study as JSON holds it."""
    settings = {name: as_json(name, value) for name, value in plan.settings.items()}
    if plan.pairs and plan.pairs.antenna_axis is None:
        del settings["antenna_axis"]
    return json.loads(json.dumps(settings))


def stamp(
    plan: Plan, *, complete: bool, audit_errors: np.ndarray, device: str, seconds: float
) -> dict[str, Any]:
    """Make a dataset's attributes. `audit_errors` has one for each cell."""
    attributes = {
        "format_version": FORMAT_VERSION,
        "study": json.dumps(stored_study(plan)),
        "complete": int(complete),
        "audit_max_error": float(audit_errors.max()),
        "sampler": SAMPLER,
        "mcsec_version": mcsec.__version__,
        **{f"{x.__name__}_version": x.__version__ for x in (jax, np, scipy, xr)},
        "python_version": platform.python_version(),
        "device": device,
        "elapsed_seconds": seconds,
        "date_modified": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    audits = {
        "audit_method_difference": [work.pipeline.request.lengths for work in plan.work],
        "audit_bound_gap": [work.scheme.traits.has_bounds for work in plan.work],
    }
    attributes |= {name: float(audit_errors[at].max()) for name, at in audits.items() if any(at)}
    if plan.metrics:
        attributes["metrics"] = json.dumps(list(plan.metrics))
    if any(part.startswith("group") for part in omitted_for_size(plan)):
        attributes["too_large_for_groups"] = 1
    if plan.functions:
        digests = {name: function.code_digest for name, function in plan.functions.items()}
        attributes["function_digests"] = json.dumps(digests)
    if any(traits.knows_truth for traits in plan.traits):
        attributes["perfect_knows_truth"] = 1
    if plan.pairs:
        attributes |= {"channels_digest": plan.pairs.digest, "skipped_pairs": plan.pairs.skipped}
    return attributes


def other_draws(plan: Plan, attributes: dict[str, Any]) -> str | None:
    """Say how a stored result's draws differ from those of `plan`, or None if they don't."""
    old = json.loads(attributes["study"])
    had_files = bool(old.keys() & {"channels_r", "links"})
    if had_files != plan.study.has_own_channels:
        source = "channel files" if had_files else "a fading model"
        return f"holds a different study, which drew from {source}"
    if plan.pairs and attributes.get("channels_digest") != plan.pairs.digest:
        return "was made from other channels: channels_r, channels_e or a link has changed"
    if attributes.get("sampler") != SAMPLER:
        return f"has draws from a different sampler ({attributes.get('sampler')}, now {SAMPLER})"
    return None
