"""A dataset as a table to read."""

import json
import math

import numpy as np
import xarray as xr
from rich.table import Table

from mcsec.cli.output import print_fields, print_table
from mcsec.results.caveats import capped, study_of

MAX_ROWS = 200
MAX_TARGETS = 6


def print_summary(results: xr.Dataset) -> None:
    study, sweeps = study_of(results), results.draws.dims
    cells, targets = (
        _spread(results.draws.size, MAX_ROWS),
        _spread(results.target_rate.size, MAX_TARGETS),
    )
    draws = results.draws.to_numpy()
    uneven = draws.min() != draws.max()
    trusted = results.get("outage_trusted", xr.ones_like(results.outage))
    statistics = [
        results[name].to_numpy() for name in ("rate_mean", "rate_stderr", "positive_probability")
    ]
    outage, low, high, at_cap, sound = (
        values.to_numpy()
        for values in (
            results.outage,
            results.outage_low,
            results.outage_high,
            capped(results),
            trusted,
        )
    )

    table = Table(box=None, pad_edge=False)
    headers = [*map(str, sweeps), *["draws"] * int(uneven), "mean rate", "P(rate>0)"]
    for header in headers + [
        f"P(rate<={rate:g})" for rate in results.target_rate.to_numpy()[targets]
    ]:
        table.add_column(header, justify="right")
    for cell in cells:
        at = np.unravel_index(cell, draws.shape) if sweeps else ()
        row = [_value(results[name].to_numpy()[k]) for name, k in zip(sweeps, at, strict=True)]
        mean, error, positive = (values[at] for values in statistics)
        row += [f"{draws[at]:,}"] * int(uneven) + [_mean(mean, error), _number(positive, ".6g")]
        for target in targets:
            k = (*at, target)
            row.append(
                _outage(outage[k], low[k], high[k]) + "*" * int(at_cap[k]) + "?" * int(not sound[k])
            )
        table.add_row(*row)
    print_table(table)

    count = "" if uneven else f"{draws.max():,} draws per cell. "
    print(f"\n{count}Rates in bit/s/Hz, with their standard error in the last digits.")
    interval = f"{100 * study['confidence']:g}% interval"
    print(f"Outages come with the half-width of their {interval}, or as < its upper end.")
    if at_cap.any():
        print("* Reached the cap on draws before relative_error.")
    if not sound.all():
        print("? The weights were uneven, so the interval was widened.")
    if len(cells) < draws.size or len(targets) < results.target_rate.size:
        print(
            f"Showing {len(cells)} of {draws.size:,} cells and {len(targets)} of "
            f"{results.target_rate.size} target rates. `mcsec export` writes them all."
        )
    if not results.attrs["complete"]:
        print("Incomplete: these are the draws done so far.")


def print_provenance(results: xr.Dataset) -> None:
    print("\nStudy")
    print_fields(
        {
            f"  {name}": json.dumps(value, ensure_ascii=False)
            for name, value in study_of(results).items()
        }
    )
    print("\nMade with")
    made = {name: value for name, value in sorted(results.attrs.items()) if name != "study"}
    print_fields(
        {
            f"  {name}": f"{value:.3g}" if isinstance(value, float) else value
            for name, value in made.items()
        }
    )


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _value(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _mean(mean: float, error: float) -> str:
    """4.5974(11) is 4.5974 with a standard error of 0.0011."""
    if not error > 1e-9 * mean:
        return _number(mean, ".6g")
    decade = 0 if mean >= 1e-3 else math.floor(math.log10(mean))
    places = max(1 - math.floor(math.log10(error)) + decade, 0)
    digits = f"{mean / 10**decade:.{places}f}({error * 10 ** (places - decade):.0f})"
    return f"{digits}e{decade:03}" if decade else digits


def _outage(outage: float, low: float, high: float) -> str:
    if not outage > 0:
        return "-" if math.isnan(outage) else f"< {high:.1e}"
    percent = 50 * (high - low) / outage
    width = f"{percent:.0f}" if percent >= 10 else f"{max(percent, 0.01):.2f}"
    return f"{outage:.3e} ±{width:>4}%"
