"""The gallery's costly lines, marked `py`. The manual's tests run those marked `python`."""

import numpy as np
import pytest

import mcsec
from mcsec.study.reading import as_study
from tests.gallery import PAGE, examples, run_lines

COSTLY = {path.stem: lines for path, lines in examples("py").items()}


def test_each_picture_has_its_lines():
    assert set(examples()) == set(PAGE.parent.glob("gallery/*"))
    assert max(path.stat().st_size for path in examples()) < 60_000


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTLY)
def test_costly_lines_draw_every_scheme(name, monkeypatch):
    schemes, run = [], mcsec.run

    def run_smaller(study):
        # Each further number of eavesdroppers is a long compilation.
        numbers = np.ravel(as_study(study).eavesdroppers).tolist()
        fewer = {"eavesdroppers": numbers[:1]} if len(numbers) > 1 else {}
        results = run(as_study(study, {"draws": 16} | fewer), progress=False)
        schemes.append(results.scheme.size)
        return results

    monkeypatch.setattr(mcsec, "run", run_smaller)
    ax = run_lines(COSTLY[name])
    points = [np.isfinite(line.get_ydata()).sum() for line in ax.lines]
    assert min(points) > 0
    assert sum(points) >= schemes[0]
