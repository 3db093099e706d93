"""What both detectors are built on: the signal and its transform, block by block."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from processors.spikes.morphology import EARLIEST, Morphology
from processors.spikes.transform import Transform
from streamer.chunk import Chunk, Floats, Mask
from streamer.history import History, window_stops

APART = 0.1  # seconds. Peaks that lie closer are phases of one spike.
LOOK_AHEAD = 0.2  # seconds of frames after a peak that go into its score
_SLOW_WAVE, _SLOW_WIDTH = 0.4, 0.05  # seconds within which it follows a spike, and its least width
_PAD = 0.7


class Block(NamedTuple):
    """`frames` (frame, scale, channel) from frame `start` on.

    A `missing` channel is flat or has bad samples. A block that reaches past an end of the signal
    is not `whole`.
    """

    frames: Floats
    start: int
    missing: Mask
    whole: bool


class Spike(NamedTuple):
    """A spike that peaks at `sample`, and is strongest in the column `channel`.

    `window` is the signal around it, good until the scanner takes the next chunk.
    """

    sample: int
    score: float
    channel: int
    width: float
    window: Chunk


def is_echo(spike: Spike, last: Spike | None, rate: float) -> bool:
    """Whether `spike` is a later phase of the `last` one, or its slow wave."""
    if last is None:
        return False
    since = (spike.sample - last.sample) / rate
    lesser = spike.score < last.score / 2 or spike.width > max(1.5 * last.width, _SLOW_WIDTH)
    return since < APART or (since < _SLOW_WAVE and lesser)


class Scanner:
    """Cuts a signal into blocks on a grid of sample indices, so that chunks do not matter.

    The first and the last sample of a stretch are held for a while, so that only a spike that the
    end itself cuts into is lost.

    Attributes
    ----------
    wait
        Samples from a peak to the newest one that is needed to report it, at most.
    """

    def __init__(self, rate: float, channels: int, scales: Sequence[float]) -> None:
        self.rate = rate
        self.transform = transform = Transform(rate, scales)
        self.morphology = Morphology(rate)
        self.ahead, self.apart = (round(s * transform.rate) for s in (LOOK_AHEAD, APART))
        self.wait = (self.ahead + transform.frames) * transform.step + transform.half
        self.wait += round((EARLIEST + 0.015) * rate)
        self._pad = round(_PAD * rate)
        self._signal = History(round(1.2 * rate), channels, rate)
        self._first: int | None = None
        self._stop = np.inf

    def blocks(self, chunk: Chunk) -> Iterator[Block]:
        """The blocks that `chunk` completes."""
        if not len(chunk):
            return
        if self._first is None:
            self._first, self._stop = chunk.start, np.inf
            self._signal.clear()
            yield from self._scan(self._held(chunk.data[0], chunk.start - self._pad))
        yield from self._scan(chunk)

    def last_blocks(self) -> Iterator[Block]:
        """The signal has ended: the blocks that it still owes."""
        self._stop = stop = self._signal.stop
        if self._first is not None and (last := self._signal.window(stop - 1, stop)):
            yield from self._scan(self._held(last.data[0], stop))
        self._first = None

    def around(self, sample: int) -> Chunk | None:
        """The signal that `morphology` takes, unless `sample` is too close to an end of it."""
        margin = APART * self.rate
        if self._first is None or not self._first + margin <= sample < self._stop - margin:
            return None
        shape = self.morphology
        return self._signal.window(sample - shape.before, sample + shape.after + 1)

    def peaks(self, height: Floats, least: float) -> list[int]:
        """The frames of the block that is now due at which `height` is highest, within `apart`.

        `height` (frame,) ends with the newest frame.
        """
        stop = len(height) - self.ahead
        start = max(stop - self.transform.frames, self.apart)
        if stop <= start or height[start:stop].max() < least:
            return []
        highest = maximum_filter1d(height, 2 * self.apart + 1)
        return [i for i in range(start, stop) if least <= height[i] == highest[i]]

    def _held(self, sample: Floats, start: int) -> Chunk:
        return Chunk(np.tile(sample, (self._pad, 1)), start)

    def _scan(self, chunk: Chunk) -> Iterator[Block]:
        assert self._first is not None
        self._signal.append(chunk)
        transform = self.transform
        # The shift lets the grid begin before sample 0, where the first sample is held.
        shift = 10 * transform.hop + transform.half
        moved = Chunk(chunk.data, chunk.start + shift)
        for stop in window_stops(moved, transform.length, transform.hop):
            window = self._signal.window(stop - shift - transform.length, stop - shift)
            if window is not None:
                frames = transform(window.data)
                missing = np.abs(frames[:, 0]).max(axis=0) == 0
                if window.bad is not None:
                    missing |= window.bad.any(axis=0)
                whole = self._first <= window.start and window.stop <= self._stop
                yield Block(
                    frames, (window.start + transform.half) // transform.step, missing, whole
                )
