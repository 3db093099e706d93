"""What the detectors are built on: the signal and its transform, block by block."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from processors.spikes.morphology import AFTER, BEFORE
from processors.spikes.transform import Transform
from streamer.chunk import Chunk, Floats, Mask
from streamer.history import History, window_stops

APART = 0.1  # seconds. Peaks that lie closer are phases of one spike.
_PAD = 0.7
_MOST_BLOCKS, _MOST_VALUES = 16, 1 << 17  # at a time, which stay in the processor's cache


class Spike(NamedTuple):
    """A spike that peaks at `sample`, and is strongest in the column `channel`.

    `window` is the signal around it, as `Morphology` takes it.
    """

    sample: int
    score: float
    channel: int
    width: float
    window: Chunk


class Detector(Protocol):
    """What the `spikes` step asks of a detector.

    Attributes
    ----------
    delay
        Seconds from a peak to the newest sample that is needed to report it, at most.
    opening
        The same for the spikes that wait until the background is known.
    """

    threshold: float
    delay: float
    opening: float

    def process(self, chunk: Chunk) -> list[Spike]: ...

    def cut(self) -> list[Spike]: ...

    def unready(self) -> str | None:
        """What a user can do, if it has not begun to search."""


class Stretch:
    """The latest `keep` seconds of a signal that has had no gap since the sample `first`."""

    def __init__(self, first: int, keep: float, channels: int, rate: float) -> None:
        self.first, self.stop = first, math.inf
        self.signal = History(round(keep * rate), channels, rate)
        self._rate = rate

    def around(self, sample: int, before: float = BEFORE, after: float = AFTER) -> Chunk | None:
        """A copy of these seconds, unless `sample` is too close to an end of the stretch."""
        margin, rate = APART * self._rate, self._rate
        held = self.signal.window(sample - round(before * rate), sample + round(after * rate) + 1)
        if held is None or not self.first + margin <= sample < self.stop - margin:
            return None
        return Chunk(held.data.copy(), held.start, None if held.bad is None else held.bad.copy())


class Block(NamedTuple):
    """`frames` (frame, scale, channel) from frame `start` on.

    A `missing` channel is flat or has bad samples. A block that reaches past an end of its
    `stretch` is not `whole`.
    """

    frames: Floats
    start: int
    missing: Mask
    whole: bool
    stretch: Stretch


class Blocks(NamedTuple):
    """Consecutive blocks: their frames joined, `missing` (block, channel) and `whole` (block,)."""

    frames: Floats
    start: int
    missing: Mask
    whole: Mask
    stretch: Stretch

    def each(self) -> Iterator[Block]:
        for at, frames in enumerate(np.split(self.frames, len(self.whole))):
            start, whole = self.start + at * len(frames), bool(self.whole[at])
            yield Block(frames, start, self.missing[at], whole, self.stretch)


class Scanner:
    """Cuts a signal into blocks on a grid of sample indices, so that chunks do not matter.

    The first and the last sample of a stretch are held for a while, so that only a spike that the
    end itself cuts into is lost.
    """

    def __init__(self, rate: float, channels: int, scales: Sequence[float], keep: float) -> None:
        self.rate = rate
        self.transform = Transform(rate, scales)
        self._pad, self._keep, self._channels = round(_PAD * rate), keep, channels
        self._stretch: Stretch | None = None
        self._most = min(_MOST_BLOCKS, max(1, _MOST_VALUES // (channels * self.transform.length)))

    def wait(self, ahead: int) -> float:
        """Seconds from a frame until the block that holds the `ahead` frames after it, at most."""
        transform = self.transform
        return ((ahead + transform.frames) * transform.step + transform.half) / self.rate

    def blocks(self, chunk: Chunk) -> Iterator[Block]:
        return (block for blocks in self.scan(chunk) for block in blocks.each())

    def last_blocks(self) -> Iterator[Block]:
        return (block for blocks in self.last_scan() for block in blocks.each())

    def scan(self, chunk: Chunk) -> Iterator[Blocks]:
        """The blocks that `chunk` completes."""
        if not len(chunk):
            return
        if self._stretch is None:
            self._stretch = Stretch(chunk.start, self._keep, self._channels, self.rate)
            yield from self._scan(self._stretch, self._held(chunk.data[0], chunk.start - self._pad))
        yield from self._scan(self._stretch, chunk)

    def last_scan(self) -> Iterator[Blocks]:
        """The signal has ended: the blocks that it still owes."""
        stretch, self._stretch = self._stretch, None
        if stretch is not None:
            stretch.stop = stop = stretch.signal.stop
            last = stretch.signal.window(stop - 1, stop)
            assert last is not None
            yield from self._scan(stretch, self._held(last.data[0], stop))

    def _held(self, sample: Floats, start: int) -> Chunk:
        return Chunk(np.tile(sample, (self._pad, 1)), start)

    def _scan(self, stretch: Stretch, chunk: Chunk) -> Iterator[Blocks]:
        stretch.signal.append(chunk)
        transform = self.transform
        # The shift lets the grid begin before sample 0, where the first sample is held.
        shift = 10 * transform.hop + transform.half
        moved = Chunk(chunk.data, chunk.start + shift)
        length, signal = transform.length, stretch.signal
        starts = [stop - shift - length for stop in window_stops(moved, length, transform.hop)]
        starts = [start for start in starts if start >= signal.start]
        for at in range(0, len(starts), self._most):
            some = starts[at : at + self._most]
            window = signal.window(some[0], some[-1] + length)
            assert window is not None
            frames = transform(window.data)
            missing: Any = ~np.any(frames[:, 0].reshape(len(some), transform.frames, -1), axis=1)
            if window.bad is not None:
                missing |= [window.bad[start - some[0] :][:length].any(axis=0) for start in some]
            whole = np.array([stretch.first <= start <= stretch.stop - length for start in some])
            yield Blocks(
                frames, (some[0] + transform.half) // transform.step, missing, whole, stretch
            )
