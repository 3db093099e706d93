"""A robust line through time stamps, and their scatter around it."""

from collections import deque

import numpy as np

from streamer.chunk import Floats
from streamer.result import Array

_BLOCK = 0.5  # seconds of samples that give one point of the fit
_FIT_BLOCKS = 240  # two minutes: long enough to average jitter, short enough to follow drift
_SCATTER_BLOCKS = 21
_WANDERING_BLOCKS = 4


def level_of(residuals: Floats, period: float) -> float:
    """Where the true times lie among some residuals.

    Usually in the middle. A sender that stamps a whole burst with one time is late for every sample
    but the last, and then they lie at the bottom.
    """
    intervals = np.diff(residuals) + period
    bursts = 2 * np.count_nonzero(np.abs(intervals) < 0.25 * period) > len(intervals)
    if bursts:
        return float(residuals.min())
    ordered, tail = np.sort(residuals), len(residuals) // 8
    return float(ordered.clip(ordered[tail], ordered[-1 - tail]).mean())  # deaf to a few outliers


class ClockFit:
    """The stamp that sample `index` should have, on the sender's clock.

    Attributes
    ----------
    period
        The slope. It stays near the declared one until the stamps prove another.
    spread
        The usual range of residuals within a block, in seconds.
    bounds
        Residuals outside these are suspect.
    seconds
        Of samples seen.
    step
        From one stamp to the next, if that has been even for a second; or else None. A sender that
        computes its stamps, and steers them to its clock, has a step but is on no line.
    """

    def __init__(self, rate: float) -> None:
        self.period = self._prior = 1 / rate
        self.measured_rate = rate
        self.seconds = 0.0
        self._index, self._stamp = 0.0, 0.0  # a point on the line
        self._points: deque[tuple[float, float]] = deque(maxlen=_FIT_BLOCKS)
        self._ranges: deque[tuple[float, float]] = deque(maxlen=_SCATTER_BLOCKS)
        self._block: list[tuple[int, Floats]] = []
        self.step: float | None = None
        self._even_for, self._newest = 0, (-1, np.nan)  # samples; the last block's index and stamp
        self._count = 0
        self._block_size = max(4, round(_BLOCK * rate))
        self._set_scatter(0.0, 0.0)

    @property
    def exact(self) -> bool:
        """Whether the sender computes its stamps, so that a single lost sample shows."""
        return self.spread < 0.02 * self.period

    @property
    def _settled(self) -> bool:
        return len(self._ranges) >= 6

    def expected(self, index: float) -> float:
        return self._stamp + (index - self._index) * self.period

    def residuals(self, index: int, stamps: Floats) -> Floats:
        """Of consecutive stamps, the first of which belongs to `index`."""
        return stamps - self.expected(index) - np.arange(len(stamps)) * self.period

    def add(self, index: int, stamps: Floats, low: float, high: float) -> bool:
        """Take stamps whose residuals run from `low` to `high`. True if the line was refitted."""
        self._block.append((index, stamps))
        self._count += len(stamps)
        self.seconds += len(stamps) * self.period
        if len(self._ranges) < 3:
            self._set_scatter(min(self._low, low), max(self._high, high))
        if self._count < self._block_size:
            return False
        self._close_block()
        self._refit()
        return True

    def move(self, shift: float) -> None:
        """The stamps have shifted for good. What is known of the slope still holds."""
        self._stamp += float(shift)
        self._newest = self._newest[0], self._newest[1] + shift
        self._points = deque(((i, stamp + shift) for i, stamp in self._points), _FIT_BLOCKS)
        self._block = [(index, stamps + shift) for index, stamps in self._block]

    def follow(self, residual: float) -> None:
        """The rate wanders: bring this residual into the usual range, and forget the older past."""
        self._stamp += residual - min(max(residual, self._low), self._high)
        while len(self._points) > _WANDERING_BLOCKS:
            self._points.popleft()

    def restart(self, index: int, stamps: Floats) -> None:
        """The rate is another than we thought: start again from these stamps."""
        steps = np.arange(len(stamps))
        self.period = self._prior = float(np.polyfit(steps, stamps - stamps[0], 1)[0])
        self.measured_rate = 1 / self.period
        self._index, self._stamp = index, float(np.median(stamps - steps * self.period))
        self._points.clear()
        self._ranges.clear()
        self._block, self._count = [], 0
        self._set_scatter(0.0, 0.0)

    def _close_block(self) -> None:
        indices = np.concatenate([np.arange(at, at + len(stamps)) for at, stamps in self._block])
        stamps = np.concatenate([stamps for _, stamps in self._block])
        residuals = stamps - self._stamp - (indices - self._index) * self.period
        self._find_step(indices, stamps)
        blocks = max(1, len(stamps) // self._block_size)
        for part, at in zip(
            *(np.array_split(a, blocks) for a in (residuals, indices)), strict=True
        ):
            level, middle = level_of(part, self.period), float(at.mean())
            # One block of late stamps must not bend the line.
            trusted = min(max(level, self.bounds[0]), self.bounds[1]) if self._settled else level
            self._points.append((middle, self.expected(middle) + trusted))
            self._ranges.append((float(part.min()) - level, float(part.max()) - level))
        self._block, self._count = [], 0

    def _find_step(self, indices: Array, stamps: Floats) -> None:
        index, stamp = self._newest
        steps = np.diff(stamps, prepend=stamp) / np.diff(indices, prepend=index).clip(1)
        even = np.ptp(steps) < 0.02 * self.period and steps[-1] > 0
        self._even_for = self._even_for + len(stamps) if even else 0
        self.step = float(steps[-1]) if self._even_for >= 2 * self._block_size else None
        self._newest = indices[-1], stamps[-1]

    def _refit(self) -> None:
        indices, stamps = np.array(self._points).T
        x = indices - indices[-1]
        y = stamps - stamps[-1] - x * self._prior
        low, high = np.median(self._ranges, axis=0)
        measured = slope = noise = 0.0
        if len(x) >= 3:
            # The median slope between points half the window apart: Theil's robust estimate.
            half = (len(x) + 1) // 2
            measured = float(np.median((y[half:] - y[:-half]) / (x[half:] - x[:-half])))
            misfit = y - measured * x
            noise = 1.5 * float(np.median(np.abs(misfit - np.median(misfit))))
            doubt = 4 * max(noise, 0.1 * (high - low)) / (x.std() * len(x) ** 0.5)
            slope = measured**3 / (measured**2 + doubt**2) if measured else 0.0
        self.period = float(self._prior + slope)
        self.measured_rate = 1 / (self._prior + measured)
        self._index, self._stamp = float(indices[-1]), float(stamps[-1] + np.median(y - slope * x))
        if len(self._ranges) >= 3:
            # Lumps as long as a block scatter between the blocks, and not within them.
            self._set_scatter(float(low - 2 * noise), float(high + 2 * noise))

    def _set_scatter(self, low: float, high: float) -> None:
        self._low, self._high, self.spread = low, high, float(high - low)
        margin = 0.5 * max(self.period, self.spread)
        self.bounds = (low - margin, high + margin)
