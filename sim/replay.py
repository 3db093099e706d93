"""Sending a source of samples over LSL, as an amplifier would."""

import itertools
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sim.faults import Faults
from sim.recording import Recording
from sim.senders import Voice
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Marker, Piece, Source
from streamer.lsl import liblsl

CHUNK_SECONDS = 0.02
_LINGER = 1.0  # seconds. An inlet loses what it has not yet read when its outlet closes.
_POLL = 0.02


class Replay:
    """Two outlets: `name` for the samples, and `name-markers`.

    Samples go out in double precision, each stamped with the start plus its index over the rate. So
    nothing drifts, a gap in the source is a gap in the stamps, and at a `speed` other than 1 the
    stamps keep the recording's own time. `like` and `faults` make it less perfect.

    Attributes
    ----------
    sent
        Samples pushed so far.
    """

    def __init__(
        self,
        description: Description,
        name: str,
        speed: float = 1.0,
        like: str | None = None,
        faults: Faults | None = None,
    ) -> None:
        self.name, self.markers_name = name, f"{name}-markers"
        self.source_id = f"neurotide-{secrets.token_hex(4)}"
        self.markers_id = f"{self.source_id}-markers"
        self.sent = 0
        self._description, self._speed = description, speed
        self._voice, self._faults = Voice(description, like), faults or Faults()
        self._rng = np.random.default_rng(0)
        self._outlets: list[Any] = []
        self._open()

    @property
    def chunk_size(self) -> int:
        seconds = self._faults.lumps or min(1.0, CHUNK_SECONDS * self._speed)
        return max(1, round(seconds * self._description.rate))

    def wait_for_consumer(self, stop: threading.Event) -> None:
        while not self._outlets[0].have_consumers() and not stop.wait(_POLL):
            pass

    def play(self, source: Source, stop: threading.Event) -> None:
        """Send each chunk when its last sample is due, until the end or `stop`."""
        clock, rate = liblsl.load().local_clock, self._description.rate
        pace = 1 / (1 + 1e-6 * self._faults.drift)
        began = origin = 0.0
        for piece in _markers_first(source):
            if not began:  # not before: the first piece may take long to make
                began = clock()
                origin = time.time() if self._voice.habits.unix_time else began
            if isinstance(piece, Chunk) and len(piece):
                due = began + (piece.stop - 1) / rate * pace / self._speed
                if stop.wait(max(0.0, due - clock())):
                    return
                for chunk in self._faults.damage(piece, rate):
                    if chunk is None:
                        self._close_for_restart()
                    else:
                        indices = np.arange(chunk.start, chunk.stop, dtype=np.float64)
                        self._push(chunk, origin + indices / rate * pace)
            elif isinstance(piece, list) and self._outlets:
                for marker in piece:
                    self._outlets[1].push_sample([marker.label], began + marker.time * pace)

    def close(self, stop: threading.Event | None = None) -> None:
        """Give the inlets time to read the last samples, unless `stop` is set, and close."""
        if stop is not None and self._outlets and self._outlets[0].have_consumers():
            stop.wait(_LINGER)
        self._outlets = []

    def _open(self) -> None:
        pylsl, voice, rate = liblsl.load(), self._voice, self._description.rate
        kind = "MEG" if {"mag", "grad"} & set(self._description.types) else "EEG"
        info = pylsl.StreamInfo(
            self.name, kind, voice.channels, rate, voice.habits.values, self.source_id
        )
        voice.declare(info)
        others = [pylsl.StreamInfo(self.markers_name, "Markers", 1, 0, "string", self.markers_id)]
        others += [
            pylsl.StreamInfo(self.name, sibling, 3, 52, "float32", self.source_id)
            for sibling in voice.habits.siblings
        ]
        samples = pylsl.StreamOutlet(info, max_buffered=liblsl.queue_seconds(rate, voice.channels))
        self._outlets = [samples, *map(pylsl.StreamOutlet, others)]

    def _close_for_restart(self) -> None:
        if self._outlets:
            time.sleep(_LINGER / 10)
            self._outlets = []

    def _push(self, chunk: Chunk, stamps: Floats) -> None:
        if not self._outlets:
            self._open()
        if self._faults.jitter:
            stamps = stamps + self._rng.normal(0, self._faults.jitter, len(stamps))
        self._outlets[0].push_chunk(self._voice.encode(chunk, stamps), stamps.tolist())
        self.sent += len(chunk)


def _markers_first(source: Source) -> Iterator[Piece]:
    """Markers ahead of the chunk that they point into: at speed, they would otherwise come late."""
    held: Piece | None = None
    for piece in source:
        if isinstance(piece, list):
            yield piece
        else:
            if held is not None:
                yield held
            held = piece
    if held is not None:
        yield held


def looped(recording: Recording, size: int) -> Iterator[Piece]:
    """The recording again and again, with no gap at the seams."""
    for lap in itertools.count():
        shift = lap * recording.length
        for piece in recording.pieces(size):
            if isinstance(piece, Chunk):
                yield Chunk(piece.data, piece.start + shift)
            elif isinstance(piece, list):
                yield [Marker(time + lap * recording.duration, label) for time, label in piece]
