"""Something for each method: the EEG spikes, and an alpha rhythm that waxes and wanes."""

from collections.abc import Iterator

import numpy as np

from sim.scenarios._parts.base import Truth
from sim.scenarios.spikes import Spikes
from streamer.chunk import Floats

_ALPHA_AT = (0.015, -0.055, 0.06)  # metres in the head frame: the right occipital lobe
_FREQUENCY, _PERIOD = 10.0, 8.0  # Hz; seconds from one swell to the next
_SIZE = 6.0  # at its peak and its strongest electrode, in standard deviations of the background


class All(Spikes):
    """The truth is each spike, and each swell of `alpha`."""

    pipeline = "all"

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        cortex, rate = self._brain.cortex, self.info["sfreq"]
        vertex = [np.linalg.norm(cortex.positions - _ALPHA_AT, axis=1).argmin()]
        pattern = self._brain.fields(cortex.positions[vertex], cortex.normals[vertex])[0]
        start, scale = 0, 0.0
        for data, truth in super().blocks():
            scale = scale or _SIZE * data.std() / np.abs(pattern).max()
            time = (start + np.arange(len(data))) / rate
            swell = np.sin(np.pi * time / _PERIOD) ** 2
            begun = [Truth(t, _PERIOD, "alpha") for t in time[time % _PERIOD == 0].tolist()]
            rhythm = np.outer(swell * np.sin(2 * np.pi * _FREQUENCY * time), scale * pattern)
            yield data + rhythm, sorted(truth + begun)
            start += len(data)


SCENARIO = All
