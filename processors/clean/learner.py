"""A part that is fitted on the first samples."""

import math

import numpy as np

from processors.clean.part import Part
from streamer.chunk import Chunk, Floats, Mask, Picks
from streamer.errors import NeurotideError, log

_MOST_VALUES = 1 << 27  # at five bytes each


class Learner(Part):
    """It is fitted on the first `length` samples, or else on the next as many, and so on."""

    def __init__(self, picks: Picks, length: int, rate: float) -> None:
        if length * len(picks) > _MOST_VALUES:
            raise NeurotideError(
                f"A `calibration` of {length / rate:g} s on {len(picks)} channels is too much to "
                f"hold. Give {math.floor(_MOST_VALUES / len(picks) / rate)} s or less."
            )
        self.picks, self.rate, self._length = picks, rate, length
        self._kept: tuple[Floats, Mask] | None = None
        self._offsets: Floats | None = None
        self._begin(0)

    def fit(self, samples: Floats, bad: Mask, offsets: Floats) -> str:
        """On (sample, channel), less their `offsets`. Tells why it failed, if it did.

        What a gap took counts as `bad`.
        """
        raise NotImplementedError

    def keep(self, chunk: Chunk) -> None:
        if self._kept is not None and len(chunk):
            self._offsets = chunk.data[0].copy() if self._offsets is None else self._offsets
            rows = slice(chunk.start - self._start, chunk.stop - self._start)
            self._kept[0][rows], self._kept[1][rows] = chunk.data - self._offsets, chunk.mask()

    def finish(self, again: int | None = None) -> None:
        """Fit now. If that fails, begin `again` at that sample, or else give up."""
        assert self._kept is not None
        offsets = np.zeros(len(self.picks)) if self._offsets is None else self._offsets
        failure, self._kept = self.fit(*self._kept, offsets), None
        if failure and not self._start:
            then = "" if again is None else " It tries again after each further `calibration`."
            log.warning("%s%s", failure, then)
        if failure and again is not None:
            self._begin(again)
        elif self._start:
            log.info("From %g s on: %s", (self._start + self._length) / self.rate, self.said)

    def learn(self, chunk: Chunk) -> int:
        """Give it every chunk. Tells how many of its samples come before the fit."""
        first = 0
        while self._kept is not None and first < len(chunk):
            last = min(len(chunk), max(first, self._start + self._length - chunk.start))
            self.keep(chunk.rows(first, last))
            if (first := last) < len(chunk):
                self.finish(again=chunk.start + first)
        return first

    def _begin(self, start: int) -> None:
        shape, self._start = (self._length, len(self.picks)), start
        self._kept = np.zeros(shape, np.float32), np.ones(shape, bool)
        self._offsets = None
