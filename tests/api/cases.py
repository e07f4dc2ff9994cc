"""Reference cases as keyword arguments, and a NumPy judge of what `solve` returns."""

import json

import numpy as np

from tests.checks import ROOT

_COMPLEX = {"h_r", "h_e", "h_p", "shape_r", "shape_e", "beam", "noise_root"}


def reference_cases(name):
    """The lines of a file in tests/data, whose complex arrays are [real, imaginary]."""
    lines = (ROOT / "tests" / "data" / name).read_text(encoding="utf-8").splitlines()
    return [
        {key: x[0] + 1j * np.array(x[1]) if key in _COMPLEX else x for key, x in case.items()}
        for case in map(json.loads, lines)
    ]


def rate_at_channels(signal, noise, h_r, h_e):
    """The secrecy rate of two covariances with no error, for h_e (..., K, m, n)."""

    def capacity(rows):
        def volume(covariance):
            heard = rows.conj() @ covariance[..., None, :, :] @ rows.swapaxes(-1, -2)
            return np.linalg.slogdet(np.eye(rows.shape[-2]) + heard)[1] / np.log(2)

        return (volume(signal + noise) - volume(noise)).max(axis=-1)

    return np.maximum(capacity(h_r[..., None, None, :]) - capacity(h_e), 0)
