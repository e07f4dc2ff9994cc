"""Decoding a user's text file, whatever its encoding and line ends."""

import codecs
import re
from pathlib import Path

from mcsec.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SNIFFED_BYTES = 4096
_LINE_END = re.compile("\r+\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# A terminal's colours, the padding of a fixed-width label, and the end of a DOS file.
_STRAY_CONTROL = re.compile(r'\x1b\[[\d;]*[mK]|(?<!\0)\0{1,200}(?=[,;|\t"])|\x1a+\Z')


def read_text(path: Path) -> str:
    """Return a file's text, with `\\n` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which gets the
    digits and punctuation of every common code page right.
    """
    try:
        with path.open("rb") as file:
            head = file.read(_SNIFFED_BYTES)
            encoding = _wide_or_marked_encoding(head)
            # Judged from the head too, so that a huge binary file is never loaded.
            if not is_text(head):
                raise _not_text(path)
            data = head + file.read()
    except OSError as error:
        raise unreadable(path, error) from error
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(
                f"{path} starts as {encoding} text, but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from error
        # Code pages agree on digits and punctuation, so a wrong guess garbles only words.
        text = data.decode("cp1252" if encoding is None else encoding, errors="replace")
    if _CONTROL.search(text):
        text = _STRAY_CONTROL.sub("", text)
        if _CONTROL.search(text):
            raise _not_text(path)
    return _LINE_END.sub("\n", text.replace("\ufeff", ""))


def is_text(head: bytes) -> bool:
    """Whether the first bytes of a file look like text."""
    text = head.decode(_wide_or_marked_encoding(head) or "latin-1", errors="ignore")
    text = _STRAY_CONTROL.sub("", text)
    # The head of a longer file may end inside a colour code or padding, so its end is ignored.
    return not _CONTROL.search(
        text, 0, len(text) * 3 // 4 if len(head) >= _SNIFFED_BYTES else len(text)
    )


def unreadable(path: Path, error: OSError) -> InputError:
    """Return the error for a file that the system would not open."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} doesn't exist. Check the name and the folder.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path} is a folder. Name a file in it.")
    return InputError(f"{path} can't be read: {error.strerror or error}.")


def _wide_or_marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    # With no mark, the right wide encoding is the one that gives mostly ASCII.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head.decode(encoding, errors="replace")
        if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
            return encoding
    return None


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not a text file. Check the name, or save it as UTF-8 text.")
