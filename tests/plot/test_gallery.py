"""The gallery's costly lines, marked `py`. The manual's tests run those marked `python`."""

import tomllib
from pathlib import Path

import pytest

import mcsec
from mcsec.study.reading import as_study
from tests.gallery import PAGE, examples, run_lines, scripts
from tests.plot.reading import curves, with_study

COSTLY = {path.stem: lines for path, lines in examples("py").items()}


def test_each_picture_has_its_lines():
    pictures = {*examples(), *(path for paths in scripts().values() for path in paths)}
    assert pictures == set(PAGE.parent.glob("gallery/*"))
    assert all(script.exists() for script in scripts())
    assert max(path.stat().st_size for path in pictures) < 60_000


@pytest.mark.parametrize("name", COSTLY)
def test_costly_lines_name_a_valid_study_and_draw_its_schemes(name, powers, monkeypatch):
    """The examples' own tests run these studies. Here one cheap result stands for each scheme."""
    schemes = []

    def stand_in(study):
        as_study(study)
        keys = study if isinstance(study, dict) else tomllib.loads(Path(study).read_text("utf-8"))
        schemes.extend(keys["scheme"])
        results = powers.sel(target_rate=1).drop_vars("scheme").expand_dims(scheme=schemes)
        for metric in keys.get("metrics", []):
            results[f"{metric.rpartition(':')[2]}_mean"] = results.rate_mean
        return with_study(results, scheme=keys["scheme"])

    monkeypatch.setattr(mcsec, "run", stand_in)
    lines = curves(run_lines(COSTLY[name])).values()
    assert len({line.get_color() for line in lines}) == len(lines) == len(schemes) > 1
