"""The oscillations of recent windows, as points of energy in the MRI's millimetres."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamer.chunk import Floats
from streamer.result import Array

_MOST = 250_000  # oscillations kept
_BIN = 4.0  # mm, in the search for the peak


class Cloud(NamedTuple):
    """`points` (oscillation, xyz), each with its energy and the index of its frequency.

    Single cells are too small to see, so its maps have a `blur`, in mm at half maximum.
    """

    points: Array
    energy: Array
    freq: Array
    blur: float = 8.0

    @property
    def _sigma(self) -> float:
        return float(self.blur / np.sqrt(np.log(256)))

    def where(self, keep: Array) -> "Cloud":
        return Cloud(self.points[keep], self.energy[keep], self.freq[keep], self.blur)

    def moved(self, affine: Floats) -> "Cloud":
        return self._replace(points=self.points @ affine[:3, :3].T + affine[:3, 3])

    def near(self, point: Floats, radius: float) -> "Cloud":
        offsets = self.points - point.astype(np.float32)
        return self.where(np.einsum("ox,ox->o", offsets, offsets) <= radius**2)

    def spectrum(self, count: int) -> Floats:
        return np.bincount(self.freq, self.energy, count).astype(float)

    def weights(self, point: Floats) -> Floats:
        """What each oscillation adds to the blurred map at `point`. At its own place, all of it."""
        return self.energy * np.exp(-0.5 * (((self.points - point) / self._sigma) ** 2).sum(axis=1))

    def peak(self) -> Floats | None:
        """Where the blurred map is highest."""
        if not self.energy.any():
            return None
        low = self.points.min(axis=0)
        bins = np.rint((self.points - low) / _BIN).astype(np.intp)
        volume = summed(bins, self.energy, tuple(bins.max(axis=0) + 1))
        volume = ndimage.gaussian_filter(volume, self._sigma / _BIN, mode="constant")
        point = low + _BIN * np.array(np.unravel_index(volume.argmax(), volume.shape))
        close = self.near(point, 3 * self.blur)
        for _ in range(10):  # mean shift
            point = np.average(close.points, axis=0, weights=close.weights(point) + 1e-300)
        return point

    def section(self, axis: int, at: float, low: Floats, shape: tuple[int, ...]) -> Floats:
        """The blurred map on a plane across `axis`, in 1 mm pixels of the volume at `low`."""
        close = self.where(abs(self.points[:, axis] - at) < 4 * self._sigma)
        weights = close.energy * np.exp(-0.5 * ((close.points[:, axis] - at) / self._sigma) ** 2)
        others = [other for other in range(3) if other != axis]
        size = np.array(shape)[others]
        pixels = np.rint(close.points - low).astype(np.intp)[:, others].clip(0, size - 1)
        image = ndimage.gaussian_filter(summed(pixels, weights, tuple(size)), self._sigma)
        return image * (2 * np.pi * self._sigma**2)


class Recent:
    """The latest windows, as many as memory allows."""

    def __init__(self, oscillations: int) -> None:
        self.windows: deque[Cloud] = deque(maxlen=max(1, _MOST // oscillations))

    def mean(self, count: int) -> Cloud:
        """Of the last `count` windows."""
        taken = list(self.windows)[-count:]
        points, energy, freq = (np.concatenate([own[i] for own in taken]) for i in range(3))
        return Cloud(points, energy / len(taken), freq, taken[0].blur)


def summed(indices: Array, weights: Array, shape: tuple[int, ...]) -> Floats:
    flat = np.ravel_multi_index(tuple(indices.T), shape)
    return np.bincount(flat, weights, int(np.prod(shape))).astype(float).reshape(shape)
