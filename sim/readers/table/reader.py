"""Text tables: those of OpenBCI, BrainFlow and Muse, and plain ones.

The file is read through once, to check each line and to find its gaps and markers. After that a
block of lines is parsed again when its samples are asked for.
"""

import bisect
import tempfile
import unicodedata
from pathlib import Path

import numpy as np

from sim.info import GAP
from sim.readers.contents import Axis, Contents, Note, check_markers, check_rate
from sim.readers.stamps import Pace, Stamps, nominal
from sim.readers.table.cells import is_missing
from sim.readers.table.columns import Columns, find_columns, values_of
from sim.readers.table.counter import Counter
from sim.readers.table.layout import Layout, find_layout, sideways
from sim.readers.table.rows import Parser, Rows, code_of
from streamer.channels.declaration import Entry, interpret
from streamer.channels.labels import VOLTAGE_TYPES
from streamer.chunk import Floats
from streamer.encoding.text import TextFile
from streamer.errors import NeurotideError, listed, log

_SLOWEST = 10.0  # Hz. Below it, times without a unit are more likely not seconds.


def open_table(path: Path, rate: float | None, unit_given: bool) -> Contents:
    text = TextFile(path)
    layout = find_layout(path, next(text.blocks()).lines)
    columns = find_columns(path, layout)
    if not set(columns.channels) - set(columns.markers):
        raise NeurotideError(f"{path} has no column of samples. Choose the recording itself.")
    blocks, events, counter = (
        _Blocks(text, Parser(path, layout, columns)),
        _Events(columns),
        Counter(),
    )
    passed, missing = list[int](), 0
    with tempfile.TemporaryFile() as scratch, np.errstate(all="ignore"):
        stamps = Stamps(scratch, columns.clock)
        for block in text.blocks():
            rows = blocks.parser.parse(block)
            events.add(rows, blocks.stored)
            check_markers(path, len(events.notes))
            blocks.add(block.at, block.first, len(rows.values))
            stamps.add(rows.times)
            counter.add(rows.counts)
            passed += rows.passed[: 100 - len(passed)]
            missing += int(np.isnan(rows.values).sum())
        pace = stamps.pace()
        timed = stamps.gaps(pace.period) if pace else None
    if not blocks.stored:
        raise NeurotideError(f"{path} has no row of samples. Choose the recording itself.")
    if not layout.names and len(layout.columns) > max(64, blocks.stored) and not columns.maker:
        raise sideways(path, len(layout.columns))
    rate = _rate(path, columns, pace, rate)
    # Where the times are exact they need no help, and a counter may only number the rows.
    exact = pace and pace.scatter < 0.3 and not columns.maker
    axis = Axis(blocks.stored, ((timed or {}) if exact else counter.gaps(timed, rate)).items())
    _report(path, text, axis, passed, missing)
    entries = list(columns.channels.values())
    declared = interpret(
        path.name, "eeg", rate, entries if unit_given else _volts(path, layout, columns)
    )
    notes = [note._replace(at=float(axis.index_of(note.at))) for note in events.notes]
    return Contents(declared, blocks, axis, notes)


def _rate(path: Path, columns: Columns, pace: Pace | None, given: float | None) -> float:
    rate = given or columns.rate
    if pace is None:
        if not rate:
            raise NeurotideError(
                f"{path} states no sampling rate, and has no time column that advances. Give the "
                "rate with --rate."
            )
        return rate
    measured = 1 / (pace.period * (columns.seconds or 1.0))
    if columns.maker == "Mind Monitor" and measured < 100:
        raise NeurotideError(
            f"{path} has a row every {1 / measured:.2g} s, so its RAW columns are not an EEG "
            "signal. In Mind Monitor, set the recording interval to Constant, and record again."
        )
    if rate:
        # Times without a unit may be in any; and steps of one may only number the rows.
        units = [1.0] if columns.seconds else [1.0, 1e3, 1e6]
        nearest = min((measured * unit for unit in units), key=lambda r: abs(np.log(r / rate)))
        if (columns.seconds or pace.period != 1) and pace.scatter < 0.002 * pace.stamps:
            check_rate(path, rate, nearest)
        return rate
    if not columns.seconds and measured < _SLOWEST:
        raise NeurotideError(
            f"The times in {path} have no unit, and rise by {pace.period:.6g} a row. If they are "
            f"milliseconds, give --rate {nominal(1e3 * measured, pace):.7g}; if not, the true rate."
        )
    if not 1e-3 <= measured < 1e7 or pace.scatter > max(0.3, 0.05 * pace.stamps):
        raise NeurotideError(f"The times in {path} show no steady rate. Give it with --rate.")
    rounded = nominal(measured, pace, bool(columns.maker))
    if pace.scatter < 0.002 * pace.stamps:
        check_rate(path, rounded, measured)
    return rounded


