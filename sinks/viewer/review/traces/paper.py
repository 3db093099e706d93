"""A page's traces, from no more of the recording than the page needs."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sinks.viewer.review.traces.filters import Filters
from sinks.viewer.review.traces.montages import Montage
from sinks.viewer.traces.envelope import quantile
from streamer.channels.description import Description
from streamer.chunk import Floats, Gap, Marker

_LARGEST = 1e18  # what is larger is no measurement


class Source(Protocol):
    """A recording that is read in pieces."""

    description: Description
    length: int

    @property
    def markers(self) -> Sequence[Marker]: ...

    @property
    def gaps(self) -> Sequence[Gap]: ...

    def stretches(self) -> list[tuple[int, int]]:
        """The first sample of each unbroken run, and the one after its last."""

    def read(self, start: int, stop: int) -> Floats:
        """(sample, channel) in SI units."""


class Paper:
    def __init__(self, source: Source) -> None:
        self.source, self.rate = source, source.description.rate
        self.duration = source.length / self.rate
        self._runs = np.reshape(source.stretches(), (-1, 2))

    def traces(
        self, start: float, span: float, montage: Montage, filters: Filters
    ) -> tuple[Floats, Floats]:
        """Times (sample,), and values (trace, sample) around zero; NaN where there are none."""
        first, last = math.floor(start * self.rate), math.ceil((start + span) * self.rate) + 1
        values = np.full((len(montage.traces), last - first), np.nan)
        margin = math.ceil(filters.reach * self.rate)
        for low, high in self._runs[
            (self._runs[:, 0] < last) & (self._runs[:, 1] > first)
        ].tolist():
            begin, end = max(low, first - margin), min(high, last + margin)
            data = self.source.read(begin, end)
            data = np.where(np.abs(data) < _LARGEST, data, np.nan)
            run = filters.apply(montage.derive(data), self.rate)
            low, high = max(low, first), min(high, last)
            values[:, low - first : high - first] = run[:, low - begin : high - begin]
        if not filters.highpass:
            values -= quantile(values, 0.5)[:, None]
        return np.arange(first, last) / self.rate, values
