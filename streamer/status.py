"""The report on a live run."""

import logging
import statistics
from collections import deque
from dataclasses import asdict
from time import monotonic
from typing import Any

from streamer import lsl
from streamer.chain import Node
from streamer.engine import Engine
from streamer.errors import log
from streamer.reader import Counts, Reader

_RATE_TOLERANCE = 0.01
_RATE_SECONDS = 3.0  # of signal, before the measured rate is believed


class Monitor(logging.Handler):
    """Measures a run between one report and the next, and keeps its latest warnings."""

    def __init__(self, counts: Counts) -> None:
        super().__init__(logging.WARNING)
        self.latencies: list[float] = []
        self._counts = counts
        self._warnings: deque[str] = deque(maxlen=5)
        self._busy: dict[Node, float] = {}
        self._since = monotonic()
        self._rate_warned: Reader | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append(record.getMessage())
        # With no handler at all, logging prints warnings; this one must not switch that off.
        if logging.lastResort and not logging.getLogger().handlers and log.handlers == [self]:
            logging.lastResort.handle(record)

    def status(self, state: str, engine: Engine | None, reader: Reader | None) -> dict[str, Any]:
        latencies, self.latencies = self.latencies, []
        now = lsl.load().local_clock()
        report: dict[str, Any] = {
            "state": state,
            "stamp": now,
            **asdict(self._counts),
            "measured_rate": 0.0,
            "jitter": 0.0,
            "bad_samples": 0,
            "latency": statistics.median(latencies) if latencies else None,
            "steps": {},
        }
        if engine and reader:
            clock = reader.clock
            self._check_rate(engine, reader)
            report["received"] += reader.cursor.waiting
            if clock.index:
                report["stamp"] = clock.timeline.ahead(reader.newest)
                report["measured_rate"] = clock.measured_rate
            report["jitter"] = clock.jitter
            report["bad_samples"] = engine.bad_samples
            report["steps"] = self._steps(engine, reader.newest)
        return report | {"warnings": list(self._warnings)}

    def _steps(self, engine: Engine, newest: float) -> dict[str, Any]:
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
            }
            for node, busy in self._busy.items()
        }

    def _check_rate(self, engine: Engine, reader: Reader) -> None:
        declared, measured = engine.description.rate, reader.clock.measured_rate
        known = reader.newest * declared > _RATE_SECONDS * measured
        off = abs(reader.clock.fitted_rate / declared - 1) > _RATE_TOLERANCE
        if known and off and self._rate_warned is not reader:
            self._rate_warned = reader
            log.warning(
                "'%s' declares %g Hz but delivers %.4g Hz, so frequencies and durations in the "
                "results are off by that factor. Correct the rate in the sender.",
                engine.description.name,
                declared,
                measured,
            )
