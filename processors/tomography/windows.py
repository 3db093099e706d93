"""The stretches of signal that are transformed. None spans a gap."""

import bisect
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from processors.epochs.cues import Cue
from streamer.chunk import Chunk, Floats
from streamer.history import History, window_stops
from streamer.result import Array


class Window(NamedTuple):
    """`data` (sample, channel) up to index `stop`, and each channel's count of bad samples."""

    data: Floats
    stop: int
    bad: Array
    condition: int = -1


def _window(held: Chunk, condition: int = -1) -> Window:
    bad = np.zeros(held.data.shape[1]) if held.bad is None else held.bad.sum(axis=0)
    return Window(held.data, held.stop, bad, condition)


class Sliding:
    """`length` samples, every `hop`."""

    def __init__(self, length: int, hop: int, channels: int, rate: float) -> None:
        self._length, self._hop = length, hop
        self._history = History(length, channels, rate)

    def add(self, chunk: Chunk) -> Iterator[Window]:
        self._history.append(chunk)
        for stop in window_stops(chunk, self._length, self._hop):
            if held := self._history.window(stop - self._length, stop):
                yield _window(held)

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


class Cued:
    """Windows within conditions, from each cue on. A condition too short for one is one itself.

    A condition lasts until the next cue, or for `longest` samples. A window waits `patience`
    samples, since a cue that ends it may be that late.
    """

    def __init__(
        self, length: int, hop: int, longest: float, patience: int, channels: int, rate: float
    ) -> None:
        self._length, self._hop, self._longest, self._patience = length, hop, longest, patience
        self._history = History(length + patience, channels, rate)
        self._cues: list[Cue] = []  # the first is that of the condition in hand
        self._next: int | None = None  # where its next window starts, once it has had one
        self._unbroken = 0  # the first sample since the last gap

    def mark(self, cues: Iterable[Cue]) -> None:
        for cue in cues:
            bisect.insort(self._cues, cue, lo=int(self._next is not None))

    def add(self, chunk: Chunk) -> Iterator[Window]:
        if self._history.start == self._history.stop:
            self._unbroken = chunk.start
        self._history.append(chunk)
        return self._before(chunk.stop - self._patience, final=False)

    def cut(self) -> Iterator[Window]:
        yield from self._before(self._history.stop, final=True)
        self._history.clear()
        self._next = None

    def _before(self, known: int, final: bool) -> Iterator[Window]:
        while self._cues:
            cue = self._cues[0]
            following = self._cues[1].sample if len(self._cues) > 1 else math.inf
            end = min(cue.sample + self._longest, following)
            start = max(cue.sample, self._unbroken) if self._next is None else self._next
            stop = int(min(start + self._length, end, known))
            whole = stop == start + self._length
            if not (whole or end <= known or final):
                return
            wanted = whole or (self._next is None and stop > start + 1)
            if wanted and (held := self._history.window(start, stop)):
                yield _window(held, cue.condition)
            if whole:
                self._next = start + self._hop
            elif end > known:
                return
            else:
                del self._cues[0]
                self._next = None


def longest_stretch(chunks: Iterable[Chunk]) -> int:
    longest = held = stop = 0
    for chunk in chunks:
        held = held * (chunk.start == stop) + len(chunk)
        longest, stop = max(longest, held), chunk.stop
    return longest
