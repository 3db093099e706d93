"""Recording a run: the streams exactly as they came, in XDF."""

import datetime
import queue
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sinks.recording.xdf_file import XdfFile, element, refusal
from sinks.wire import to_json
from streamer.channels.declaration import UNDERSTOOD, parse_xml, to_element
from streamer.chunk import Floats, Gap
from streamer.encoding.xdf import (
    EVENTS,
    GAPS_TYPE,
    OTHER,
    READY_TYPE,
    RECORDING_VERSION,
    ROLE,
    SIGNAL,
)
from streamer.errors import NeurotideError, WriteError, log
from streamer.lsl import liblsl
from streamer.lsl.connection import Connection
from streamer.lsl.inlet import Inlet
from streamer.lsl.ring import Cursor
from streamer.lsl.tap import Source
from streamer.result import Result
from streamer.sink import Sink

_WRITE_EVERY, _SYNC_EVERY, _OFFSET_EVERY, _BOUNDARY_EVERY = 0.2, 1.0, 5.0, 10.0  # seconds
_CHUNK_VALUES = 1 << 18
OWN_MARKERS = "neurotide-markers"


@dataclass
class _Track:
    """One stream of the file."""

    id: int
    connection: Connection | None  # None for those that the run makes, on this machine's clock
    cursor: Cursor | None = None
    most: int = 0
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    offset_due: float = 0.0


