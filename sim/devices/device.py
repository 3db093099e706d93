"""A board's samples as LSL streams."""

import math
import secrets
import threading
import time
from typing import Any, Self

import numpy as np

from sim.devices.link import Link
from sim.devices.stamping import Stamper
from streamer.channels.declaration import declare
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log
from streamer.lsl import liblsl

_POLL, _FIRST = 0.002, 0.2  # seconds between looks; and of samples that the first push waits for
_SILENCE, _RETRY = 3.0, 1.0  # seconds
_OTHER_CLOCK = 5.0  # seconds by which a board's own times differ, if they are not this machine's


class Device:
    """Outlets for the `streams`, and `name-markers`. A `with` block holds the board.

    Attributes
    ----------
    sent
        Samples of the first stream so far.
    """

    def __init__(
        self,
        link: Link,
        name: str | None = None,
        rate: float | None = None,
        duration: float | None = None,
    ) -> None:
        self._link, self.name = link, name or link.board.name
        self.streams, self._tables = link.master.streams(self.name, rate), link.master.tables()
        self.source_id = f"neurotide-{secrets.token_hex(4)}"
        self.markers_id, self.sent = f"{self.source_id}-markers", 0
        self._rate = self.streams[0].description.rate
        self._duration = duration or math.inf
        self._fastest = max(own.description.rate for own in self.streams)
        self._stamper, self._held = Stamper(self._rate), list[Floats]()
        self._shifts: dict[int, float] = {}
        self._end, self._done = math.inf, False
        self._outlets: list[Any] = []

    def __enter__(self) -> Self:
        pylsl = liblsl.load()
        for at, (description, kind, _, _) in enumerate(self.streams):
            rate, width = description.rate, len(description)
            source = self.source_id + f"-{at}" * bool(at)
            info = pylsl.StreamInfo(description.name, kind, width, rate, "double64", source)
            declare(info, description)
            room = liblsl.queue_seconds(rate, width)
            self._outlets.append(pylsl.StreamOutlet(info, max_buffered=room))
        info = pylsl.StreamInfo(f"{self.name}-markers", "Markers", 1, 0, "string", self.markers_id)
        self._outlets.append(pylsl.StreamOutlet(info))
        self._link.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()
        self._outlets = []

    @property
    def is_heard(self) -> bool:
        return bool(self._outlets[0].have_consumers())

    def play(self, stop: threading.Event) -> None:
        """Until `stop`, a file's end, or `duration` seconds from the first sample."""
        clock = liblsl.load().local_clock
        self._link.start(self._fastest)
        heard = clock()
        while not (self._done or stop.wait(_POLL)):
            if self._pass_on(clock() - time.time()):
                heard = clock()
            elif clock() - heard > _SILENCE and self._link.board.name != "playback":
                self._reconnect(stop)
                heard = clock()
            self._done |= clock() > self._end + _SILENCE

    def _pass_on(self, to_lsl: float) -> bool:
        """Whether the main table had anything."""
        came = False
        for preset, table in self._tables.items():
            if (data := self._link.read(preset)) is None:
                continue
            times = data[table["timestamp_channel"]]
            if preset not in self._shifts:
                off = time.time() - times[-1]
                self._shifts[preset] = off if abs(off) > _OTHER_CLOCK else 0.0
            times += to_lsl + self._shifts[preset]
            if preset:
                self._push(preset, data, times)
            else:
                came = True
                self._held.append(data)
                self._push_main(table)
        return came

    def _push_main(self, table: dict[str, Any]) -> None:
        data, length = np.hstack(self._held), self._link.length or math.inf
        if not self.sent and data.shape[1] < min(_FIRST * self._rate, length):
            return
        counts = data[table["package_num_channel"]]
        stamps, self._held = self._stamper(counts, data[table["timestamp_channel"]]), []
        if not self.sent:
            self._end = stamps[0] + self._duration - 0.5 / self._rate
        if kept := int(np.sum(stamps < self._end)):
            self._push(0, data[:, :kept], stamps[:kept])
        self.sent += kept
        self._done = kept < len(stamps) or self.sent >= length

    def _push(self, preset: int, data: Floats, stamps: Floats) -> None:
        for at in np.flatnonzero(codes := data[self._tables[preset]["marker_channel"]]):
            self._outlets[-1].push_sample([f"{codes[at]:g}"], stamps[at])
        for stream, outlet in zip(self.streams, self._outlets, strict=False):
            if stream.preset == preset:
                rows = np.ascontiguousarray(data[stream.rows].T)
                outlet.push_chunk(rows, stamps.tolist() if len(stamps) > 1 else stamps[0])

    def _reconnect(self, stop: threading.Event) -> None:
        log.warning("'%s' has sent nothing for %g s. Trying it again.", self.name, _SILENCE)
        clock, said = liblsl.load().local_clock, ""
        while clock() < self._end:
            self._link.close()
            try:
                self._link.open()
                self._link.start(self._fastest)
            except NeurotideError as error:
                if str(error) != said:
                    log.warning("%s It is still tried.", said := str(error))
                if stop.wait(_RETRY):
                    break
            else:
                self._stamper.resume()
                return
        self._done = True
