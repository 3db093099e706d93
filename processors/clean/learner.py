"""A part that is fitted on the first samples."""

import math

import numpy as np

from processors.clean.part import Part
from streamer.chunk import Chunk, Floats, Mask, Picks
from streamer.errors import NeurotideError

_MOST_VALUES = 1 << 27  # at five bytes each


class Learner(Part):
    """It keeps the samples before index `stop`, and works from that sample on."""

    def __init__(self, picks: Picks, stop: int, rate: float) -> None:
        if stop * len(picks) > _MOST_VALUES:
            raise NeurotideError(
                f"A `calibration` of {stop / rate:g} s on {len(picks)} channels is too much to "
                f"hold. Give {math.floor(_MOST_VALUES / len(picks) / rate)} s or less."
            )
        self.picks, self.stop, self.rate = picks, stop, rate
        shape = (stop, len(picks))
        self._kept: tuple[Floats, Mask] | None = np.zeros(shape, np.float32), np.ones(shape, bool)
        self._offsets: Floats | None = None

    def fit(self, samples: Floats, bad: Mask, offsets: Floats) -> None:
        """On (sample, channel), less their `offsets`. What a gap took counts as `bad`."""
        raise NotImplementedError

    def keep(self, chunk: Chunk) -> None:
        if self._kept is not None and len(chunk):
            self._offsets = chunk.data[0].copy() if self._offsets is None else self._offsets
            self._kept[0][chunk.start : chunk.stop] = chunk.data - self._offsets
            self._kept[1][chunk.start : chunk.stop] = chunk.mask()

    def finish(self) -> None:
        """Fit now, unless that is done."""
        if self._kept is not None:
            kept, self._kept = self._kept, None
            self.fit(*kept, np.zeros(len(self.picks)) if self._offsets is None else self._offsets)

    def learn(self, chunk: Chunk) -> int:
        """Give it every chunk. Tells how many of its samples come before the fit."""
        if self._kept is None:
            return 0
        first = min(len(chunk), max(0, self.stop - chunk.start))
        self.keep(chunk.rows(0, first))
        if first < len(chunk):
            self.finish()
        return first
