"""The cells of a text table: numbers as people write them, and times of day."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from streamer.chunk import Floats

_MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "."])
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?(?<!,)", re.I | re.A)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.A),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.A),
}
_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"})
_CLOCK = re.compile(
    r"(?:(?:\d{1,4}[-./]\w{1,3}[-./]\d{1,4}|\d\d?\.? [a-z]{3,9}\.? \d{4}"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}),?[ T_]+)?(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
    r" ?([ap]m)? ?(?:z|utc|[-+]\d\d:?\d\d)?",
    re.I | re.A,
)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    cell = _spelt(cell)
    return any(form.fullmatch(cell) for form in (_PLAIN, *_GROUPED.values()))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip()))


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. `1,234` and `1.234` prove none."""
    marks = set()
    for cell in map(_spelt, cells):
        if is_number(cell):
            last = max(".,", key=cell.rfind)
            if last in cell and not _GROUPED["," if last == "." else "."].fullmatch(cell):
                marks.add(last)
    return marks


def number(cell: str, mark: str) -> float:
    """NaN for a missing value. Raises `ValueError` for anything else that is no number."""
    if is_missing(cell):
        return math.nan
    cell, other = _spelt(cell), "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell or "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def numbers(cells: Sequence[str], mark: str) -> Floats:
    """As `number`, and quick for a column that is written plainly."""
    joined = "\0".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        try:
            plain = cells if mark == "." else joined.replace(",", ".").split("\0")
            return np.fromiter(map(float, plain), float, len(cells))
        except ValueError:
            pass
    return np.array([number(cell, mark) for cell in cells], float)


def time_of_day(cell: str) -> float:
    """Seconds since midnight. The date is passed over, as its order differs between countries."""
    if is_missing(cell):
        return math.nan
    if not (match := _CLOCK.fullmatch(cell.strip())):
        raise ValueError(cell)
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].casefold() == "pm")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _spelt(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SPELLING)).strip()
