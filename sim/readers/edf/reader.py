"""EDF and BDF, plain or plus.

MNE's reader joins the records of a discontinuous file, and resamples slower channels anew for each
piece that is asked for, so that the values depend on the pieces. This one does neither.
"""

import itertools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.contents import Axis, Contents, Note, check_markers, no_samples
from sim.readers.edf.header import Channel, Header, read_header, text_of
from streamer.channels.declaration import interpret
from streamer.channels.entry import Entry
from streamer.channels.vocabulary import type_from_label
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed, log

_TIMING = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}(?:\.\d+|(?<=\d)\.)?))?")
_OFFSET = re.compile(rb"\+\d{1,12}\.\d{6}")
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the state of the amplifier in the bits above


def open_edf(path: Path) -> Contents:
    header = read_header(path)
    channels = [c for c in header.channels if c.samples and not c.is_notes]
    if not channels:
        raise NeurotideError(
            f"{path} holds annotations and no signal. Choose the recording that they belong to."
        )
    if not header.records:
        if path.stat().st_size <= header.size:
            raise no_samples(path)
        raise ValueError("it ends before its first whole record")
    most = max(channel.samples for channel in channels)
    if not (header.seconds > 0 and 1e-3 <= most / header.seconds <= 1e7):
        raise ValueError(f"its header gives {header.seconds:g} s as the length of a record")
    rate = most / header.seconds
    if slower := [channel.label for channel in channels if channel.samples < most]:
        log.warning(
            "%s has mixed rates: interpolating %s to %g Hz.", path.name, listed(slower, 4), rate
        )
    if unscaled := [channel.label for channel in channels if math.isnan(channel.gain)]:
        log.warning(
            "%s gives no range for %s: their values are counts, and they are marked as bad.",
            *(path.name, listed(unscaled, 4)),
        )
    gaps, notes = _timing(path, header, most)
    axis = Axis(header.records * most, gaps)
    declared = interpret(path.name, "eeg", rate, [_entry(channel) for channel in channels])
    return Contents(declared, _Records(path, header, channels, axis), axis, notes, header.date)


def _entry(channel: Channel) -> Entry:
    unit = "" if re.fullmatch(r"[-?\d]*", channel.unit) else channel.unit
    return Entry(channel.label, "", unit, bad=math.isnan(channel.gain))


def _timing(path: Path, header: Header, most: int) -> tuple[list[tuple[int, int]], list[Note]]:
    """The gaps and the markers."""
    rate = most / header.seconds
    starts, found = _annotations(path, header)
    known = np.flatnonzero(~np.isnan(starts))
    if header.discontinuous and len(known) < header.records:
        record = np.isnan(starts).argmax() + 1
        raise ValueError(f"it is discontinuous, and record {record} does not say when it begins")
    starts = starts[known] - known * header.seconds
    origin = starts[0] if len(known) else 0.0
    late = (starts - origin) * rate  # samples
    if header.discontinuous:
        if (early := np.diff(late) < -max(1.0, 0.01 * rate)).any():
            raise ValueError(f"record {early.argmax() + 2} begins before the one before it ends")
        lost = np.diff(np.maximum.accumulate(np.floor(late + 0.4)))
    else:
        # Its times may be rounded or wrong. Only large steps, all forwards, belie its header.
        lost = np.where(abs(np.diff(late)) > max(1, most / 2), np.diff(late).round(), 0)
        if (lost < 0).any():
            log.warning("%s: the times of its records are out of order, and unused.", path.name)
            lost[:] = 0
    gaps = [(int(known[i + 1]) * most, int(lost[i])) for i in np.flatnonzero(lost)]
    return gaps, [Note((time - origin) * rate, span * rate, text) for time, span, text in found]


