"""The report on a live run."""

import logging
import statistics
import weakref
from collections import deque
from dataclasses import asdict
from time import monotonic
from typing import Any

from streamer.engine.chain import Node
from streamer.engine.core import Engine
from streamer.engine.lateness import Lateness
from streamer.errors import log
from streamer.lsl import liblsl
from streamer.lsl.chunking import Counts, Reader
from streamer.lsl.signal_stream import Follower

_RATE_TOLERANCE = 0.01
_RATE_SECONDS = 3.0  # of signal, before the measured rate is believed


class Monitor(logging.Handler):
    """Measures a run between one report and the next, and keeps its latest warnings."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.latencies: list[float] = []
        self._warnings: deque[str] = deque(maxlen=5)
        self._busy: dict[Node, float] = {}
        self._since, self._lateness = monotonic(), Lateness()
        self._rate_warned: weakref.WeakSet[Reader] = weakref.WeakSet()

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append(record.getMessage())
        # With no handler at all, logging prints warnings; this one must not switch that off.
        if logging.lastResort and not logging.getLogger().handlers and log.handlers == [self]:
            logging.lastResort.handle(record)

    def status(
        self, state: str, engine: Engine | None, followers: list[Follower]
    ) -> dict[str, Any]:
        """Counts are totals over the streams; rate, jitter and `stamp` are the first stream's."""
        latencies, self.latencies = self.latencies, []
        streams = [self._stream(follower) for follower in followers]
        first = followers[0].reader if followers else None
        flowing = first is not None and first.clock.index > 0
        return {
            "state": state,
            "stamp": first.clock.timeline.ahead(first.newest)
            if first and flowing
            else liblsl.load().local_clock(),
            "start": first.start if first else None,
            **{key: sum(stream[key] for stream in streams) for key in asdict(Counts())},
            "measured_rate": streams[0]["measured_rate"] if streams else 0.0,
            "jitter": streams[0]["jitter"] if streams else 0.0,
            "bad_samples": engine.bad_samples if engine else 0,
            "markers": engine.markers if engine else 0,
            "last_marker": engine.last_marker if engine else "",
            "latency": statistics.median(latencies) if latencies else None,
            "streams": streams,
            "steps": self._steps(engine, first.newest) if engine and first else {},
            "warnings": list(self._warnings),
        }

    def _stream(self, follower: Follower) -> dict[str, Any]:
        reader = follower.reader
        self._check_rate(reader)
        return {
            "name": reader.description.name,
            "state": follower.state,
            **asdict(follower.counts),
            "received": follower.counts.received + reader.cursor.waiting,
            "measured_rate": reader.clock.measured_rate if reader.clock.index else 0.0,
            "jitter": reader.clock.jitter,
        }

    def _steps(self, engine: Engine, newest: float) -> dict[str, Any]:
        if warning := self._lateness.check(engine.nodes, newest):
            log.warning("%s", warning)
        now, before = monotonic(), self._busy
        elapsed, self._since = max(now - self._since, 1e-3), now
        self._busy = {node: node.busy for node in engine.nodes}
        return {
            node.name: {
                "lag": max(0.0, newest - node.reached),
                "load": (busy - before.get(node, 0.0)) / elapsed,
                "delay": node.schema.attrs["delay"],
                "overrun": node.overrun,
                "failure": node.failure,
                "preparing": node.preparing,
            }
            for node, busy in self._busy.items()
        }

    def _check_rate(self, reader: Reader) -> None:
        declared, measured = reader.description.rate, reader.clock.measured_rate
        known = reader.newest * declared > _RATE_SECONDS * measured
        off = abs(reader.clock.fitted_rate / declared - 1) > _RATE_TOLERANCE
        if known and off and reader not in self._rate_warned:
            self._rate_warned.add(reader)
            log.warning(
                "'%s' declares %g Hz but delivers %.4g Hz, so frequencies and durations in the "
                "results are off by that factor. Correct the sender, or give the true rate "
                "with --rate.",
                reader.description.name,
                declared,
                measured,
            )
