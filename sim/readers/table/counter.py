"""Lost samples, by the column in which a board counts them."""

import bisect
import math

import numpy as np

from sim.readers.stamps import Gaps
from streamer.chunk import Floats


class Counter:
    """The jumps of a column that numbers the samples, and may wrap at a power of two."""

    def __init__(self) -> None:
        self._jumps: dict[int, float] = {}
        self._step, self._last, self._top, self._count = 0.0, math.nan, 0.0, 0
        self._usable = True

    def add(self, counts: Floats) -> None:
        if not (len(counts) and self._usable):
            return
        steps = np.diff(counts, prepend=self._last)
        if not self._count:
            self._step = float(np.median(steps[1:])) if len(steps) > 1 else 0.0
        odd = np.flatnonzero((steps != self._step) & (abs(steps) < 1e15))
        self._jumps.update(zip((self._count + odd).tolist(), steps[odd].tolist(), strict=True))
        self._last, self._count = counts[-1], self._count + len(counts)
        self._top = max(self._top, float(counts[abs(counts) < 1e15].max(initial=0)))
        self._usable = self._step in (1, 2) and len(self._jumps) < 10 + self._count / 10

    def gaps(self, timed: Gaps | None, rate: float) -> Gaps:
        """The counter is exact but wraps; the `timed` gaps are rough but tell how often it did."""
        if not (self._usable and self._count):
            return timed or {}
        turn = max(256, 1 << int(self._top).bit_length())
        wraps = [step for step in self._jumps.values() if step < 0]
        if len(wraps) > 1 and (usual := self._step - np.median(wraps)) > self._top:
            turn = int(usual)
        elif len(wraps) == 1 and self._step - wraps[0] == self._top + 1:
            turn = int(self._top) + 1
        lap, places = max(1, int(turn / self._step)), sorted(timed or ())
        # Stamps that move while the counter runs on show a late computer, unless a lap fits in.
        gaps = {at: n for at, n in (timed or {}).items() if not wraps or n > lap / 2 or not n}
        for at, step in self._jumps.items():
            if not (lost := int((step - self._step) % turn / self._step)):
                continue
            low, high = (bisect.bisect(places, at + side * rate / 10) for side in (-1, 1))
            near = min(places[low:high], key=lambda place: abs(place - at), default=None)
            if timed is None:
                gaps[at] = lost if step > 0 or lost < lap / 2 else 0
            elif near is None or (near != at and near in self._jumps):
                gaps[at] = lost if lost < rate / 10 else 0
            else:
                gaps.pop(near, None)
                lost += lap * max(0, round((timed[near] - lost) / lap))
                agree = abs(lost - timed[near]) < rate / 20
                # If not, the board was started again. At the very start, that is how it begins.
                gaps[at] = lost if agree else timed[near] if at > rate / 10 else 0
        return gaps
