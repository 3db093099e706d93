"""The latest rows of a variable, by time."""

import numpy as np

from streamer.chunk import Floats, Mask
from streamer.result import Array

HISTORY = 32.0  # seconds: the longest span that the window shows, and a little more
_MOST_BYTES = 128 << 20


class Rolling:
    """Keeps the last `seconds` of rows, or as many of them as fit in `most_bytes`.

    Rows take the shape and type of the first ones. If time steps back, the rows that it passes are
    dropped. `time`, `values` and `between` give views, which hold until the next `add`.
    """

    def __init__(self, seconds: float = HISTORY, most_bytes: int = _MOST_BYTES) -> None:
        self._seconds, self._most_bytes = seconds, most_bytes
        self._time: Floats = np.empty(0)
        self._values: Array = np.empty(0)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def time(self) -> Floats:
        """(row,), rising."""
        return self._time[: self._count]

    @property
    def values(self) -> Array:
        """(row, ...)."""
        return self._values[: self._count]

    def add(self, time: Floats, values: Array) -> None:
        if not len(time):
            return
        if self._count and time[0] < self._time[self._count - 1]:
            self.drop_from(time[0])
        if self._count + len(time) > len(self._time):
            most = max(2, self._most_bytes // (values[:1].nbytes + 8))
            time, values = time[-most:], values[-most:]
            self._make_room(time, values, most)
        rows = slice(self._count, self._count + len(time))
        self._time[rows], self._values[rows] = time, values
        self._count = rows.stop

    def drop_from(self, time: float) -> None:
        """Forget the rows at this time and after it."""
        self._count = int(self.time.searchsorted(time))

    def between(self, start: float, stop: float) -> tuple[Floats, Array]:
        """The times and the rows from `start` to `stop`, both included."""
        rows = slice(self.time.searchsorted(start), self.time.searchsorted(stop, "right"))
        return self._time[rows], self._values[rows]

    def nearest(self, times: Floats, within: float) -> tuple[Array, Mask]:
        """For each time the index of the nearest row, and whether that is `within` seconds of it.

        This puts rows on the even grid of an image, and leaves gaps open. There must be a row.
        """
        own = self.time
        after = own.searchsorted(times).clip(max=len(own) - 1)
        before = (after - 1).clip(min=0)
        rows = np.where(times - own[before] < own[after] - times, before, after)
        return rows, np.abs(own[rows] - times) <= within

    def _make_room(self, time: Floats, values: Array, most: int) -> None:
        """Drop old rows and leave a fifth free, so that rows are seldom moved."""
        recent = self._count - int(self.time.searchsorted(time[-1] - self._seconds))
        kept = max(0, min(recent, most * 4 // 5 - len(time)))
        old = slice(self._count - kept, self._count)
        old_time, old_values = self._time[old], self._values[old]
        if (kept + len(time)) * 9 // 8 >= len(self._time) < most:
            size = min(most, (kept + len(time)) * 5 // 4 + 8)
            self._time = np.empty(size)
            self._values = np.empty((size, *values.shape[1:]), values.dtype)
        if kept:
            self._time[:kept], self._values[:kept] = old_time, old_values
        self._count = kept
