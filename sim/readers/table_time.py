"""The rate and the gaps of a table, from its time column and its counter.

A stamp's *residual* is how late it is, in samples. Jitter, rounding and bursts give residuals that
come back. Lost samples give a step: every residual after it lies above every one before it.
"""

import bisect
import math
from typing import IO, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median, minimum_filter1d

from streamer.chunk import Floats

Gaps = dict[int, int]  # samples lost, by the sample that follows

_PIECE = 1 << 16  # stamps that are held at once; the rate is measured on the first of these
_BEFORE, _AFTER = 500, 2500  # stamps on either side of a step; a backlog may take long to clear
_USUAL_RATES = (100, 125, 128, 200, 220, 250, 256, 500, 512, 1000, 1024, 1600, 2000, 2048)


class Pace(NamedTuple):
    period: float  # in the unit of the stamps
    scatter: float  # the deviation of the residuals, in samples
    stamps: int  # that it was measured on


class Stamps:
    """A time column, kept in a scratch file so that a long one takes no memory."""

    def __init__(self, scratch: IO[bytes], daily: bool) -> None:
        self._file, self._daily = scratch, daily
        self._last, self._days = math.nan, 0.0
        self.count = 0

    def add(self, stamps: Floats) -> None:
        stamps = np.where(abs(stamps) < 1e30, stamps, np.nan)
        known = np.flatnonzero(~np.isnan(stamps))
        if self._daily and len(known):  # past midnight
            days = self._days + np.cumsum(np.diff(stamps[known], prepend=self._last) < -43200)
            self._last, self._days = stamps[known[-1]], days[-1]
            stamps[known] += 86400 * days
        self._file.write(stamps.tobytes())
        self.count += len(stamps)

    def pace(self) -> Pace | None:
        """None if the stamps do not advance."""
        stamps = self._read(0, _PIECE)
        if len(stamps) < 2 or np.isnan(stamps[0]):
            return None
        steps = np.diff(stamps := stamps - stamps[0])
        usual = np.median(steps)
        even = abs(steps - usual) < 0.4 * usual
        lag = max(1, min(len(stamps) // 4, 2000))
        period = (
            steps[even].mean()
            if even.mean() > 0.8
            else np.median(stamps[lag:] - stamps[:-lag]) / lag
        )
        scatter, places = 0.0, np.arange(len(stamps), dtype=float)
        for _ in range(3):  # one slope through the stretches between the gaps
            if not period > 1e-30:
                return None
            groups = np.cumsum(np.isin(places, list(_steps(stamps / period))))
            residuals = stamps / period - places
            residuals -= np.array(median(residuals, groups, np.arange(groups[-1] + 1)))[groups]
            kept = abs(residuals) <= 1 + 5 * np.median(abs(residuals))  # a stall is not the pace
            x, y = (_centred(values[kept], groups[kept]) for values in (places, stamps))
            if x.any():
                period = x @ y / (x @ x)
                scatter = float(np.std(y - period * x))
        return Pace(float(period), float(scatter / period), len(stamps)) if period > 1e-30 else None

    def gaps(self, period: float) -> Gaps:
        found: Gaps = {}
        for start in range(0, self.count, _PIECE):
            low = max(0, start - _AFTER)
            stamps = self._read(low, start + _PIECE + _AFTER)
            steps = _steps((stamps - stamps[0]) / period)
            found |= {low + at: n for at, n in steps.items() if start <= low + at < start + _PIECE}
        return found

    def _read(self, start: int, stop: int) -> Floats:
        """Missing stamps lie evenly between their neighbours."""
        self._file.seek(8 * start)
        stamps = np.frombuffer(self._file.read(8 * (stop - start)))
        known = np.flatnonzero(~np.isnan(stamps))
        if len(known) in (0, len(stamps)):
            return stamps
        places = np.arange(len(stamps))
        slope = np.median(np.diff(stamps[known]) / np.diff(known)) if len(known) > 1 else 0.0
        beyond = places - places.clip(known[0], known[-1])
        return np.interp(places, known, stamps[known]) + slope * beyond


def _centred(values: Floats, groups: Floats) -> Floats:
    numbers = groups.astype(int)
    return values - (np.bincount(numbers, values) / np.bincount(numbers).clip(1))[numbers]


def _steps(stamps: Floats) -> Gaps:
    """Where stamps, in samples, move for good. A move backwards is a break that lost nothing."""
    residuals = stamps - np.arange(len(stamps))
    jumps = np.diff(residuals)

    def rises(values: Floats) -> Floats:
        before = maximum_filter1d(values, _BEFORE, mode="nearest", origin=(_BEFORE - 1) // 2)
        after = minimum_filter1d(values, _AFTER, mode="nearest", origin=-(_AFTER // 2))
        return after[1:] - before[:-1]

    if not (abs(jumps) > 0.6).any():
        return {}
    backs = np.flatnonzero((jumps < -1.5) & (rises(-residuals) > 1.5)) + 1
    gaps = dict.fromkeys(backs.tolist(), 0)
    # Without the moves backwards, which would hide the gaps around them.
    undone = np.zeros(len(stamps))
    undone[backs] = jumps[backs - 1]
    residuals -= np.cumsum(undone)
    places = (np.flatnonzero(rises(residuals) > 0.6) + 1).tolist()
    edges = [0, *places, len(stamps)]
    for low, at, high in zip(edges, places, edges[2:], strict=False):
        sides = residuals[max(low, at - _BEFORE) : at], residuals[at : min(high, at + _BEFORE)]
        # A few stamps at either end cannot tell a gap from the jitter of the rest.
        few = min(at, len(stamps) - at) < 50
        shift = float(np.median(sides[1]) - np.median(sides[0]))
        if not few or shift > 3 * max(np.ptp(side) for side in sides):
            gaps[at] = round(min(shift, 1e18))
    return gaps


def nominal(rate: float, pace: Pace) -> float:
    """The roundest rate that the stamps allow."""
    if pace.scatter > 0.3:  # a computer's clock, which never quite agrees with the amplifier's
        usual = min(_USUAL_RATES, key=lambda usual: abs(usual - rate))
        if abs(usual / rate - 1) < max(0.005, min(0.02, 4 * pace.scatter / pace.stamps)):
            return float(usual)
    allowed = max(4 * pace.scatter / pace.stamps, 1e-9)
    return next((r for n in range(9) if abs((r := round(rate, n)) / rate - 1) <= allowed), rate)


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
                gaps[at] = lost if agree else timed[near] if at > rate else 0
        return gaps