def _annotations(path: Path, header: Header) -> tuple[Floats, list[tuple[float, float, str]]]:
    """When each record begins, if it says so, and the onset, length and text of each marker."""
    tracks = [channel for channel in header.channels if channel.is_notes and channel.samples]
    starts, found, damaged = np.full(header.records, np.nan), [], 0
    with path.open("rb", buffering=0) as file:
        for record, track in itertools.product(range(header.records if tracks else 0), tracks):
            file.seek(header.size + record * header.record_size + track.at)
            lists = file.read(track.samples * header.width).rstrip(b"\0").split(b"\0")
            exact = None  # Nihon Kohden writes a marker's time as a text of its own, before it
            for number, entry in enumerate(filter(None, lists)):
                timing, *texts = entry.split(b"\x14")
                if not (match := _TIMING.fullmatch(timing)):
                    damaged += 1
                    continue
                onset, span = float(match[1]), float(match[2] or 0)
                if track is tracks[0] and not number and texts[:1] == [b""]:
                    starts[record] = onset
                for text in filter(None, texts):
                    if exact is not None:
                        found[-1], exact = (exact, span, text_of(text)), None
                        continue
                    found.append((onset, span, text_of(text)))
                    if _OFFSET.fullmatch(text) and abs(float(text) - onset) <= max(
                        1, header.seconds
                    ):
                        exact = float(text)
            check_markers(path, len(found))
    if damaged:
        log.warning("%s: %d annotations are damaged, and are left out.", path.name, damaged)
    return starts, found


class _Records:
    def __init__(self, path: Path, header: Header, channels: list[Channel], axis: Axis) -> None:
        self._path, self._header, self._channels = path.absolute(), header, channels
        self._axis, self._most = axis, max(channel.samples for channel in channels)
        self._triggers = [type_from_label(channel.label) == "stim" for channel in channels]
        self._interpolate: Any = None
        if any(channel.samples < self._most for channel in channels):
            from streamer.clock.interpolation import Interpolator

            self._interpolate = Interpolator(1.0, 16, 0.5, np.empty(0, np.intp))

    def read(self, start: int, stop: int) -> Floats:
        most, header = self._most, self._header
        first, last = start // most, -(-stop // most)
        if last == first + 1 and not self._interpolate:
            return self._within(first, start - first * most, stop - start)
        if self._interpolate:
            # The records around count too, so that the values do not depend on the piece.
            margin = -(-self._interpolate.reach // min(c.samples for c in self._channels))
            low, high = self._axis.stretch_of(start)
            first, last = max(first - margin, low // most), min(last + margin, high // most)
        with self._path.open("rb") as file:
            file.seek(header.size + first * header.record_size)
            content = file.read((last - first) * header.record_size)
        records = np.frombuffer(content, np.uint8).reshape(last - first, header.record_size)
        start, stop = start - first * most, stop - first * most
        out = np.empty((len(self._channels), stop - start))
        for row, channel, trigger in zip(out, self._channels, self._triggers, strict=True):
            cells = records[:, channel.at : channel.at + channel.samples * header.width]
            values = self._values(cells, channel)
            if channel.samples == most:
                row[:] = values[start:stop]
                continue
            steps = np.arange(start, stop) * channel.samples
            if trigger:
                row[:] = values[steps // most]
            else:
                row[:] = self._interpolate(values[:, None], steps / most)[:, 0]
        return out.T

    def _within(self, record: int, start: int, count: int) -> Floats:
        """Part of one record, which in some files is the whole recording."""
        header, out = self._header, np.empty((len(self._channels), count))
        with self._path.open("rb") as file:
            for row, channel in zip(out, self._channels, strict=True):
                file.seek(header.size + record * header.record_size + channel.at)
                file.seek(start * header.width, 1)
                row[:] = self._values(np.frombuffer(file.read(count * header.width), "u1"), channel)
        return out.T

    def _values(self, content: Any, channel: Channel) -> Floats:
        cells = content.reshape(-1, width := self._header.width)
        if width == 2:
            counts = np.ascontiguousarray(cells).view("<i2")[:, 0]
        else:
            wide = np.zeros((len(cells), 4), np.uint8)
            wide[:, 1:] = cells
            counts = wide.view("<i4")[:, 0] >> 8
            if channel.label.casefold() == "status":
                return (counts & _TRIGGER_BITS).astype(float)
        if math.isnan(channel.gain):
            return counts.astype(float)
        return counts * channel.gain + channel.offset
