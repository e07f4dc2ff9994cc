"""What `mcsec solve` prints: the paper's steps for one pair of channels, as text or JSON."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mcsec.cli.output import print_fields

if TYPE_CHECKING:
    from mcsec import Explanation, Solution


def print_json(steps: "Explanation", solution: "Solution") -> None:
    fields = asdict(steps) | asdict(solution)
    print(json.dumps({name: _plain(value) for name, value in fields.items()}, allow_nan=False))


def _plain(value: Any) -> Any:
    """Convert for JSON: a complex number to [real, imaginary], and an infinity to null."""
    array = np.asarray(value)
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def print_steps(steps: "Explanation", solution: "Solution") -> None:
    first, second = steps.conditions
    verdict = "neither condition holds, so no power gives a positive rate"
    if first or second:
        verdict = f"the {'first' if first else 'second'} condition holds, so the rate is positive"
    fields: dict[str, object] = {
        name: _numbers(getattr(steps, name)) for name in ("a", "b", "c", "d", "r", "z0")
    }
    fields["Theorem 1"] = verdict
    if solution.positive:
        fields |= {
            "a0 to a6": _numbers(steps.coefficients),
            "eig(G)": _numbers(steps.eigenvalues),
            "candidates": _numbers(np.unique(steps.candidates)),
            "x*": _numbers(steps.x),
            "z*": _numbers(steps.z),
            "u*": _numbers(solution.beamformer),
        }
    print_fields(fields | {"rate": f"{solution.rate:.10g} bit/s/Hz"})


def _numbers(values: Any) -> str:
    def number(z: complex) -> str:
        imaginary = f"{z.imag:+.6g}i" if abs(z.imag) > 1e-12 * abs(z) else ""
        return f"{z.real:.6g}{imaginary}"

    return ", ".join(number(complex(z)) for z in np.ravel(values))
