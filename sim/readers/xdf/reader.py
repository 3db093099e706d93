"""XDF: the signal streams on the samples of the first, and the other streams as markers."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from sim.info import READY
from sim.readers.contents import Contents, Note, check_markers, check_rate
from sim.readers.xdf.choice import choose
from sim.readers.xdf.packed import Unpacked
from sim.readers.xdf.scan import Stream, scan
from sim.readers.xdf.signal import Signal
from streamer.channels.declaration import UNDERSTOOD, Declaration, column_names, interpret
from streamer.chunk import Floats
from streamer.clock.merge import interpolator, merged
from streamer.clock.stamp_units import UNITS, unit_of_signal, unit_on_clock
from streamer.encoding.xdf import GAPS_TYPE, READY_TYPE, RECORDING_VERSION, SIGNAL
from streamer.errors import NeurotideError, log
from streamer.events.rules import Event, EventRules, is_event_type


def open_xdf(path: Path, names: Sequence[str], rate: float | None) -> Contents:
    """`names` are as `choose` takes them, and `rate` is that of the first signal."""
    with path.open("rb") as file:
        unpacked = Unpacked(path) if file.read(2) == b"\x1f\x8b" else None
    with (unpacked.path if unpacked else path).open("rb") as file:
        header, streams = scan(path, file)
        if not (ours := _is_ours(path, header)):
            for stream in streams:
                stream.drop_outlying_offsets()
        chosen, signals = choose(path, streams, names, rate), list[Signal]()
        for stream in (*chosen.signals, *chosen.markers):
            _find_unit(file, stream)
        for stream in chosen.signals:
            noted = _noted_gaps(file, streams, stream) if stream.use == SIGNAL else None
            signals.append(Signal(stream, file, noted, None if signals else rate))
        notes = _markers(path, file, chosen.markers, signals[0])
        notes += _ready(file, streams, signals[0].stream)
    for signal in signals:
        if not len(signal.stream.offsets):
            log.warning("'%s' has no clock offsets: its raw stamps are used.", signal.stream.name)
    first = signals[0]
    if (
        first.measured_rate and not ours
    ):  # a run has said so itself, and may have been a fast replay
        check_rate(path, first.description.rate, first.measured_rate)
    delay = json.loads(header.findtext(f"{UNDERSTOOD}/settings") or "{}").get("marker_delay", 0.0)
    return Contents(
        _declaration(signals), _Merged(path, unpacked, signals), first.axis, notes, None, delay
    )


def _declaration(signals: list[Signal]) -> Declaration:
    first, whole = signals[0].declared, merged([signal.description for signal in signals])
    entries = [entry for signal in signals for entry in signal.declared.entries]
    for i in range(len(first.entries), len(entries)):
        entries[i] = entries[i]._replace(label=whole.labels[i], type=whole.types[i], certain=True)
    declared = interpret(whole.name, first.kind, whole.rate, entries)
    return declared._replace(description=replace(declared.description, sensors=whole.sensors))


class _Merged:
    def __init__(self, path: Path, unpacked: Unpacked | None, signals: list[Signal]) -> None:
        self._path = unpacked.path if unpacked else path.absolute()
        self._unpacked, self._signals = unpacked, signals

    def read(self, start: int, stop: int) -> Floats:
        first, *others = self._signals
        with self._path.open("rb") as file:
            own = first.stored(file, start, stop)
            if not others:
                return own
            times = first.time_at(first.axis.index_of(np.arange(start, stop)))
            return np.hstack([own, *(_at(s, file, times, first.description.rate) for s in others)])


def _at(signal: Signal, file: BinaryIO, times: Floats, rate: float) -> Floats:
    """A later stream at the instants of the first; NaN where it has no samples."""
    interpolate, places = interpolator(signal.description, rate), signal.index_at(times)
    start = min(max(0, math.floor(places[0]) - interpolate.reach), signal.axis.length - 1)
    stop = max(min(signal.axis.length, math.ceil(places[-1]) + interpolate.reach + 1), start + 1)
    values = interpolate(signal.read(file, start, stop), places - start)
    values[(places < -0.5) | (places > signal.axis.length - 0.5)] = np.nan
    return values


def _is_ours(path: Path, header: ElementTree.Element) -> bool:
    version = header.findtext(f"{UNDERSTOOD}/format")
    if version and version.isdecimal() and int(version) > RECORDING_VERSION:
        raise NeurotideError(f"A newer neurotide recorded {path}. Upgrade neurotide to read it.")
    return version is not None


def _find_unit(file: BinaryIO, stream: Stream) -> None:
    """Of its stamps: by their pace, or by the clock that its offsets were measured on."""
    stamps = np.concatenate([stamps for _, _, stamps in islice(stream.each(file), 16)])
    if stream.is_signal and stream.rate and not is_event_type(stream.type):
        stream.unit = unit_of_signal(stamps, stream.rate)
    if stream.unit == 1 and stream.offsets:
        clock = stream.offsets[max(0, stream.blocks["offsets"][0] - 1)][0]
        stream.unit = unit_on_clock(stamps[0], clock, min(10.0, abs(clock) / 10)) or 1.0
    if stream.unit != 1:
        log.warning("'%s' is stamped in %s, which are converted.", stream.name, UNITS[stream.unit])


def _noted_gaps(file: BinaryIO, streams: list[Stream], of: Stream) -> list[tuple[int, int]] | None:
    """None if samples went unrecorded, as the run's positions then do not hold for the file."""
    notes = [s for s in streams if s.type == GAPS_TYPE and s.channels == 3 and s.dtype != object]
    rows = [row for stream in notes for _, rows, _ in stream.each(file) for row in rows.tolist()]
    gaps = [(position, lost) for number, position, lost in rows if number == of.id]
    if not all(0 <= lost < 1e15 and 0 <= position < 1e15 for position, lost in gaps):
        return None
    return sorted((int(position), int(lost)) for position, lost in gaps)


def _ready(file: BinaryIO, streams: list[Stream], of: Stream) -> list[Note]:
    notes = [s for s in streams if s.type == READY_TYPE and s.channels == 2 and s.dtype != object]
    rows = [row for stream in notes for _, rows, _ in stream.each(file) for row in rows.tolist()]
    return [Note(index, 0.0, READY) for number, index in rows if number == of.id][:1]


def _markers(
    path: Path, file: BinaryIO, streams: dict[Stream, str | None], signal: Signal
) -> list[Note]:
    events: list[Event] = []
    for stream, column in streams.items():
        names = column_names(stream.xml, stream.channels)
        rules = EventRules(stream.name, stream.type, stream.rate, names, column)
        for block, rows, stamps in stream.each(file):
            if rules.measurements:
                break
            events += rules.take(rows, [at + stream.offset(block, at) for at in stamps.tolist()])
            check_markers(path, len(events))
        events += rules.flush()
    indices = signal.index_at(np.array([time for time, _ in events])).tolist()
    return [Note(index, 0.0, label) for index, (_, label) in zip(indices, events, strict=True)]
