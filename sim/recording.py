"""A recording as a source for the engine, read piece by piece."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sim.file_warnings import ONE_READER
from sim.files import read_corrected, unreadable
from sim.info import GAP, READY, describe
from streamer.channels.corrections import Corrections
from streamer.channels.declaration import declaration_of
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Gap, Marker, Piece
from streamer.engine.marker_delay import checked_delay
from streamer.errors import log

_READ_VALUES, _TILE = 1 << 19, (16, 512)


class Recording:
    """The samples, markers and gaps of an `mne.io.Raw`, or of its first `duration` seconds.

    `ready` is when the `Paced` steps began in the run that made it, in seconds. `markers` are as
    they were stamped, and the engine adds `marker_delay`: by default, that run's.
    """

    def __init__(
        self,
        raw: mne.io.BaseRaw,
        name: str = "",
        duration: float | None = None,
        marker_delay: float | None = None,
    ) -> None:
        self._raw, self.marker_delay = raw, delay_of(raw, marker_delay)
        self._path = next((path for path in raw.filenames if path), None)
        self.description = describe(raw.info, name or Path(self._path or "recording").stem)
        rate, notes = self.description.rate, raw.annotations
        self.length = int(
            raw.n_times if duration is None else min(raw.n_times, duration * rate + 0.5)
        )
        self.corrections: dict[str, Any] = {}
        self.markers: list[Marker] = []
        self.gaps: list[Gap] = []
        self.ready = 0.0
        for onset, span, label in zip(notes.onset, notes.duration, notes.description, strict=True):
            time = float(onset - raw.first_time)
            word = label.removeprefix("Comment/")  # as BrainVision files spell it
            if word == READY:
                self.ready = self.ready or round(time * rate) / rate
            elif duration is not None and time >= duration:
                continue
            elif word == GAP:
                gap = Gap(round(time * rate), round(span * rate), "not recorded")
                self.gaps += [gap] * (gap not in self.gaps[-1:])  # FIF may state one twice
            else:
                self.markers.append(Marker(time, str(label)))

    @property
    def duration(self) -> float:
        return self.length / self.description.rate

    def pieces(self, size: int) -> Iterator[Piece]:
        """Chunks of `size` samples, each followed by the markers that point into it."""
        rate, markers = self.description.rate, self.markers[::-1]
        start = 0
        for gap in [*self.gaps, None]:
            stop = self.length if gap is None else min(max(gap.start, start), self.length)
            for chunk in self._chunks(start, stop, size):
                yield chunk
                due = []
                while markers and round(markers[-1].time * rate) < chunk.stop:
                    due.append(markers.pop())
                if due:
                    yield due
            if gap is not None:
                start = min(max(gap.start + gap.lost, stop), self.length)
                yield Gap(stop, start - stop, gap.cause)
        if markers:
            yield markers[::-1]

    def stretches(self) -> list[tuple[int, int]]:
        """The first sample of each unbroken run, and the one after its last."""
        found, start = [], 0
        for gap in self.gaps:
            stop = min(max(gap.start, start), self.length)
            found.append((start, stop))
            start = min(max(gap.start + gap.lost, stop), self.length)
        return [(low, high) for low, high in [*found, (start, self.length)] if high > low]

    def read(self, start: int, stop: int) -> Floats:
        """(sample, channel) in SI units."""
        if self._raw.preload:  # `get_data` would copy it once more
            return _turned(self._raw._data[:, start:stop])
        try:
            with ONE_READER:
                block = self._raw.get_data(start=start, stop=stop, verbose="error")
        except Exception as error:  # as at opening, any kind
            raise unreadable(self._path, error) from None
        return _turned(block)

    def _chunks(self, start: int, stop: int, size: int) -> Iterator[Chunk]:
        step = size * max(1, _READ_VALUES // (size * len(self.description)))
        for first in range(start, stop, step):
            block = self.read(first, min(first + step, stop))
            for at in range(0, len(block), size):
                yield Chunk(block[at : at + size], first + at)


def _turned(block: Floats) -> Floats:
    """(sample, channel), by tiles: rows that lie a power of two apart share the cache's slots."""
    out, (channels, samples) = np.empty(block.shape[::-1]), _TILE
    for at in range(0, len(out), samples):
        for c in range(0, len(block), channels):
            out[at : at + samples, c : c + channels] = block[c : c + channels, at : at + samples].T
    return out


def delay_of(raw: mne.io.BaseRaw, given: float | None) -> float:
    """The marker delay that is given, or else that of the run which made the recording."""
    if given is None and (given := getattr(raw, "marker_delay", 0.0)):
        log.info("Markers are moved by %g s, as in the run that was recorded.", given)
    return checked_delay(given) or 0.0


def with_markers_moved(raw: mne.io.BaseRaw, marker_delay: float | None) -> mne.io.BaseRaw:
    """`raw` itself, for a file that cannot state a delay. No marker leaves the signal."""
    if seconds := delay_of(raw, marker_delay):
        notes = raw.annotations
        onsets = notes.onset - raw.first_time
        moved = (onsets + seconds).clip(0, raw.times[-1])
        onsets = np.where(np.isin(notes.description, [GAP, READY]), onsets, moved)
        notes = mne.Annotations(onsets, notes.duration, notes.description, ch_names=notes.ch_names)
        raw.set_annotations(notes, emit_warning=False)
    return raw


def open_recording(
    path: Path,
    corrections: Corrections,
    stream: Sequence[str] | None = None,
    name: str = "",
    duration: float | None = None,
    marker_delay: float | None = None,
) -> Recording:
    """A file, as the user's corrections describe it."""
    raw = read_corrected(path, corrections, stream)
    with ONE_READER:
        recording = Recording(raw, name, duration, marker_delay)
    recording.corrections = corrections.stated()
    recording.description = placed(recording.description, corrections)
    return recording


def placed(description: Description, corrections: Corrections) -> Description:
    """With the corrections that reading a file leaves out: positions and bad channels."""
    rest = replace(corrections, labels=(), types={}, units={}, rate=None)
    return (
        description
        if rest == Corrections()
        else rest.apply(declaration_of(description)).description
    )
