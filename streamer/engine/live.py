"""A pipeline on live streams."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from time import monotonic
from typing import Any

from streamer.channels.corrections import Corrections
from streamer.chunk import Piece, Source
from streamer.clock.merge import Joiner, Merger, merged
from streamer.engine.core import BACKLOG, Engine
from streamer.engine.scheduling import real_time
from streamer.engine.status import Monitor
from streamer.errors import WriteError, log
from streamer.lsl import discovery, liblsl
from streamer.lsl.chunking import Counts
from streamer.lsl.foreign_clocks import Shifts
from streamer.lsl.inlet import Inlet
from streamer.lsl.marker_stream import MarkerInlet, MarkerQueue
from streamer.lsl.signal_stream import STALL, Follower
from streamer.lsl.tap import Tap
from streamer.sink import Sink
from streamer.step import AnyStep

FIND_SECONDS = 10.0
_BREATH = 0.1  # the longest wait between looks at `stop`
_GLANCE = 0.002  # the same, when other streams need their turn
_TEND = 0.1
_PATIENCE = 1.0  # for heavy lanes at a stop


class Live:
    """Runs steps on LSL streams. `run` is the fast lane, and returns when `stop` is set.

    The first of `streams` sets the rate; the others add their channels. `corrections` are keyed by
    the names in `streams`. With `own_sender`, silence is no stall: the caller does the sending.

    Attributes
    ----------
    running
        Set once samples are being taken.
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
        about: Mapping[str, Any] | None = None,
        recording: Callable[[], Source] | None = None,
        own_sender: bool = False,
        ring_seconds: float | None = None,
        backlog: float = BACKLOG,
    ) -> None:
        self.stop, self.running = threading.Event(), threading.Event()
        self.expected: int | None = None
        self.failures: list[str] = []
        self._streams = [streams] if isinstance(streams, str) else list(streams)
        self._marker_names, self._corrections = list(markers), corrections or {}
        self._sinks, self._tap, self._ring_seconds = sinks, tap, ring_seconds
        self._new_engine = partial(
            Engine, steps, sinks=sinks, about=about, recording=recording, backlog=backlog
        )
        self._markers, self._monitor = MarkerQueue(), Monitor()
        self._followers: list[Follower] = []
        self._engine: Engine | None = None
        self._merger: Merger | None = None
        self._ours, self._stopped = own_sender, False

    @property
    def state(self) -> str:
        """`starting`, `stopped`, or the state of the first stream that is not `running`."""
        states = [follower.state for follower in self._followers] or ["starting"]
        return (
            "stopped" if self._stopped else next((s for s in states if s != "running"), "running")
        )

    @property
    def counts(self) -> Counts:
        """Of the first stream."""
        return self._followers[0].counts if self._followers else Counts()

    def run(self, duration: float | None = None, timeout: float = FIND_SECONDS) -> None:
        """Look for the streams for `timeout` seconds, then run for `duration` or until told."""
        with self._housekeeping(), contextlib.ExitStack() as stack:
            infos = discovery.find(
                self._streams, self._marker_names, timeout, self.stop, self._ours
            )
            if infos is None:
                return
            shifts, count = Shifts(), len(self._streams)
            listeners = [
                MarkerInlet(name, info, self._markers, shifts, self._tap)
                for name, info in zip(self._marker_names, infos[count:], strict=True)
            ]
            self._followers = [
                self._follower(name, info, shifts)
                for name, info in zip(self._streams, infos[:count], strict=True)
            ]
            stack.callback(self._end_engine)
            for follower in self._followers:
                stack.callback(follower.close)
            self._begin_engine()
            stack.enter_context(real_time())
            for listener in listeners:  # first, for a sender that waits for the signal's consumer
                stack.callback(listener.close)
                listener.start()
            for follower in reversed(self._followers):
                follower.start()
            self.running.set()
            self._follow(monotonic() + (duration or float("inf")))

    def _follower(self, name: str, info: Any, shifts: Shifts) -> Follower:
        open_inlet = partial(
            Inlet,
            shifts=shifts,
            corrections=self._corrections.get(name),
            seconds=self._ring_seconds,
        )
        follower = Follower(name, info, open_inlet, self._tap)
        follower.changed = self._begin_engine if name == self._streams[0] else _left_out
        return follower

    def _begin_engine(self) -> None:
        self._end_engine()
        first, *others = [follower.reader for follower in self._followers]
        rate, timeline = first.description.rate, first.clock.timeline
        description = merged([reader.description for reader in (first, *others)])
        self._first, self._engine = first, self._new_engine(description, timeline=timeline)
        self._feed: Callable[[Piece], None] = self._engine.feed
        if others:
            joiners = [Joiner(other.description, other.clock.timeline, rate) for other in others]
            for other, joiner in zip(others, joiners, strict=True):
                other.feed = joiner.take
            self._merger = Merger(rate, timeline, joiners, self._engine.feed)
            self._feed = self._merger.take
        first.feed = self._feed

    def _end_engine(self) -> None:
        engine = self._engine
        if engine is None or engine.finished:
            return
        try:
            self._pass_markers(everything=True)
            if self._merger:
                self._merger.flush(final=True)
        finally:
            whole = self.expected is not None and not self.stop.is_set()
            with self._reporting():
                engine.finish(None if whole else _PATIENCE)
            self.failures += engine.failures

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """A file that takes no more does not end the run."""
        try:
            yield
        except WriteError as error:
            log.error("%s", error)
            self.failures.append(error.brief)

    def _follow(self, deadline: float) -> None:
        clock = liblsl.load().local_clock
        first, *others = self._followers
        wait = _GLANCE if others else _BREATH
        while not self.stop.is_set() and monotonic() < deadline:
            if came := first.pump(wait, patient=not self._ours):
                self._monitor.latencies.append(clock() - first.reader.last_stamp)
            if self._markers:
                self._pass_markers()
            if self._merger and [other for other in others if other.pump(0.0)]:
                self._merger.flush()
            if self.expected is not None and not came:
                silent = monotonic() - first.reader.heard > STALL
                if first.counts.received >= self.expected or silent:
                    return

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
        status = self._monitor.status(self.state, self._engine, self._followers)
        status["markers_dropped"] = self._markers.dropped
        for sink in self._sinks:
            sink.report(status)


def _left_out() -> None:
    log.warning("Its channels count as bad from here on. To use them, start the pipeline again.")
