"""Windows cued by a marker, and their running average."""

import bisect
from collections.abc import Iterator

import numpy as np

from processors.fns.sizes import samples
from streamer.chunk import Floats, Mask
from streamer.errors import log, suggest
from streamer.result import Result

_MOST_LABELS = 100  # remembered for a hint


class Cues:
    """The windows that markers have asked for. Each begins `offset` seconds after its marker."""

    def __init__(self, labels: list[str], offset: float, length: int, rate: float) -> None:
        self._labels, self._keys = labels, {label.strip().casefold() for label in labels}
        self._offset, self._length, self._rate = samples(offset, rate), length, rate
        self._stops: list[int] = []
        self._others: dict[str, None] = {}
        self.seen = self.skipped = 0

    def add(self, markers: Result) -> None:
        for time, label in zip(
            markers.time.tolist(), markers.values["label"].tolist(), strict=True
        ):
            if label.strip().casefold() in self._keys:
                self.seen += 1
                bisect.insort(self._stops, samples(time, self._rate) + self._offset + self._length)
            elif len(self._others) < _MOST_LABELS:
                self._others[label] = None

    def due(self, stop: int) -> Iterator[int]:
        """Where the windows end that the samples before `stop` complete. Each comes once."""
        while self._stops and self._stops[0] <= stop:
            yield self._stops.pop(0)

    def skip(self) -> None:
        self.skipped += 1

    def report(self) -> None:
        """At the end: tell what was not used."""
        if not self.seen:
            hint = suggest(self._labels[0], self._others) or "No marker came at all."
            log.warning("FNS found no marker '%s'. %s", "' or '".join(self._labels), hint)
        elif lost := self.skipped + len(self._stops):
            log.warning(
                "FNS left out %d of %d trials: the window met a gap or an end of the signal, or "
                "its marker came too late.",
                lost,
                self.seen,
            )


class Average:
    """The mean waveform of each channel, over the trials in which that channel was sound."""

    def __init__(self, channels: int, length: int) -> None:
        self._sum = np.zeros((channels, length))
        self.counts = np.zeros(channels, dtype=np.int32)

    def add(self, window: Floats, void: Mask) -> Floats:
        """Take a trial (channel, sample), and give the average so far."""
        self._sum[~void] += window[~void]
        self.counts = self.counts + ~void
        return self._sum / np.maximum(self.counts, 1)[:, None]
