"""Text tables: those of OpenBCI, BrainFlow and Muse, and plain ones.

The file is read through once, to check each line and to find its gaps and markers. After that a
block of lines is parsed again when its samples are asked for.
"""

import bisect
import tempfile
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.contents import Axis, Contents, check_markers, check_rate, no_samples
from sim.readers.stamps import Pace, Stamps, nominal
from sim.readers.table.columns import Columns, find_columns, values_of
from sim.readers.table.counter import Counter
from sim.readers.table.events import Events
from sim.readers.table.layout import Layout, find_layout, sideways
from sim.readers.table.rows import Parser
from streamer.channels.declaration import interpret
from streamer.channels.entry import Entry
from streamer.channels.labels import VOLTAGE_TYPES
from streamer.chunk import Floats
from streamer.clock.stamp_units import UNITS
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
        Events(columns),
        Counter(),
    )
    passed, missing = list[int](), np.zeros(len(columns.channels), int)
    with tempfile.TemporaryFile() as scratch, np.errstate(all="ignore"):
        stamps = Stamps(scratch, columns.clock)
        dated = columns.time is not None and values_of(layout, columns.time).max(initial=0) > 9e8
        for block in text.blocks():
            rows = blocks.parser.parse(block)
            events.add(rows, blocks.stored)
            check_markers(path, len(events))
            blocks.add(block.at, block.first, len(rows.values))
            stamps.add(np.where(rows.times == 0, np.nan, rows.times) if dated else rows.times)
            counter.add(rows.counts)
            passed += rows.passed[: 100 - len(passed)]
            missing += np.isnan(rows.values).sum(axis=0)
        pace = stamps.pace()
        timed = stamps.gaps(pace.period) if pace else None
    if not blocks.stored:
        raise no_samples(path)
    if not layout.names and len(layout.columns) > max(64, blocks.stored) and not columns.maker:
        raise sideways(path, len(layout.columns))
    if pace and not (columns.seconds or rate or columns.rate):
        columns.seconds = _unit_of_times(path, pace, values_of(layout, columns.time or 0))
    rate = _rate(path, columns, pace, rate)
    if timed and pace and columns.maker and columns.seconds:  # lumps blur the measured pace
        timed = {at: round(n * pace.period * columns.seconds * rate) for at, n in timed.items()}
    # Where the times are exact they need no help, and a counter may only number the rows.
    exact = pace and pace.scatter < 0.3 and not columns.maker
    axis = Axis(blocks.stored, ((timed or {}) if exact else counter.gaps(timed, rate)).items())
    empty = missing == blocks.stored
    if empty.any() and not empty.all():
        gone = [entry.label for entry in compress(columns.channels.values(), empty)]
        log.warning("%s: empty columns are left out: %s.", path.name, listed(gone, 4))
        blocks.kept, missing = np.flatnonzero(~empty), missing[~empty]
        columns = replace(columns, channels=dict(compress(columns.channels.items(), ~empty)))
    _report(path, text, axis, passed, int(missing.sum()))
    entries = list(columns.channels.values())
    declared = interpret(
        path.name, "eeg", rate, entries if unit_given else _volts(path, layout, columns)
    )
    return Contents(declared, blocks, axis, events.on(axis, 1 / pace.period if pace else rate))


def _unit_of_times(path: Path, pace: Pace, first: Floats) -> float | None:
    """Of times that state none: the one that gives an amplifier's rate.

    Steps of one may number the rows, and small whole steps from zero may be the seconds of a
    slow table, so those are left to the user.
    """
    for unit, name in UNITS.items():
        plain = unit == 1e-3 and (abs(pace.period - 1) < 1e-6 or not first[:1].any())
        if 50 <= 1 / (pace.period * unit) < 50_000 and pace.period > 0.1 and not plain:
            log.warning("%s: its times have no unit, and are taken for %s.", path.name, name)
            return unit
    return None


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


class _Blocks:
    def __init__(self, text: TextFile, parser: Parser) -> None:
        self._text, self.parser, self.stored = text, parser, 0
        self.kept: Any = slice(None)  # of the columns
        self._starts: list[int] = []
        self._places: list[tuple[int, int]] = []
        self._last: tuple[int, Floats] = (-1, np.empty(0))

    def add(self, at: int, line: int, samples: int) -> None:
        if samples:
            self._starts.append(self.stored)
            self._places.append((at, line))
            self.stored += samples

    def read(self, start: int, stop: int) -> Floats:
        first = bisect.bisect_right(self._starts, start) - 1
        blocks = [self._block(i) for i in range(first, bisect.bisect_left(self._starts, stop))]
        values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return values[start - self._starts[first] : stop - self._starts[first], self.kept]

    def _block(self, number: int) -> Floats:
        if (kept := self._last)[0] != number:
            block = next(self._text.blocks(*self._places[number]))
            kept = self._last = number, self.parser.parse(block, values_only=True).values
        return kept[1]
