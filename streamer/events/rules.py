"""The events in a stream, by what it sends and not by the rate that it declares.

Samples that follow each other closely make a *run*. The first few of a run show what it is: sparse
codes, each of which is an event; a line that is sampled, whose changes are; or measurements, which
make none. Only samples that could begin a line or measurements wait for that.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamer.errors import log
from streamer.events.columns import Columns
from streamer.events.trigger import ALL_ONES, TriggerLine, code_in

LONGEST_LABEL = 4096  # characters
Event = tuple[float, str]

_EVENT_TYPE = re.compile(r"marker|event|trig|stim|^sti$|annot|^cues?$|^ttl$", re.IGNORECASE)
_MEASURED_TYPE = re.compile(
    r"gaze|eye|pupil|mocap|motion|position|orientation|accel|gyro|heart|quality|battery|imped"
    r"|^(acc|imu|eeg|meg|exg|ecg|emg|eog|ppg|eda|gsr|nirs|hrv?|rr|ibi|ppi|resp\w*|temp\w*)$",
    re.IGNORECASE,
)
_IDLE = {0, -1, "none", "None", "null", "n/a"}
_WITNESSES, _WITNESS_SECONDS = 4, 0.3  # that show what a run is
_MOST_HELD = 2048
_CLOSE, _CLOSE_MEASURED, _LONGEST_PAUSE = 0.05, 0.2, 1.0  # seconds between the samples of a run
_SLOWEST_LINE = 5.0  # Hz. Below it, the same code at a steady pace is a series of trials.
_NO_TRIALS = 25.0  # Hz. No trials come that fast.


def is_event_type(kind: str) -> bool:
    """Whether a stream's type says that it carries events."""
    return bool(_EVENT_TYPE.search(kind))


class _Sample(NamedTuple):
    time: float
    labels: tuple[str, ...]
    code: Any
    fractional: bool


