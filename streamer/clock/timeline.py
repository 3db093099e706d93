"""The map between stream time and the LSL clock."""

from typing import NamedTuple

import numpy as np

from streamer.chunk import Floats
from streamer.kernels import on_line

_MOST_SEGMENTS = 8192  # over an hour, at two a second


class _Segment(NamedTuple):
    start: float  # stream time
    slope: float
    intercept: float


class Timeline:
    """A rising, piecewise linear map from seconds since the first sample to the LSL clock.

    Only its future is ever changed, so a sample has one time for every step that asks, however
    late. One thread extends it, and any may read it.
    """

    def __init__(self) -> None:
        self._last = _Segment(-np.inf, 1.0, 0.0)
        self._table = np.empty((0, 3))

    def extend(self, start: float, clock: float, slope: float) -> None:
        """From stream time `start` on, run from `clock` at `slope`."""
        segment = _Segment(start, float(slope), float(clock - slope * start))
        self._table = np.vstack([self._table[-_MOST_SEGMENTS:], segment])
        self._last = segment

    def ahead(self, time: float) -> float:
        """The clock at a stream time in the newest segment."""
        return self._last.slope * time + self._last.intercept

    def to_clock(self, times: Floats, newest: float) -> tuple[Floats, float]:
        """The clock at each of `times`, and at `newest`."""
        start, slope, intercept = self._last
        clock, earliest = on_line(times, slope, intercept)
        if start <= earliest and start <= newest:
            return clock, newest * slope + intercept
        table, asked = self._table, np.append(times, newest)
        if not len(table):
            return times, newest
        rows = table[np.searchsorted(table[1:, 0], asked, side="right")]
        clock = asked * rows[:, 1] + rows[:, 2]
        return clock[:-1], float(clock[-1])

    def to_stream(self, clock: Floats) -> Floats:
        """The stream time at each instant of the clock."""
        table = self._table
        starts = table[1:, 0] * table[1:, 1] + table[1:, 2]
        rows = table[np.searchsorted(starts, clock, side="right")]
        return (clock - rows[:, 2]) / rows[:, 1]