def _volts(path: Path, layout: Layout, columns: Columns) -> list[Entry]:
    """The entries, in volts if no unit is stated and microvolts would be absurd."""
    entries = list(columns.channels.values())
    types = interpret("", "eeg", 1.0, entries).description.types
    unstated = [
        k
        for (k, e), kind in zip(columns.channels.items(), types, strict=True)
        if kind == "eeg" and not e.unit
    ]
    spreads = [np.ptp(values) for k in unstated if len(values := values_of(layout, k))]
    if not (spreads and 0 < max(spreads) < 0.01):
        return entries
    log.warning(
        "%s gives no unit. Its values are so small that volts are assumed. Set it with --unit.",
        path.name,
    )
    volts = [k for k, kind in zip(columns.channels, types, strict=True) if kind in VOLTAGE_TYPES]
    return [
        e._replace(unit=e.unit or "V") if k in volts else e for k, e in columns.channels.items()
    ]


def _report(path: Path, text: TextFile, axis: Axis, passed: list[int], missing: int) -> None:
    if text.guessed:
        log.warning(
            "%s is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8.",
            path.name,
        )
    if passed:
        log.warning(
            "%s: lines with no whole row of samples are left out: %s.",
            *(path.name, listed(map(str, passed), 5)),
        )
    if missing:
        log.warning("%s: %d values are missing, and are read as NaN.", path.name, missing)
    if axis.gaps:
        log.warning(
            "%s has %d gaps or breaks, by its times or its counter; %d samples are missing.",
            *(path.name, len(axis.gaps), axis.lost),
        )


class _Events:
    """A marker is a cell that differs from the one above it, and is not empty or zero."""

    def __init__(self, columns: Columns) -> None:
        self.notes: list[Note] = []
        self._last = [""] * len(columns.markers)
        board = columns.maker in ("OpenBCI", "BrainFlow")
        entries = columns.channels.values()
        self._electrodes = [i for i, e in enumerate(entries) if board and e.unit == "uV"]

    def add(self, rows: Rows, start: int) -> None:
        self.notes += [Note(start + at, 0, text) for at, text in rows.lone]
        for column, cells in enumerate(rows.markers):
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


class _Blocks:
    def __init__(self, text: TextFile, parser: Parser) -> None:
        self._text, self.parser, self.stored = text, parser, 0
        self._starts: list[int] = []
        self._places: list[tuple[int, int]] = []
        self._kept: tuple[int, Floats] = (-1, np.empty(0))

    def add(self, at: int, line: int, samples: int) -> None:
        if samples:
            self._starts.append(self.stored)
            self._places.append((at, line))
            self.stored += samples

    def read(self, start: int, stop: int) -> Floats:
        first = bisect.bisect_right(self._starts, start) - 1
        blocks = [self._block(i) for i in range(first, bisect.bisect_left(self._starts, stop))]
        values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return values[start - self._starts[first] : stop - self._starts[first]]

    def _block(self, number: int) -> Floats:
        if (kept := self._kept)[0] != number:
            block = next(self._text.blocks(*self._places[number]))
            kept = self._kept = number, self.parser.parse(block, values_only=True).values
        return kept[1]
