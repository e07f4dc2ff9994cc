"""Finding a function, knowing it again, and sending it to workers."""

import importlib
import os
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import mcsec
from mcsec.functions import numpy_function
from mcsec.functions.loading import Loader

FILE = """\
import dataclasses, functools
import jax, jax.numpy as jnp, numpy as np
import mcsec, neighbour

LIMIT, THIRD, TABLE, UNUSED = 30, jnp.array(1 / 3), {"a": np.arange(3000.0), "b": {"x", "y"}}, 1

@dataclasses.dataclass
class Model:
    weight: float
    def apply(self, x):
        return self.weight * x + 11

MODEL = Model(12.0)

@functools.partial(jax.jit, static_argnums=1)
def helper(x, k=13):
    return x * 14 + TABLE["a"][k]

@jnp.vectorize
def other(x):
    return x - 15

def f(h_r, mix=16):
    size = abs(h_r[0])
    if mix in {1, 2, "z"}:
        return [THIRD + 17 for _ in h_r]
    return jnp.where(size > LIMIT, MODEL.apply(helper(size)), other(neighbour.GAIN))
"""


def digest_in(folder, text, gain=18):
    folder.mkdir(exist_ok=True)
    (folder / "neighbour.py").write_text(f"GAIN = {gain}")
    (folder / "mine.py").write_text(text)
    return Loader().load("scheme", f"{folder / 'mine.py'}:f").code_digest


def test_the_digest_sees_every_edit_of_code_or_constants(tmp_path):
    edits = [(str(number), "99") for number in range(11, 18)]
    edits += [("= 30", "= 31"), ("1 / 3", "1 / 7"), ("3000.0", "3001.0"), ("size >", "size <")]
    edits += [("abs(", "float("), ("jnp.where", "np.where"), ("jnp.where", "jnp.select")]
    digests = {digest_in(tmp_path, FILE.replace(*edit)) for edit in edits}
    digests |= {digest_in(tmp_path, FILE), digest_in(tmp_path, FILE, gain=19)}
    assert len(digests) == len(edits) + 2


def test_the_digest_outlasts_tidying_and_moving(tmp_path):
    tidy = FILE.replace("size", "amplitude").replace("}}, 1", "}}, 2")
    tidy = tidy.replace("mix=16):", 'mix=16):\n    """Said."""\n\n    # And a comment.')
    assert digest_in(tmp_path / "a", FILE) == digest_in(tmp_path / "b", f"\n\n{tidy}")


@pytest.mark.slow
def test_the_digest_is_the_same_in_another_process(tmp_path):
    ours = digest_in(tmp_path, FILE)
    code = "from mcsec.functions.loading import Loader\n"
    code += f"print(Loader().load('scheme', {f'{tmp_path}/mine.py:f'!r}).code_digest)"
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == (
        f"{ours}\n"
    )


def test_arrays_have_64_bits_in_a_file_and_on_a_worker(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp\nTHIRD = jnp.array(1 / 3)\ndef f(): return THIRD"
    )
    function = Loader().load("scheme", f"{tmp_path / 'mine.py'}:f")
    for each in (function, pickle.loads(pickle.dumps(function))):
        assert np.asarray(each.call()).item() == 1 / 3


def test_bound_values_and_the_numpy_mark():
    def plain(first, h_r, bits=None, mix=1):
        return h_r

    class Network:
        @numpy_function
        def __call__(self, h_r):
            return h_r

    marked = Loader().load("scheme", partial(numpy_function(plain), 5, bits=1), {"bits": 2})
    assert (marked.name, marked.bound, marked.is_numpy) == ("plain", {"first": 5, "bits": 2}, True)
    assert marked.arguments == {"h_r": True, "bits": False, "mix": False}
    for given in (Network(), Network().__call__, numpy_function(partial(plain, 1))):
        function = Loader().load("scheme", given)
        assert function.is_numpy and function.call(h_r=3) == 3 and function.arguments["h_r"]
    assert not Loader().load("scheme", plain).is_numpy
    with pytest.raises(mcsec.InputError, match=r"no argument bitz to bind. It has: first, h_r"):
        Loader().load("scheme", plain, {"bitz": 2})


def test_a_function_travels_with_the_modules_beside_it(tmp_path):
    (tmp_path / "beside_mine.py").write_text("def twice(x):\n    return 2 * x")
    (tmp_path / "mine.py").write_text(
        "from beside_mine import twice\ndef f(h_r): return twice(h_r)"
    )
    sent = pickle.dumps(Loader().load("scheme", f"{tmp_path / 'mine.py'}:f"))
    assert "beside_mine" not in sys.modules
    assert pickle.loads(sent).call(3) == 6


def test_an_imported_function_travels_with_the_modules_beside_it(tmp_path, monkeypatch):
    (tmp_path / "lab_tools.py").write_text("def twice(x): return 2 * x")
    (tmp_path / "lab_beams.py").write_text("import lab_tools\ndef f(x): return lab_tools.twice(x)")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        sent = pickle.dumps(Loader().load("scheme", importlib.import_module("lab_beams").f))
    del sys.modules["lab_beams"], sys.modules["lab_tools"]
    assert pickle.loads(sent).call(3) == 6


@pytest.mark.parametrize("beside", ["common", "lab.common"])
def test_each_study_has_its_own_modules_as_they_are_now(tmp_path, beside):
    def rate_in(folder, rate):
        file = tmp_path / folder / f"{beside.replace('.', '/')}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"RATE = {rate}")
        mine = tmp_path / folder / "mine.py"
        mine.write_text(f"import {beside} as common\ndef f(): return common.RATE")
        function = Loader().load("scheme", f"{mine}:f")
        return function.call(), pickle.loads(pickle.dumps(function)).call()

    assert [rate_in("a", 1), rate_in("b", 2), rate_in("b", 3)] == [(1, 1), (2, 2), (3, 3)]
