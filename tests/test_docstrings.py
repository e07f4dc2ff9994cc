"""The docstrings' examples run, their parameters are the real ones, and docs/api.md is current."""

import ast
import dataclasses
import doctest
import importlib
import inspect

import matplotlib.pyplot as plt
import pytest

from tests import reference
from tests.checks import ROOT

PUBLIC = reference.public()
FUNCTIONS = [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)]
# An example that holds one of these compiles for several seconds.
COSTLY = ("run(", "several=True", "best_phases(", "least_power(", "noise", "h_p=", "grad(")


def examples():
    for path in sorted(ROOT.glob("mcsec/**/*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        source = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)) if ">>>" in source else ():
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{module}.{node.name}" if hasattr(node, "name") else module
                test = doctest.DocTestParser().get_doctest(text, {}, name, str(path), None)
                costly = any(word in line.source for line in test.examples for word in COSTLY)
                yield pytest.param(module, test, id=name, marks=[pytest.mark.slow] * costly)


@pytest.mark.parametrize(("module", "test"), list(examples()))
def test_examples(module, test, in_tmp):
    """A user pastes a public example into a fresh session. Others may use their module's names."""
    if test.name not in {"mcsec", *(f"{x.__module__}.{x.__name__}" for x in PUBLIC.values())}:
        test.globs = dict(vars(importlib.import_module(module)))
    report = []
    runner = doctest.DocTestRunner(None, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, _ = runner.run(test, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)


def documented(section):
    entries = list(reference.entries(section))
    assert all(entry.text for entry in entries), "every entry needs a description"
    return sorted(name for entry in entries for name in entry.names)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_parameters_its_result_and_an_example(name):
    parts = reference.sections(PUBLIC[name])
    assert documented(parts.get("Parameters")) == sorted(inspect.signature(PUBLIC[name]).parameters)
    assert documented(parts.get("Returns"))
    assert ">>>" in parts.get("Examples", "")


@pytest.mark.parametrize("name", [x for x in PUBLIC if dataclasses.is_dataclass(PUBLIC[x])])
def test_a_result_documents_its_fields(name):
    result = PUBLIC[name]
    fields = [field.name for field in dataclasses.fields(result)]
    fields += [name for name, member in vars(result).items() if isinstance(member, property)]
    assert documented(reference.sections(result).get("Attributes")) == sorted(fields)


def test_the_reference_page_is_current():
    is_current = reference.PAGE.read_text(encoding="utf-8") == reference.page()
    assert is_current, "A docstring has changed. Run: python -m tests.reference"
