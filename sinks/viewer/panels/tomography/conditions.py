"""Each condition's energy over the whole run, on a coarse grid, and their contrast."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from sinks.display.contrast import BLUR, decibels
from sinks.viewer.panels.tomography.cloud import Cloud, summed
from streamer.chunk import Floats, Mask

_BIN = 4.0  # mm


class Contrast:
    """In dB, on bins whose first lies at `low`."""

    def __init__(self, volume: Floats, low: Floats) -> None:
        self._volume, self._low, self.top = volume, low, float(volume.max())
        self.peak = low + _BIN * np.array(np.unravel_index(volume.argmax(), volume.shape))

    def section(self, axis: int, at: float, shape: Sequence[int]) -> Floats:
        """The plane across `axis`, in 1 mm pixels."""
        axes = [np.arange(size, dtype=float) for size in shape]
        axes[axis] = np.array([at - self._low[axis]])
        places = np.array(np.meshgrid(*axes, indexing="ij")) / _BIN
        return ndimage.map_coordinates(self._volume, places, order=1).squeeze(axis)


class Conditions:
    """For a volume of `shape` millimetres from `low`. `bands` marks each band's frequencies."""

    def __init__(self, low: Floats, shape: Sequence[int], bands: Mapping[object, Mask]) -> None:
        self._low, self._bands = low, bands
        self._size = np.ceil(np.array(shape) / _BIN).astype(int) + 1
        self._sums: dict[tuple[str, object], Floats] = {}
        self._seconds: dict[str, float] = {}
        self.windows: Counter[str] = Counter()

    def add(self, condition: str, cloud: Cloud, seconds: float) -> None:
        bins = np.rint((cloud.points - self._low) / _BIN).astype(np.intp).clip(0, self._size - 1)
        for band, inside in self._bands.items():
            more = summed(bins, seconds * cloud.energy * inside[cloud.freq], tuple(self._size))
            self._sums[condition, band] = self._sums.get((condition, band), 0.0) + more
        self._seconds[condition] = self._seconds.get(condition, 0.0) + seconds
        self.windows[condition] += 1

    def contrast(self, names: Sequence[str], band: object) -> Contrast | None:
        """The first of `names` over the second; None until each has had a window."""
        if not all(name in self._seconds for name in names):
            return None
        width = BLUR / _BIN / np.sqrt(np.log(256))
        means = (self._sums[name, band] / self._seconds[name] for name in names)
        first, second = (ndimage.gaussian_filter(mean, width, mode="constant") for mean in means)
        return Contrast(decibels(first, second), self._low)
