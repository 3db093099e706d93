"""From raw time stamps to sample indices, gaps and a steady clock.

A stamp's *residual* is its distance from the fitted line. Jitter, bursts and a sender that is
briefly late give residuals that come back; lost samples give a shift that stays. So a stamp outside
the usual scatter is held, with those after it, until they show which it was.
"""

from typing import NamedTuple

import numpy as np

from streamer.chunk import Floats, Gap, Mask
from streamer.clock.stamp_fit import ClockFit, level_of
from streamer.clock.timeline import Timeline
from streamer.kernels import residual_range

_SHORTEST_HOLD = 0.5  # seconds of stamps that confirm a shift
_LONGEST_HOLD = 2.0  # the same, for a sender that stamps only a few lumps a second
_LONGEST_CATCH_UP = 10.0
_FIRST_SECONDS, _FIRST_FLOOR = 3.0, 0.02  # until the scatter is known, smaller shifts are no gap
_STEP_BACK = 0.1
_LOST = "samples were lost"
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
            self._fit.move(np.nan_to_num(stamps[0]) - self._fit.expected(0))
            self._restart_timeline()
        if self._resuming:
            return self._resume(stamps[0])
        if self._fit.step and not self._fit.exact and (skip := self._skip(stamps, self._fit.step)):
            return skip
        lowest, highest = self._fit.bounds
        low, high = residual_range(stamps, self._fit.expected(self.index), self._fit.period)
        if lowest <= low and high <= highest:
            return self._accept(stamps, low, high)
        residuals = self._fit.residuals(self.index, stamps)
        if (broken := ~(np.abs(residuals) < 1e12)).any():  # NaN, or no time at all
            expected = self._fit.expected(self.index) + np.arange(len(stamps)) * self._fit.period
            return self.admit(np.where(broken, expected, stamps), final)
        inside = (lowest <= residuals) & (residuals <= highest)
        if inside[0]:
            return self._tolerate(stamps[: max(1, int(inside.argmin()))])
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

    def _skip(self, stamps: Floats, step: float) -> Verdict | None:
        """If stamps that are evenly spaced, but on no line, skip a whole number of steps."""
        with np.errstate(all="ignore"):
            skipped = np.diff(stamps, prepend=self._last_stamp) / step - 1
        count = skipped[at := int(np.argmax(skipped > 0.5))]
        if not (0.5 < count < 1e9 and abs(count - round(count)) < 0.05):
            return None
        if at:
            return self._tolerate(stamps[:at])
        verdict = self._break(round(count) * self._fit.period, _LOST)
        self._last_stamp = stamps[0] - step
        return verdict

    def _judge(self, stamps: Floats, residuals: Floats, inside: Mask, final: bool) -> Verdict:
        """What to do with stamps whose first lies outside the usual scatter."""
        fit = self._fit
        skipped = (stamps[0] - self._last_stamp) / fit.period - 1
        counted = fit.exact and skipped > 0.5 and abs(skipped - round(skipped)) < 2e-3
        if counted and fit.seconds >= 1.0:
            return self._break(round(skipped) * fit.period, _LOST)
        jump = skipped * fit.period
        if fit.seconds >= _FIRST_SECONDS and abs(jump) < 0.5 * abs(residuals[0]):
            # Gaps begin with a jump. These stamps crept away, as those of a sleeping loop do.
            fit.follow(float(residuals[0]))
            return self._tolerate(stamps[:1])
        if inside.any():
            excursion = stamps[: inside.argmax() + 1]
            late = fit.seconds >= _FIRST_SECONDS and np.ptp(excursion) > _SHORTEST_HOLD
            return self._pass(excursion) if late and residuals[0] > 0 else self._tolerate(excursion)

        span = stamps.max() - stamps[0]
        # Stamps that a sender counts back from one reading of its clock are one witness.
        jumps = (int(np.count_nonzero(np.abs(np.diff(stamps, 2)) > 1e-3 * fit.period)) + 1) // 2
        final = final or max(span, len(stamps) * fit.period) >= _LONGEST_CATCH_UP
        ripe = final or span >= _LONGEST_HOLD
        enough = jumps >= max(8, (2 * fit.spread / fit.period) ** 2)  # to count to the sample
        if not (ripe or (span >= _SHORTEST_HOLD and enough)):
            return _HOLD
        if counted and np.count_nonzero(np.abs(np.diff(residuals)) > 1e-3 * fit.period) < 3:
            return self._break(round(skipped) * fit.period, _LOST)

        parts = np.array_split(residuals, min(4, len(residuals)))
        levels = np.array([level_of(part, fit.period) for part in parts])
        scatter = max(fit.spread, float(np.median([np.ptp(part) for part in parts])))
        if np.ptp(levels) > 0.5 * max(fit.period, scatter):
            trend = np.diff(levels) * np.sign(levels[0])
            catching_up = (trend < 0).all()
            if not ripe or (catching_up and not final):
                return _HOLD
            if catching_up:
                return self._pass(stamps)
            if span >= 1.0 and trend.min() > 0.25 * trend.max():  # another rate
                fit.restart(self.index, stamps)
                self._steer(len(stamps))
                return self._tolerate(stamps)

        floor = max(0.5 * fit.period, scatter, _FIRST_FLOOR * (fit.seconds < _FIRST_SECONDS))
        if jumps or not fit.exact:  # few witnesses say little of the scatter; it grows with lumps
            floor = max(floor, 0.2 * len(stamps) * fit.period / (jumps + 1))
        count = _before_next_loss(residuals, floor)
        shift = level_of(residuals[:count], fit.period)
        if shift > floor and jump > 0.25 * shift:
            return self._break(shift, _LOST)
        if -shift > max(_STEP_BACK, floor) and jump < 0.25 * shift:
            return self._break(shift, f"the time stamps stepped back by {-shift:.3g} s")
        fit.move(shift)
        return self._tolerate(stamps[:count])

    def _break(self, shift: float, cause: str) -> Verdict:
        """Open a gap for a shift of the stamps, and fit on from there."""
        lost = max(0, round(shift / self._fit.period))
        gap = Gap(self.index, lost, cause)
        self.index += lost
        if cause != _LOST or self._fit.exact:  # otherwise the rest is jitter, and the line holds
            self._fit.move(shift - lost * self._fit.period)
        self._last_stamp += shift
        if shift < 0:
            self.stepped_back -= shift
        self._restart_timeline()
        return Verdict(gap, 0)

    def _tolerate(self, stamps: Floats) -> Verdict:
        low, high = residual_range(stamps, self._fit.expected(self.index), self._fit.period)
        return self._accept(stamps, low, high)

    def _accept(self, stamps: Floats, low: float, high: float) -> Verdict:
        if self._fit.add(self.index, stamps, low, high):
            self._steer(len(stamps))
        return self._pass(stamps)

    def _pass(self, stamps: Floats) -> Verdict:
        """Admit stamps. By itself, for a sender that was late, the fit learns nothing from them."""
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

    def _steer(self, samples: int) -> None:
        """Bend the timeline towards the fit, without a jump, and not past it within `samples`."""
        now, slope = self.index / self._rate, self._fit.period * self._rate
        clock = self.timeline.ahead(now)
        pull = (self._target() - clock) / max(_STEERING, 2 * samples / self._rate)
        self.timeline.extend(now, clock, slope + min(max(pull, -0.5 * slope), 0.5 * slope))


def _before_next_loss(residuals: Floats, floor: float) -> int:
    """How many residuals come before a rise of more than `floor` that never comes back."""
    highest_before = np.maximum.accumulate(residuals)[:-1]
    lowest_after = np.minimum.accumulate(residuals[::-1])[::-1][1:]
    rises = np.flatnonzero(lowest_after - highest_before > floor)
    return int(rises[0]) + 1 if len(rises) else len(residuals)
