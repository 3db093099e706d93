"""A part in its place in the whole signal, and an account of what it changed."""

import numpy as np

from processors.clean.part import Part
from streamer.chunk import Chunk, Floats, join


class Stage:
    """The other channels wait for those that the part holds back."""

    def __init__(self, part: Part, channels: int) -> None:
        self.part, self._channels = part, channels
        self._waiting: Chunk | None = None
        self._offsets: Floats | None = None
        self._sums, self._count = np.zeros((5, len(part.picks))), 0

    def __call__(self, chunk: Chunk) -> Chunk:
        if not len(chunk):
            return chunk
        self._waiting = join([self._waiting, chunk]) if self._waiting else chunk
        return self._merged(self.part(chunk.pick(self.part.picks)))

    def cut(self) -> Chunk | None:
        held = self.part.cut()
        return self._merged(held) if held else None

    def shares(self) -> tuple[Floats, Floats]:
        """(channel,) each: the variance of the change over the input's, and the samples changed."""
        level, square, change, change_square, touched = self._sums / max(1, self._count)
        given, shares = square - level**2, np.zeros((2, self._channels))
        removed = (change_square - change**2) / np.where(given > 0, given, np.nan)
        shares[:, self.part.picks] = removed, touched
        return shares[0], shares[1]

    def _merged(self, own: Chunk) -> Chunk:
        assert self._waiting is not None
        whole, picks = self._waiting.rows(0, len(own)), self.part.picks
        self._waiting = self._waiting.rows(len(own), len(self._waiting))
        if not len(own):
            return whole
        given = whole.data.take(picks, axis=1)
        self._offsets = given[0].copy() if self._offsets is None else self._offsets
        change, level = given - own.data, given - self._offsets
        for at, values in enumerate((level, change)):
            self._sums[2 * at] += values.sum(axis=0)
            self._sums[2 * at + 1] += np.einsum("sc,sc->c", values, values)
        self._sums[4] += np.count_nonzero(change, axis=0)
        self._count += len(own)
        data, bad = whole.data.copy(), None
        data[:, picks] = own.data
        if whole.bad is not None:
            bad = whole.bad.copy()
            bad[:, picks] = own.mask()
        return Chunk(data, whole.start, bad)
