"""From markers, or a trigger channel, to the cues that a step was told to look for."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamer.chunk import Chunk
from streamer.errors import NeurotideError, listed, log
from streamer.events.trigger import TriggerLine
from streamer.result import Result
from streamer.step import Context, Count, Step, setting

Code = str | int | float
Codes = Code | list[Code]
Events = Codes | dict[str, Codes]

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0*")
_OVERDUE = 30.0  # seconds of a live stream, after which a missing marker is first reported
_MOST_KINDS, _SHOWN = 1000, 40  # different markers that are tallied, and characters of each


class Cue(NamedTuple):
    sample: int
    condition: int
    text: str


@dataclass(kw_only=True)
class CuedStep(Step):
    """The settings of a step that works on trials."""

    events: Events | None = setting(
        None,
        "The markers or codes that begin trials: a list with a condition for each, or a table of"
        " conditions.",
        unit="",
    )
    trigger: str | None = setting(None, "The channel to take codes from, instead of markers.")
    trigger_mask: Count = setting(0xFFFF, "The bits of `trigger` that count.")


def spelling(code: Code) -> str:
    """A marker as it is compared: runs of blanks are one, and 7, 7.0 and "7" are the same."""
    text = " ".join(str(code).split())
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def spellings(codes: Codes) -> list[str]:
    return list(dict.fromkeys(map(spelling, codes if isinstance(codes, list) else [codes])))


def conditions(events: Events) -> dict[str, list[str]]:
    """The markers of each condition."""
    if isinstance(events, dict):
        table = {name: spellings(codes) for name, codes in events.items()}
    else:
        table = {code: [code] for code in spellings(events)}
    if not table or not all(name and codes for name, codes in table.items()):
        raise NeurotideError('`events` has an empty entry. Write it as events = ["left", "right"].')
    uses = Counter(code for codes in table.values() for code in codes)
    if twice := [code for code, count in uses.items() if count > 1]:
        raise NeurotideError(f"The marker '{twice[0]}' stands in two conditions. Keep it in one.")
    return table


class Cues:
    """Finds a step's cues, and says which of them never came.

    Without `events` every marker is a cue of the one condition `all`. The markers in `others` come
    out too, with the condition -1.
    """

    def __init__(self, step: CuedStep, context: Context, others: Iterable[str] = ()) -> None:
        table = {"all": []} if step.events is None else conditions(step.events)
        self.names = list(table)
        self.inputs = () if step.trigger else ("markers",)
        self._wanted = {code: i for i, codes in enumerate(table.values()) for code in codes}
        self._wanted |= dict.fromkeys(others, -1)
        self._step = step.name or step.use
        self._description = signal = context.description
        self._seen: Counter[str] = Counter()
        self._missing = dict.fromkeys(self._wanted)
        self._overdue = np.inf if context.recording else _OVERDUE * signal.rate
        self._column = signal.index(step.trigger) if step.trigger else None
        self._mask = step.trigger_mask & np.iinfo(np.int64).max
        self._stop, self._delay = 0, round(context.marker_delay * signal.rate)
        for code in self._wanted if step.trigger else ():
            if not re.fullmatch(r"0|[1-9]\d{0,17}", code) or int(code) & ~self._mask:
                raise NeurotideError(
                    f"The trigger channel cannot carry '{code}'. Give whole numbers from zero, "
                    f"within `trigger_mask` ({self._mask}), or leave `trigger` out to use markers."
                )
        self._line = TriggerLine({int(code) for code in self._wanted if step.trigger})
        self._level: int | None = None  # of the trigger channel, at the last sample
        self._since = 0  # the sample at which it got there
        self._falling: tuple[int, int] | None = None  # a change that the next sample must confirm

    def in_markers(self, markers: Result) -> list[Cue]:
        samples = np.rint(markers.time * self._description.rate).tolist()
        return self._match(zip(map(int, samples), markers.values["label"].tolist(), strict=True))

    def in_samples(self, chunk: Chunk) -> list[Cue]:
        """Give it every chunk. `TriggerLine` says which changes of the trigger are cues."""
        if chunk.start > self._overdue:
            self._overdue = np.inf
            self.report(f"has not come in {_OVERDUE:g} s")
        if self._column is None or not len(chunk):
            return []
        values = np.rint(chunk.data[:, self._column]).astype(np.int64)
        codes = np.where(values == -1, -1, values & self._mask)
        rows = np.flatnonzero(np.append(codes[0] != self._level, codes[1:] != codes[:-1]))
        samples = chunk.start + rows
        if chunk.start > self._stop and self._level is not None:
            samples[rows == 0] -= 1  # it began somewhere in the gap
        self._stop = chunk.stop
        changes = self._steady(zip(samples.tolist(), codes[rows].tolist(), strict=True))
        return self._match(
            (sample + self._delay, str(code & self._mask))
            for sample, code in changes
            if self._line.change(sample / self._description.rate, code)
        )

    def _steady(self, changes: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Without the one sample that catches a port while only some of its bits have fallen."""
        for sample, code in changes:
            level, falling, self._falling = self._level, self._falling, None
            falls = level is not None and level > 0 and code & level == code
            if falling and not (falls and sample == falling[0] + 1):
                yield falling
            if falls and code and sample > self._since + 1 and not self._line.rests_at(level):
                self._falling = sample, code
            else:
                yield sample, code
            self._level, self._since = code, sample
        if self._falling and self._stop > self._falling[0] + 1:
            yield self._falling
            self._falling = None

    def report(self, what: str = "never came") -> None:
        if complaint := self.complaint(what):
            log.warning("Step '%s': %s", self._step, complaint)

    def complaint(self, what: str = "never came") -> str:
        """The missing markers beside those that came, or nothing if all is well."""
        if self._seen and not self._missing:
            return ""
        kind = "marker" if self._column is None else "trigger code"
        missing = listed(map(repr, self._missing))
        start = f"{kind} {missing} {what}."
        if len(self._missing) > 1:
            start = f"{kind}s {missing} {what.replace('has ', 'have ')}."
        if self._seen:
            return f"{start} These did: {self.tally()}. Check the spelling."
        start = f"{start} Nor did any other." if missing else f"no {kind} has come."
        if self._column is not None:
            return f"{start} Check `trigger` and `trigger_mask`."
        signal = self._description
        remedy = "On a live stream, name the marker stream with --markers."
        if "stim" in signal.types:
            stim = [
                a for a, kind in zip(signal.labels, signal.types, strict=True) if kind == "stim"
            ]
            remedy += f" For codes on a channel, set `trigger` to one of: {listed(stim)}."
        return f"{start} {remedy}"

    def tally(self) -> str:
        """All the markers that came, the commonest first."""
        return listed(f"{text!r} ({count}×)" for text, count in self._seen.most_common())

    def _match(self, events: Iterable[tuple[int, str]]) -> list[Cue]:
        cues = []
        for sample, text in events:
            code = spelling(text)
            shown = code if len(code) <= _SHOWN else code[:_SHOWN] + "…"
            if shown in self._seen or len(self._seen) < _MOST_KINDS:
                self._seen[shown] += 1
            self._missing.pop(code, None)
            if code in self._wanted or not self._wanted:
                cues.append(Cue(sample, self._wanted.get(code, 0), text))
        return cues
