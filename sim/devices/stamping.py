"""Time stamps for a board's samples, in which each lost sample shows."""

from collections import deque

import numpy as np

from streamer.chunk import Floats

_START = 0.1  # seconds in which a jump of the counter is the board's beginning
_WINDOW, _WINDOWS, _FEWEST = 2.0, 60, 5  # seconds for each point of the clock's fit; and points
_STEERING = 20.0  # seconds in which the stamps meet that fit
_ASTRAY = 0.5  # seconds between stamps and arrivals that no delay explains


class Stamper:
    """A counter that steps by one or two gives the losses, and arrivals tell how often it wrapped.

    The stamps then lie on a line that follows the earliest arrivals. With any other counter they
    are the arrivals themselves, and an inlet judges those.
    """

    def __init__(self, rate: float) -> None:
        self._rate, self._period = rate, 1 / rate
        self._step: float | None = None
        self._index, self._count, self._top = -1, 0.0, 0.0  # of the last sample; and the top count
        self._stamp = self._arrival = 0.0
        self._points: deque[tuple[int, float]] = deque(maxlen=_WINDOWS)
        self._earliest, self._window_ends = (np.inf, 0, 0.0), _WINDOW * rate
        self._resumes = False

    def resume(self) -> None:
        """The board was started again, and its counter too."""
        self._resumes = True

    def __call__(self, counts: Floats, arrivals: Floats) -> Floats:
        """The first call should have a fifth of a second, to judge the counter by."""
        if self._step is None:
            self._begin(counts, arrivals)
        if self._step not in (1, 2):
            return arrivals
        steps = np.ones(len(counts))
        before, waits = np.append(self._count, counts), np.diff(arrivals, prepend=self._arrival)
        for at in np.flatnonzero(np.diff(before) != self._step):
            self._top = max(self._top, before[: at + 1].max())
            if self._index + at >= _START * self._rate:
                steps[at] += self._lost(before[at], counts[at], waits[at])
        if self._resumes:
            self._resumes, steps[0] = (
                False,
                max(1, round((arrivals[0] - self._stamp) / self._period)),
            )
        passed = np.cumsum(steps)
        stamps = self._stamp + self._period * passed
        if self._index >= 0:  # a board's first samples may be left over from before its start
            at = np.argmin(late := arrivals - stamps)
            point = late[at], self._index + int(passed[at]), arrivals[at]
            self._earliest = min(self._earliest, point)
        self._index, self._stamp = self._index + int(passed[-1]), stamps[-1]
        self._count, self._arrival, self._top = counts[-1], arrivals[-1], max(self._top, *counts)
        if self._index >= self._window_ends:
            self._steer()
        return stamps

    def _begin(self, counts: Floats, arrivals: Floats) -> None:
        steps = np.diff(counts)
        usual = float(np.median(steps)) if len(steps) else 0.0
        self._step = usual if np.sum(steps == usual) > 0.75 * len(steps) else 0.0
        starts = arrivals - self._period * np.arange(1, len(counts) + 1)
        self._stamp, self._count = starts[len(starts) // 2 :].min(), counts[0] - usual
        self._arrival = arrivals[0]

    def _lost(self, last: float, count: float, wait: float) -> int:
        assert self._step
        turn = max(256, 1 << int(max(self._top, count)).bit_length())
        lost, lap = (count - last - self._step) % turn // self._step, turn // self._step
        timed = wait * self._rate - 1
        if not lost or (last >= self._top and count <= 1 and timed < lost / 2):
            return 0  # it wraps, at a power of two or elsewhere
        if lost > timed + _ASTRAY * self._rate:
            return max(0, round(timed))  # a broken or repeated packet: so many never had the time
        return int(lost + lap * max(0, round((timed - lost) / lap)))

    def _steer(self) -> None:
        (late, *point), self._earliest = self._earliest, (np.inf, 0, 0.0)
        self._window_ends = self._index + _WINDOW * self._rate
        if abs(late) > _ASTRAY:  # a loss of whole laps, which the counter cannot show
            missed = round(late / self._period)
            self._index, self._stamp = self._index + missed, self._stamp + missed * self._period
            self._window_ends += missed
            self._points.clear()
            return
        self._points.append((int(point[0]), point[1]))
        if len(self._points) >= _FEWEST:
            index, arrival = np.transpose(self._points)
            period, now = np.polyfit(index - self._index, arrival - self._stamp, 1)
            self._period = period + now / (_STEERING * self._rate)
