"""When to send a marker, and which phase its stimulus then met."""

import math
from collections import deque

import numpy as np
from scipy import signal

from processors.phase.design import Complex, Design
from streamer.chunk import Chunk, Mask
from streamer.history import History

_MEMORY = 30.0  # seconds over which the usual amplitude is followed


class Trigger:
    """Fires at the sample that is nearest to where a foreseen signal passes `target` radians.

    Its amplitude must reach `gate` times the usual one, and `least`. Markers are `interval` samples
    apart or more. `turn` is the band's advance in a sample.
    """

    def __init__(
        self, target: float, gate: float, least: float, interval: int, turn: float, rate: float
    ) -> None:
        self._rotation = np.exp(1j * (turn / 2 - target))
        self._gate, self._least, self._interval = gate, least, interval
        self._keep, self._state = math.exp(-1 / (_MEMORY * rate)), np.zeros((1, 2))
        self._before, self._free_from = np.nan, 0

    def __call__(self, foreseen: Complex, start: int, sound: Mask, open_from: int) -> Mask:
        """(sample,). Only `sound` samples count, and none fires before index `open_from`."""
        angles, size = np.angle(foreseen * self._rotation), abs(foreseen)
        before, self._before = np.append(self._before, angles[:-1]), angles[-1]
        passes = (before < 0) & (angles >= 0) & (angles - before < np.pi)
        sums, self._state = signal.lfilter(
            [1], [1, -self._keep], np.column_stack([size * sound, sound]), axis=0, zi=self._state
        )
        large = (size * sums[:, 1] >= self._gate * sums[:, 0]) & (size > self._least)
        fired = np.zeros(len(size), bool)
        for row in np.flatnonzero(passes & large & sound).tolist():
            if start + row >= max(self._free_from, open_from):
                fired[row], self._free_from = True, start + row + self._interval
        return fired

    def cut(self) -> None:
        self._before = np.nan


class Hits:
    """The zero-phase reference at each stimulus, `ahead` samples after its marker.

    Attributes
    ----------
    found
        Each marker's sample, and the analytic signal; NaN where a gap or a bad sample hid it.
    """

    def __init__(self, design: Design, ahead: int, rate: float) -> None:
        self._kernel, self._half, self._ahead = design.reference[::-1], design.half, ahead
        self._history = History(len(self._kernel) + ahead, 1, rate)
        self._waiting: deque[int] = deque()
        self.found: list[tuple[int, complex]] = []

    def add(self, chunk: Chunk, fired: Mask) -> list[complex]:
        """Take one channel, and give what has become known."""
        self._history.append(chunk)
        self._waiting.extend((chunk.start + np.flatnonzero(fired)).tolist())
        return self._settle(chunk.stop - self._ahead - self._half)

    def cut(self) -> None:
        self._settle(math.inf)
        self._history.clear()

    def _settle(self, before: float) -> list[complex]:
        known = []
        while self._waiting and self._waiting[0] < before:
            middle = (sample := self._waiting.popleft()) + self._ahead
            held = self._history.window(middle - self._half, middle + self._half + 1)
            sound = held is not None and held.bad is None
            known.append(complex(self._kernel @ held.data[:, 0]) if held and sound else np.nan)
            self.found.append((sample, known[-1]))
        return known
