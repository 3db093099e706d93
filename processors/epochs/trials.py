"""The samples around each cue, or the reason why there are none."""

import bisect
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from processors.epochs.cues import Cue
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log
from streamer.history import History
from streamer.result import Array, Variable
from streamer.step import MARKER_PATIENCE

INCOMPLETE, LATE, DUPLICATE, BAD_SAMPLE = "incomplete", "late marker", "duplicate", "bad sample"
CAUSES = (INCOMPLETE, LATE, DUPLICATE, BAD_SAMPLE)

_MOST_VALUES = 1 << 26  # in one trial: half a gigabyte
_REMEMBERED = 4096  # cues and gaps, to know a duplicate or a late marker by
_LONGEST = 600.0  # seconds

Length = Annotated[float, Meta(gt=0, le=_LONGEST)]


class Trial(NamedTuple):
    """`samples` is None where `reason` says why the trial is dropped."""

    cue: Cue
    samples: Chunk | None
    reason: str = ""


def span(tmin: float, tmax: float, rate: float) -> range:
    """The samples from `tmin` to `tmax`, both included, counted from the cue."""
    if not tmin < tmax:
        raise NeurotideError(f"`tmin` is {tmin:g} s and `tmax` {tmax:g} s. Make `tmax` the later.")
    if max(-tmin, tmax) > _LONGEST:
        raise NeurotideError(f"Times are in seconds: keep `tmin` and `tmax` within ±{_LONGEST:g}.")
    return range(round(tmin * rate), round(tmax * rate) + 1)


class Trials:
    """Gives one `Trial` for each cue, in order, once its last sample has come.

    No gap may lie in a trial, nor between it and its cue. So it makes no difference whether a
    marker arrives before a gap or after it.
    """

    def __init__(self, lags: range, channels: int, rate: float) -> None:
        self._lags = lags
        self._first, self._stop = min(lags.start, 0), max(lags.stop, 1)
        self._keep = self._stop - self._first + math.ceil(MARKER_PATIENCE * rate)
        if self._keep * channels > _MOST_VALUES:
            raise NeurotideError(
                f"A trial of {(self._stop - self._first) / rate:g} s on {channels} channels is too "
                "large to hold. Times are in seconds: shorten it, or use fewer channels."
            )
        self.history = History(self._keep, channels, rate)
        self._earlier: deque[Chunk] = deque()  # the ends of the stretches before recent gaps
        self._stretches: deque[list[int]] = deque(maxlen=_REMEMBERED)  # all starts and stops
        self._pending: list[Cue] = []
        self._known: dict[tuple[int, int], None] = {}

    def append(self, chunk: Chunk) -> None:
        if self.history.start == self.history.stop:
            self._stretches.append([chunk.start, chunk.start])
        self._stretches[-1][1] = chunk.stop
        self.history.append(chunk)
        while self._earlier and self._earlier[0].stop < chunk.start - self._keep:
            self._earlier.popleft()

    def take(self, cues: Iterable[Cue]) -> list[Trial]:
        """Note new cues, and give the trials that are whole. Call it after each `append`."""
        for cue in cues:
            bisect.insort(self._pending, cue)
        newest = self.history.stop - self._stop
        due = bisect.bisect_right(self._pending, newest, key=lambda cue: cue.sample)
        ready, self._pending = self._pending[:due], self._pending[due:]
        return [self._trial(cue) for cue in ready]

    def cut(self) -> list[Trial]:
        """Drop the trials that were under way."""
        history = self.history
        if held := history.window(history.start, history.stop):
            self._earlier.append(_copy(held))
        history.clear()
        pending, self._pending = self._pending, []
        return [self._trial(cue) for cue in pending]

    def _trial(self, cue: Cue) -> Trial:
        if cue[:2] in self._known:
            return Trial(cue, None, DUPLICATE)
        self._known[cue[:2]] = None
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        start, stop = cue.sample + self._first, cue.sample + self._stop
        for held in [self.history.window(start, stop), *self._earlier]:
            if held and held.start <= start and stop <= held.stop:
                at = cue.sample - held.start
                return Trial(cue, _copy(held.rows(at + self._lags.start, at + self._lags.stop)))
        came = any(first <= start and stop <= last for first, last in self._stretches)
        return Trial(cue, None, LATE if came else INCOMPLETE)


def _copy(chunk: Chunk) -> Chunk:
    clean = chunk.bad is None or not chunk.bad.any()
    return Chunk(chunk.data.copy(), chunk.start, None if clean else chunk.mask().copy())


class Ledger:
    """Accounts for every trial: the variables and the counts that steps with trial rows share."""

    VARIABLES = (
        ("label", Variable(("time",), "str", about="the trial's condition")),
        ("kept", Variable(("time",), "bool", about="false for a dropped trial")),
        ("reason", Variable(("time",), "str", about="why it was dropped: one of cause")),
        ("cue", Variable(("time",), "str", about="the marker's text or number")),
        ("count", Variable(("condition",), "int64", about="trials kept")),
        ("dropped", Variable(("condition", "cause"), "int64", about="trials dropped")),
    )

    def __init__(self, conditions: Sequence[str], causes: Sequence[str]) -> None:
        self._conditions, self._causes = list(conditions), list(causes)
        self.coords = {"condition": self._conditions, "cause": self._causes}
        self.count = np.zeros(len(conditions), np.int64)
        self.dropped = np.zeros((len(conditions), len(causes)), np.int64)

    def enter(self, cues: Sequence[Cue], reasons: Sequence[str]) -> dict[str, Array]:
        """Count these trials, and give the values of `VARIABLES`."""
        for cue, reason in zip(cues, reasons, strict=True):
            if reason:
                self.dropped[cue.condition, self._causes.index(reason)] += 1
            else:
                self.count[cue.condition] += 1
        return {
            "label": np.array([self._conditions[cue.condition] for cue in cues], dtype=str),
            "kept": np.array([not reason for reason in reasons], dtype=bool),
            "reason": np.array(reasons, dtype=str),
            "cue": np.array([cue.text for cue in cues], dtype=str),
            "count": self.count.copy(),
            "dropped": self.dropped.copy(),
        }

    def losses(self) -> str:
        """A sentence on the dropped trials, or nothing."""
        totals = self.dropped.sum(axis=0)
        causes = ", ".join(f"{n} {c}" for c, n in zip(self._causes, totals, strict=True) if n)
        return (
            causes
            and f"{totals.sum()} of {totals.sum() + self.count.sum()} trials dropped: {causes}."
        )

    def report(self, step: str) -> None:
        if losses := self.losses():
            log.warning("Step '%s': %s", step, losses)
