"""The ring buffer between the inlet and its readers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.chunk import Floats
from streamer.kernels import scaled_rows


class Ring:
    """Samples and their stamps, as they came. One writer, which never waits for a reader.

    The writer fills the rows of `space()` in place, and then adds their number to `written`.
    Readers can count on the newest `capacity` samples; `block` more rows are kept free for the
    write in progress.
    """

    def __init__(self, capacity: int, block: int, channels: int, dtype: DTypeLike) -> None:
        self.capacity = capacity
        self.size = capacity + block
        self.written = 0
        self._block = block
        # Touched now, so that memory does not creep up and no write waits for a page.
        self.data = np.full((self.size, channels), 0, dtype)
        self.stamps = np.full(self.size, 0.0)

    def space(self) -> tuple[int, int]:
        """The row for the next sample, and how many may be written from there: 1 to `block`."""
        at = self.written % self.size
        return at, min(self._block, self.size - at)

    def extend(self, rows: NDArray[Any], stamps: Floats) -> None:
        """Write samples that lie elsewhere."""
        while len(stamps):
            at, room = self.space()
            count = min(room, len(stamps))
            self.data[at : at + count], self.stamps[at : at + count] = rows[:count], stamps[:count]
            rows, stamps, self.written = rows[count:], stamps[count:], self.written + count


class Read(NamedTuple):
    skipped: int  # samples that were overwritten before they could be read
    data: NDArray[Any]
    stamps: Floats


class Cursor:
    """One reader's place in a ring. By default it starts with the next sample that is written."""

    def __init__(self, ring: Ring, scales: Floats, position: int | None = None) -> None:
        self._ring, self._scales = ring, scales
        self.position = ring.written if position is None else position

    @property
    def waiting(self) -> int:
        return self._ring.written - self.position

    def copy(self, most: int) -> Read:
        """As `read`, with the samples as they came."""
        ring = self._ring
        return self._take(
            most, lambda at, n: (ring.data[at : at + n].copy(), ring.stamps[at : at + n].copy())
        )

    def read(self, most: int) -> Read:
        """Copies of the oldest unread samples, each channel times its scale."""
        ring, scales = self._ring, self._scales
        return self._take(most, lambda at, n: scaled_rows(ring.data, ring.stamps, at, n, scales))

    def _take(self, most: int, rows: Callable[[int, int], tuple[Any, Floats]]) -> Read:
        ring, origin = self._ring, self.position
        while True:
            written, start = ring.written, origin
            if written - start > ring.capacity:
                # Starting at the very oldest would be overrun again at once.
                start = written - max(1, ring.capacity // 2)
            at = start % ring.size
            count = min(most, written - start, ring.size - at)
            data, stamps = rows(at, count)
            if ring.written - start <= ring.capacity:  # the writer did not reach them meanwhile
                self.position = start + count
                return Read(start - origin, data, stamps)
