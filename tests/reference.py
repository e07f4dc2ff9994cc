"""Write docs/api.md from the public docstrings: `python -m tests.reference`."""

import inspect
import re
from typing import NamedTuple

import mcsec
from tests.checks import ROOT

PAGE = ROOT / "docs" / "api.md"
# The page's order. Any other public name follows these.
FIRST = ("solve", "Solution", "explain", "Explanation", "secrecy_rate", "best_beam")
FIRST += ("worst_case_rate", "least_power", "best_phases", "mimo_capacity", "MimoCapacity")
FIRST += ("mimo_rate", "run", "Study", "load", "power_for")


class Entry(NamedTuple):
    """One item of a section such as Parameters: `names : kind`, and the indented text below."""

    names: list[str]
    text: str


def public():
    """Every public function and class, by its dotted name. Those of submodules come last."""
    names = [*FIRST, *mcsec.__all__]
    found = {f"mcsec.{name}": getattr(mcsec, name) for name in names if name in mcsec.__all__}
    for prefix in [name for name, thing in found.items() if inspect.ismodule(thing)]:
        module = found.pop(prefix)
        found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return found


def sections(thing):
    """The parts of a NumPy-style docstring by heading. The opening text has the heading ""."""
    opening, *rest = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "")
    return {"": opening.strip()} | dict(zip(rest[::2], map(str.strip, rest[1::2]), strict=True))


def entries(section):
    for item in re.split(r"\n(?=\S)", section) if section else ():
        head, _, text = item.partition("\n")
        names = [name.strip(" *\\") for name in head.split(":")[0].split(",")]
        yield Entry(names, " ".join(text.split()))


def page():
    """The functions of `mcsec` in full, and those of its submodules by their first sentence."""
    overview = sections(mcsec)
    parts = [
        "# Python interface",
        "<!-- Written from the docstrings by `python -m tests.reference`. Edit those. -->",
        overview[""].partition("\n\n")[2],
        f"```pycon\n{overview['Examples']}\n```",
    ]
    brief = {}
    for name, thing in public().items():
        home, _, short = name.rpartition(".")
        if home != "mcsec":
            brief.setdefault(home, {})[_call(short, thing)] = _summary(thing)
        elif not (inspect.isclass(thing) and issubclass(thing, Exception)):
            parts += _described(short, thing)
    for home, rows in brief.items():
        about = _summary(getattr(mcsec, home.removeprefix("mcsec.")))
        parts += [f"## {home}", about, _table("Function", rows)]
    return re.sub(r"\bdocs/([\w-]+\.md)", r"[\1](\1)", "\n\n".join(parts)) + "\n"


def _described(name, thing):
    parts = sections(thing)
    yield f"## {name}"
    if not inspect.isclass(thing):
        yield _call(name, thing)
    yield parts[""]
    for heading, title in (("Parameters", "Argument"), ("Attributes", "Field")):
        rows = {
            ", ".join(f"`{name}`" for name in entry.names): entry.text
            for entry in entries(parts.get(heading))
            if not re.fullmatch(r"As for `\w+`\.", entry.text)
        }
        if rows:
            yield _table(title, rows)
    returns = " ".join(entry.text for entry in entries(parts.get("Returns")))
    others = re.search(r"(?m)^ +As for (`\w+`)\.$", parts.get("Parameters", ""))
    lines = [
        f"Arguments not described here are as for {others[1]}." if others else "",
        f"Returns {returns[0].lower()}{returns[1:]}" if returns else "",
    ]
    yield from filter(None, ["\n".join(filter(None, lines)), parts.get("Notes")])


def _call(name, function):
    signature = inspect.signature(function)
    bare = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
    return f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"


def _summary(thing):
    return " ".join(sections(thing)[""].partition("\n\n")[0].split())


def _table(title, rows):
    cells = [(title, "Meaning"), ("---", "---"), *rows.items()]
    return "\n".join("| {} | {} |".format(*(x.replace("|", r"\|") for x in row)) for row in cells)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
