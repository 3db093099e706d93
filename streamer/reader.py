"""From the ring buffer and the marker queue to the pieces that the engine takes."""

import bisect
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamer import lsl
from streamer.chain import Piece
from streamer.chunk import Chunk, Floats, Gap, Marker
from streamer.clock import Clock
from streamer.errors import log
from streamer.inlet import Inlet
from streamer.markers import Event
from streamer.ring import Cursor
from streamer.step import LONGEST_CHUNK

SILENCE = 1.0  # seconds without a sample, after which held samples are judged as they are
_OTHER_CLOCK = 60.0  # seconds between a stamp and now that no delay explains


@dataclass
class Counts:
    """Totals of a run. What was sent is `received` plus `lost`; `overrun` is part of `received`."""

    received: int = 0
    lost: int = 0
    gaps: int = 0
    overrun: int = 0


class Reader:
    """The fast lane's end of one stream, across reconnections. It hands each piece to `feed`."""

    feed: Callable[[Piece], None]

    def __init__(self, rate: float, events: deque[Event], counts: Counts) -> None:
        self.clock = Clock(rate)
        self.heard = time.monotonic()  # when a sample was last read
        self._rate, self._events, self._counts = rate, events, counts
        self._most = max(1, int(LONGEST_CHUNK * rate))
        self._held: tuple[Floats, Floats] | None = None
        self._markers: list[tuple[float, str]] = []
        self._shift: float | None = None  # for a sender that does not stamp with LSL's clock
        self._marker_shifts: dict[str, float] = {}

    def attach(self, inlet: Inlet) -> None:
        """Read from this inlet, which has not started yet."""
        self._inlet, self.cursor, self._shift = inlet, Cursor(inlet.ring, inlet.scales), None
        self.heard = time.monotonic()

    @property
    def newest(self) -> float:
        """Stream time of the newest sample that has arrived."""
        held = self._held
        waiting = self.cursor.waiting + (len(held[1]) if held else 0)
        return max(0, self.clock.index + waiting - 1) / self._rate

    @property
    def last_stamp(self) -> float:
        """LSL time of the newest sample that was passed on."""
        return self.clock.timeline.ahead((self.clock.index - 1) / self._rate)

    def pump(self, timeout: float) -> bool:
        """Pass on what has arrived, waiting up to `timeout` for it. True if samples came."""
        if not self.cursor.waiting:
            self._inlet.pull(timeout)
        if not self.cursor.waiting:
            if self._held and time.monotonic() - self.heard > SILENCE:
                self._place(*self._held, final=True)
            self._pass_markers()
            return False
        skipped, data, stamps = self.cursor.read(self._most)
        if skipped:
            self._overrun(skipped)
        if self._shift is None:
            self._meet_clock(float(stamps[-1]))
        self._counts.received += skipped + len(stamps)
        if self._held:
            data, stamps = np.vstack([self._held[0], data]), np.append(self._held[1], stamps)
        self._place(data, stamps)
        self._pass_markers()
        self.heard = time.monotonic()
        return True

    def drain(self) -> None:
        """Pass on all that a closed inlet left."""
        while self.pump(0.0):
            pass
        if self._held:
            self._place(*self._held, final=True)
        self._pass_markers()

    def break_off(self, cause: str) -> None:
        """Mark the time since the last sample as a gap, because another reader takes over."""
        away = lsl.load().local_clock() - self.last_stamp if self.clock.index else 0.0
        gap = Gap(self.clock.index, max(0, round(away * self._rate)), cause)
        self._counts.lost += gap.lost
        self._gap(gap)

    def finish(self) -> None:
        """Pass on the markers that point past the last sample."""
        self._pass_markers(np.inf)

    def follow_correction(self) -> None:
        """Keep up with the drift between the sender's clock and this machine's."""
        self._inlet.connection.update_correction()
        if self._shift is not None:
            self.clock.set_offset(self._inlet.connection.correction + self._shift)

    def _place(self, data: Floats, stamps: Floats, final: bool = False) -> None:
        self._held = None
        while True:
            start = self.clock.index
            gap, count = self.clock.admit(stamps, final)
            if gap:
                self._counts.lost += gap.lost
                self._gap(gap)
            elif count == len(stamps):
                self.feed(Chunk(data, start))
                return
            elif count:
                self.feed(Chunk(data[:count], start))
                data, stamps = data[count:], stamps[count:]
            else:
                self._held = data, stamps
                return

    def _gap(self, gap: Gap) -> None:
        self._counts.gaps += 1
        count = self._counts.gaps
        if count <= 5 or count.bit_count() == 1:  # all of them are in `status` and `gaps`
            at = gap.start / self._rate
            log.warning("Gap %d, of %d samples at %.2f s: %s.", count, gap.lost, at, gap.cause)
        self.feed(gap)

    def _overrun(self, skipped: int) -> None:
        if self._held:
            self._place(*self._held, final=True)
        gap = Gap(self.clock.index, skipped, "overrun: the steps are too slow for the stream")
        self.clock.skip(skipped)
        self._counts.overrun += skipped
        self._gap(gap)

    def _meet_clock(self, stamp: float) -> None:
        connection = self._inlet.connection
        arrival = lsl.load().local_clock()
        self._shift = _shift_for(stamp + connection.correction, arrival, connection.name)
        self.clock.resume(connection.correction + self._shift)

    def _pass_markers(self, until: float | None = None) -> None:
        if not (self._events or self._markers) or not self.clock.index:
            return
        timeline = self.clock.timeline
        now = timeline.ahead((self.clock.index - 0.5) / self._rate)
        while self._events:
            event = self._events.popleft()
            bisect.insort(self._markers, (self._on_our_clock(event, now), event.label))
        due = bisect.bisect_left(self._markers, (until or now, ""))
        if due:
            passed, self._markers = self._markers[:due], self._markers[due:]
            self.feed([Marker(timeline.to_stream(stamp), label) for stamp, label in passed])

    def _on_our_clock(self, event: Event, now: float) -> float:
        """A marker may be on LSL's clock, on the signal's own, or on yet another."""
        with_signal = event.stamp + (self._shift or 0.0) + self.clock.stepped_back
        stamp = min(event.stamp, with_signal, key=lambda stamp: abs(stamp - now))
        if min(abs(stamp - now), abs(stamp - event.arrival)) < 10 * _OTHER_CLOCK:
            return stamp
        shift = self._marker_shifts.get(event.stream)
        if shift is None or abs(event.stamp + shift - event.arrival) > _OTHER_CLOCK:
            shift = _shift_for(event.stamp, event.arrival, event.stream)
            self._marker_shifts[event.stream] = shift
        return event.stamp + shift


def _shift_for(stamp: float, arrival: float, name: str) -> float:
    """What takes a sender's stamps to LSL's clock, if it used another."""
    if abs(stamp - arrival) < _OTHER_CLOCK:
        return 0.0
    from_unix = lsl.load().local_clock() - time.time()
    error = abs(stamp + from_unix - arrival)
    kind = "Unix time" if error < 86400 else f"a clock that is {stamp - arrival:+.0f} s off"
    log.warning(
        "'%s' is stamped in %s, not in LSL time. Its stamps are moved to match; for exact timing, "
        "make the sender stamp with LSL's local_clock().",
        name,
        kind,
    )
    return from_unix if error < 2.0 else arrival - stamp