class EventRules:
    """Turns one stream's samples into events. Times are seconds, on any one clock.

    `columns` are the names of its channels, and `choice` is as `Columns` takes it. With a choice,
    the stream is never taken for `measurements`.
    """

    def __init__(
        self, name: str, kind: str, rate: float, columns: Sequence[str], choice: str | None = None
    ) -> None:
        self._name, self._rate, self._chosen = name, rate, choice is not None
        self._columns = Columns(name, kind, columns, choice)
        self._for_events = self._chosen or is_event_type(kind)
        self._for_measuring = not self._for_events and bool(_MEASURED_TYPE.search(kind))
        self._line, self._on = TriggerLine(), tuple[str, ...]()
        self._held: list[_Sample] = []
        self._until = -np.inf  # a sample before this belongs to the run
        self._sampled = self._numeric = self.measurements = False
        self._sparse = 0  # runs that were no line

    @property
    def patience(self) -> float | None:
        """How long a live stream may be silent before `flush` is due; None if nothing waits."""
        if not self._held:
            return None
        return self._until - self._held[-1].time + (1.0 if self._held[0].code in _IDLE else 0.2)

    def take(self, rows: Any, times: Sequence[float]) -> list[Event]:
        """`rows` is (sample, channel): numbers, or objects that are bytes."""
        self._numeric = rows.dtype != object
        if self._numeric and self._for_measuring:
            self._give_up()
        events, reach = list[Event](), _CLOSE
        repeats = np.append(False, (rows[1:] == rows[:-1]).all(axis=1)).tolist()
        for row, time, repeat in zip(rows, times, repeats, strict=False):
            if self.measurements:
                break
            if time > self._until:
                events += self.flush()
                self._sampled = False
            if not (self._sampled and repeat):
                sample = self._read(row, time)
                events += self._on_line(sample) if self._sampled else self._judge(sample)
                reach = self._reach(sample)
            # A lump of samples with one stamp is followed by a pause as long as they would take.
            self._until = min(max(self._until, time) + reach, time + max(reach, _LONGEST_PAUSE))
        return events

    def flush(self) -> list[Event]:
        """Decide on the samples that wait."""
        held, self._held = self._held, []
        if not held:
            return []
        if self._are_measurements(held):
            self._give_up()
            return []
        if not self._is_line(held):
            self._sparse += 1
            return [event for sample in held for event in self._events(sample, sample.labels)]
        self._sampled, first = True, held[0]
        # Only the samples after it show whether the line's first value is a code.
        if self._line.code is None:
            idle = next((sample for sample in held if sample.code in _IDLE), first)
            self._on = idle.labels
            self._on_line(idle._replace(time=first.time))
        return [event for sample in held for event in self._on_line(sample)]

    def _read(self, row: Any, time: float) -> _Sample:
        labels = self._columns.labels(row, time)
        if self._columns.one_for_each:
            return _Sample(time, labels, labels or 0, False)
        code = code_in(labels[0])
        fractional = self._numeric and not self._chosen and bool((row != np.round(row)).any())
        return _Sample(time, labels, code, fractional and (len(row) > 1 or code != 0))

    def _may_measure(self, sample: _Sample) -> bool:
        if not self._numeric or self._columns.one_for_each:
            return False
        # A whole code beside a time is no measurement.
        return not self._for_events or (sample.fractional and isinstance(sample.code, str))

    def _may_rest(self, sample: _Sample) -> bool:
        if sample.code in _IDLE or self._line.code is not None:
            return True
        return self._sparse < _WITNESSES and (
            self._rate >= _SLOWEST_LINE or sample.code in ALL_ONES
        )

    def _reach(self, sample: _Sample) -> float:
        paced = self._rate and (self._sampled or self._held)
        close = _CLOSE_MEASURED if self._may_measure(sample) else _CLOSE
        return max(close, 1.3 / self._rate) if paced else close

    def _judge(self, sample: _Sample) -> list[Event]:
        held = self._held
        if not (held or self._may_rest(sample) or self._may_measure(sample)):
            return self._events(sample, sample.labels)
        held.append(sample)
        ripe = len(held) >= _WITNESSES and sample.time - held[0].time >= _WITNESS_SECONDS
        return self.flush() if ripe or len(held) >= _MOST_HELD else []

    def _are_measurements(self, held: list[_Sample]) -> bool:
        span = held[-1].time - held[0].time
        if len(held) < _WITNESSES or span < _WITNESS_SECONDS or len(held) - 1 < 5 * span:
            return False
        if 2 * sum(map(self._may_measure, held)) <= len(held):
            return False
        varied = 2 * len({sample.code for sample in held}) > len(held)
        # Whole numbers in one column could be codes, unless no trial is that short.
        return varied and (any(isinstance(s.code, str) for s in held) or len(held) > 20 * span)

    def _is_line(self, held: list[_Sample]) -> bool:
        codes = [sample.code for sample in held]
        if self._line.code is not None and (len(held) > 1 or codes[0] in _IDLE):
            return True  # after a stall
        span = held[-1].time - held[0].time
        if len(held) < _WITNESSES or span <= 0:
            return False
        pace, long = (len(held) - 1) / span, span >= _WITNESS_SECONDS
        steady = abs(pace - self._rate) <= self._rate * (0.05 if self._rate < 20 else 0.25)
        repeats = 2 * sum(a == b for a, b in pairwise(codes)) >= len(held) - 1
        if steady and any(code in _IDLE for code in codes):
            return True
        if Counter(codes).most_common(1)[0][0] in _IDLE:
            return repeats and long and pace >= _SLOWEST_LINE
        return repeats and (
            (steady and self._rate >= _SLOWEST_LINE) or (long and pace >= _NO_TRIALS)
        )

    def _on_line(self, sample: _Sample) -> list[Event]:
        if self._columns.one_for_each:
            self._line.change(sample.time, sample.code)
            before, self._on = self._on, sample.labels
            return self._events(sample, [label for label in sample.labels if label not in before])
        if not self._line.change(sample.time, 0 if sample.code in _IDLE - {-1} else sample.code):
            return []
        return self._events(sample, [k for k in sample.labels if k.strip() not in ("", "nan")])

    def _events(self, sample: _Sample, labels: Sequence[str]) -> list[Event]:
        if sample.code != 0:
            self._columns.doubt()
        for label in labels:
            if len(label) > LONGEST_LABEL:
                log.warning("A marker of %d characters was cut to %d.", len(label), LONGEST_LABEL)
        return [(sample.time, label[:LONGEST_LABEL]) for label in labels]

    def _give_up(self) -> None:
        if not self.measurements:
            self.measurements = True
            log.warning(
                "'%s' carries measurements, so it makes no events. If a column holds codes, name "
                "the stream as '%s:COLUMN'.",
                *(self._name, self._name),
            )
