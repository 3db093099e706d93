"""Running a `Design`'s filters on many channels, and fitting them on the first samples."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from processors.phase.design import Complex, Design
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import NeurotideError

Singles = NDArray[np.float32]

_MOST_VALUES = 1 << 27  # in a calibration, at five bytes each


class Estimator:
    """Every channel starts with ecHT. Those that allow it are fitted on the samples before `stop`.

    The fitted filters hold from that sample on. `doubt` is as for `Design.fit`.

    Attributes
    ----------
    fitted
        (channel,), or None before the fit.
    """

    def __init__(self, design: Design, channels: int, stop: int, doubt: float) -> None:
        if stop * channels > _MOST_VALUES:
            raise NeurotideError(
                f"{stop:,} samples of {channels} channels are too many to fit a filter on. Use "
                "fewer seconds or `channels`."
            )
        self._design, self.stop, self._doubt = design, stop, doubt
        echt = design.echt().view(float)
        self._weights = np.repeat(echt.T[:, :, None], channels, axis=2).astype(np.float32, "C")
        self._past = np.zeros((2 * design.stride, channels))
        self._slopes = np.zeros((design.reach, channels), np.float32)
        self._kept: tuple[Singles, Mask] | None = None
        if stop:
            self._kept = np.zeros((channels, stop), np.float32), np.ones((channels, stop), bool)
        self._offsets: Floats | None = None
        self._seen = 0
        self.fitted: Mask | None = None
        self._filtered(np.empty((0, channels)))  # compiles

    def __call__(self, chunk: Chunk) -> Complex:
        """(sample, estimate, channel)."""
        if self._kept is None or chunk.stop <= self.stop:
            self.keep(chunk)
            return self._filtered(chunk.data)
        first = max(0, self.stop - chunk.start)
        before = self(chunk.rows(0, first)) if first else self._filtered(chunk.data[:0])
        self.fit()
        return np.concatenate([before, self._filtered(chunk.data[first:])])

    def keep(self, chunk: Chunk) -> None:
        """For the fit."""
        if self._kept is not None and len(chunk):
            if self._offsets is None:
                self._offsets = chunk.data[0].copy()
            rows = slice(chunk.start, chunk.stop)
            self._kept[0][:, rows] = (chunk.data - self._offsets).T
            self._kept[1][:, rows] = chunk.mask().T

    def fit(self) -> None:
        assert self._kept is not None
        self.fitted = np.zeros(len(self._kept[0]), bool)
        for channel, (samples, bad) in enumerate(zip(*self._kept, strict=True)):
            found = self._design.fit(samples.astype(float), bad, self._doubt)
            if found is not None:
                self._weights[..., channel], self.fitted[channel] = found.view(float).T, True
        self._kept = None

    def cut(self) -> None:
        self._slopes[:], self._seen = 0, 0

    def _filtered(self, data: Floats) -> Complex:
        data = np.ascontiguousarray(data)
        parts = _filter(data, self._seen, self._past, self._slopes, self._weights)
        self._seen += len(data)
        return parts[:, ::2] + 1j * parts[:, 1::2].astype(float)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _filter(data: Floats, seen: int, past: Floats, slopes: Singles, weights: Singles) -> Singles:
    """(sample, part, channel), for `weights` (part, tap, channel). The two others are rings.

    Before the first sample, the signal counts as constant.
    """
    stride, channels = len(past) // 2, data.shape[1]
    out, total = np.zeros((len(data), len(weights), channels), np.float32), np.empty(channels)
    for row in range(len(data)):
        now = seen + row
        for at in range(len(past) if now == 0 else 1):
            for c in range(channels):
                past[(now + at) % len(past), c] = data[row, c]
        for c in range(channels):
            total[c] = 0.0
        for age in range(stride):
            new, old = past[(now - age) % len(past)], past[(now - age - stride) % len(past)]
            for c in range(channels):
                total[c] += new[c] - old[c]
        fresh = slopes[now % len(slopes)]
        for c in range(channels):
            fresh[c] = total[c] / stride
        for tap in range(weights.shape[1]):
            earlier = (now - tap * stride) % len(slopes)
            for part in range(len(weights)):
                for c in range(channels):
                    out[row, part, c] += weights[part, tap, c] * slopes[earlier, c]
    return out
