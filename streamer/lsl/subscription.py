"""One outlet whose samples go through no ring: markers, or a stream that is only recorded."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np

from streamer.channels.declaration import column_names, parse_xml
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log
from streamer.events.rules import Event, EventRules
from streamer.lsl import liblsl
from streamer.lsl.connection import Connection, xml_of
from streamer.lsl.foreign_clocks import Clocks
from streamer.lsl.identity import Outlet
from streamer.lsl.tap import Source, Tap

_WAIT, _GATHER, _RETRY = 0.05, 0.02, 0.5  # seconds
_LINGER = 130.0  # TCP may take two minutes to send what a broken link held back
_RECYCLED = 129  # samples from one to its repeat: an irregular stream has a pool of 128
_NOTICED = 4.0  # seconds within which a closed outlet is out of sight
_REMEMBERED, _PULL_VALUES = 4096, 1 << 16


@dataclass(eq=False)
class _Link:
    until: float = math.inf
    connection: Connection | None = None
    thread: threading.Thread = field(init=False)


class Subscription:
    """Gives the samples to `tap`, and their events to `put`, if there is one.

    A link that broke may just fall silent. So when the outlet comes back into sight, a second one
    is opened, and what both bring counts once.

    Attributes
    ----------
    failure
        Why the `column` could not be used.
    """

    def __init__(
        self,
        outlet: Outlet,
        clocks: Clocks,
        tap: Tap | None,
        put: Callable[[float, str], None] | None = None,
        column: str | None = None,
    ) -> None:
        self.outlet, self.failure, self.attached = outlet, "", False
        self._clocks, self._tap, self._put, self._column = clocks, tap, put, column
        self._links: list[_Link] = []
        self._source: Source | None = None
        self._rules: EventRules | None = None
        self._seen: dict[tuple[float, Any], _Link] = {}
        self._latest: deque[tuple[Any, ...]] = deque(maxlen=_RECYCLED)
        self._heard, self._retry, self._away = 0.0, 0.0, False
        self._lock = threading.Lock()
        self._link()

    @property
    def connected(self) -> bool:
        return any(link.connection and link.thread.is_alive() for link in self._links)

    @property
    def subscribed(self) -> bool:
        """Or it has failed to."""
        return all(link.connection or not link.thread.is_alive() for link in self._links)

    @property
    def ready(self) -> bool:
        """Whether a sample that is sent now would be passed on at once, or cannot be had."""
        links = [link for link in self._links if link.thread.is_alive()]
        return all(link.connection and link.connection.ready for link in links)

    def tend(self, in_sight: bool) -> bool:
        """Connect anew if that is needed. False once the outlet has gone, and all is passed on."""
        self._links = [link for link in self._links if link.thread.is_alive()]
        if not in_sight and not self._away:
            self._doubt_the_last()
            for link in self._links:
                link.until = min(link.until, monotonic() + _LINGER)
        elif in_sight and (self._away or not self._links) and monotonic() > self._retry:
            self._link()
        self._away = not in_sight or not any(link.until == math.inf for link in self._links)
        return in_sight or bool(self._links)

    def stop(self) -> None:
        for link in self._links:
            link.until = 0.0

    def close(self) -> None:
        self.stop()
        for link in self._links:
            if link.connection:  # one that still waits for an answer has nothing to pass on
                link.thread.join()

    def _link(self) -> None:
        link, self._retry = _Link(), monotonic() + _RETRY
        name = f"stream {self.outlet.name}"
        link.thread = threading.Thread(target=self._listen, args=(link,), name=name, daemon=True)
        link.thread.start()
        self._links = [*self._links, link]

    def _listen(self, link: _Link) -> None:
        outlet = self.outlet
        seconds = liblsl.queue_seconds(max(100.0, outlet.rate), 16 * outlet.channels)
        connection = Connection(outlet, 0.0 if self._put else outlet.rate, seconds, self._clocks)
        try:
            connection.open()
        except NeurotideError as error:  # it has gone again, or this was a last echo of it
            log.debug("%s", error)
            return
        self._begin(connection)
        link.connection, self.attached = connection, True
        most = min(256 if self._put else 4096, _PULL_VALUES // outlet.channels + 1)
        rows, stamps = np.empty((0, outlet.channels)), np.empty(0)
        pause, wait = threading.Event(), _WAIT
        try:
            while True:
                ending = monotonic() > link.until
                # One first, as pylsl drops all that a call has gathered when the outlet closes.
                rows, stamps = connection.inlet.pull_chunk(wait, 1 if wait else most)
                self._take(link, connection, rows, stamps)
                if not wait and len(stamps) < most:
                    if ending:
                        break
                    pause.wait(0 if self._put else _GATHER)
                wait = _WAIT if len(stamps) < (1 if wait else most) and not ending else 0.0
        except connection.errors:
            self._take(link, connection, rows[:0], stamps[:0], final=True)
            self._doubt_the_last()
        else:
            self._take(link, connection, rows[:0], stamps[:0], final=True)
            connection.inlet.close_stream()

    def _begin(self, connection: Connection) -> None:
        try:
            parse_xml(xml := connection.describe())
        except NeurotideError:
            xml = xml_of(self.outlet.info)
        with self._lock:
            if self._source is None:
                self._rules = self._rules_for(xml) if self._put else None
                self._source = Source(xml, bool(self._put), self._column)
            if self._tap:
                self._tap.samples(self._source, connection, (), np.empty(0))

    def _rules_for(self, xml: str) -> EventRules:
        outlet = self.outlet
        facts = outlet.name, outlet.type, outlet.rate, column_names(xml, outlet.channels)
        try:
            return EventRules(*facts, self._column)
        except NeurotideError as error:
            log.error("%s The stream is read as if none were named.", error)
            self.failure, self._column = str(error), None
            return EventRules(*facts)

    def _take(
        self, link: _Link, connection: Connection, rows: Any, stamps: Floats, final: bool = False
    ) -> None:
        with self._lock:
            if len(stamps):
                connection.update_correction()
                if len(self._links) > 1:
                    new = [self._is_new(link, *pair) for pair in zip(rows, stamps, strict=True)]
                    rows, stamps = rows[new], stamps[new]
            rows, stamps = connection.admit(rows, stamps, final)
            if self._tap and self._source and len(stamps):
                self._tap.samples(self._source, connection, rows, stamps)
            if self._put and self._rules:
                for event in self._events(self._rules, rows, stamps + connection.offset, final):
                    self._put(*event)

    def _events(self, rules: EventRules, rows: Any, times: Floats, final: bool) -> list[Event]:
        events = []
        if len(times):
            times = np.where(np.isfinite(times), times, liblsl.load().local_clock())
            self._latest.extend(map(tuple, rows.tolist()))
            events, self._heard = rules.take(rows, times.tolist()), monotonic()
        if final or monotonic() - self._heard > (rules.patience or math.inf):
            events += rules.flush()
        return events

    def _is_new(self, link: _Link, row: Any, stamp: float) -> bool:
        first = self._seen.setdefault((stamp, tuple(row)), link)
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        return first is link

    def _doubt_the_last(self) -> None:
        """A closing liblsl 1.16 sends one more sample, freshly stamped, with a recycled value."""
        with self._lock:
            latest, self._latest = self._latest, deque(maxlen=_RECYCLED)
        if not latest or monotonic() - self._heard > _NOTICED:
            return
        if latest[-1] == latest[0] if len(latest) == _RECYCLED else not any(latest[-1]):
            log.warning(
                "The last marker of '%s', %s, came as its outlet closed, and is probably false: "
                "liblsl 1.16 makes one up then. Leave it out, and upgrade the sender's liblsl.",
                *(self.outlet.name, list(latest[-1])),
            )
