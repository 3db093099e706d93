"""Stand-ins for samples that are not numbers, so that no step has to meet one."""

import numpy as np

from streamer.chunk import Chunk

# Past any real measurement, yet small enough for its square to fit in single precision.
LARGEST = 1e18


class Mender:
    """Replaces NaN, infinite and absurd values by the channel's last good one, and marks them."""

    def __init__(self, channels: int) -> None:
        self._last = np.zeros(channels)
        self.mended = 0

    def __call__(self, chunk: Chunk) -> Chunk:
        data = chunk.data
        # One BLAS call clears the usual case: a NaN fails the comparison too.
        if not np.vdot(data, data) < LARGEST**2:
            bad = ~(np.abs(data) < LARGEST)
            if bad.any():
                rows = np.where(bad, 0, np.arange(1, len(data) + 1)[:, None])
                source = np.maximum.accumulate(rows, axis=0)
                data = np.take_along_axis(np.vstack([self._last, data]), source, axis=0)
                chunk = Chunk(data, chunk.start, bad)
                self.mended += int(bad.sum())
        self._last = data[-1]
        return chunk
