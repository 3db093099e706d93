"""The events under review, detected and added, in the order of time."""

from typing import NamedTuple

import numpy as np

from sinks.results.judgements import ADDED, Judgements
from sinks.viewer import style
from streamer.chunk import Mask

# By verdict. The signs tell them apart without the colours.
COLOURS = (style.ORANGE, style.GREEN, "#8d97a5", style.PURPLE)
SIGNS = ("?", "✓", "✗", "+")


class Mark(NamedTuple):
    """`row` is that in the results, or -1 for an added event."""

    time: float
    row: int


class Marks:
    """Arrays are (mark,). Make a new one when the judgements change."""

    def __init__(self, judgements: Judgements) -> None:
        self._judgements = judgements
        found, added = judgements.detections, len(judgements.added)
        time = np.append(found.elapsed, list(judgements.added))
        order = np.argsort(time, kind="stable")
        self.time = time[order]
        self.row = np.append(np.arange(len(found)), np.full(added, -1))[order]
        self.group = np.append(found.group, np.full(added, -1))[order]
        self.verdict = np.append(judgements.verdicts, np.full(added, ADDED))[order]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int) -> Mark:
        return Mark(float(self.time[index]), int(self.row[index]))

    def index(self, mark: Mark | None) -> int | None:
        if mark is None:
            return None
        same = np.flatnonzero((self.time == mark.time) & (self.row == mark.row))
        return int(same[0]) if len(same) else None

    def channel(self, index: int) -> str:
        time, row = self[index]
        return self._judgements.added[time] if row < 0 else self._judgements.detections.channel[row]

    def between(self, start: float, stop: float) -> range:
        return range(*np.searchsorted(self.time, [start, stop]).tolist())

    def nearest(self, time: float, within: float) -> int | None:
        near = self.between(time - within, time + within)
        return min(near, key=lambda index: abs(self.time[index] - time), default=None)

    def following(self, place: float, way: int, wanted: Mask | None = None) -> int | None:
        """The nearest of the `wanted` after or before `place`: an index, or between two."""
        indices = np.arange(len(self)) if wanted is None else np.flatnonzero(wanted)
        beyond = indices[way * (indices - place) > 0]
        return int(beyond[0 if way > 0 else -1]) if len(beyond) else None


def clock(seconds: float, digits: int = 0) -> str:
    """As 12:03, or 1:02:03.45."""
    minutes, rest = divmod(round(seconds, digits), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{rest:0{2 + digits + bool(digits)}.{digits}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"
