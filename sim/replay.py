"""Sending a source of samples over LSL, as an amplifier would."""

import itertools
import secrets
import threading
from collections.abc import Iterator

import numpy as np

from sim.recording import Recording
from streamer import lsl
from streamer.chain import Piece, Source
from streamer.chunk import Chunk, Marker
from streamer.declaration import declare
from streamer.description import Description

CHUNK_SECONDS = 0.02
_LINGER = 1.0  # seconds. An inlet loses what it has not yet read when its outlet closes.
_POLL = 0.02


class Replay:
    """Two outlets: `name` for the samples, and `name-markers`.

    Samples go out in double precision, each stamped with the start plus its index over the rate. So
    nothing drifts, a gap in the source is a gap in the stamps, and at a `speed` other than 1 the
    stamps keep the recording's own time.
    """

    def __init__(self, description: Description, name: str, speed: float = 1.0) -> None:
        pylsl = lsl.load()
        self.name, self.markers_name = name, f"{name}-markers"
        self.source_id = f"neurotide-{secrets.token_hex(4)}"
        self.markers_id = f"{self.source_id}-markers"
        self.sent = 0
        self._rate, self._speed = description.rate, speed
        self._clock = pylsl.local_clock
        kind = "MEG" if {"mag", "grad"} & set(description.types) else "EEG"
        info = pylsl.StreamInfo(
            name, kind, len(description), self._rate, "double64", self.source_id
        )
        self._scales = declare(info, description)
        self._samples = pylsl.StreamOutlet(
            info, max_buffered=lsl.queue_seconds(self._rate, len(description))
        )
        info = pylsl.StreamInfo(self.markers_name, "Markers", 1, 0, "string", self.markers_id)
        self._markers = pylsl.StreamOutlet(info)

    @property
    def chunk_size(self) -> int:
        return max(1, round(CHUNK_SECONDS * self._rate * min(self._speed, 1 / CHUNK_SECONDS)))

    def wait_for_consumer(self, stop: threading.Event) -> None:
        while not self._samples.have_consumers() and not stop.wait(_POLL):
            pass

    def play(self, source: Source, stop: threading.Event) -> None:
        """Send each chunk when its last sample is due, until the end or `stop`."""
        origin: float | None = None
        for piece in source:
            if origin is None:  # not before: the first piece may take long to make
                origin = self._clock()
            if isinstance(piece, Chunk) and len(piece):
                times = np.arange(piece.start, piece.stop) / self._rate
                if stop.wait(max(0.0, origin + times[-1] / self._speed - self._clock())):
                    return
                self._samples.push_chunk(piece.data * self._scales, (origin + times).tolist())
                self.sent += len(piece)
            elif isinstance(piece, list):
                for marker in piece:
                    self._markers.push_sample([marker.label], origin + marker.time)

    def close(self, stop: threading.Event | None = None) -> None:
        """Give the inlets time to read the last samples, unless `stop` is set, and close."""
        if stop is not None and self._samples.have_consumers():
            stop.wait(_LINGER)
        self._samples = self._markers = None


def looped(recording: Recording, size: int) -> Iterator[Piece]:
    """The recording again and again, with no gap at the seams."""
    for lap in itertools.count():
        shift = lap * recording.length
        for piece in recording.pieces(size):
            if isinstance(piece, Chunk):
                yield Chunk(piece.data, piece.start + shift)
            elif isinstance(piece, list):
                yield [Marker(time + lap * recording.duration, label) for time, label in piece]
