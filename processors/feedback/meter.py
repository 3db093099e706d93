"""From samples and upstream results to frames of smoothed measures, each with its artefact."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from processors.feedback.envelope import Envelope, Fitted
from processors.feedback.expression import Term
from processors.feedback.upstream import Upstream
from processors.quality.artefacts import CAUSES, Artefacts, has, with_witnesses
from processors.quality.monitor import Flag, Flags, Monitor
from streamer.chunk import Chunk, Floats, Picks
from streamer.errors import listed, log
from streamer.result import Array, Result
from streamer.step import Context

_LONGEST_GUARD = 1.0  # seconds
_INHIBIT_ORDER = 4  # the least: an inhibit must be selective more than it must be quick


class Frame(NamedTuple):
    """`values` has one for each measure. `cause` names the artefact, and is empty without one."""

    time: float
    values: list[float]
    cause: str


class Meter:
    """Frame j ends at the last sample before (j + 1) / `frame_rate`.

    With `fit_at`, the first measure's bands come from filters that are fitted at that time.

    Attributes
    ----------
    inputs
        The steps whose results it needs.
    lag
        Seconds by which the filters and the smoothing delay the first measure.
    """

    _values: Floats  # (sample, term)
    _causes: Array  # (sample,)

    def __init__(
        self,
        context: Context,
        picks: Picks,
        measures: Sequence[Sequence[Term]],
        *,
        frame_rate: float,
        order: int,
        smoothing: float,
        ignore: Collection[str],
        join_until: float,
        fit_at: float | None = None,
    ) -> None:
        rate = self._rate = context.description.rate
        self._watched = with_witnesses(context.description, picks)
        signal = context.description.pick(self._watched)
        self._monitor, self._artefacts = Monitor(signal), Artefacts(signal)
        self._labels, self._ignore = np.array(signal.labels[: len(picks)]), ignore
        self._wanted = ~signal.marked_bad()[: len(picks)]
        self._wanted |= not self._wanted.any()
        self._used = np.zeros(len(picks), dtype=bool)
        self._join_until, self._told = join_until * rate, False
        self._hop = rate / frame_rate
        self._keep = math.exp(-1 / (frame_rate * smoothing)) if smoothing else 0.0

        terms = [term for measure in measures for term in measure]
        self._sizes = [len(measure) for measure in measures]
        self._bands: dict[int, Envelope | Fitted] = {}
        self._fit_at = fit_at
        self._upstream: dict[int, Upstream] = {}
        rewarded = [term.band for term in measures[0] if term.band and not term.source]
        lags, memories = [], []
        for column, term in enumerate(terms):
            envelope: Envelope | Fitted | None = None
            memory = 0.0
            steepness = order if column < self._sizes[0] else max(order, _INHIBIT_ORDER)
            if term.source:
                schema = context.schema(term.source.step)
                self._upstream[column] = Upstream(term, schema, rate, steepness)
                envelope = self._upstream[column].envelope
                memory = schema.attrs.get("delay", 0.0) + schema.attrs.get("window", 0.0)
            elif term.band and fit_at is not None and column < self._sizes[0]:
                envelope = Fitted(term.band, rate, len(picks), round(fit_at * rate))
                self._bands[column], memory = envelope, envelope.memory / 2
            elif term.band:
                envelope = Envelope(term.band, steepness, rate, len(picks), rewarded)
                self._bands[column] = envelope
            lags.append(envelope.delay if envelope else 0.0)
            memories.append(memory + lags[-1])
        self.inputs = tuple(dict.fromkeys(source.step for source in self._upstream.values()))
        self.lag = max(lags[: self._sizes[0]]) + smoothing
        # An artefact lasts until it has left the filters.
        self._guard = min(_LONGEST_GUARD, max(memories)) * rate
        self._columns = len(terms)
        self._clear()

    def postpone(self, seconds: float) -> None:
        """The baseline begins this much after the first sample."""
        self._join_until += seconds * self._rate
        for envelope in self._bands.values():
            if isinstance(envelope, Fitted) and self._fit_at:
                envelope.fit_at(round((seconds + self._fit_at) * self._rate))

    def process(self, chunk: Chunk) -> list[Frame]:
        if not len(chunk):
            return []
        if not len(self._causes):
            self._start = self._filled = chunk.start
        clean, flags = self._monitor.push(chunk.pick(self._watched))
        used = self._in_use(flags, chunk.start)
        values = np.zeros((len(chunk), self._columns))
        weights = np.where(used.any(axis=1, keepdims=True), used, self._wanted)
        count = len(self._used)
        for column, envelope in self._bands.items():
            if isinstance(envelope, Fitted):
                spoilt = has(flags[:, :count], Flag.MISSING | Flag.JUMP | Flag.RAILED)
                amplitude = envelope(Chunk(clean[:, :count], chunk.start, spoilt))
            else:
                amplitude = envelope(clean[:, :count])
            values[:, column] = (amplitude * weights).sum(axis=1) / weights.sum(axis=1)
        self._values = np.concatenate([self._values, values])
        self._causes = np.concatenate([self._causes, self._judge(flags, weights)])
        # What the steps before this one made of earlier chunks has all been received by now.
        return self._frames(max(chunk.start, self._known()))

    def receive(self, name: str, result: Result) -> list[Frame]:
        for source in self._upstream.values():
            if source.step == name:
                source.add(result)
        return self._frames(self._known())

    def cut(self) -> list[Frame]:
        frames = self._frames(self._start + len(self._causes))
        self._monitor.cut()
        self._artefacts.cut()
        for envelope in self._bands.values():
            envelope.reset()
        for source in self._upstream.values():
            source.cut()
        self._clear()
        return frames

    def _clear(self) -> None:
        # The samples from `_start` on wait for their frame; upstream columns reach `_filled`.
        self._start = self._filled = 0
        self._values, self._causes = np.empty((0, self._columns)), np.empty(0, np.int8)
        self._sums, self._weight = [0.0] * self._columns, 0.0
        self._cause, self._spoilt_until = "", -math.inf

    def _known(self) -> int:
        stop = self._start + len(self._causes)
        return min([stop, *(source.known for source in self._upstream.values())])

    def _in_use(self, flags: Flags, start: int) -> Array:
        """(sample, own channel). One that is dead all through the baseline stays out."""
        if self._told:
            return self._used[None]
        dead = has(flags[:, : len(self._used)], Flag.FLAT | Flag.RAILED | Flag.MISSING)
        used = np.logical_or.accumulate(~dead & self._wanted) | self._used
        closed = (np.arange(start, start + len(flags)) >= self._join_until) & used.any(axis=1)
        if closed.any():
            used[closed] = used[closed.argmax()]
            self._told = True
            if not used[-1].all():
                log.warning(
                    "Feedback leaves out %s: marked as bad, or without a signal from the start.",
                    listed(self._labels[~used[-1]]),
                )
        self._used = used[-1]
        return used

    def _judge(self, flags: Flags, used: Array) -> Array:
        """(sample,): an index into `CAUSES`."""
        own = np.zeros(flags.shape, dtype=bool)
        own[:, : used.shape[1]] = used
        return self._artefacts.causes(flags, own, self._ignore)

    def _frames(self, stop: int) -> list[Frame]:
        """The frames that end before `stop`."""
        if stop > self._filled:
            for column, source in self._upstream.items():
                rows = slice(self._filled - self._start, stop - self._start)
                self._values[rows, column] = source.take(self._filled, stop)
            self._filled = stop
        frames: list[Frame] = []
        while True:
            number = math.floor((self._start + 1e-6) / self._hop) + 1
            end = math.ceil(number * self._hop - 1e-6)
            if end > stop:
                return frames
            count, self._start = end - self._start, end
            frames.append(self._frame(end - 1, self._values[:count], self._causes[:count]))
            self._values, self._causes = self._values[count:], self._causes[count:]

    def _frame(self, last: int, rows: Floats, causes: Array) -> Frame:
        means, cause = (rows.sum(axis=0) / len(rows)).tolist(), CAUSES[causes.max()]
        if cause:
            self._cause, self._spoilt_until = cause, last + self._guard
        elif last <= self._spoilt_until:
            cause = self._cause
        elif self._cause:  # the smoothing starts afresh, or it would pay for the artefact now
            self._cause, self._sums, self._weight = "", [0.0] * len(means), 0.0
        if not math.isfinite(sum(means)):
            self._sums, self._weight = [0.0] * len(means), 0.0
            smooth = iter(means)
        else:
            self._sums = [
                self._keep * old + new for old, new in zip(self._sums, means, strict=True)
            ]
            self._weight = self._keep * self._weight + 1
            smooth = (total / self._weight for total in self._sums)
        values = [
            next(smooth) if size == 1 else next(smooth) / (next(smooth) or math.nan)
            for size in self._sizes
        ]
        if not cause and not math.isfinite(sum(values)):
            cause = "missing"
        return Frame(last / self._rate, values, cause)
