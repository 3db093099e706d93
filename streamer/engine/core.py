"""The engine: the same steps on a file and on a live stream."""

import contextlib
import dataclasses
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamer.channels import size_warnings
from streamer.channels.description import Description
from streamer.chunk import Chunk, Gap, Piece, Source
from streamer.clock.timeline import Timeline
from streamer.engine.chain import INPUT, Chain, Node, Tick, Ticker, signal_result, summary_of
from streamer.engine.crew import Crew
from streamer.engine.lane import Lane
from streamer.engine.plan import names_of, output_of, set_up, share_out
from streamer.errors import log
from streamer.result import GAPS, MARKERS, Result, signal_schema
from streamer.sink import SIGNAL, Sink, Summaries
from streamer.step import AnyStep, Paced, SignalStep

if TYPE_CHECKING:
    import xarray as xr

BACKLOG = 120.0  # seconds that a heavy lane may fall behind
_AHEAD = 8.0  # the same on a file, after which the reading waits


class Engine:
    """Sets steps up, feeds them pieces of a stream, and hands what they make to sinks.

    Without a `timeline` this is a file: all steps run in the caller's thread, and times are seconds
    from the first sample. With one, heavy steps get lanes, and times are on the LSL clock. Live, or
    with `isolate`, a step that raises is stopped while the others go on. With `parallel`, heavy
    steps get lanes on a file too. `finish` or `abandon` it.
    """

    def __init__(
        self,
        steps: Sequence[AnyStep],
        description: Description,
        sinks: Sequence[Sink],
        *,
        about: Mapping[str, Any] | None = None,
        recording: Callable[[], Source] | None = None,
        timeline: Timeline | None = None,
        backlog: float = BACKLOG,
        isolate: bool = False,
        marker_delay: float = 0.0,
        parallel: bool = False,
    ) -> None:
        self.description, self._timeline, self._marker_delay = description, timeline, marker_delay
        live = timeline is not None
        self._crew = Crew(steps if live or parallel else ())
        try:
            self.nodes = set_up(steps, description, recording, live, marker_delay)
            about = about_run(steps, description, about, live, marker_delay)
            self._open(sinks, about, isolate, parallel, backlog)
        except BaseException:
            self._crew.close()
            raise

    def _open(
        self,
        sinks: Sequence[Sink],
        about: Mapping[str, Any],
        isolate: bool,
        parallel: bool,
        backlog: float,
    ) -> None:
        description, timeline = self.description, self._timeline
        self.finished = self._ending = False
        self._raised: list[Exception] = []
        self._sinks = sinks
        self._ticker = Ticker(description, self._marker_delay)
        self._opening: list[Chunk] | None = []
        self.markers, self.last_marker = 0, ""

        self._marking = {node.name for node in self.nodes if "marker" in node.schema.variables}
        self._made: deque[tuple[float, str]] = deque(maxlen=64)
        signal_steps = [node for node in self.nodes if isinstance(node.step, SignalStep)]
        fast, heavy = share_out(self.nodes)
        if not timeline and (not parallel or self._marking):  # lanes would shuffle the markers
            fast, heavy = self.nodes, []
        self._isolate = isolate or timeline is not None
        fail = self._fail if self._isolate else None
        self._fast = Chain(fast, self._emit, fail)
        shown = next((node for node in reversed(signal_steps) if node in fast), None)
        self._shown = (shown.name, shown.rate) if shown else (INPUT, description.rate)

        outputs = {node.name: own for node in self.nodes if (own := output_of(node))}
        signal = shown.schema if shown else signal_schema(description)
        outputs |= {"markers": MARKERS, "gaps": GAPS, SIGNAL: signal}
        for sink in sinks:
            sink.begin(outputs, about)
        self._watchers = [watch for sink in sinks if (watch := sink.watch(description))]
        overrun, backlog = (self._overrun, backlog) if timeline else (None, _AHEAD)

        def new_lane(nodes: list[Node], then: Lane | None) -> Lane:
            chain = Chain(nodes, self._emit, self._fail)
            return Lane(chain, description.rate, backlog, overrun, then)

        self._crew.open(heavy, new_lane)

    @property
    def failures(self) -> list[str]:
        return [
            f"Step '{node.name}' failed ({node.failure})." for node in self.nodes if node.failure
        ]

    @property
    def bad_samples(self) -> int:
        return self._ticker.mender.mended

    def begin_at(self, time: float, waiting: int = 0) -> bool:
        """Before the first piece: the run was ready `time` seconds after its first sample.

        The `waiting` samples that came until then overrun no lane. Tells whether a step is `Paced`.
        """
        self._crew.excuse(waiting)
        paced = [node.step for node in self.nodes if isinstance(node.step, Paced)]
        for step in paced:
            step.begin_at(time)
        return bool(paced)

    def interrupt(self) -> None:
        """Stop every step, and mark its results as incomplete."""
        for node in self.nodes:
            if not node.failure:
                node.failure = "it was interrupted before it had caught up"
                for sink in self._sinks:
                    sink.fail(node.name, node.failure)

    def feed(self, piece: Piece) -> None:
        """Take samples, a gap or markers."""
        for tick in self._ticker.ticks(piece):
            if self._opening is not None and tick.samples:
                self._check_unit(self._opening, tick.signals[INPUT])
            self._run(tick)

    def finish(self, patience: float | None = None) -> None:
        """Give the pending results and summaries. Lanes get `patience` seconds to catch up."""
        summaries: dict[str, xr.Dataset] = {}
        try:
            self._run(self._ticker.last())
            self._ending = True
            busy = self._crew.catch_up(patience)
            if self._raised:
                raise self._raised[0]
            for node in self.nodes:
                if node in busy:
                    log.warning(
                        "Step '%s' was still at work, and its last result is lost.", node.name
                    )
                elif not node.failure:
                    summaries |= self._summaries(node)
        except KeyboardInterrupt:
            self.interrupt()
            raise
        finally:
            sinks = self._sinks
            self.abandon()
            with contextlib.ExitStack() as stack:  # one that fails must not keep the others open
                for sink in reversed(sinks):
                    stack.callback(sink.end, summaries)

    def abandon(self) -> None:
        """End the lanes and their processes, and tell the sinks nothing more."""
        self._sinks, self.finished = (), True
        self._crew.close()

    def _summaries(self, node: Node) -> Summaries:
        try:
            own = node.worker.finish(node) if node.worker else summary_of(node.step)
            return {f"{node.name}/{key}": summary for key, summary in own.items()}
        except Exception as error:
            if not self._isolate:
                raise
            self._fail(node, error)
            return {}

    def _run(self, tick: Tick) -> None:
        if tick.results:
            self._announce(tick)
        self._fast.run(tick)
        self._crew.offer(tick)
        if self._raised:
            raise self._raised[0]
        for watch in self._watchers if tick.samples else ():
            watch(tick.signals[INPUT])
        for sink in self._sinks:
            if sink.wants_signal() and (chunk := tick.signals.get(self._shown[0])):
                self._emit(SIGNAL, signal_result(chunk, self._shown[1]), tick.newest, (sink,))

    def _check_unit(self, opening: list[Chunk], chunk: Chunk) -> None:
        opening.append(chunk)
        if chunk.stop - opening[0].start >= size_warnings.SECONDS * self.description.rate:
            rows, self._opening = [row for part in opening for row in part.data], None
            data = np.array(rows[:: 1 + len(rows) // 200])
            for doubt in size_warnings.doubts(self.description, data):
                log.warning("%s", doubt)

    def _announce(self, tick: Tick) -> None:
        """Markers and gaps are outputs as they come."""
        for name, results in tick.results.items():
            for result in results:
                if name == "markers" and self._made:
                    result = self._without_own(result)
                if len(result.time):
                    self._emit(name, result, tick.newest)

    def _without_own(self, markers: Result) -> Result:
        """A session's recording holds the markers that its steps make again."""
        made, near = list(self._made), 1.5 / self.description.rate
        new = [
            not any(label == own and abs(time - at) < near for at, own in made)
            for time, label in zip(
                markers.time - self._marker_delay, markers.values["label"], strict=True
            )
        ]
        return Result(markers.time[new], {key: v[new] for key, v in markers.values.items()})

    def _emit(
        self, name: str, result: Result, newest: float, sinks: Sequence[Sink] | None = None
    ) -> None:
        seconds = result.time
        if self._timeline is not None:
            time, newest = self._timeline.to_clock(result.time, newest)
            result = Result(time, result.values)
        for sink in sinks or self._sinks:
            sink.write(name, result, newest)
        if name == "markers":
            self._count(result)
        if name in self._marking and len(result.time):
            marked = result.values["marker"] != ""
            if marked.any():
                markers = Result(result.time[marked], {"label": result.values["marker"][marked]})
                self._made.extend(zip(seconds[marked], markers.values["label"], strict=True))
                for sink in self._sinks:
                    sink.write("markers", markers, newest)
                    sink.mark(markers)
                self._count(markers)

    def _count(self, markers: Result) -> None:
        self.markers += len(markers.time)
        self.last_marker = str(markers.values["label"][-1])[:200]

    def _overrun(self, gap: Gap) -> None:
        why = "the run ended before it caught up" if self._ending else "it cannot keep up"
        log.warning("%d samples were skipped in an %s: %s.", gap.lost, gap.cause, why)
        self._announce(self._ticker.ticks(gap)[0])

    def _fail(self, node: Node, error: Exception) -> None:
        node.failure = f"{type(error).__name__}: {error}"
        if self.finished:
            return
        if not self._isolate:  # in a lane, for the caller's thread to raise
            self._raised.append(error)
            return
        log.error("Step '%s' failed and is stopped; the others go on. %s", node.name, node.failure)
        log.debug("Where it failed:", exc_info=error)
        stopped = {node.name}
        for other in self.nodes:
            if not other.failure and stopped.intersection(other.needs):
                other.failure = f"it needs '{node.name}', which failed"
                stopped.add(other.name)
        for other in self.nodes:
            for sink in self._sinks if other.name in stopped else ():
                sink.fail(other.name, other.failure)


def about_run(
    steps: Sequence[AnyStep],
    description: Description,
    about: Mapping[str, Any] | None,
    live: bool,
    marker_delay: float,
) -> dict[str, Any]:
    """What sinks are told of a run. It needs no step to be set up."""
    return {
        **(about or {}),
        "source": description.name,
        "rate": description.rate,
        "clock": "lsl" if live else "seconds from the first sample",
        **({"marker_delay": marker_delay} if marker_delay else {}),
        "pipeline": [_settings(*named) for named in zip(steps, names_of(steps), strict=True)],
    }


def _settings(step: AnyStep, name: str) -> dict[str, Any]:
    """The step as a pipeline file would give it, with every default filled in."""
    values = {f.name: getattr(step, f.name) for f in dataclasses.fields(step) if f.init}
    fields = msgspec.to_builtins(values, enc_hook=str)
    return {"use": step.use or name} | {k: v for k, v in fields.items() if v not in (None, "")}
