"""The examples in the README, docs/, configs/ and notebooks/ must run."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import matplotlib.pyplot as plt
import pytest

import mcsec
from mcsec.study.doubts import doubts
from mcsec.study.keys import KEYS
from mcsec.study.opening import open_plan
from mcsec.study.reading import as_study
from tests.checks import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def each(paths):
    return pytest.mark.parametrize("path", sorted(paths), ids=lambda path: path.name)


def blocks(path, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"))


@pytest.mark.slow
@each([*ROOT.glob("configs/*.toml"), *ROOT.glob("examples/*.toml")])
def test_a_study_file_is_planned_without_a_warning(path):
    """Nothing is compiled. Where other tests run these studies, a warning fails them too."""
    with open_plan(as_study(path)) as plan:
        assert list(doubts(plan)) == []
        assert plan.size > 1


@pytest.mark.slow
@each(path for path in PAGES if blocks(path, "python"))
def test_python_examples(path, in_tmp):
    shutil.copytree(ROOT / "configs", "configs")
    names = {}
    for block in blocks(path, "python"):
        exec(compile(block, str(path), "exec"), names)
    plt.close("all")
    assert names["mcsec"] is mcsec


@pytest.mark.slow
def test_command_examples(in_tmp, command):
    lines = "".join(blocks(ROOT / "docs" / "commands.md", "sh")).splitlines()
    assert len(lines) >= 4
    for line in lines:
        code, _, messages = command(*shlex.split(line)[1:])
        assert (code, "Warning" in messages) == (0, False), line
    assert (in_tmp / "out" / "first-outage.png").exists()


@each(PAGES)
def test_links_and_study_examples(path):
    for target, heading in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", path.read_text(encoding="utf-8")
    ):
        assert (path.parent / target).exists(), target
        if heading:
            assert (
                f"# {heading.replace('-', ' ')}\n"
                in (path.parent / target).read_text(encoding="utf-8").lower()
            )
    for block in blocks(path, "toml"):
        mcsec.Study(**tomllib.loads(block))


def key_rows():
    for name, key in KEYS.items():
        default = mcsec.Study.model_fields[name].default
        shown = "" if default is None else f"`{json.dumps(default)}`"
        shown = "-10 to 30, step 5" if name == "power_db" else shown
        yield f"| `{name}` | {shown} | {'yes' * key.sweeps} | {key.meaning}: {key.read} |"


def test_the_reference_lists_every_key_as_declared():
    page = (ROOT / "docs" / "study.md").read_text(encoding="utf-8").splitlines()
    assert [row for row in key_rows() if row not in page] == []


_RUN_NOTEBOOKS = """
import sys, nbclient, nbformat
whole, own_cells = nbformat.v4.new_notebook(), []
for path in sys.argv[1:]:
    own_cells.append(nbformat.read(path, 4).cells)
    whole.cells += [nbformat.v4.new_code_cell("%reset -f"), *own_cells[-1]]
nbclient.execute(whole, timeout=600)
for cells in own_cells:
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert not any("Warning" in output.get("text", "") for output in outputs), outputs
    print(sum("image/png" in output.get("data", ()) for output in outputs))
"""


@pytest.mark.slow
def test_notebooks(tmp_path):
    """In one kernel, whose names are cleared between them, so that they share their programs."""
    paths = sorted(ROOT.glob("notebooks/*.ipynb"))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    figures = subprocess.check_output(
        [sys.executable, "-c", _RUN_NOTEBOOKS, *paths], cwd=tmp_path, env=environment
    )
    assert [int(count) >= 1 for count in figures.split()] == [True] * len(paths)
