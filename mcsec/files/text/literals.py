"""Real and complex numbers as people and programs write them.

Besides Python's `1+2j`, these are `1 + 2i`, `1+j2`, `1+2*I`, Julia's `1+2im`, Fortran's `1D-3`, the
pair `(1,2)`, and words for a missing value such as `NA`.
"""

import re

from mcsec.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "--"}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d", '"')
    | {"\u200b": ""}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width ASCII
)
# In a Chinese or Japanese label these are punctuation, and must not split the cell.
_COMMA_IN_WORDS = re.compile(r"(?<=[^\x00-\x7f\uff00-\uffef])[，；](?=.*[,;\t])")
_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|inf|nan)"
_IMAGINARY = rf"(?:{_UNSIGNED}\*?)?[ij]m?"
_SPACED_SIGN = re.compile(rf"(?<=[\d.nf])[ \t]*([+-])[ \t]+(?=-?{_IMAGINARY}(?!\w))", re.I)
_HALF_SPACED_SIGN = re.compile(
    rf"(?<![^\s(])([+-]?{_UNSIGNED})[ \t]+([+-]{_IMAGINARY})(?!\w)", re.I
)
_FULL_COMPLEX = re.compile(rf"\(?[+-]?{_UNSIGNED}[+-]{_IMAGINARY}\)?", re.I)
_UNIT_FIRST = re.compile(rf"(?<![\w.])(?:1?[ij]\*|[ij])({_UNSIGNED})$")
_PART = r"([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf|nan))"
_PAIR = re.compile(rf"\([ \t]*{_PART}[ \t]*,[ \t]*{_PART}[ \t]*\)", re.I)
_DATE_OR_TIME = re.compile(
    r"\d{1,4}([-/.])(?:\d{1,2}|[^\W\d]{3,})\1\d{1,4}(?:[ T_].*)?|\d{1,2}:\d\d.*"
)

LIST = "list_of_numbers"
"""The word that `mark_lists` puts in place of a list, so that its commas split no cell."""
LIST_ADVICE = (
    "Give each number a column of its own, as pandas.DataFrame(column.tolist()) does, or save the "
    "array with np.save."
)
_NUMBERS = rf"(?:[-+\d.eij\s,;()]|nan|inf|np\.[a-z]+\d+|{LIST})"
_ENTRY = r"\s*[-+]?\d*\.\d[-+\d.eij]*\s*"
_LIST = re.compile(
    # Brackets around several numbers, a fraction or further lists, unlike those of h[0].
    rf"(?:\b(?:array|tensor)\(|(?<![\w\]]))[\[{{](?={_NUMBERS}*?(?:\.|\d[ij)]*[\s,;]+[-+(\dn]|{LIST}))"
    rf"{_NUMBERS}+[\]}}]\)?"
    rf'|(?<!\w)\((?:[-+\d.eij\s]+,){{2,}}[-+\d.eij\s]+\)|"{_ENTRY}(?:,{_ENTRY})+"',
    re.I,
)

SPREADSHEET_ERROR = r"#(?:N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|NULL!)"
SCALE_FACTOR = re.compile(r"\s*(\d\.\d+e[+-]\d+)\s*\*\s*", re.I)
"""The line above a MATLAB display that multiplies all of it."""
COLUMN_HEADING = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")


def plain_typography(text: str) -> str:
    """Undo what word processors and PDF readers do to signs, spaces and quotes."""
    return text if text.isascii() else _COMMA_IN_WORDS.sub("、", text).translate(_TYPOGRAPHY)


def parse_number(text: str) -> complex | None:
    """Return the value of `text`, NaN if it marks a missing one, or None if it is no number."""
    if "_" in text:  # Python would take 1_2 for 12.
        return None
    try:
        return complex(text[:-1] + "j" if text.endswith("i") else text)
    except ValueError:
        pass
    text = text.strip().lower()
    if text in _MISSING:
        return complex("nan")
    if re.fullmatch(r"im|[ij]\d+", text):  # Far more often the name of a column.
        return None
    text = re.sub(r"\s*([-+*()])\s*", r"\1", text)
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    text = _UNIT_FIRST.sub(r"\1j", text.replace("+-", "-"))
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text)  # Fortran's exponent
    try:
        return complex(re.sub(r"(?:(?<=[\d.]) |\*)?[ij]m?$", "j", text))
    except ValueError:
        return None


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number or a mistyped one, which must never be passed over as a word."""
    if re.match(r"[-+(\['=\s]*[.,]?\d", cell) and not re.search(r"[^\W\d]{3}|_", cell):
        return True
    if cell in ("?", "-", ".") or re.fullmatch(SPREADSHEET_ERROR, cell):
        return True
    return cell.lower() not in ("", "i", "j") and parse_number(cell) is not None


def is_date_or_time(cell: str) -> bool:
    return bool(_DATE_OR_TIME.fullmatch(cell))


def spell_out_pairs(text: str) -> str:
    """Turn each (1,2), as C++, Fortran and Octave print a complex number, into 1+2j."""
    if not _PAIR.search(text):
        return text
    rest = _PAIR.sub("", text)
    # Beside 1+2i a pair is a position, and beside 1,5 it is an accountant's negative number.
    is_accounting = re.search(r"\d,\d", rest) and all(
        (real + imag).isdigit() for real, imag in _PAIR.findall(text)
    )
    if is_accounting or re.search(r"\d[-+][\d.]+(?:e[-+]?\d+)?[ij]\b", rest):
        return text
    return _PAIR.sub(lambda pair: f" {pair[1]}{'+' * (pair[2][0] not in '+-')}{pair[2]}j", text)


def mark_lists(text: str) -> str:
    """Replace each list of numbers, such as [0.5, 1.25] or array([1+2j 3]), with `LIST`."""
    count = 1
    while count:  # Nested lists go from the inside out.
        text, count = _LIST.subn(LIST, text)
    return text


def close_up_signs(line: str) -> str:
    """Turn each `1 + 2i` into `1+2i`."""
    return _SPACED_SIGN.sub(r"\1", line) if "+ " in line or "- " in line else line


def split_on_spaces(lines: list[str], *, is_matlab_code: bool = False) -> list[list[str]]:
    """Split each line into entries at its spaces, keeping `1 + 2i` in one piece.

    `1 -2i` is two entries in MATLAB code, but one where MATLAB or NumPy pads a display. It is an
    error unless the other entries show that the lines are a display.
    """
    lines = [close_up_signs(line) for line in lines]
    imaginary = filter(re.compile("[ijIJ]").search, lines)
    doubtful = [found for line in imaginary for found in _HALF_SPACED_SIGN.finditer(line)]
    if not doubtful:
        return [line.split() for line in lines]
    rows = [_HALF_SPACED_SIGN.sub(r"\1\2", line).split() for line in lines]
    entries = [entry for row in rows for entry in row if not entry.isdigit()]
    # A display gives every entry both parts. Nobody types a leading plus, either.
    is_display = len(entries) > 1 and all(map(_FULL_COMPLEX.fullmatch, entries))
    has_points = all("." in found[1] or found[1][-1].isalpha() for found in doubtful)
    has_plus = any(found[2].startswith("+") for found in doubtful)
    if is_display and (has_points or has_plus) and not is_matlab_code:
        return rows
    raise InputError(
        f"{doubtful[0][0]!r} could be one number or two. Put commas between the entries."
    )
