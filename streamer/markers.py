"""Marker streams, of text or of numbers."""

import threading
from collections import deque
from typing import Any, NamedTuple

from streamer import lsl
from streamer.connection import Connection, Watch
from streamer.errors import NeurotideError, log

LONGEST_LABEL = 4096  # characters
_PULL_TIMEOUT = 0.1


class Event(NamedTuple):
    stamp: float  # corrected to this machine's clock
    arrival: float
    label: str
    stream: str


class MarkerInlet:
    """Appends the markers of one stream to `events`, and finds the stream again if it restarts."""

    def __init__(self, name: str, info: Any, events: deque[Event]) -> None:
        self._name, self._events = name, events
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name=f"markers {name}", daemon=True)
        self._connect(info)

    def start(self) -> None:
        self._connection.open()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._connection.inlet.close_stream()

    def _connect(self, info: Any) -> None:
        self._connection = Connection(info)
        # A regular stream of numbers is a trigger line: it rests at zero, and holds each code.
        self._hold = 1.5 / info.nominal_srate() if lsl.carries_signal(info) else 0.0
        self._last = ("", 0.0)

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                self._pull(_PULL_TIMEOUT)
            except self._connection.errors:
                log.warning("Marker stream '%s' has gone. Waiting for it.", self._connection.name)
                self._find_again()
        try:
            self._pull(0.0)
        except self._connection.errors:
            return

    def _pull(self, timeout: float) -> None:
        connection = self._connection
        rows, stamps = connection.inlet.pull_chunk(timeout, 256, min_samples=1)
        if not len(stamps):
            return
        connection.update_correction()
        arrival = lsl.load().local_clock()
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            label = ",".join(map(_text, row))
            if self._hold:
                last, self._last = self._last, (label, stamp)
                if not row.any() or (label == last[0] and stamp - last[1] < self._hold):
                    continue
            if len(label) > LONGEST_LABEL:
                log.warning("A marker of %d characters was cut to %d.", len(label), LONGEST_LABEL)
            stamp += connection.correction
            self._events.append(Event(stamp, arrival, label[:LONGEST_LABEL], connection.name))

    def _find_again(self) -> None:
        watch = Watch(self._name, self._connection, signal=False)
        while not self._closing.wait(_PULL_TIMEOUT):
            if info := watch.successor(same_will_do=True):
                try:
                    self._connect(info)
                    self._connection.open()
                except NeurotideError:  # it went again, or was a last echo of the old one
                    continue
                log.info("Marker stream '%s' is back.", info.name())
                return


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return str(value).removesuffix(".0")
