"""From raw time stamps to sample indices, gaps and a steady clock.

A stamp's *residual* is its distance from the fitted line. Jitter, bursts and a sender that is
briefly late give residuals that come back; lost samples give a shift that stays. So a stamp outside
the usual scatter is held, with those after it, until they show which it was.
"""

from typing import NamedTuple

import numpy as np

from streamer.chunk import Floats, Gap, Mask
from streamer.clockfit import ClockFit, level_of
from streamer.timeline import Timeline

_SHORTEST_HOLD = 0.5  # seconds of stamps that confirm a shift
_LONGEST_HOLD = 2.0  # the same, for a sender that stamps only a few lumps a second
_LONGEST_CATCH_UP = 10.0
_FIRST_SECONDS, _FIRST_FLOOR = 3.0, 0.02  # until the scatter is known, smaller shifts are no gap
_STEP_BACK = 0.1
_STEERING = 1.0  # seconds over which the timeline meets a new fit


class Verdict(NamedTuple):
    gap: Gap | None  # comes before the samples
    admitted: int  # how many of the leading samples can go on


_HOLD = Verdict(None, 0)


class Clock:
    """Places the samples of one stream, and keeps its timeline.

    `index` is that of the next sample. `offset` takes the sender's stamps to this machine's clock.
    """

    def __init__(self, rate: float) -> None:
        self.timeline = Timeline()
        self.index = 0
        self.offset = 0.0
        self.stepped_back = 0.0  # seconds that were added to the stamps, to keep time rising
        self._rate = rate
        self._fit = ClockFit(rate)
        self._started = False
        self._resuming = False
        self._last_stamp = 0.0

    @property
    def measured_rate(self) -> float:
        return self._fit.measured_rate

    @property
    def fitted_rate(self) -> float:
        """The declared rate, until the stamps prove another."""
        return 1 / self._fit.period

    @property
    def jitter(self) -> float:
        """The usual scatter of the stamps in seconds, from earliest to latest."""
        return self._fit.spread

    def admit(self, stamps: Floats, final: bool = False) -> Verdict:
        """Judge the oldest stamps not yet admitted. With `final`, decide without waiting."""
        if not self._started:
            self._started = True
            self._fit.move(stamps[0] - self._fit.expected(0))
            self._restart_timeline()
        if self._resuming:
            return self._resume(stamps[0])
        residuals = self._fit.residuals(self.index, stamps)
        lowest, highest = self._fit.bounds
        low, high = residuals.min(), residuals.max()
        if lowest <= low and high <= highest:
            return self._accept(stamps, low, high)
        inside = (lowest <= residuals) & (residuals <= highest)
        if inside[0]:
            count = int(inside.argmin())
            return self._accept(stamps[:count], residuals[:count].min(), residuals[:count].max())
        return self._judge(stamps, residuals, inside, final)

    def skip(self, count: int) -> None:
        """Pass over samples that came, but were never read."""
        self.index += count
        self._last_stamp += count * self._fit.period

    def set_offset(self, offset: float) -> None:
        """The clocks have drifted apart, or the sender's was set."""
        if (jump := offset - self.offset) > _STEP_BACK:  # which its stamps showed first
            self.stepped_back = max(0.0, self.stepped_back - jump)
        self.offset = offset

    def resume(self, offset: float) -> None:
        """The next stamp comes from a new connection, whose clock may be another."""
        self._fit.move(self.offset + self.stepped_back - offset)
        self.offset, self.stepped_back = offset, 0.0
        self._resuming = self._started

    def _resume(self, stamp: float) -> Verdict:
        self._resuming = False
        shift = stamp - self._fit.expected(self.index)
        return self._break(shift, "the stream was restarted")

    def _judge(self, stamps: Floats, residuals: Floats, inside: Mask, final: bool) -> Verdict:
        fit = self._fit
        skipped = (stamps[0] - self._last_stamp) / fit.period - 1
        counted = fit.exact and skipped > 0.5 and abs(skipped - round(skipped)) < 2e-3
        if counted and fit.seconds >= 1.0:
            return self._break(round(skipped) * fit.period, "samples were lost")
        if inside.any():
            return self._tolerate(stamps[: inside.argmax() + 1])

        span = stamps.max() - stamps[0]
        jumps = np.count_nonzero(np.abs(np.diff(residuals)) > 1e-3 * fit.period)
        final = final or max(span, len(stamps) * fit.period) >= _LONGEST_CATCH_UP
        ripe = final or span >= _LONGEST_HOLD
        if not ripe and (span < _SHORTEST_HOLD or jumps < 8):
            return _HOLD
        if counted and jumps < 3:
            return self._break(round(skipped) * fit.period, "samples were lost")

        parts = np.array_split(residuals, min(4, len(residuals)))
        levels = np.array([level_of(part, fit.period) for part in parts])
        scatter = max(fit.spread, float(np.median([np.ptp(part) for part in parts])))
        trend = np.diff(levels) * np.sign(levels[0])
        steady = np.ptp(levels) <= max(0.5 * fit.period, 0.5 * scatter)
        if not steady:
            if not ripe:
                return _HOLD
            if (trend < 0).all():  # a late sender that is catching up
                return self._tolerate(stamps) if final else _HOLD
            if span >= 1.0 and trend.min() > 0.25 * trend.max():
                fit.restart(self.index, stamps)
                self._steer()
                return self._tolerate(stamps)

        shift = level_of(residuals, fit.period) if steady else float(levels[0])
        floor = _FIRST_FLOOR if fit.seconds < _FIRST_SECONDS else 0.5 * fit.period
        if jumps < 8:  # few lumps: their scatter shows between the parts, not within them
            scatter = max(scatter, float(np.ptp(levels)))
        if shift > max(floor, scatter, 0.5 * fit.period):
            return self._break(shift, "samples were lost")
        if -shift > max(_STEP_BACK, scatter):
            return self._break(shift, f"the time stamps stepped back by {-shift:.3g} s")
        fit.move(shift)
        return self._tolerate(stamps[: len(stamps) if steady else len(parts[0])])

    def _break(self, shift: float, cause: str) -> Verdict:
        """Open a gap for a shift of the stamps, and fit on from there."""
        lost = max(0, round(shift / self._fit.period))
        gap = Gap(self.index, lost, cause)
        self.index += lost
        self._fit.move(shift - lost * self._fit.period)
        self._last_stamp += shift
        if shift < 0:
            self.stepped_back -= shift
        self._restart_timeline()
        return Verdict(gap, 0)

    def _tolerate(self, stamps: Floats) -> Verdict:
        residuals = self._fit.residuals(self.index, stamps)
        return self._accept(stamps, residuals.min(), residuals.max())

    def _accept(self, stamps: Floats, low: float, high: float) -> Verdict:
        refitted = self._fit.add(self.index, stamps, low, high)
        if refitted:
            self._steer()
        self.index += len(stamps)
        self._last_stamp = stamps[-1]
        return Verdict(None, len(stamps))

    def _target(self) -> float:
        return self._fit.expected(self.index) + self.offset + self.stepped_back

    def _restart_timeline(self) -> None:
        now, clock = self.index / self._rate, self._target()
        if self.index:
            clock = max(clock, self.timeline.ahead(now - 0.5 / self._rate))
        self.timeline.extend(now, clock, self._fit.period * self._rate)

    def _steer(self) -> None:
        """Bend the timeline towards the fit, without a jump."""
        now, slope = self.index / self._rate, self._fit.period * self._rate
        clock = self.timeline.ahead(now)
        pull = (self._target() - clock) / _STEERING
        self.timeline.extend(now, clock, slope + min(max(pull, -0.5 * slope), 0.5 * slope))
