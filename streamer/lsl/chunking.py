"""From the ring buffer to chunks and gaps."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamer.chunk import Chunk, Floats, Gap, Piece
from streamer.clock.gap_detection import Clock
from streamer.errors import log
from streamer.lsl import liblsl
from streamer.lsl.inlet import Inlet
from streamer.lsl.tap import Tap
from streamer.step import LONGEST_CHUNK

SILENCE = 1.0  # seconds without a sample, after which held samples are judged as they are


@dataclass
class Counts:
    """Totals of a run. What was sent is `received` plus `lost`; `overrun` is part of `received`."""

    received: int = 0
    lost: int = 0
    gaps: int = 0
    overrun: int = 0


class Reader:
    """The fast lane's end of one stream, across reconnections. It hands each piece to `feed`."""

    def __init__(self, inlet: Inlet, counts: Counts, tap: Tap | None) -> None:
        self.description = inlet.description
        self.clock = Clock(inlet.description.rate)
        self.feed: Callable[[Piece], None] = lambda piece: None
        self.heard = time.monotonic()  # when a sample was last read
        self._rate, self._counts, self._tap = inlet.description.rate, counts, tap
        self._most = max(1, int(LONGEST_CHUNK * self._rate))
        self._held: tuple[Floats, Floats] | None = None
        self._lost = 0
        self._start: float | None = None
        self.attach(inlet)

    def attach(self, inlet: Inlet) -> None:
        """Read from this inlet from now on."""
        self._inlet, self.cursor, self._met = inlet, inlet.cursor(), False

    @property
    def newest(self) -> float:
        """Stream time of the newest sample that has arrived."""
        held = self._held
        waiting = self.cursor.waiting + (len(held[1]) if held else 0)
        return max(0, self.clock.index + waiting - 1) / self._rate

    @property
    def start(self) -> float | None:
        """LSL time of the first sample, once it has come."""
        if self._start is None and self.clock.index:
            self._start = self.clock.timeline.to_clock(np.empty(0), 0.0)[1]
        return self._start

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
            return False
        skipped, data, stamps = self.cursor.read(self._most)
        if not self._met:
            self._met = True
            self.clock.resume(self._inlet.connection.offset)
        self._counts.received += skipped + len(stamps)
        if skipped:
            self._overrun(skipped)
        if self._held:
            data, stamps = np.vstack([self._held[0], data]), np.append(self._held[1], stamps)
        self._place(data, stamps)
        self.heard = time.monotonic()
        return True

    def drain(self) -> None:
        """Pass on all that a closed inlet left."""
        while self.pump(0.0):
            pass
        if self._held:
            self._place(*self._held, final=True)

    def break_off(self, cause: str) -> None:
        """Mark the time since the last sample as a gap, because another reader takes over."""
        away = liblsl.load().local_clock() - self.last_stamp if self.clock.index else 0.0
        gap = Gap(self.clock.index, max(0, round(away * self._rate)), cause)
        self._counts.lost += gap.lost
        self._gap(gap)

    def follow_correction(self) -> None:
        """Keep up with the drift between the sender's clock and this machine's."""
        self._inlet.connection.update_correction()
        if self._met:
            self.clock.set_offset(self._inlet.connection.offset)

    def _place(self, data: Floats, stamps: Floats, final: bool = False) -> None:
        self._held = None
        while True:
            start = self.clock.index
            gap, count = self.clock.admit(stamps, final)
            if gap:
                if self._tap:
                    self._tap.gap(self, gap.start - self._lost, gap)
                self._lost += gap.lost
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
            log.warning(
                "Gap %d in '%s', of %d samples at %.2f s: %s.",
                *(count, self.description.name, gap.lost, gap.start / self._rate, gap.cause),
            )
        self.feed(gap)

    def _overrun(self, skipped: int) -> None:
        if self._held:
            self._place(*self._held, final=True)
        gap = Gap(self.clock.index, skipped, "overrun: the steps are too slow for the stream")
        self.clock.skip(skipped)
        self._counts.overrun += skipped
        self._gap(gap)
