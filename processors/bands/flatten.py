"""Dividing wavelet energy by each channel's own aperiodic line."""

import math

import numpy as np

from processors.bands.line import line_under
from processors.bands.transform import Singles
from streamer.chunk import Floats, Mask

_READY, _KNOWN = 5.0, 2.0  # seconds of sound frames before the first line, and a frequency counts
_EVERY = 1.0  # seconds between fits
_MEMORY = 60.0  # seconds in which a frame's weight falls to 1/e
_SAMPLED = 10.0  # frames a second that are looked at
_MOST = 8.0  # times the line: no more of a frame counts, so that an artefact is soon forgotten


class Flattener:
    """Follows each channel's mean energy, and fits a line to it.

    Frames are counted, so the lines are the same for any chunking. A frame's line comes from
    earlier frames alone. It outlasts a gap, as the background does. A wavelet has left the last gap
    behind once `periods` of it have passed.

    Attributes
    ----------
    exponent
        (channel,): the line falls as 1 / f to this power. NaN until there is one.
    """

    def __init__(self, freqs: Floats, channels: int, rate: float, periods: float) -> None:
        self._places, self._settled = np.log(freqs), periods / freqs[:, None]
        self._step = max(1, round(rate / _SAMPLED))
        self._block = self._step * max(1, round(_EVERY * rate / self._step))
        self._second, self._keep = rate / self._step, math.exp(-self._block / rate / _MEMORY)
        self._sums, self._counts = np.zeros((2, len(freqs), channels))
        self._gains = np.zeros((len(freqs), channels), np.float32)
        self._ceiling = np.full((len(freqs), channels), np.inf)
        self.exponent, self._seen = np.full(channels, np.nan, np.float32), 0
        line_under(self._places, self._sums, self._counts)  # compiles

    def __call__(self, energy: Singles, bad: Mask, ages: Floats) -> tuple[Singles, Singles]:
        """`energy` (frame, freq, channel) over its line, or zero; and each frame's `exponent`.

        `bad` is (frame, channel), and `ages` (frame,) are seconds since the last gap.
        """
        flat, exponents = np.empty_like(energy), np.empty(bad.shape, np.float32)
        at = 0
        while at < len(energy):
            stop = min(len(energy), at + self._block - self._seen % self._block)
            np.multiply(energy[at:stop], self._gains, out=flat[at:stop])
            exponents[at:stop] = self.exponent
            for frame in range(at + -self._seen % self._step, stop, self._step):
                sound = (ages[frame] >= self._settled) & (~bad[frame] & (energy[frame, -1] > 0))
                self._sums += np.minimum(energy[frame], self._ceiling) * sound
                self._counts += sound
            self._seen, at = self._seen + stop - at, stop
            if self._seen % self._block == 0:
                self._fit()
        return flat, exponents

    def _fit(self) -> None:
        seconds = self._counts / self._second
        known = (seconds >= _KNOWN) & (self._sums > 0)
        ready = (seconds[-1] >= _READY) & (known.sum(axis=0) > max(1, len(known) // 3))
        if ready.any():
            means = np.divide(self._sums, self._counts, out=np.ones(known.shape), where=known)
            line, exponent = line_under(self._places, np.log(means), known.astype(float))
            line = np.exp(line[:, ready].clip(min=-88))
            self._gains[:, ready], self._ceiling[:, ready] = 1 / line, _MOST * line
            self.exponent[ready] = exponent[ready]
        self._sums *= self._keep
        self._counts *= self._keep
