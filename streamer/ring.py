"""The ring buffer between the inlet and its readers."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.chunk import Floats


class Ring:
    """Samples and their stamps, as they came. One writer, which never waits for a reader.

    The writer fills `space()` in place and then calls `commit`. Readers can count on the newest
    `capacity` samples; `block` more rows are kept free for the write in progress.
    """

    def __init__(self, capacity: int, block: int, channels: int, dtype: DTypeLike) -> None:
        self.capacity = capacity
        self.written = 0
        self._block = block
        self._size = capacity + block
        # Touched now, so that memory does not creep up and no write waits for a page.
        self.data = np.full((self._size, channels), 0, dtype)
        self.stamps = np.full(self._size, 0.0)
        self._bells: list[threading.Lock] = []

    def space(self) -> tuple[NDArray[Any], Floats]:
        """Rows for the next samples and their stamps: at least one, and at most `block`."""
        at = self.written % self._size
        return self.data[at : at + self._block], self.stamps[at : at + self._block]

    def commit(self, count: int) -> None:
        self.written += count
        for bell in self._bells:
            if bell.locked():
                bell.release()

    def cursor(self) -> "Cursor":
        """A reader that starts with the next sample written."""
        cursor = Cursor(self)
        self._bells = [*self._bells, cursor.bell]
        return cursor


class Read(NamedTuple):
    skipped: int  # samples that were overwritten before they could be read
    data: NDArray[Any]
    stamps: Floats


class Cursor:
    """One reader's place in a ring."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.position = ring.written
        # A bare lock wakes a thread in a fraction of the time that an Event takes.
        self.bell = threading.Lock()

    @property
    def waiting(self) -> int:
        return self._ring.written - self.position

    def wait(self, timeout: float) -> bool:
        """Whether there is something to read, after `timeout` seconds at most."""
        while self._ring.written == self.position:
            if not self.bell.acquire(timeout=timeout):
                return False
        return True

    def read(self, most: int) -> Read:
        """Copies of the oldest unread samples."""
        ring, origin = self._ring, self.position
        while True:
            written = ring.written
            start = self.position
            if written - start > ring.capacity:
                # Starting at the very oldest would be overrun again at once.
                start = written - ring.capacity // 2
            at = start % len(ring.stamps)
            rows = slice(at, at + min(most, written - start))
            data, stamps = ring.data[rows].copy(), ring.stamps[rows].copy()
            if ring.written - start <= ring.capacity:  # the writer did not reach them meanwhile
                self.position = start + len(stamps)
                return Read(start - origin, data, stamps)
