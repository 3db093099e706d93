"""Markers that wait for their samples."""

import bisect
from collections import deque

import numpy as np

from streamer.chunk import Marker
from streamer.clock.gap_detection import Clock
from streamer.errors import log

MOST_WAITING = 100_000


class MarkerQueue:
    """Markers from all streams, held until the samples that they point at have been passed on."""

    def __init__(self) -> None:
        self.dropped = 0
        self._arrived: deque[tuple[float, str]] = deque()
        self._sorted: list[tuple[float, int, str]] = []
        self._count = 0

    def __len__(self) -> int:
        return len(self._arrived) + len(self._sorted)

    def put(self, stamp: float, label: str) -> None:
        """`stamp` is on this machine's clock. Any thread may call this."""
        if len(self) < MOST_WAITING:
            self._arrived.append((stamp, label))
            return
        if not self.dropped:
            log.warning("Over %d markers wait for their samples; more are dropped.", MOST_WAITING)
        self.dropped += 1

    def due(self, clock: Clock, rate: float, everything: bool = False) -> list[Marker]:
        if not clock.index:
            return []
        now = clock.timeline.ahead((clock.index - 0.5) / rate)
        while self._arrived:
            stamp, label = self._arrived.popleft()
            # If the signal's stamps stepped back, those of its markers may have done so too.
            stamp = min(stamp, stamp + clock.stepped_back, key=lambda stamp: abs(stamp - now))
            self._count += 1
            bisect.insort(self._sorted, (stamp, self._count, label))
        count = len(self._sorted) if everything else bisect.bisect_left(self._sorted, (now, 0, ""))
        passed, self._sorted[:count] = self._sorted[:count], []
        times = clock.timeline.to_stream(np.array([stamp for stamp, _, _ in passed]))
        return [Marker(time, row[2]) for time, row in zip(times.tolist(), passed, strict=True)]
