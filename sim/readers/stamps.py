"""The rate and the gaps of a recording, from the time stamps of its samples.

A stamp's *residual* is how late it is, in samples. Jitter, rounding and bursts give residuals that
come back. Lost samples give a step: every residual after it lies above every one before it.
"""

import itertools
import math
from array import array
from typing import IO, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median, minimum_filter1d

from streamer.chunk import Floats
from streamer.clock.stamp_fit import level_of

Gaps = dict[int, int]  # samples lost, by the sample that follows

_PIECE = 1 << 16  # stamps that are held at once; the rate is measured on the first of these
_BEFORE, _AFTER = 500, 2500  # stamps on either side of a step; a backlog may take long to clear
_OVERLAP = 1 << 14  # of the pieces, and so the most on either side
_KNOT_SPACING = 2.0  # seconds
_USUAL_RATES = (100, 125, 128, 200, 220, 250, 256, 500, 512, 1000, 1024, 1600, 2000, 2048)


class Pace(NamedTuple):
    period: float  # in the unit of the stamps
    scatter: float  # the deviation of the residuals, in samples
    stamps: int  # that it was measured on


class Stamps:
    """The stamps, kept in a scratch file so that a long one takes no memory."""

    def __init__(self, scratch: IO[bytes], daily: bool = False) -> None:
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
            low = max(0, start - _OVERLAP)
            stamps = self._read(low, start + _PIECE + _OVERLAP)
            steps = _steps((stamps - stamps[0]) / period)
            found |= {low + at: n for at, n in steps.items() if start <= low + at < start + _PIECE}
        return found

    def knots(self, gaps: Gaps, period: float) -> tuple[Floats, Floats]:
        """Positions of samples, and their times without the jitter, to draw lines between."""
        size, knots = max(16, round(min(_KNOT_SPACING / period, _PIECE))), array("d")
        for low, high in itertools.pairwise([0, *sorted(gaps), self.count]):
            edges = np.linspace(low, high, max(1, (high - low) // size) + 1).astype(int).tolist()
            for start, stop in itertools.pairwise(edges):
                first = level_of(self._read(start, stop) - period * np.arange(stop - start), period)
                ends = [start] * (start == low) + [stop - 1] * (stop == high)
                for at in sorted({(start + stop - 1) // 2, *ends}):
                    knots.extend((at, first + period * (at - start)))
        positions, times = np.reshape(knots, (-1, 2)).T
        # Where the stamps stepped back, a time comes twice. The first one counts.
        rising = times > np.fmax.accumulate(np.append(-np.inf, times[:-1]))
        return positions[rising], times[rising]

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
    if not (abs(jumps) > 0.6).any():
        return {}
    least, reach, jitter = _noise(jumps)
    if least < 1 and jumps.min() > -0.3:  # computed, and never early: a jump needs no witness
        return {int(at) + 1: round(min(jumps[at], 1e18)) for at in np.flatnonzero(jumps > least)}
    ahead = max(reach, _AFTER)

    def rises(values: Floats) -> list[int]:
        before = maximum_filter1d(values, reach, mode="nearest", origin=(reach - 1) // 2)
        after = minimum_filter1d(values, ahead, mode="nearest", origin=-(ahead // 2))
        places = np.flatnonzero(after[1:] - before[:-1] > least) + 1
        # Near either end, few stamps bear witness.
        inside = np.minimum(places, len(values) - places) >= reach
        return places[inside | (abs(jumps[places - 1]) > 8 * jitter)].tolist()

    backs = np.array(rises(-residuals), int)
    gaps = dict.fromkeys(backs.tolist(), 0)
    # Without the moves backwards, which would hide the gaps around them.
    undone = np.zeros(len(stamps))
    undone[backs] = jumps[backs - 1]
    residuals -= np.cumsum(undone)
    edges = [0, *rises(residuals), len(stamps)]
    for low, at, high in zip(edges, edges[1:], edges[2:], strict=False):
        sides = residuals[max(low, at - reach) : at], residuals[at : min(high, at + reach)]
        shift = float(np.median(sides[1]) - np.median(sides[0]))
        if min(at, len(stamps) - at) >= 50 or shift > 3 * max(np.ptp(side) for side in sides):
            gaps[at] = round(min(shift, 1e18))
    return gaps


def _noise(jumps: Floats) -> tuple[float, int, float]:
    """The least step that counts, the stamps that must witness it, and the usual jitter."""
    # Computed stamps, even if rounded, advance in few ways and show a single lost sample.
    # Those of a computer's clock wander, so that a few samples prove nothing.
    near = jumps[abs(jumps) <= 0.6]
    usual = np.sort(np.unique(near.round(2), return_counts=True)[1])[-4:].sum()
    least = 0.6 if usual > 0.95 * len(near) > 0.5 * len(jumps) else 4.0
    # A loss never makes a stamp early, so early ones show the jitter, and how often a sender of
    # lumps reads its clock.
    early = -jumps[jumps < -0.3]
    if len(early) < 3:
        return least, _BEFORE, 0.0
    reach = min(max(_BEFORE, 10 * len(jumps) // len(early)), _OVERLAP)
    return least, reach, float(np.median(early))


def nominal(rate: float, pace: Pace, board: bool = False) -> float:
    """The roundest rate that the stamps allow."""
    if board or pace.scatter > 0.3:  # a computer's clock never quite agrees with an amplifier's
        usual = min(_USUAL_RATES, key=lambda usual: abs(usual - rate))
        if abs(usual / rate - 1) < max(
            0.07 if board else 0.005, min(0.02, 4 * pace.scatter / pace.stamps)
        ):
            return float(usual)
    allowed = max(4 * pace.scatter / pace.stamps, 1e-9)
    return next((r for n in range(9) if abs((r := round(rate, n)) / rate - 1) <= allowed), rate)
