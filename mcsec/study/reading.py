"""A study from a TOML file, a mapping, or KEY=VALUE words."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcsec.errors import InputError, warn
from mcsec.files.address import anchor
from mcsec.files.text.decoding import read_text
from mcsec.functions.loading import split_reference
from mcsec.study.hints import syntax_hint
from mcsec.study.keys import KEYS
from mcsec.study.model import ARRAY, CHANNEL_KEYS, FUNCTION_KEYS, Study, with_changes

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str] | None

_CODE_FENCE = re.compile(r"(?m)^\s*?(```|~~~)\w*[ \t]*$")
# Text pasted from a web page or a word processor has its own spaces, minus and quotes.
_PASTED = str.maketrans("\u00a0\u3000\u2212\u2013“”‘’＝，［］", "  --\"\"''=,[]", "\u200b")


def as_study(source: StudyLike, changes: Mapping[str, Any] | None = None) -> Study:
    """Read a study, make the `changes`, and name its files by absolute paths."""
    folder = Path.cwd()
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        folder = path.absolute().parent
        keys = _with_channels_anchored(_read_toml(path), folder)
    elif isinstance(source, Study):
        keys = source.given()
    elif source is None or isinstance(source, Mapping):
        keys = {str(name): value for name, value in (source or {}).items()}
    else:
        raise InputError(f"A study is a path, a mapping or a Study, not {type(source).__name__}.")
    keys = _with_channels_anchored(with_changes(keys, dict(changes or {})), Path.cwd())
    for name in keys.keys() & set(FUNCTION_KEYS):
        # A shell completes names from the working folder, so --set may mean that one.
        folders = (folder, Path.cwd()) if name in (changes or ()) else (folder,)
        keys[name] = _anchored_functions(keys[name], folders)
    return Study(**keys)


def parse_assignments(words: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE words, where VALUE is TOML or else a bare word."""
    values = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not (name and equals and text):
            raise InputError(f"{word!r} should be KEY=VALUE, such as antennas=8.")
        try:
            values[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            # A shell strips the quotes from ["mrt", "zf"], or from only some of a list's words.
            items = [item.strip().strip("\"'") for item in text[1:-1].split(",")]
            values[name] = items if text[0] + text[-1] == "[]" else text
    return values


def _read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path} is a result file, not a study. Give the study's .toml file.")
    text = _CODE_FENCE.sub(lambda fence: "\n" * fence[0].count("\n"), read_text(path))
    try:
        keys = _loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. {_hint(text, error)}".strip()
        ) from None
    if not keys:
        warn(f"{path} is empty of keys, so every one has its default.")
    for name, value in keys.items():
        if name not in KEYS and isinstance(value, dict) and value.keys() & KEYS.keys():
            raise InputError(f"{path}: a study is one flat table. Remove the line [{name}].")
        if name == "links" and isinstance(value, dict) and (strays := value.keys() & KEYS.keys()):
            raise InputError(
                f"{path}: links has {min(strays)}, which is a study key. Move it above the line "
                "[links], or rename the link."
            )
        words = value if isinstance(value, list) else [value]
        if "\\" in text and any(isinstance(x, str) and not x.isprintable() for x in words):
            raise InputError(f"{path}: {name} has a backslash escape. Put it in single quotes.")
        words = [_as_spelt(path, name, word) for word in words]
        keys[name] = words if isinstance(value, list) else words[0]
    return keys


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_PASTED))


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    found, lines = re.search(r"line (\d+)", str(error)), text.rstrip().split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1] if found else lines[-1]
    if "\\" in line:
        return "Put a Windows path in single quotes."
    is_bare = re.search(r"=\s*\[?\s*[A-Za-z]", line)
    return syntax_hint(line.partition("#")[0]) or ("Put words in quotes." if is_bare else "")


def _as_spelt(path: Path, name: str, word: Any) -> Any:
    """Find a key's choice again, where an editor has added capitals, wide letters or a stop."""
    read = KEYS[name].read if name in KEYS else None
    choices = getattr(getattr(read, "item", read), "words", ())
    if not isinstance(word, str) or word in choices:
        return word
    plain = unicodedata.normalize("NFKC", word).strip().rstrip(".").lower()
    if plain not in choices:
        return word
    warn(f'{path}: took {name} = "{word}" to mean "{plain}".')
    return plain


def _with_channels_anchored(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    def anchored(name: str, source: Any) -> Any:
        if not isinstance(source, str | os.PathLike):
            return source
        if source == ARRAY:
            raise InputError(f"{name} was an array, which isn't stored. Give it again.")
        return anchor(os.fspath(source), folder)

    keys |= {name: anchored(name, keys[name]) for name in CHANNEL_KEYS if name in keys}
    if isinstance(links := keys.get("links"), Mapping):
        keys["links"] = {name: anchored(f"links.{name}", x) for name, x in links.items()}
    return keys


def _anchored_functions(value: Any, folders: tuple[Path, ...]) -> Any:
    if isinstance(value, list | tuple):
        return [_anchored_functions(item, folders) for item in value]
    if isinstance(value, Mapping):
        return {name: _anchored_functions(item, folders) for name, item in value.items()}
    if not isinstance(value, str) or not (reference := split_reference(value)):
        return value
    paths = [folder / Path(reference[0]).expanduser() for folder in folders]
    return f"{next(filter(Path.exists, paths), paths[0])}:{reference[1]}"
