"""The latest frames, with no regard to gaps. Time runs along the rows, for vector code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processors.simd import WIDE
from processors.spikes.peaks.background import Frames
from processors.spikes.transform import SCALES
from streamer.chunk import Floats, Mask
from streamer.kernels import kernel

Singles = NDArray[np.float32]
RUN = 4 * WIDE  # values by which a vector loop may run past its end


class Past:
    """Holds `keep` frames from before the newest `add`. Frame n is in the column n − `first`.

    Attributes
    ----------
    recorded, plain, missing
        (scale, channel, column) and (channel, column), as in `Frames`.
    sizes
        (kind, scale, column), for the caller to fill in.
    fit
        (column,): false for a frame that is flat, or reaches past an end of the signal.
    """

    def __init__(self, keep: int, channels: int) -> None:
        self._keep, self.first, self._held = keep, 0, 0
        # Rows a power of two apart would share the cache's slots.
        columns = keep + keep // 2 + RUN | 16
        self.recorded, self.plain = np.zeros((2, len(SCALES), channels, columns), np.float32)
        self.missing, self.fit = np.zeros((channels, columns), bool), np.zeros(columns, bool)
        self.sizes = np.zeros((2, len(SCALES), columns))

    def add(self, frames: Frames, fit: Mask) -> None:
        if self._held + len(fit) + RUN > len(self.fit):
            gone = self._held - self._keep
            for values in (self.recorded, self.plain, self.missing, self.sizes, self.fit):
                values[..., : self._keep] = values[..., gone : self._held]
            self.first, self._held = self.first + gone, self._keep
        new = slice(self._held, self._held + len(fit))
        _turn(frames.recorded, self.recorded, new.start)
        _turn(frames.plain, self.plain, new.start)
        self.missing[:, new], self.fit[new], self._held = frames.missing.T, fit, new.stop

    def frames(self, columns: slice) -> Frames:
        """Views."""
        recorded, plain = (
            own[..., columns].transpose(2, 0, 1) for own in (self.recorded, self.plain)
        )
        return Frames(recorded, plain, self.missing[:, columns].T)


class Span(NamedTuple):
    """The columns of a `Past` that are known to a candidate, and its `own`."""

    start: int
    own: int
    stop: int


@kernel
def _turn(frames: Floats, rows: Singles, first: int) -> None:
    for scale in range(frames.shape[1]):
        for c in range(frames.shape[2]):
            for frame in range(frames.shape[0]):
                rows[scale, c, np.uint64(first + frame)] = frames[frame, scale, c]
