"""Marker streams, of text or of numbers."""

import bisect
import contextlib
import threading
from collections import deque
from typing import Any

import numpy as np

from streamer.chunk import Marker
from streamer.clock.gap_detection import Clock
from streamer.errors import NeurotideError, log
from streamer.lsl import liblsl
from streamer.lsl.connection import Connection, Watch
from streamer.lsl.foreign_clocks import Shifts
from streamer.lsl.tap import Tap

LONGEST_LABEL = 4096  # characters
MOST_WAITING = 100_000
MOST_CHANNELS = 256
_PULL_TIMEOUT = 0.1


class Labeller:
    """The label of each sample of a marker stream that declares this `rate`."""

    def __init__(self, rate: float) -> None:
        self._hold = 1.5 / rate if rate else 0.0
        self._last = ("", 0.0)

    def __call__(self, row: Any, stamp: float) -> str | None:
        """None for a sample that is no event."""
        label = ",".join(map(_text, row))
        if self._hold and not isinstance(row[0], bytes):
            # A regular stream of numbers is a trigger line: it rests at zero, and holds each code.
            last, self._last = self._last, (label, stamp)
            if not np.any(row) or (label == last[0] and stamp - last[1] < self._hold):
                return None
        if len(label) > LONGEST_LABEL:
            log.warning("A marker of %d characters was cut to %d.", len(label), LONGEST_LABEL)
        return label[:LONGEST_LABEL]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").replace("\0", " ")
    return str(value).removesuffix(".0")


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


class MarkerInlet:
    """Puts the markers of one stream in a queue, and finds the stream again if it restarts."""

    def __init__(
        self, name: str, info: Any, queue: MarkerQueue, shifts: Shifts, tap: Tap | None
    ) -> None:
        self._name, self._queue, self._shifts, self._tap = name, queue, shifts, tap
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name=f"markers {name}", daemon=True)
        self._connect(info)

    def start(self) -> None:
        self._open()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._connection.inlet.close_stream()

    def _connect(self, info: Any) -> None:
        if not 0 < info.channel_count() <= MOST_CHANNELS:
            raise NeurotideError(
                f"'{info.name()}' has {info.channel_count()} channels, and a marker stream may "
                f"have {MOST_CHANNELS}. If it is a signal, give it to --stream."
            )
        seconds = liblsl.queue_seconds(max(100.0, info.nominal_srate()), 16 * info.channel_count())
        self._connection = Connection(info, seconds, self._shifts)
        self._label = Labeller(info.nominal_srate())

    def _open(self) -> None:
        self._connection.open()
        if self._tap:
            self._tap.markers(self, self._connection, (), np.empty(0))

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                self._pull(_PULL_TIMEOUT)
            except self._connection.errors:
                log.warning("Marker stream '%s' has gone. Waiting for it.", self._connection.name)
                self._find_again()
        with contextlib.suppress(*self._connection.errors):
            self._pull(0.0)

    def _pull(self, timeout: float) -> None:
        connection = self._connection
        rows, stamps = connection.inlet.pull_chunk(timeout, 256, min_samples=1)
        if not len(stamps):
            return
        connection.update_correction()
        connection.meet(float(stamps[-1]))
        if self._tap:
            self._tap.markers(self, connection, rows, stamps)
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            if (label := self._label(row, stamp)) is not None:
                time = (
                    stamp + connection.offset if np.isfinite(stamp) else liblsl.load().local_clock()
                )
                self._queue.put(time, label)

    def _find_again(self) -> None:
        watch = Watch(self._name, self._connection, signal=False)
        while not self._closing.wait(_PULL_TIMEOUT):
            if info := watch.successor(same_will_do=True):
                try:
                    self._connect(info)
                    self._open()
                except NeurotideError:  # it went again, or was a last echo of the old one
                    continue
                log.info("Marker stream '%s' is back.", info.name())
                return