class Recorder(Sink):
    """A `Tap` on the streams, with its own cursors and its own thread: a slow disk delays no step.

    If a write fails, that is reported at once, and the file keeps all that came before.
    `failure` then says so in brief.
    """

    def __init__(self, path: Path) -> None:
        if path.suffix.casefold() != ".xdf":
            raise NeurotideError(f"Recordings are XDF files. End the name {path} with .xdf.")
        if path.exists():
            raise refusal(path)
        self.path, self.failure, self._withdrawn = path, "", False
        self._file: XdfFile
        self._tracks: dict[object, _Track] = {}
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._closing, self._hurried = threading.Event(), False
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    def prepare(self, about: Mapping[str, Any]) -> None:
        if self._thread.ident is None and not self.failure:
            now = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
            header = element("info", version="1.0", datetime=now)
            settings = to_json(dict(about)).decode()
            header.append(element(UNDERSTOOD, format=RECORDING_VERSION, settings=settings))
            try:
                self._file = XdfFile(self.path, header)
            except OSError as error:
                self._give_up(error)
            else:
                self._thread.start()

    def signal(self, key: object, inlet: Inlet, place: int) -> None:
        self._later(self._follow, key, inlet, place)

    def gap(self, key: object, position: int, gap: Gap) -> None:
        self._later(self._write_gap, key, position, gap.lost, liblsl.load().local_clock())

    def ready(self, key: object, index: int) -> None:
        self._later(self._write_ready, key, index, liblsl.load().local_clock())

    def samples(self, source: Source, connection: Connection, rows: Any, stamps: Floats) -> None:
        self._later(self._write_samples, source, connection, rows, stamps)

    def mark(self, markers: Result) -> None:
        rows = np.array([[str(label).encode()] for label in markers.values["label"]], dtype=object)
        self._later(self._write_own, OWN_MARKERS, "Markers", "string", rows, markers.time)

    def close(self) -> None:
        """Write the last samples and the footers."""
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()
            if self._withdrawn and not any(track.count for track in self._tracks.values()):
                self._withdrawn = False
                self.path.unlink(missing_ok=True)

    def withdraw(self) -> None:
        self._withdrawn = True

    def _later(self, job: Callable[..., None], *arguments: Any) -> None:
        if self._thread.is_alive():
            self._jobs.put(partial(job, *arguments))

    def _work(self) -> None:
        sync_due = boundary_due = monotonic()
        try:
            while True:
                closing = self._closing.wait(_WRITE_EVERY / 10 if self._hurried else _WRITE_EVERY)
                self._hurried = False
                while not self._jobs.empty():
                    self._jobs.get()()
                for track in list(self._tracks.values()):
                    self._empty_ring(track)
                if monotonic() > boundary_due:
                    self._file.boundary()
                    boundary_due = monotonic() + _BOUNDARY_EVERY
                if closing:
                    self._write_footers()
                    self._file.sync()
                    return
                if monotonic() > sync_due:  # against a power cut
                    self._file.sync()
                    sync_due = monotonic() + _SYNC_EVERY
        except OSError as error:
            self._give_up(error)
        finally:
            self._file.close()

    def _give_up(self, error: OSError) -> None:
        stopped = WriteError(
            f"Recording to {self.path} has stopped: {error.strerror or error}. What was written "
            "can be read, and the analysis goes on. Make room, and record a new file.",
            self.path,
        )
        log.error("%s", stopped)
        self.failure = stopped.brief

    def _track(
        self, key: object, connection: Connection | None, info: ElementTree.Element
    ) -> _Track:
        track = self._tracks[key] = _Track(len(self._tracks) + 1, connection)
        self._file.stream_header(track.id, info)
        return track

    def _follow(self, key: object, inlet: Inlet, place: int) -> None:
        if track := self._tracks.get(key):
            self._empty_ring(track)
        else:
            track = self._track(key, inlet.connection, _header(inlet, place))
        track.connection, track.cursor, track.offset_due = inlet.connection, inlet.cursor(), 0.0
        track.most = max(1, _CHUNK_VALUES // len(inlet.description))

    def _empty_ring(self, track: _Track) -> None:
        cursor = track.cursor
        stop = cursor.position + cursor.waiting if cursor else 0
        # A replay at many times real time would fill the ring between two writes.
        self._hurried |= cursor is not None and cursor.waiting > track.most // 4
        while cursor and cursor.position < stop:
            skipped, rows, stamps = cursor.copy(track.most)
            if skipped:
                self.failure = f"The disk is too slow: {skipped} samples were not recorded."
                log.error("%s Record to a local disk.", self.failure)
                self._write_gap_of(track, track.count, -skipped, liblsl.load().local_clock())
            self._write(track, rows, stamps)

    def _write(self, track: _Track, rows: Any, stamps: Floats) -> None:
        if monotonic() > track.offset_due:
            offset = track.connection.offset if track.connection else 0.0
            self._file.clock_offset(track.id, liblsl.load().local_clock() - offset, offset)
            track.offset_due = monotonic() + _OFFSET_EVERY
        self._file.samples(track.id, rows, stamps)
        track.first, track.last = track.first if track.count else stamps[0], stamps[-1]
        track.count += len(stamps)

    def _write_samples(
        self, source: Source, connection: Connection, rows: Any, stamps: Floats
    ) -> None:
        # A stream that restarts may come back in another format, so each outlet has a track.
        if not (track := self._tracks.get(key := (connection.outlet.uid, source.events))):
            use = EVENTS if source.events else OTHER
            header = _with_role(source.xml, use=use, column=source.column or "")
            track = self._track(key, connection, header)
        if track.connection is not connection:
            track.connection, track.offset_due = connection, 0.0
        if len(stamps):
            self._write(track, rows, stamps)

    def _write_gap(self, key: object, position: int, lost: int, now: float) -> None:
        self._write_gap_of(self._tracks[key], position, lost, now)

    def _write_gap_of(self, track: _Track, position: int, lost: int, now: float) -> None:
        """A negative `lost` is for samples that came, but were not recorded."""
        rows = np.array([[track.id, position, lost]], dtype=float)
        self._write_own(GAPS_TYPE, GAPS_TYPE, "double64", rows, np.array([now]))

    def _write_ready(self, key: object, index: int, now: float) -> None:
        rows = np.array([[self._tracks[key].id, index]], dtype=float)
        self._write_own(READY_TYPE, READY_TYPE, "double64", rows, np.array([now]))

    def _write_own(self, name: str, kind: str, values: str, rows: Any, stamps: Floats) -> None:
        info = element(
            "info", name=name, type=kind, channel_count=rows.shape[1], nominal_srate=0,
            channel_format=values, source_id=name,
        )  # fmt: skip
        self._write(self._tracks.get(name) or self._track(name, None, info), rows, stamps)

    def _write_footers(self) -> None:
        for track in self._tracks.values():
            footer = element(
                "info",
                first_timestamp=track.first,
                last_timestamp=track.last,
                sample_count=track.count,
            )
            self._file.stream_footer(track.id, footer)


def _with_role(xml: str, *more: ElementTree.Element, **role: object) -> ElementTree.Element:
    """The sender's description, and in it what the run took the stream for."""
    info = parse_xml(xml)
    desc = info.find("desc")
    desc = ElementTree.SubElement(info, "desc") if desc is None else desc
    for stale in (*desc.findall(UNDERSTOOD), *desc.findall(ROLE)):
        desc.remove(stale)
    desc.extend([*more, element(ROLE, **role)])
    return info


def _header(inlet: Inlet, place: int) -> ElementTree.Element:
    """With what the run made of the channels, corrections included."""
    description = inlet.description
    understood = to_element(UNDERSTOOD, description, description.units)
    for channel, scale in zip(understood.iter("channel"), inlet.scales.tolist(), strict=True):
        ElementTree.SubElement(channel, "scaling_factor").text = repr(scale)
    ElementTree.SubElement(understood, "rate").text = repr(description.rate)
    return _with_role(inlet.connection.describe(), understood, use=SIGNAL, place=place)
