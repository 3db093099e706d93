"""The markers in the rows of a table."""

import unicodedata
from itertools import zip_longest

import numpy as np

from sim.info import GAP
from sim.readers.contents import Axis, Note
from sim.readers.table.cells import is_missing
from sim.readers.table.columns import Columns
from sim.readers.table.rows import Rows, code_of


class Events:
    """A marker is a cell that differs from the one above it, and is not empty or zero.

    If markers have a column of times, each cell counts, and `a:b` is two, as OpenViBE writes them.
    """

    def __init__(self, columns: Columns) -> None:
        self.notes: list[Note] = []
        self._columns, self._timed = columns, list[tuple[int, float, float, str]]()
        self._last = [""] * len(columns.markers)
        board = columns.maker in ("OpenBCI", "BrainFlow")
        entries = columns.channels.values()
        self._electrodes = [i for i, e in enumerate(entries) if board and e.unit == "uV"]

    def __len__(self) -> int:
        return len(self.notes) + len(self._timed)

    def on(self, axis: Axis, per_unit: float) -> list[Note]:
        """Given the samples in one unit of the times."""
        notes = [note._replace(at=float(axis.index_of(note.at))) for note in self.notes]
        return notes + [
            Note(float(axis.index_of(row)) + lag * per_unit, span * per_unit, label)
            for row, lag, span, label in self._timed
        ]

    def _add_timed(self, rows: Rows, start: int) -> None:
        count = len(self._last)
        onsets, *spans = rows.markers[count:]
        for cells in rows.markers[:count]:
            for row in (row for row, cell in enumerate(cells) if cell):
                times, lengths = onsets[row].split(":"), spans[0][row].split(":") if spans else []
                codes = cells[row].split(":") if len(times) > 1 else [cells[row]]
                for code, time, span in zip_longest(codes, times, lengths, fillvalue=""):
                    lag = 0.0 if (at := code_of(time)) is None else at - rows.times[row]
                    timed = start + row, float(np.nan_to_num(lag)), code_of(span) or 0.0
                    self._timed += [(*timed, label)] if (label := _label(code)) else []

    def add(self, rows: Rows, start: int) -> None:
        self.notes += [Note(start + at, 0, text) for at, text in rows.lone]
        if self._columns.onset is not None:
            self._add_timed(rows, start)
            return
        for column, cells in enumerate(rows.markers[: len(self._last)]):
            labels = {cell: _label(cell) for cell in set(cells)}
            for at, label in enumerate(map(labels.__getitem__, cells), start):
                if label != self._last[column]:
                    self._last[column] = label
                    self.notes += [Note(at, 0, label)] * bool(label)
        if self._electrodes and len(rows.counts):
            # A Cyton that starts sends one packet of zeros: a step of tens of millivolts.
            flat = np.count_nonzero(rows.values[:, self._electrodes], axis=1) == 0
            alone = flat & ~np.append(flat[1:], True) & (rows.counts == 0)
            self.notes += [Note(start + int(at), 1, GAP) for at in np.flatnonzero(alone)]


def _label(cell: str) -> str:
    if (code := code_of(cell)) is not None:
        return str(code).removesuffix(".0") if code else ""
    return "" if is_missing(cell) else unicodedata.normalize("NFC", cell.strip(" \t\0"))
