"""A pipeline on a live stream: connecting, stalls, restarts and stopping."""

import contextlib
import gc
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from time import monotonic
from typing import Any

from threadpoolctl import threadpool_limits

from streamer import lsl
from streamer.chain import Source
from streamer.connection import Watch
from streamer.engine import BACKLOG, Engine
from streamer.errors import NeurotideError, log
from streamer.inlet import RING_SECONDS, Inlet
from streamer.markers import Event, MarkerInlet
from streamer.reader import Counts, Reader
from streamer.sink import Sink
from streamer.status import Monitor
from streamer.step import AnyStep

FIND_SECONDS = 10.0
_STALL = 1.2  # seconds without a sample
_BREATH = 0.1  # the longest wait between looks at `stop`
_TEND = 0.1
_PATIENCE = 1.0  # for heavy lanes at a stop


class Live:
    """Runs steps on an LSL stream. `run` is the fast lane, and returns when `stop` is set.

    Attributes
    ----------
    state
        `starting`, `running`, `stalled` (connected, but silent), `reconnecting` or `stopped`.
    running
        Set once samples are being taken.
    expected
        Set it to the number of samples that the sender has sent in all: the run then ends when they
        have arrived, and waits for heavy lanes to finish them.
    failures
        What went wrong without ending the run.
    """

    def __init__(
        self,
        steps: Sequence[AnyStep],
        stream: str,
        sinks: Sequence[Sink],
        *,
        markers: Sequence[str] = (),
        sensors: Any = None,
        about: Mapping[str, Any] | None = None,
        recording: Callable[[], Source] | None = None,
        ring_seconds: float = RING_SECONDS,
        backlog: float = BACKLOG,
    ) -> None:
        self.state = "starting"
        self.stop, self.running = threading.Event(), threading.Event()
        self.expected: int | None = None
        self.counts = Counts()
        self.failures: list[str] = []
        self._steps, self._stream, self._sinks = steps, stream, sinks
        self._marker_names, self._about, self._recording = list(markers), about, recording
        self._ring_seconds, self._backlog = ring_seconds, backlog
        self._sensors = sensors
        self._events: deque[Event] = deque()
        self._monitor = Monitor(self.counts)
        self._engine: Engine | None = None
        self._reader: Reader | None = None
        self._inlet: Inlet | None = None

    def run(self, duration: float | None = None, timeout: float = FIND_SECONDS) -> None:
        """Look for the streams for `timeout` seconds, then run for `duration` or until told."""
        with self._housekeeping(), contextlib.ExitStack() as stack:
            infos = lsl.find(self._stream, self._marker_names, timeout, self.stop)
            if infos is None:
                return
            markers = [
                MarkerInlet(name, info, self._events)
                for name, info in zip(self._marker_names, infos[1:], strict=True)
            ]
            stack.callback(self._finish)
            inlet = Inlet(infos[0], self._ring_seconds, self._sensors)
            reader = self._prepare(inlet)
            stack.enter_context(_real_time())
            for listener in markers:  # first, for a sender that waits for the signal's consumer
                stack.callback(listener.close)
                listener.start()
            self._start(inlet, reader)
            self.running.set()
            self._follow(monotonic() + (duration or float("inf")))

    def _prepare(self, inlet: Inlet) -> Reader:
        """Set the steps up for this inlet, unless they run on its description already."""
        if self._engine and self._reader and self._engine.description == inlet.description:
            return self._reader
        if self._reader:
            shape = f"{len(inlet.description)} channels at {inlet.description.rate:g} Hz"
            self._reader.break_off(f"the stream changed ({shape}), so the steps start afresh")
            self._finish()
        for warning in inlet.warnings:
            log.warning("%s", warning)
        reader = Reader(inlet.description.rate, self._events, self.counts)
        engine = Engine(
            self._steps,
            inlet.description,
            self._sinks,
            about=self._about,
            recording=self._recording,
            timeline=reader.clock.timeline,
            backlog=self._backlog,
        )
        reader.feed = engine.feed
        reader.attach(inlet)
        self._engine, self._reader = engine, reader
        return reader

    def _start(self, inlet: Inlet, reader: Reader) -> None:
        reader.attach(inlet)
        inlet.start()
        self._inlet, self.state = inlet, "running"

    def _follow(self, deadline: float) -> None:
        clock = lsl.load().local_clock
        watch: Watch | None = None
        while not self.stop.is_set() and monotonic() < deadline:
            reader, inlet = self._reader, self._inlet
            assert reader is not None and inlet is not None
            if reader.pump(_BREATH):
                self._monitor.latencies.append(clock() - reader.last_stamp)
                if watch:
                    log.info("'%s' delivers again.", inlet.description.name)
                    watch, self.state = None, "running"
            elif self.expected is not None:
                if self.counts.received >= self.expected or monotonic() - reader.heard > _STALL:
                    return
            elif inlet.lost or monotonic() - reader.heard > _STALL:
                state = "reconnecting" if inlet.lost else "stalled"
                if self.state != state:
                    verb = "has gone" if inlet.lost else "has stalled"
                    log.warning("'%s' %s. Waiting for it.", inlet.description.name, verb)
                    self.state = state
                watch = watch or Watch(self._stream, inlet.connection, signal=True)
                if info := watch.successor(same_will_do=inlet.lost):
                    self._reconnect(info, inlet, reader)

    def _reconnect(self, info: Any, old: Inlet, reader: Reader) -> None:
        try:
            inlet = Inlet(info, self._ring_seconds, self._sensors)
        except NeurotideError:  # it went again, or was a last echo of the old one
            return
        old.close()
        old.lost = True
        reader.drain()
        reader = self._prepare(inlet)
        with contextlib.suppress(NeurotideError):  # likewise; the watch goes on
            self._start(inlet, reader)

    def _finish(self) -> None:
        if self._inlet:
            self._inlet.close()
        engine, reader = self._engine, self._reader
        if engine and reader and not engine.finished:
            try:
                reader.drain()
                reader.finish()
            finally:
                whole = self.expected is not None and not self.stop.is_set()
                engine.finish(None if whole else _PATIENCE)
                self.failures += [f"{n.name}: {n.failure}" for n in engine.nodes if n.failure]

    @contextlib.contextmanager
    def _housekeeping(self) -> Iterator[None]:
        """Sinks do their slow work, and get their reports, in a thread of their own."""
        lsl.load()
        done = threading.Event()
        thread = threading.Thread(target=self._keep_house, args=(done,), name="status", daemon=True)
        log.addHandler(self._monitor)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self.state = "stopped"
            self._report()
            log.removeHandler(self._monitor)

    def _keep_house(self, done: threading.Event) -> None:
        due, state = monotonic(), self.state
        while not done.wait(_TEND):
            for sink in self._sinks:
                try:
                    sink.tend()
                except NeurotideError as error:
                    log.error("%s", error)
                    self.failures.append(str(error))
            if monotonic() >= due or state != self.state:
                due, state = monotonic() + 1.0 - _TEND / 2, self.state
                if self._reader:
                    self._reader.follow_correction()
                self._report()

    def _report(self) -> None:
        status = self._monitor.status(self.state, self._engine, self._reader)
        for sink in self._sinks:
            sink.report(status)


@contextlib.contextmanager
def _real_time() -> Iterator[None]:
    """Keep BLAS threads, the garbage collector and busy lanes from holding up the fast lane."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(min(interval, 0.0005))
    gc.freeze()
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
