"""Senders that do not stamp with LSL's clock, in seconds, from their first sample on."""

import math
import time
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamer.chunk import Floats
from streamer.clock.stamp_units import UNITS, unit_for_pace, unit_of_signal, unit_on_clock
from streamer.errors import log
from streamer.lsl import liblsl

_NEAR = 60.0  # seconds between two stamps that a delay could still explain
_EXACT, _DAY = 2.0, 86400.0
_HOLD, _LONGEST_HOLD = 1.0, 4.0  # seconds of a signal on a clock that is not known


class Pull(NamedTuple):
    rows: Any
    stamps: Floats
    arrival: float  # on this machine's LSL clock


class _Reading(NamedTuple):
    """A stamp times `unit`, plus `shift`, is on the sender's LSL clock."""

    unit: float = 1.0
    shift: float = 0.0
    clock: str = "LSL time"
    guessed: bool = False  # from when samples arrived


Clocks = list["SenderClock"]  # of one run, so that streams on one clock get one answer


class SenderClock:
    """Brings one connection's stamps to seconds on one clock, and leaves them be if they are.

    Attributes
    ----------
    correction
        From the sender's LSL clock to this machine's. The connection keeps it up to date.
    shift
        From that one clock to the sender's LSL clock. It never changes.
    """

    def __init__(self, name: str, rate: float, others: Clocks) -> None:
        self.correction = self.shift = 0.0
        self._name, self._rate, self._others = name, rate, others
        self._reading: _Reading | None = None
        self._untouched = False
        self._last, self._heard = math.nan, 0.0  # the newest stamp as it came, and when

    def is_plain(self, stamp: float) -> bool:
        """Given the last stamp of a pull: whether that needs no `convert`."""
        if self._untouched and abs(stamp - self._last) < _NEAR:
            self._last = stamp
            return True
        return False

    def convert(self, pulls: list[Pull], final: bool) -> Floats | None:
        """The stamps of all `pulls`. None until they show which clock it is, or it is `final`."""
        parts = []
        if self._reading is None:
            known = (self._known(pull.stamps[-1], pull.arrival) for pull in pulls)
            count, reading = next(((n, r) for n, r in enumerate(known, 1) if r), (len(pulls), None))
            stamps = np.concatenate([pull.stamps for pull in pulls[:count]])
            if not (reading := reading or self._guess(pulls, stamps, final)):
                return None
            self.shift = reading.shift
            self._adopt(reading)
            self._others[:] = [*self._others[-15:], self]
            self._last, self._heard = stamps[-1], pulls[count - 1].arrival
            parts.append(self._without_false_start(stamps * reading.unit, pulls[:count]))
            pulls = pulls[count:]
        return np.concatenate([*parts, *map(self._follow, pulls)])

    def _adopt(self, reading: _Reading) -> None:
        shared = any(other._reading == reading for other in self._others if other is not self)
        if self._reading:
            log.warning("The stamps of '%s' have changed to %s.", self._name, reading.clock)
        if reading != _Reading() and not shared:
            unit = f"{UNITS[reading.unit]} of " if reading.unit != 1 else ""
            log.warning(
                "'%s' is stamped in %s%s. Its stamps are converted; for exact timing, make the "
                "sender stamp with LSL's local_clock(), in seconds.",
                *(self._name, unit, reading.clock),
            )
        self._reading = reading
        self._untouched = (reading.unit, reading.shift) == (1.0, self.shift)

    def _time(self, stamp: float, reading: _Reading) -> float:
        return stamp * reading.unit + reading.shift + self.correction

    def _known(self, stamp: float, now: float) -> _Reading | None:
        if not abs(stamp + self.correction - now) > _NEAR:
            return _Reading()
        for other in self._others:
            if other is not self and (reading := other._reading):
                # A replay that is faster than real time runs ahead, and its markers run with it.
                at, theirs = self._time(stamp, reading), other._time(other._last, reading)
                near = _NEAR if reading.unit == 1 else _EXACT
                if abs(at - now) < near or abs(at - theirs) < near:
                    return reading
        from_unix = _local_clock() - time.time()
        if unit := unit_on_clock(stamp, now - from_unix, _DAY):
            by_arrival = now - stamp * unit
            shift = from_unix if abs(by_arrival - from_unix) < _EXACT else by_arrival
            return _Reading(unit, shift - self.correction, "Unix time")
        if unit := unit_on_clock(stamp, now - self.correction, _EXACT):
            return _Reading(unit)
        return None

    def _by_arrival(self, stamp: float, unit: float, now: float) -> _Reading:
        shift = now - stamp * unit - self.correction
        return _Reading(unit, shift, f"a clock that is {-shift:+.0f} s off", guessed=True)

    def _guess(self, pulls: list[Pull], stamps: Floats, final: bool) -> _Reading | None:
        unit = 1.0
        if self._rate:
            seconds, unit = len(stamps) / self._rate, unit_of_signal(stamps, self._rate)
            leaps = unit == 1 and np.ptp(stamps) > 100 * seconds  # once, or with each long lump
            waited = max(seconds, _local_clock() - pulls[0].arrival)
            if waited < (_LONGEST_HOLD if leaps else _HOLD) and not final:
                return None
        last = self._by_arrival(stamps[-1], unit, pulls[-1].arrival)
        each = (self._by_arrival(pull.stamps[-1], unit, pull.arrival) for pull in pulls)
        alike = [reading for reading in each if abs(reading.shift - last.shift) < _NEAR]
        return min(alike, key=lambda reading: reading.shift, default=_Reading())  # the least late

    def _without_false_start(self, stamps: Floats, pulls: list[Pull]) -> Floats:
        """Stamps before a leap are counted back from those after it, or timed by their arrival."""
        if len(leaps := np.flatnonzero(np.abs(np.diff(stamps)) > _NEAR)):
            wrong = leaps[-1] + 1
            log.warning("The first %d stamps of '%s' are wrong, and are mended.", wrong, self._name)
            if self._rate:
                stamps[:wrong] = stamps[wrong] - np.arange(wrong, 0, -1) / self._rate
            else:
                came = np.concatenate([np.full(len(pull.stamps), pull.arrival) for pull in pulls])
                stamps[:wrong] = came[:wrong] - self.shift - self.correction
        return stamps

    def _follow(self, pull: Pull) -> Floats:
        assert self._reading
        stamps, converted = pull.stamps, np.empty(len(pull.stamps))
        with np.errstate(invalid="ignore"):
            leaps = np.abs(np.diff(stamps, prepend=self._last)) * self._reading.unit > _NEAR
        for start, stop in pairwise([0, *np.flatnonzero(leaps[1:]) + 1, len(stamps)]):
            if np.isfinite(newest := float(stamps[stop - 1])):
                if leaps[start] or math.isnan(self._last):
                    before = (len(stamps) - stop) / self._rate if self._rate else 0.0
                    self._reconsider(self._reading, newest, pull.arrival - before)
                self._last, self._heard = newest, pull.arrival
            unit, shift, *_ = self._reading
            converted[start:stop] = stamps[start:stop] * unit + (shift - self.shift)
        return converted

    def _reconsider(self, reading: _Reading, stamp: float, now: float) -> None:
        """After a leap of the stamps. A gap or a step back changes nothing."""
        ahead = self._time(stamp, reading) - now
        if abs(ahead) < _NEAR:
            return
        other = self._known(stamp, now)
        if other is None and reading.guessed and not self._rate:
            unit = unit_for_pace((stamp - self._last) / max(now - self._heard, 1e-3))
            other = self._by_arrival(stamp, min(unit, reading.unit), now)
        elif other is None and ahead > _DAY:
            other = self._by_arrival(stamp, reading.unit, now)
        if other and other != reading:
            self._adopt(other)


def _local_clock() -> float:
    return float(liblsl.load().local_clock())
