import json

import pytest

from tests.checks import ROOT
from tests.released import STUDIES, summary

RELEASED = json.loads((ROOT / "tests" / "data" / "released.json").read_text())


@pytest.mark.parametrize("name", STUDIES)
def test_counts_and_layout_are_those_of_the_first_release(name):
    known = RELEASED[name]
    found = summary(name, 3000)
    found["layout"] = {key: found["layout"].get(key) for key in known["layout"]}  # It has grown.
    assert found == known | {"mean": pytest.approx(known["mean"], rel=1e-12)}
