"""What a section is made of. Blocks hold plain text; only the page's template makes markup."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

MOST_ROWS = 400
_LONGEST_CELL = 300


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False
    kind = "note"


@dataclass(frozen=True)
class Facts:
    """A few figures, each under its name."""

    items: dict[str, str]
    kind = "facts"


@dataclass(frozen=True)
class Picture:
    svg: bytes
    caption: str
    kind = "picture"


@dataclass(frozen=True)
class Code:
    text: str
    kind = "code"


@dataclass(frozen=True)
class Table:
    """`numeric` tells for each column whether it is set flush right."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    left_out: int
    kind = "table"


Block = Note | Facts | Picture | Code | Table
Blocks = Iterator[Block]


class Figure(str):
    """Text that stands for a number."""


def table(
    caption: str, columns: dict[str, Iterable[Any]], total: int = 0, most: int = MOST_ROWS
) -> Table:
    """The first `most` rows, of `total` if the columns are already cut short."""
    every = zip(*columns.values(), strict=True)
    rows: list[Sequence[Any]] = list(itertools.islice(every, most))
    total = max(total, len(rows) + sum(1 for _ in every))
    numeric = [
        all(isinstance(row[i], Figure | int | float | np.number) for row in rows)
        for i in range(len(columns))
    ]
    cells = [[cell(value) for value in row] for row in rows]
    return Table(caption, list(columns), cells, numeric, total - len(rows))


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return number(value)
    return short(str(value), _LONGEST_CELL)


def short(text: str, most: int = 24) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: Any, unit: str = "") -> Figure:
    """Three digits, but all of a whole number's; a dash for NaN."""
    if math.isnan(value):
        return Figure("–")
    whole = isinstance(value, int | np.integer) or 999.5 <= abs(value) < 1e12
    text = f"{value:,.0f}" if whole else f"{value + 0:.3g}"
    return Figure(f"{text} {unit}".strip())


def percent(share: Any) -> Figure:
    """Little is never rounded to nothing, nor most to all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return Figure("< 0.1%" if share < 0.5 else "> 99.9%")
    return Figure("–" if math.isnan(share) else f"{100 * share:.1f}".removesuffix(".0") + "%")


def seconds(time: Any) -> Figure:
    """An instant, to the millisecond however late it is."""
    return Figure("–" if math.isnan(time) else f"{time:.3f}")


def duration(length: float) -> str:
    if length < 59.95:
        return number(length, "s")
    minutes, rest = divmod(round(length), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
