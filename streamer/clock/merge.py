"""Several streams as one signal, at the rate and on the samples of the first."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Gap, Piece
from streamer.clock.interpolation import Interpolator
from streamer.clock.timeline import Timeline

PATIENCE = 2.5  # seconds that the first stream waits for another. The clock may hold for two.
_KEPT = 30.0  # seconds that another stream may run ahead


def merged(descriptions: Sequence[Description]) -> Description:
    """All channels in turn. If a later stream repeats a label, its own become `stream:label`."""
    whole = descriptions[0]
    for other in descriptions[1:]:
        prefix = f"{other.name}:" if set(other.labels) & set(whole.labels) else ""
        while any(prefix + label in whole.labels for label in other.labels):
            prefix = f"{prefix[:-1]}+:"
        whole = replace(
            whole,
            labels=whole.labels + tuple(prefix + label for label in other.labels),
            types=whole.types + other.types,
            units=whole.units + other.units,
            positions=whole.positions | {prefix + k: xyz for k, xyz in other.positions.items()},
            bads=whole.bads | {prefix + label for label in other.bads},
        )
    return whole


def interpolator(other: Description, rate: float) -> Interpolator:
    """For another stream's channels at the first one's `rate`. It is short, to wait little."""
    ratio = other.rate / rate
    triggers = np.flatnonzero(np.array(other.types) == "stim")
    return Interpolator(ratio, 8, 0.5 if ratio < 1.01 else 0.4, triggers)


class Joiner:
    """The recent samples of a later stream. Those that are missing are NaN."""

    def __init__(self, description: Description, timeline: Timeline, rate: float) -> None:
        self._rate, self._timeline, self._width = description.rate, timeline, len(description)
        self._interpolate = interpolator(description, rate)
        self._kept = math.ceil(_KEPT * description.rate)
        self._data: Floats = np.empty((0, self._width))
        self._start = 0

    def take(self, piece: Piece) -> None:
        if not isinstance(piece, Chunk):
            return
        missing = piece.start - self._start - len(self._data)
        hole = np.full((min(missing, self._kept), self._width), np.nan)
        self._data = np.vstack([self._data, hole, piece.data])[-self._kept :]
        self._start = piece.stop - len(self._data)

    def covers(self, time: float) -> bool:
        """Whether the samples around an instant of the clock have come."""
        newest = self._start + len(self._data) - 1 - self._interpolate.reach
        return len(self._data) > 0 and self._timeline.ahead(newest / self._rate) >= time

    def at(self, times: Floats) -> Floats:
        """The channels at rising instants of the clock. What lies before them is then let go."""
        if not len(self._data):
            return np.full((len(times), self._width), np.nan)
        places = self._timeline.to_stream(times) * self._rate - self._start
        values = self._interpolate(self._data, places)
        values[(places < -0.5) | (places > len(self._data) - 0.5)] = np.nan
        used = min(max(0, int(places[-1]) - self._interpolate.reach - 1), len(self._data) - 1)
        self._data, self._start = self._data[used:], self._start + used
        return values


class Merger:
    """Holds the first stream's pieces until the others have caught up, and widens its chunks."""

    def __init__(
        self, rate: float, timeline: Timeline, others: list[Joiner], feed: Callable[[Piece], None]
    ) -> None:
        self._rate, self._timeline, self._others, self._feed = rate, timeline, others, feed
        self._waiting: deque[Piece] = deque()
        self._newest = 0
        self._silent: set[Joiner] = set()  # waited for in vain; not again until they deliver

    def take(self, piece: Piece) -> None:
        self._waiting.append(piece)
        if isinstance(piece, Chunk):
            self._newest = piece.stop
        self.flush(final=isinstance(piece, Gap))

    def flush(self, final: bool = False) -> None:
        """Pass on what is complete; with `final`, everything."""
        while self._waiting:
            piece = self._waiting[0]
            if isinstance(piece, Chunk):
                stream_times = np.arange(piece.start, piece.stop) / self._rate
                times, _ = self._timeline.to_clock(stream_times, 0.0)
                late = {other for other in self._others if not other.covers(times[-1])}
                overdue = self._newest - piece.stop > PATIENCE * self._rate
                if late - self._silent and not (final or overdue):
                    return
                self._silent = {o for o in self._others if not o.covers(times[-1] - PATIENCE)}
                columns = [piece.data, *(other.at(times) for other in self._others)]
                piece = Chunk(np.hstack(columns), piece.start)
            self._waiting.popleft()
            self._feed(piece)
