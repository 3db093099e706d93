"""A run of consecutive samples, and the break between two runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Picks = NDArray[np.intp]


@dataclass(slots=True)
class Chunk:
    """Consecutive samples. Several steps share one chunk, so never write into it.

    Attributes
    ----------
    data
        (sample, channel), in SI units, and always finite.
    start
        Index of the first sample. Lost samples count too, so `start / rate` is seconds from the
        stream's first sample.
    bad
        (sample, channel): True where `data` stands in for a value that was NaN or infinite, or was
        computed from such a stand-in. None when there is no such sample.
    """

    data: Floats
    start: int
    bad: Mask | None = None

    def __len__(self) -> int:
        return len(self.data)

    @property
    def stop(self) -> int:
        """Index of the sample after the last."""
        return self.start + len(self.data)

    def mask(self) -> Mask:
        """`bad` as an array, also when nothing is bad."""
        return np.zeros(self.data.shape, dtype=bool) if self.bad is None else self.bad

    def pick(self, picks: Picks) -> "Chunk":
        """These columns alone."""
        bad = None if self.bad is None else self.bad.take(picks, axis=1)
        return Chunk(self.data.take(picks, axis=1), self.start, bad)

    def rows(self, first: int, last: int) -> "Chunk":
        """A view of rows `first` up to `last`, counted from the start of this chunk."""
        bad = None if self.bad is None else self.bad[first:last]
        return Chunk(self.data[first:last], self.start + first, bad)


def join(chunks: Sequence[Chunk]) -> Chunk:
    """One chunk from consecutive ones."""
    if len(chunks) == 1:
        return chunks[0]
    clean = all(chunk.bad is None for chunk in chunks)
    bad = None if clean else np.concatenate([chunk.mask() for chunk in chunks])
    return Chunk(np.concatenate([chunk.data for chunk in chunks]), chunks[0].start, bad)


class Gap(NamedTuple):
    """A break in the signal: `lost` samples are missing from index `start` on."""

    start: int
    lost: int
    cause: str


class Marker(NamedTuple):
    """An event, `time` seconds after the stream's first sample."""

    time: float
    label: str


Piece = Chunk | Gap | list[Marker]
Source = Iterable[Piece]
