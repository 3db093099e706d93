"""How a text table is written: its separator, its title, its header and its decimal mark."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from sim.readers.contents import no_samples
from sim.readers.recognise import unknown
from sim.readers.table.cells import is_clock, is_comment, is_missing, is_number, marks_in
from streamer.channels.declaration import MOST_CHANNELS
from streamer.channels.units import to_si
from streamer.errors import NeurotideError

_SEPARATORS = ("\t", ";", "|", ", ", ",", " ")
_SAMPLE_CELLS = 20_000


class Layout(NamedTuple):
    separator: str  # empty for a single column
    skipped: int  # lines before the first row of values
    title: str
    names: list[str]  # empty without a header
    units: list[str]  # from a row of their own
    columns: list[list[str]]  # the cells of the first rows
    marks: list[str]  # the decimal mark of each column


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """One row for each line."""
    for line in lines:
        if '"' in line:
            if separator == " ":
                line = line.strip().replace("\t", " ")
            delimiter = separator if len(separator) == 1 else "\t"
            line = line.replace(", ", "\t") if separator == ", " else line
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        elif separator:
            yield line.split(None if separator == " " else separator)
        else:
            yield [line]


def find_layout(path: Path, lines: list[str]) -> Layout:
    """From the first lines of a file."""
    body = [line for line in lines if line.strip() and not is_comment(line)]
    late = body[len(body) // 2 :]
    separator = _separator(late[:: max(1, len(late) // 20)])
    layout = _layout(path, lines, separator)
    if separator == "," and len(layout.columns) == 2 and not layout.names:
        whole, part = ("".join(column) for column in layout.columns)
        if "." not in whole and part.isdecimal():  # or one column with a decimal comma
            if not (single := _layout(path, lines, "")).names:
                raise NeurotideError(
                    f"In {path}, '{late[0][:30]}' may be one number or two. Add a first row that "
                    "names the columns."
                )
            return single
    return layout


def _separator(lines: list[str]) -> str:
    """The one under which most digits lie in cells that are values."""

    def score(separator: str) -> int:
        rows = [row for row in split(lines, separator) if len(row) > 1 or not separator]
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if _is_value(cell))

    return max((*_SEPARATORS, ""), key=score)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _layout(path: Path, lines: list[str], separator: str) -> Layout:
    rows = list(split(lines, separator))
    live = [
        i for i, row in enumerate(rows) if not is_comment(lines[i]) and any(map(_is_value, row))
    ]
    if not live:
        filled = [line for line in lines if line.strip() and not is_comment(line)]
        header = len(filled) in (1, 2) and re.search(r"\w[,;\t] ?[\w\"]", filled[-1])
        raise no_samples(path) if header or (lines and not filled) else unknown(path)
    late = [rows[i] for i in live[len(live) // 2 :][:200]]
    width = Counter(map(len, late)).most_common(1)[0][0]
    if width > MOST_CHANNELS:
        raise sideways(path, width)
    # The columns that hold values further down do so in the first row of values too.
    numeric = [
        k
        for k in range(width)
        if 2 * sum(_is_value(row[k]) for row in late if k < len(row)) > len(late)
    ]

    def is_values(row: list[str]) -> bool:
        cells = [row[k] for k in numeric if k < len(row)]
        filled = [cell for cell in cells if not is_missing(cell)]
        whole = len(cells) == len(numeric) and 2 * len(filled) > len(numeric)
        return whole and 2 * sum(map(_is_value, filled)) > len(filled)

    def is_header(row: list[str]) -> bool:
        """Some channels may have whole numbers for names."""
        cells = [row[k] for k in numeric if k < len(row) and not is_missing(row[k])]
        named = [cell for cell in cells if not cell.strip().isdecimal()]
        if named:
            return not any(map(_is_value, named))
        fractions = any(re.search(r"[.,]", cell) for cell in late[-1])
        counted = [[str(start + k) for k in range(len(cells))] for start in (0, 1)]
        return fractions and len(cells) > 1 and [cell.strip() for cell in cells] in counted

    first = next((i for i in live if is_values(rows[i])), None)
    if first is None:
        raise unknown(path)
    if first < live[-1] and is_header(rows[first]) and not _names(lines[:first], separator, width):
        first += 1
    else:
        while first and _is_sparse(rows[first - 1], width, numeric):
            first -= 1
    above = [line for line in lines[:first] if line.strip(f'{separator} \t"')]
    units: list[str] = []
    row = next(split(above[-1:], separator), [])
    if width - 1 <= len(row) <= width + 1 and _is_units(
        row, under_names=bool(_names(above[:-1], separator, width))
    ):
        units = ["" if is_missing(unit := cell.strip(" ()[]")) else unit for cell in row]
        above = above[:-1]
    names = _names(above, separator, width)
    if listed := _listed_names(above, width):
        names, above = listed, [*above, ""]
    sample = [rows[i] for i in live if i >= first][: max(50, _SAMPLE_CELLS // width)]
    if names:
        above = above[:-1]
    elif above and separator and not is_comment(above[-1]):
        names = _short_names(path, above[-1], separator, sample, width)
    names = [unicodedata.normalize("NFKC", name).strip("\0") for name in names]
    width = max(width, len(names))
    columns = [[row[k].strip() if k < len(row) else "" for row in sample] for k in range(width)]
    marks = _marks(path, columns, separator)
    return Layout(separator, first, "\n".join(above), names, units, columns, marks)


def _is_sparse(row: list[str], width: int, numeric: list[int]) -> bool:
    """A row of values, most of which are missing."""
    cells = [row[k] for k in numeric if k < len(row)]
    whole = len(row) >= width and any(cell.strip(" -") for cell in cells)
    return whole and all(_is_value(cell) or is_missing(cell) for cell in cells)


def _is_units(row: list[str], under_names: bool) -> bool:
    cells = [cell.strip(" ()[]") for cell in row if cell.strip()]
    volts = sum((to_si(cell) or (0, ""))[1] == "V" for cell in cells)
    plain = all(to_si(cell) or not re.search(r"\d\d|[a-zA-Z]\d|\w{13}", cell) for cell in cells)
    repeats = len(set(cells)) < len(cells) or any(map(is_missing, cells))
    return plain and (2 * volts > len(cells) or (under_names and (repeats or volts > 0)))


def _names(above: list[str], separator: str, width: int) -> list[str]:
    """The last line above the values, if it has a name for each column."""
    line = next((line for line in reversed(above) if line.strip()), "")
    comment = is_comment(line)
    line = line.lstrip("#%/ ") if comment else line
    if not line or (comment and re.search(r"[=:]", line)):
        return []
    row = [cell.strip() for cell in next(split([line], separator.strip(" ") or separator))]
    if separator == " " and len(row) != width:
        line = re.sub(r"\s+(?=[(\[])", "", line.strip())
        row = next((r for r in (line.split(), re.split(r"\s{2,}|\t", line)) if len(r) == width), [])
    named = sum(map(bool, row))
    if named == 1 and width > 2:  # a title that a spreadsheet has padded
        return []
    return row if len(row) == width or (len(row) > width and not comment) else []


def _listed_names(above: list[str], width: int) -> list[str]:
    """From a title such as `labels:COUNTER AF3 F7, chan:3`."""
    lists = re.findall(r"\b(?:labels|channels|columns) ?[:=] ?([^,;\t\n]+)", "\n".join(above), re.I)
    return next((names for text in lists if len(names := text.split()) == width > 1), [])


def _short_names(
    path: Path, line: str, separator: str, sample: list[list[str]], width: int
) -> list[str]:
    """A line with too few names is a title, or leaves out an empty column or the rows' numbers."""
    row = [cell.strip() for cell in next(split([line], separator))]
    if len(row) < width and not any(c.strip() for cells in sample for c in cells[len(row) :]):
        return row
    if sum(map(bool, row)) < 2 or (separator == " " and len(row) != width - 1):
        return []
    if len(row) == width - 1 and [r[0].strip() for r in sample[:3]] in (list("012"), list("123")):
        return ["", *row]
    raise NeurotideError(
        f"{path} names {len(row)} columns ('{line[:40]}'), and its rows have {width}. Name each "
        "column, and if a comma is the decimal mark, separate the columns with semicolons."
    )


