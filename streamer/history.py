"""The recent past of a signal, for steps that work on windows."""

import math

import numpy as np

from streamer.chunk import Chunk
from streamer.step import LONGEST_CHUNK


class History:
    """Keeps at least `keep` samples from before the newest chunk, and none from before a gap.

    It holds the samples from index `start` up to `stop`.
    """

    def __init__(self, keep: int, channels: int, rate: float) -> None:
        self._keep = keep
        # The spare room makes the move back to the front rare.
        rows = keep + max(keep // 2, 2 * math.ceil(rate * LONGEST_CHUNK) + 2)
        self._data = np.zeros((rows, channels))
        self._bad = np.zeros((rows, channels), dtype=bool)
        self.start = self.stop = 0
        self._clean_from = -math.inf  # no sample from this one on is bad

    def clear(self) -> None:
        """Forget everything, as a step must in `cut`."""
        self.start = self.stop

    def append(self, chunk: Chunk) -> None:
        if self.start == self.stop:
            self.start = self.stop = chunk.start
        held = self.stop - self.start
        if held + len(chunk) > len(self._data):
            kept = min(held, self._keep)
            self._data[:kept] = self._data[held - kept : held]
            self._bad[:kept] = self._bad[held - kept : held]
            self.start, held = self.stop - kept, kept
        if (short := held + len(chunk) - len(self._data)) > 0:  # what `resample` held back
            self._data = np.pad(self._data, ((0, short), (0, 0)))
            self._bad = np.pad(self._bad, ((0, short), (0, 0)))
        self._data[held : held + len(chunk)] = chunk.data
        self._bad[held : held + len(chunk)] = False if chunk.bad is None else chunk.bad
        self.stop += len(chunk)
        if chunk.bad is not None:
            self._clean_from = self.stop

    def window(self, start: int, stop: int) -> Chunk | None:
        """A view of samples `start` up to `stop`, good until the next `append`, if all are held."""
        if start < self.start or stop > self.stop:
            return None
        rows = slice(start - self.start, stop - self.start)
        bad = self._bad[rows]
        return Chunk(
            self._data[rows], start, bad if start < self._clean_from and bad.any() else None
        )


def window_stops(chunk: Chunk, length: int, hop: int) -> range:
    """Where those windows end that `chunk` completes. The stream's first is samples 0 to `length`.

    The grid is fixed to the sample index, so neither chunking nor a gap moves it.
    """
    passed = max(0, (chunk.start - length) // hop + 1)
    return range(length + passed * hop, chunk.stop + 1, hop)
