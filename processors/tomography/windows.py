"""The stretches of signal that are transformed. None spans a gap."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamer.chunk import Chunk, Floats
from streamer.history import History, window_stops
from streamer.result import Array


class Window(NamedTuple):
    """`data` (sample, channel) up to index `stop`, and each channel's count of bad samples."""

    data: Floats
    stop: int
    bad: Array


class Sliding:
    """`length` samples, every `hop`."""

    def __init__(self, length: int, hop: int, channels: int, rate: float) -> None:
        self._length, self._hop = length, hop
        self._history = History(length, channels, rate)

    def add(self, chunk: Chunk) -> Iterator[Window]:
        self._history.append(chunk)
        for stop in window_stops(chunk, self._length, self._hop):
            if held := self._history.window(stop - self._length, stop):
                bad = np.zeros(held.data.shape[1]) if held.bad is None else held.bad.sum(axis=0)
                yield Window(held.data, stop, bad)

    def cut(self) -> Iterable[Window]:
        self._history.clear()
        return ()


class Whole:
    """Each stretch between two gaps. None is longer than `length` samples."""

    def __init__(self, length: int, channels: int) -> None:
        self._data, self._bad = np.empty((length, channels)), np.zeros(channels)
        self._held = self._stop = 0

    def add(self, chunk: Chunk) -> Iterable[Window]:
        self._data[self._held : self._held + len(chunk)] = chunk.data
        self._held, self._stop = self._held + len(chunk), chunk.stop
        if chunk.bad is not None:
            self._bad += chunk.bad.sum(axis=0)
        return ()

    def cut(self) -> Iterable[Window]:
        window = Window(self._data[: self._held], self._stop, self._bad)
        self._held, self._bad = 0, np.zeros_like(self._bad)
        return [window] if len(window.data) else []


def longest_stretch(chunks: Iterable[Chunk]) -> int:
    longest = held = stop = 0
    for chunk in chunks:
        held = held * (chunk.start == stop) + len(chunk)
        longest, stop = max(longest, held), chunk.stop
    return longest