def _marks(path: Path, columns: list[list[str]], separator: str) -> list[str]:
    if not any("," in cell and is_number(cell) for column in columns for cell in column):
        dotted = any("." in cell and is_number(cell) for column in columns for cell in column)
        return ["," if separator == ";" and not dotted else "."] * len(columns)
    proven = [marks_in(column) for column in columns]
    everywhere = set().union(*proven)
    if not everywhere:
        # All are like 1,234. Beside whole numbers of three digits, these may be thousands.
        for column in columns:
            doubtful = next((cell for cell in column if "," in cell and is_number(cell)), None)
            if doubtful and any(
                re.fullmatch(r"-?\d{1,3}|.*\..*|.*,.*,.*", cell) for cell in column
            ):
                raise NeurotideError(
                    f"In {path}, the comma of '{doubtful}' may mark decimals or thousands. Save "
                    "the table without thousands separators, and with a decimal point."
                )
    usual = "." if everywhere == {"."} else ","
    return [next(iter(own)) if len(own) == 1 else usual for own in proven]


def sideways(path: Path, width: int) -> NeurotideError:
    return NeurotideError(
        f"{path} has {width} columns, so its rows seem to be channels. Save it with a row for "
        f"each sample and a column for each channel, up to {MOST_CHANNELS}."
    )
