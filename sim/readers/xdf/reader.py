"""XDF: the signal streams on the samples of the first, and the other streams as markers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from sim.info import READY
from sim.readers.contents import Contents, Note, check_markers, check_rate
from sim.readers.xdf.scan import Stream, scan
from sim.readers.xdf.signal import Signal
from streamer.channels.declaration import UNDERSTOOD, Declaration, interpret
from streamer.channels.labels import BRAIN_TYPES, VOLTAGE_TYPES, type_named
from streamer.chunk import Floats
from streamer.clock.merge import interpolator, merged
from streamer.encoding.xdf import GAPS_TYPE, READY_TYPE, RECORDING_VERSION
from streamer.errors import NeurotideError, listed, log, suggest
from streamer.lsl.marker_stream import Labeller


def open_xdf(path: Path, names: Sequence[str], rate: float | None) -> Contents:
    """`rate` is that of the first stream.

    By default the streams are all that a neurotide run had, or else the EEG or MEG stream with the
    most channels and every other electrode stream.
    """
    with path.open("rb") as file:
        header, streams = scan(path, file)
        ours = _is_ours(path, header)
        for stream in streams:  # a signal whose sender declared no rate
            wanted = stream.name == names[0] if names else type_named(stream.type) in BRAIN_TYPES
            if wanted and not stream.rate and stream.dtype != object and len(stream.blocks):
                if not rate and (names or not any(other.is_signal for other in streams)):
                    raise NeurotideError(
                        f"'{stream.name}' in {path} declares no rate. Give it with --rate."
                    )
                stream.rate = rate or 0.0
        signals: list[Signal] = []
        for stream in _choose(path, streams, names, ours):
            noted = _noted_gaps(file, streams, stream) if ours else None
            signals.append(Signal(stream, file, noted, None if signals else rate))
        notes = _markers(path, file, streams, signals[0])
        notes += _ready(file, streams, signals[0].stream)
    for signal in signals:
        if not len(signal.stream.offsets):
            log.warning("'%s' has no clock offsets: its raw stamps are used.", signal.stream.name)
    first = signals[0]
    if (
        first.measured_rate and not ours
    ):  # a run has said so itself, and may have been a fast replay
        check_rate(path, first.description.rate, first.measured_rate)
    return Contents(_declaration(signals), _Merged(path, signals), first.axis, notes)


def _declaration(signals: list[Signal]) -> Declaration:
    first, whole = signals[0].declared, merged([signal.description for signal in signals])
    entries = [entry for signal in signals for entry in signal.declared.entries]
    for i in range(len(first.entries), len(entries)):
        entries[i] = entries[i]._replace(label=whole.labels[i], type=whole.types[i], certain=True)
    declared = interpret(whole.name, first.kind, whole.rate, entries)
    return declared._replace(description=replace(declared.description, sensors=whole.sensors))


class _Merged:
    def __init__(self, path: Path, signals: list[Signal]) -> None:
        self._path, self._signals = path.absolute(), signals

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


def _choose(path: Path, streams: list[Stream], names: Sequence[str], ours: bool) -> list[Stream]:
    signals: dict[str, Stream] = {}
    for stream in streams:
        if stream.is_signal and len(stream.blocks):
            repeats = sum(other.name == stream.name for other in signals.values())
            signals[f"{stream.name}#{repeats + 1}" if repeats else stream.name] = stream
    if not signals:
        raise NeurotideError(f"{path} holds no regularly sampled stream with samples in it.")
    for name in names:
        if name not in signals:
            raise NeurotideError(f"{path} has no signal '{name}'. {suggest(name, signals)}")
    if names:
        return [signals[name] for name in names]
    if ours:
        # The run's first stream is started last; one that came back changed is another signal.
        firsts = {stream.name: stream for stream in reversed(signals.values())}
        chosen = sorted(firsts.values(), key=lambda stream: -stream.id)
    else:
        kinds = {stream.id: type_named(stream.type) for stream in signals.values()}
        ranked = sorted(
            signals.values(), key=lambda s: (kinds[s.id] not in BRAIN_TYPES, -s.channels)
        )
        chosen = ranked[:1] + [s for s in ranked[1:] if kinds[s.id] in BRAIN_TYPES | VOLTAGE_TYPES]
    if left := [name for name, stream in signals.items() if stream not in chosen]:
        log.warning("%s also holds %s. Choose with --stream NAME.", path.name, listed(left))
    return chosen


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


def _markers(path: Path, file: BinaryIO, streams: list[Stream], signal: Signal) -> list[Note]:
    times, labels = [], []
    for stream in streams:
        if stream.is_signal or stream.type in (GAPS_TYPE, READY_TYPE):
            continue
        count = int(stream.blocks["samples"].sum())
        named = "marker" in stream.type.casefold() or type_named(stream.type) == "stim"
        if stream.dtype != object and not named and count > max(1000, signal.axis.stored / 20):
            log.warning(
                "%s: '%s' has no regular rate, and too many samples for markers. It is left out.",
                *(path.name, stream.name),
            )
            continue
        label_of = Labeller(stream.rate)
        for block, rows, stamps in stream.each(file):
            for row, stamp in zip(rows, stamps.tolist(), strict=True):
                if (label := label_of(row, stamp)) is not None:
                    times.append(stamp + stream.offset(block, stamp))
                    labels.append(label)
            check_markers(path, len(labels))
    indices = signal.index_at(np.array(times)).tolist()
    return [Note(index, 0.0, label) for index, label in zip(indices, labels, strict=True)]
