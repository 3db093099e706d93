"""A pipeline on live streams."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from time import monotonic
from typing import Any

from streamer import kernels
from streamer.channels.corrections import Corrections
from streamer.chunk import Gap, Piece, Source
from streamer.clock.merge import Joiner, Merger, merged
from streamer.engine.backlog import Backlog
from streamer.engine.core import BACKLOG, Engine, about_run
from streamer.engine.scheduling import real_time
from streamer.engine.status import Monitor
from streamer.errors import NeurotideError, WriteError, log
from streamer.lsl import liblsl
from streamer.lsl.chunking import Counts, Reader
from streamer.lsl.discovery import Lookout
from streamer.lsl.roster import Roster
from streamer.lsl.signal_stream import Follower
from streamer.lsl.successors import STALL
from streamer.lsl.tap import Tap
from streamer.sink import Sink
from streamer.step import AnyStep

FIND_SECONDS = 10.0
_BREATH = 0.1  # the longest wait between looks at `stop`
_GLANCE = 0.002  # the same, when other streams need their turn
_MEANWHILE = 0.02  # between looks at the streams while steps are set up
_TEND = 0.1
_RINGS_HOLD = 20.0  # seconds for which a signal can wait unread for another
_PATIENCE = 1.0  # for heavy lanes at a stop


class Live:
    """Runs steps on LSL streams. `run` is the fast lane, and returns when `stop` is set.

    The first of `streams` sets the rate; the others add their channels. `corrections` are keyed by
    the names in `streams`. With `own_sender`, silence is no stall: the caller does the sending.
    With `record_all`, the `tap` gets every stream in sight. A `lookout` may have a head start.

    The inlets and the sinks' files open before any step is set up. What arrives meanwhile waits in
    a `Backlog`, and is analysed even if the run has been stopped by then. `ready` is the earliest
    time, in seconds from the first sample, at which a `Paced` step may begin.

    Attributes
    ----------
    running
        Set once the steps are set up, and have caught up with the streams.
    expected
        Set it to the number of samples that the first stream has sent in all: the run then ends
        when they have arrived, and waits for heavy lanes to finish them.
    failures
        What went wrong without ending the run.
    """

    def __init__(
        self,
        steps: Sequence[AnyStep],
        streams: str | Sequence[str],
        sinks: Sequence[Sink],
        *,
        markers: Sequence[str] = (),
        corrections: Mapping[str, Corrections] | None = None,
        tap: Tap | None = None,
        record_all: bool = False,
        lookout: Lookout | None = None,
        about: Mapping[str, Any] | None = None,
        recording: Callable[[], Source] | None = None,
        own_sender: bool = False,
        ready: float = 0.0,
        marker_delay: float = 0.0,
        ring_seconds: float | None = None,
        backlog: float = BACKLOG,
    ) -> None:
        self.stop, self.running = threading.Event(), threading.Event()
        self.expected: int | None = None
        self.failures: list[str] = []
        streams = [streams] if isinstance(streams, str) else streams
        self._roster = Roster(
            streams, markers, corrections or {}, tap, record_all, ring_seconds, lookout or Lookout()
        )
        self._sinks, self._tap = sinks, tap
        self._about = partial(about_run, steps, about=about, live=True, marker_delay=marker_delay)
        self._new_engine = partial(
            Engine,
            steps,
            sinks=sinks,
            about=about,
            recording=recording,
            backlog=backlog,
            marker_delay=marker_delay,
        )
        self._markers, self._monitor = self._roster.markers, Monitor()
        self._followers: list[Follower] = []
        self._engine: Engine | None = None
        self._analysed: Reader | None = None  # the first stream, as the engine has it
        self._merger: Merger | None = None
        self._backlogs: deque[Backlog] = deque()  # more than one if the signal changes meanwhile
        self._inlets = contextlib.ExitStack()
        self._ours, self._ready, self._deadline = own_sender, ready, math.inf
        self._begun = self._over = self._stopped = False
        self._reporting_status = threading.Lock()

    @property
    def state(self) -> str:
        """`starting`, `stopped`, or the state of the first stream that is not `running`."""
        states = [follower.state for follower in self._followers]
        states = states if self._begun and not self._backlogs else ["starting"]
        return (
            "stopped" if self._stopped else next((s for s in states if s != "running"), "running")
        )

    @property
    def counts(self) -> Counts:
        """Of the first stream."""
        return self._followers[0].counts if self._followers else Counts()

    def has_work(self) -> bool:
        """Whether anything would be lost if the run were broken off, instead of stopped."""
        waiting = any(f.counts.received or f.reader.cursor.waiting for f in self._followers)
        return waiting or self.running.is_set()

    def run(self, duration: float | None = None, timeout: float = FIND_SECONDS) -> None:
        """Look for the first stream for `timeout` seconds, then run for `duration` or until told.

        The steps wait as long for later signals. One that comes after that sets them up anew.
        """
        with self._housekeeping(), contextlib.ExitStack() as stack:
            stack.callback(self._end_engine)
            stack.enter_context(self._inlets).callback(self._close_streams)
            if self._ours:  # it waits for us, and LSL takes as long to find it as this takes
                self._roster.begin_looking()
                kernels.compile_for(float)
            if not (first := self._roster.find(timeout, self.stop, self._ours)):
                return
            with self._files(first):
                self._roster.start()
                self._deadline = monotonic() + (duration or math.inf)
                self._gather(first, monotonic() + timeout)
                self._catch_up()
            stack.enter_context(real_time())
            self.running.set()
            while self._follow():
                self._catch_up()

    def _close_streams(self) -> None:
        self._roster.close()
        self.failures += self._roster.failures if self._followers else []
        for follower in (*self._roster.arrived, *reversed(self._followers)):
            follower.close()

    @contextlib.contextmanager
    def _files(self, first: Follower) -> Iterator[None]:
        """Have the sinks make their files, and remove them if the run is refused."""
        try:
            for sink in self._sinks:
                sink.prepare(self._about(first.reader.description))
            yield
        except Exception:
            for sink in self._sinks if self._engine is None else ():
                sink.abandon()
                sink.withdraw()
            raise

    def _gather(self, first: Follower, deadline: float) -> None:
        """Hold what the first signal sends until the others are there, or `deadline`."""
        held = Backlog(first.reader.description, first.reader, first.counts)
        self._enlist()
        self._first = first.reader
        self._send_to(held.put)
        while self._roster.awaits_signals or self._roster.arrived:
            if self._enlist() or len(self._followers) > 1:
                deadline = min(deadline, monotonic() + _RINGS_HOLD)
            if self._is_due() or monotonic() > deadline:
                break
            first.pump(_BREATH, patient=False)
            self._pass_markers()
        self._new_signal()
        for other in self._followers[1:]:
            while other.reader.pump(0.0):
                pass
        for piece in held.take():
            self._feed(piece)

    def _enlist(self) -> bool:
        """Take over the signals that have arrived."""
        came = bool(self._roster.arrived)
        while self._roster.arrived:
            follower = self._roster.arrived.popleft()
            follower.changed = _left_out if follower.place else self._new_signal
            self._followers = sorted([*self._followers, follower], key=lambda f: f.place)
        return came

    def _new_signal(self) -> None:
        """The streams make another signal than before, which waits for an engine of its own."""
        if self._begun:
            self._flush()
        first, *others = [follower.reader for follower in self._followers]
        rate, timeline = first.description.rate, first.clock.timeline
        description = merged([reader.description for reader in (first, *others)])
        self._first, self._merger = first, None
        if others:
            joiners = [Joiner(other.description, other.clock.timeline, rate) for other in others]
            for other, joiner in zip(others, joiners, strict=True):
                other.feed = joiner.take
            self._merger = Merger(rate, timeline, joiners, lambda piece: self._onward(piece))
        self._backlogs.append(backlog := Backlog(description, first, self.counts))
        if self._begun and first.clock.index:
            backlog.put(Gap(0, first.clock.index, "before a stream that came late"))
        self._begun = True
        self._send_to(backlog.put)

    def _send_to(self, feed: Callable[[Piece], None]) -> None:
        self._onward = feed
        self._feed = self._first.feed = self._merger.take if self._merger else feed

    def _flush(self) -> None:
        """Pass on the markers and samples that wait for others."""
        self._pass_markers(everything=True)
        if self._merger:
            self._merger.flush(final=True)

    def _catch_up(self) -> None:
        """Set the steps up for each signal that waits, and feed them what it holds."""
        while self._backlogs:
            backlog, before = self._backlogs[0], math.inf
            with self._taking_meanwhile():
                feed = self._begin_engine(backlog)
                while not (self._roster.ready or self._over or self.stop.wait(_GLANCE)):
                    pass
                while 0 < backlog.samples < before:  # for as long as the steps gain on the stream
                    before = backlog.samples
                    for piece in backlog.take():
                        feed(piece)
            for piece in backlog.take():
                feed(piece)
            self._report()  # a results file learns from it when its first sample was
            self._backlogs.popleft()
            if not self._backlogs:
                self._send_to(feed)

    def _begin_engine(self, backlog: Backlog) -> Callable[[Piece], None]:
        reader, is_first = backlog.reader, not (self._engine or self.running.is_set())
        self._finish(_PATIENCE)
        for follower in self._followers:
            kernels.compile_for(follower.inlet.ring.data.dtype)
        try:
            engine = self._new_engine(backlog.description, timeline=reader.clock.timeline)
        except NeurotideError as error:
            if self._roster.awaits_signals and not self._over:
                log.warning("%s The steps wait for the other streams.", error)
                return lambda piece: None
            if is_first or not self._tap:
                raise
            log.error("%s The recording goes on, with no analysis.", error)
            self.failures.append("The steps refused the changed stream.")
            return lambda piece: None
        self._engine, self._analysed = engine, reader
        rate = backlog.description.rate
        ready = max(reader.clock.index, round(self._ready * rate))
        if engine.begin_at(ready / rate, backlog.samples) and ready and self._tap:
            self._tap.ready(reader, ready)
        return engine.feed

    @contextlib.contextmanager
    def _taking_meanwhile(self) -> Iterator[None]:
        """Another thread follows the streams, and closes them if the run's end comes."""
        done, raised = threading.Event(), list[BaseException]()

        def take() -> None:
            try:
                while not (self._over or done.is_set()):
                    if self._is_due():
                        self._over = True
                        self._inlets.close()
                        self._flush()
                        if self.counts.received:
                            log.info("The streams are closed. What came is still being analysed.")
                    elif not self._take(0.0):
                        done.wait(_MEANWHILE)
            except BaseException as error:
                raised.append(error)

        thread = threading.Thread(target=take, name="set-up", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        if raised:
            raise raised[0]

    def _end_engine(self) -> None:
        if self._engine and self._backlogs:  # the catching up was broken off
            self._engine.interrupt()
        try:
            if self._engine:
                self._flush()
            for sink in self._sinks if self._engine is None else ():
                sink.abandon()
        finally:
            whole = self._over or (self.expected is not None and not self.stop.is_set())
            self._finish(None if whole else _PATIENCE)

    def _finish(self, patience: float | None) -> None:
        if (engine := self._engine) and not engine.finished:
            with self._reporting():
                engine.finish(patience)
            self.failures += engine.failures

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """A file that takes no more does not end the run."""
        try:
            yield
        except WriteError as error:
            log.error("%s", error)
            self.failures.append(error.brief)

    def _follow(self) -> bool:
        """Until the run's end; or until a signal waits for its engine, and then True."""
        clock = liblsl.load().local_clock
        first, *others = self._followers
        wait = _GLANCE if others else _BREATH
        while not (self._backlogs or self._over or self._is_due()):
            if self._take(wait):
                self._monitor.latencies.append(clock() - first.reader.last_stamp)
            elif self.expected is not None:
                silent = monotonic() - first.reader.heard > STALL
                if first.counts.received >= self.expected or silent:
                    break
        return bool(self._backlogs)

    def _is_due(self) -> bool:
        return self.stop.is_set() or monotonic() >= self._deadline

    def _take(self, wait: float) -> bool:
        """Give each stream a turn. True if samples of the first came."""
        if self._roster.arrived and self._enlist():
            self._new_signal()
        came = self._followers[0].pump(wait, patient=not self._ours)
        if self._markers:
            self._pass_markers()
        if self._merger and [other for other in self._followers[1:] if other.pump(0.0)]:
            self._merger.flush()
        return came

    def _pass_markers(self, everything: bool = False) -> None:
        if due := self._markers.due(self._first.clock, self._first.description.rate, everything):
            self._feed(due)

    @contextlib.contextmanager
    def _housekeeping(self) -> Iterator[None]:
        """Sinks do their slow work, and get their reports, in a thread of their own."""
        liblsl.load()
        done = threading.Event()
        thread = threading.Thread(target=self._keep_house, args=(done,), name="status", daemon=True)
        log.addHandler(self._monitor)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._stopped = True
            self._report()
            log.removeHandler(self._monitor)

    def _keep_house(self, done: threading.Event) -> None:
        due, state = monotonic(), self.state
        while not done.wait(_TEND):
            for sink in self._sinks:
                with self._reporting():
                    sink.tend()
            if monotonic() >= due or state != self.state:
                due, state = monotonic() + 1.0 - _TEND / 2, self.state
                for follower in self._followers:
                    follower.reader.follow_correction()
                self._report()

    def _report(self) -> None:
        with self._reporting_status:
            status = self._monitor.status(self.state, self._engine, self._followers)
            status["awaited"] = self._roster.awaited
            status["markers_dropped"] = self._markers.dropped
            if self._analysed:
                status["start"] = self._analysed.start
            for sink in self._sinks:
                sink.report(status)


def _left_out() -> None:
    log.warning("Its channels count as bad from here on. To use them, start the pipeline again.")
