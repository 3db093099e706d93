"""Running steps in order on one piece of the stream."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from time import perf_counter
from typing import Protocol

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk, Gap, Marker, Mask, Piece, Source, join
from streamer.engine.bad_samples import Mender
from streamer.engine.marker_delay import Postponed
from streamer.kernels import sample_times
from streamer.result import Result, Schema
from streamer.sink import Summaries
from streamer.step import LONGEST_CHUNK, AnyStep, Compiled, SignalStep, Step

INPUT = ""  # the name of the signal before any step


class Elsewhere(Protocol):
    """A process that holds a step."""

    def prepare(self, node: "Node") -> bool: ...

    def run(self, node: "Node", tick: "Tick") -> list[Result]: ...

    def finish(self, node: "Node") -> Summaries: ...


@dataclass(eq=False)
class Node:
    """A step in its place, with what the engine measures of it."""

    name: str
    step: AnyStep
    source: str  # the signal step that feeds it
    schema: Schema
    rate: float  # of the signal after it
    busy: float = 0.0  # seconds spent in the step
    reached: float = 0.0  # stream time of the newest sample that it has taken
    overrun: int = 0  # samples that it missed because its lane was too late
    failure: str = ""
    worker: "Elsewhere | None" = None
    preparing: bool = False  # its lane has yet to start it

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.source, *self.step.inputs)


@dataclass(slots=True)
class Tick:
    """One piece of the stream, gathering what each step makes of it."""

    newest: float  # stream time of the newest input sample
    samples: int = 0
    signals: dict[str, Chunk] = field(default_factory=dict)
    results: dict[str, list[Result]] = field(default_factory=dict)
    cut: bool = False  # the signal breaks off after this tick


class Ticker:
    """Makes ticks that keep the contract's promises, from pieces of any kind and size."""

    def __init__(self, description: Description, marker_delay: float = 0.0) -> None:
        self.mender = Mender(len(description))
        self._rate = description.rate
        self._longest = max(1, math.floor(LONGEST_CHUNK * description.rate))
        self._newest = 0.0
        self._postponed = Postponed(marker_delay, self._rate) if marker_delay else None

    def ticks(self, piece: Piece) -> list[Tick]:
        if isinstance(piece, Chunk):
            count = len(piece.data)
            if count > self._longest:
                parts = (
                    piece.rows(at, at + self._longest) for at in range(0, count, self._longest)
                )
                return [tick for part in parts for tick in self.ticks(part)]
            if self._postponed and self._postponed.held:
                return [self._samples(piece), *self._due(self._postponed)]
            return [self._samples(piece)]
        if isinstance(piece, Gap):
            row = {
                "duration": np.array([piece.lost / self._rate]),
                "lost": np.array([piece.lost]),
                "cause": np.array([piece.cause]),
            }
            gap = Result(np.array([piece.start / self._rate]), row)
            return [Tick(self._newest, results={"gaps": [gap]}, cut=True)]
        if self._postponed:
            self._postponed.add(piece)
            return self._due(self._postponed)
        return [self._markers(piece)]

    def last(self) -> Tick:
        held = self._postponed.held if self._postponed else []
        return Tick(self._newest, results=self._markers(held).results if held else {}, cut=True)

    def _due(self, postponed: Postponed) -> list[Tick]:
        return [self._markers(due)] if (due := postponed.due(self._newest)) else []

    def _markers(self, markers: list[Marker]) -> Tick:
        labels = np.array([marker.label for marker in markers], dtype=str)
        result = Result(np.array([marker.time for marker in markers]), {"label": labels})
        return Tick(self._newest, results={"markers": [result]})

    def _samples(self, chunk: Chunk) -> Tick:
        count = len(chunk.data)
        if count:
            chunk = self.mender(chunk)
            self._newest = (chunk.start + count - 1) / self._rate
        return Tick(self._newest, count, {INPUT: chunk}, {})


def ticks(source: Source, description: Description, marker_delay: float = 0.0) -> Iterator[Tick]:
    """Every tick of a source, to the final cut."""
    ticker = Ticker(description, marker_delay)
    for piece in source:
        yield from ticker.ticks(piece)
    yield ticker.last()


def signal_result(chunk: Chunk, rate: float) -> Result:
    bad = _nothing_bad(chunk.data.shape) if chunk.bad is None else chunk.bad
    return Result(sample_times(chunk.start, len(bad), rate), {"data": chunk.data, "bad": bad})


@lru_cache(maxsize=32)
def _nothing_bad(shape: tuple[int, int]) -> Mask:
    return np.zeros(shape, dtype=bool)


class Chain:
    """Nodes that run one after another in one thread.

    Each output goes to `emit` as soon as it is made. A step that raises goes to `fail`, if given,
    and is left out from then on.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        emit: Callable[[str, Result, float], None] | None = None,
        fail: Callable[[Node, Exception], None] | None = None,
    ) -> None:
        self.nodes = nodes
        self._emit = emit
        self._fail = fail

    def prepare(self) -> None:
        """Have each step in its process, and compiled."""
        for node in self.nodes:
            try:
                if not (node.worker and node.worker.prepare(node)):
                    node.worker = None
                    compile_step(node.step)
            except Exception as error:
                if self._fail is None:
                    raise
                self._fail(node, error)
            node.preparing = False

    def run(self, tick: Tick) -> None:
        for node in self.nodes:
            if node.failure:
                continue
            began = perf_counter()
            try:
                outputs = node.worker.run(node, tick) if node.worker else run_step(node, tick)
                node.busy += perf_counter() - began
                node.reached = tick.newest
                if self._emit is not None:
                    # Inside the `try`, as a result that breaks its schema is a fault too.
                    for result in outputs:
                        self._emit(node.name, result, tick.newest)
            except Exception as error:
                if self._fail is None:
                    raise
                self._fail(node, error)


def compile_step(step: AnyStep) -> None:
    if isinstance(step, Compiled):
        step.compile()


def summary_of(step: AnyStep) -> Summaries:
    return dict(step.summary()) if isinstance(step, Step) else {}


def run_step(node: Node, tick: Tick) -> list[Result]:
    """Its outputs. What later steps may need is added to the `tick`."""
    if isinstance(node.step, SignalStep):
        return _run_signal(node, node.step, tick)
    return _run_analysis(node, node.step, tick)


def _run_signal(node: Node, step: SignalStep, tick: Tick) -> list[Result]:
    for name in step.inputs:
        for result in tick.results.get(name, ()):
            step.receive(name, result)
    chunk = tick.signals.get(node.source)
    if chunk is not None:
        chunk = step.process(chunk)
    if tick.cut and (held := step.cut()):
        chunk = join([chunk, held]) if chunk else held
    told = [Result(np.empty(0), dict(news))] if step.reports and (news := step.news()) else []
    if chunk is None:
        return told
    tick.signals[node.name] = chunk
    return [signal_result(chunk, node.rate), *told] if step.publish and len(chunk.data) else told


def _run_analysis(node: Node, step: Step, tick: Tick) -> list[Result]:
    chunk = tick.signals.get(node.source)
    made = [] if chunk is None else [step.process(chunk)]
    for name in step.inputs:
        made += [step.receive(name, result) for result in tick.results.get(name, ())]
    if tick.cut:
        made.append(step.cut())
    results = tick.results[node.name] = [result for result in made if result is not None]
    return results
