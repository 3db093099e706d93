"""Stand-ins for samples that are not numbers, so that no step has to meet one."""

import numpy as np

from streamer.chunk import Chunk
from streamer.kernels import all_within

# Past any real measurement, yet small enough for its square to fit in single precision.
LARGEST = 1e18


class Mender:
    """Replaces NaN, infinite and absurd values by the channel's last good one, and marks them."""

    def __init__(self, channels: int) -> None:
        self._before = np.zeros((1, channels))
        self.mended = 0

    def __call__(self, chunk: Chunk) -> Chunk:
        data = chunk.data
        if not all_within(data, LARGEST):
            bad = ~(np.abs(data) < LARGEST)
            rows = np.where(bad, 0, np.arange(1, len(data) + 1)[:, None])
            source = np.maximum.accumulate(rows, axis=0)
            data = np.take_along_axis(np.vstack([self._before[-1], data]), source, axis=0)
            chunk = Chunk(data, chunk.start, bad)
            self.mended += int(bad.sum())
        self._before = data
        return chunk
