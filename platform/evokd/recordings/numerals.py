"""Numbers as spreadsheets write them, in any country."""

import re
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

BLANKS = ("", "n/a", "N/A", "na", "NA", "nan", "NaN", "NAN", "null", "NULL", "None", "#N/A")

_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " "})


def to_number(cell: str, mark: DecimalMark) -> float | None:
    """None if `cell` is not a number with this decimal mark. The other mark may group thousands."""
    cell = cell.translate(_PLAIN).strip()
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> DecimalMark | None:
    """The mark that these cells use, or None where all their commas could as well group thousands (`1,234`)."""
    votes, doubtful = 0, False
    for cell in cells:
        with_point, with_comma = to_number(cell, "."), to_number(cell, ",")
        votes += (with_comma is not None) - (with_point is not None)
        doubtful |= "," in cell and with_point is not None
    if votes:
        return "," if votes > 0 else "."
    return "." if not doubtful else "," if delimiter == ";" else None
