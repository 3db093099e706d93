"""The rows of a text table, read a block at a time."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sim.readers.table.cells import (
    is_clock,
    is_comment,
    is_missing,
    is_number,
    number,
    numbers,
    time_of_day,
)
from sim.readers.table.columns import Columns
from sim.readers.table.layout import Layout, split
from streamer.chunk import Floats
from streamer.encoding.text import Lines
from streamer.errors import NeurotideError


class Rows(NamedTuple):
    values: Floats  # (sample, channel)
    times: Floats  # empty if there is no such column, as are the counts
    counts: Floats
    markers: list[list[str]]  # the cells of each of `Columns.texts`
    lone: list[tuple[int, str]]  # markers in rows without samples, by the sample that follows
    passed: list[int]  # the numbers of lines that hold only text, or are cut


class Parser:
    def __init__(self, path: Path, layout: Layout, columns: Columns) -> None:
        self._path, self._columns, self._names = path, columns, layout.names
        self._separator, self._skipped, self._marks = layout.separator, layout.skipped, layout.marks
        self._width = len(layout.columns)
        self._signals = [k for k in columns.channels if k not in columns.markers]
        self._needed = 1 + max(*self._signals, columns.time or 0, columns.counter or 0)
        known = {*columns.channels, *columns.texts, columns.time, columns.counter}
        self._blank = [
            k
            for k, cells in enumerate(layout.columns)
            if k not in known and not any(cells) and not any(layout.names[k : k + 1])
        ]

    def parse(self, block: Lines, values_only: bool = False) -> Rows:
        columns, kept, places, lone, passed = self._columns, list[list[str]](), [], [], []
        skip = max(0, self._skipped - block.first)
        lines, width, probe = block.lines[skip:], self._width, self._signals[0]
        if plain := self._plain(lines):
            return plain
        rows = zip(lines, split(lines, self._separator), strict=True)
        for place, (line, row) in enumerate(rows, start=block.first + skip + 1):
            usual = len(row) == width and row[probe][-1:].isdigit() and line[0] not in "#%/"
            if not usual or (row[0][:1].isalpha() and not any(map(is_number, row))):
                if not any(cell.strip() for cell in row) or is_comment(line):
                    continue
                texts = [row[k].strip() for k in columns.markers if k < len(row)]
                empty = not any(row[k].strip() for k in self._signals if k < len(row))
                if (
                    block.unended
                    and place == block.first + len(block.lines)
                    and len(row) < self._needed
                ):
                    passed.append(place)
                    continue
                if empty and len(row) >= self._needed:
                    lone += [(len(kept), text) for text in texts if text]
                    continue
                if self._is_words(row):
                    passed.append(place)
                    continue
                if len(row) < self._needed or any(cell.strip() for cell in row[width:]):
                    raise self._misshapen(place, len(row))
                row = (row + [""] * width)[:width]
            kept.append(row)
            places.append(place)
        cells: list[Sequence[str]] = list(zip(*kept, strict=True)) or [()] * width
        for k in self._blank:
            if filled := [p for p, cell in zip(places, cells[k], strict=True) if cell.strip()]:
                raise self._misshapen(filled[0], k + 1)
        values = np.empty((len(columns.channels), len(kept)))
        for out, k in zip(values, columns.channels, strict=True):
            marker = k in columns.markers
            out[:] = self._codes(cells[k]) if marker else self._column(cells[k], k, places)
        times, counts = (
            np.empty(0) if k is None or values_only else self._column(cells[k], k, places)
            for k in (columns.time, columns.counter)
        )
        return Rows(values.T, times, counts, [list(cells[k]) for k in columns.texts], lone, passed)

    def _plain(self, lines: list[str]) -> Rows | None:
        """NumPy reads lines that hold nothing but numbers several times as fast."""
        if self._blank or "," in self._marks or not any(map(str.strip, lines)):
            return None
        try:
            delimiter = self._separator.strip(" ") or None
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        columns = self._columns
        if table.shape[1] != self._width or not np.isfinite(table[:, columns.markers]).all():
            return None
        times, counts = (
            np.empty(0) if k is None else table[:, k] for k in (columns.time, columns.counter)
        )
        markers = [list(map(str, table[:, k].tolist())) for k in columns.texts]
        return Rows(table[:, list(columns.channels)], times, counts, markers, [], [])

    def _is_words(self, row: list[str]) -> bool:
        """A repeated header, or a line of remarks. Among samples, a word is an error."""
        if [cell.strip() for cell in row] == self._names:
            return True
        if any(is_number(cell) or is_clock(cell) for cell in row):
            return False
        words = sum(not is_missing(cell) for cell in row)
        return len(row) < self._needed or 0 < words < len(self._signals)

    def _column(self, cells: Sequence[str], k: int, places: list[int]) -> Floats:
        clock, mark = k == self._columns.time and self._columns.clock, self._marks[k]
        try:
            return np.array(list(map(time_of_day, cells))) if clock else numbers(cells, mark)
        except ValueError:
            pass
        for place, cell in zip(places, cells, strict=True):
            try:
                time_of_day(cell) if clock else number(cell, mark)
            except ValueError:
                name = f"'{self._names[k]}'" if any(self._names[k : k + 1]) else k + 1
                raise NeurotideError(
                    f"{self._path}, line {place}: {cell.strip()[:40]!r} in column {name} is not a "
                    f"{'time' if clock else 'number'} like the others. Correct it, or leave the "
                    "cell empty."
                ) from None
        raise AssertionError

    def _codes(self, cells: Sequence[str]) -> Floats:
        codes = {cell: code_of(cell) for cell in set(cells)}
        return np.array([codes[cell] or 0.0 for cell in cells])

    def _misshapen(self, place: int, count: int) -> NeurotideError:
        return NeurotideError(
            f"{self._path}, line {place} has {count} cells, where the others have "
            f"{self._width - len(self._blank)}. Correct the line, or remove it."
        )


def code_of(cell: str) -> float | None:
    """The number in a cell of a marker column."""
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else None
    except ValueError:
        return None
