"""The signal as a screen can show it: two points for each column of pixels, without offsets."""

import numpy as np

from sinks.viewer.rolling import Rolling
from streamer.chunk import Floats
from streamer.result import Array


class Envelope:
    """The least and the greatest sample in each `step` seconds, so that no spike is thinned away.

    Columns are fixed in the signal's time. So traces do not shimmer as they scroll, and only the
    newest column is ever computed twice.
    """

    def __init__(self, signal: Rolling, span: float, step: float) -> None:
        self.span, self.step = span, step
        self._signal = signal
        self._columns = Rolling(span + 2 * step)

    def until(self, now: float) -> tuple[Floats, Array]:
        """Times (column,), and extremes (column, 2, channel) in the order that the trace runs.

        A column with a bad sample is NaN.
        """
        start = now - self.span
        if len(self._columns) and self._columns.time[-1] > now:
            self._columns.drop_from(-np.inf)
        done = self._columns.time[-1] if len(self._columns) else start
        time, data = self._signal.between(max(start, done), now)
        if len(time):
            firsts = np.flatnonzero(np.diff(time // self.step, prepend=-np.inf))
            low, high = np.minimum.reduceat(data, firsts), np.maximum.reduceat(data, firsts)
            rising = data[firsts] <= data[np.append(firsts[1:], len(time)) - 1]
            ends = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=1)
            self._columns.drop_from(time[0])
            self._columns.add(time[firsts], ends)
        return self._columns.between(start, now)


def level(time: Floats, traces: Array) -> Array:
    """`traces` (channel, point) less a line through the medians of their two halves.

    That takes out an electrode's offset and drift, bends no wave, and has no memory of an artefact.
    """
    half = len(time) // 2
    early, late = quantile(traces[:, :half], 0.5), quantile(traces[:, half:], 0.5)
    early, late = np.where(np.isnan(early), late, early), np.where(np.isnan(late), early, late)
    start, stop = time[half // 2], time[half + half // 2]
    along = ((time - start) / (stop - start or 1.0)).astype(traces.dtype)
    return traces - (early[:, None] + (late - early)[:, None] * along)


def quantile(rows: Array, share: float) -> Array:
    """Of each row, ignoring NaN; NaN if there is nothing else. Far faster than `nanquantile`."""
    counts = rows.shape[1] - np.isnan(rows).sum(axis=1)
    places = (share * (counts - 1).clip(min=0)).astype(np.intp)
    return np.sort(rows, axis=1)[np.arange(len(rows)), places]
