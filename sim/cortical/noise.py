"""The paper's brain noise."""

from functools import cache

import numpy as np
from scipy import signal

from streamer.chunk import Floats

BANDS = ((4, 7), (8, 12), (15, 30), (30, 50), (50, 70))  # Hz


@cache
def _kernel(rate: float) -> Floats:
    """A filter that gives white noise the five rhythms, each with its share of a 1/f spectrum."""
    length = 2 * round(rate)
    freqs, power = np.fft.rfftfreq(length, 1 / rate), np.zeros(length // 2 + 1)
    for low, high in BANDS:
        if high < rate / 2:
            sections = signal.butter(5, (low, high), "bandpass", fs=rate, output="sos")
            band = abs(signal.sosfreqz(sections, freqs, fs=rate)[1]) ** 4  # forwards and back
            power += np.log(high / low) * band / band.sum()
    kernel = np.fft.fftshift(np.fft.irfft(np.sqrt(power))) * signal.windows.tukey(length)
    return kernel / np.linalg.norm(kernel)


class BrainNoise:
    """Endless noise from independent sources. How it is taken does not change the samples.

    Parameters
    ----------
    fields
        (source, channel): what each source adds to each channel, as a standard deviation.
    white
        (channel,): the standard deviation of the sensors' own noise.
    """

    def __init__(self, fields: Floats, white: Floats, rate: float, rng: np.random.Generator):
        # As many Gaussian series as channels, mixed so, are distributed as all the sources are.
        self._mixing = np.linalg.qr(fields, mode="r")
        self._kernel, self._white, self._rng = _kernel(rate), white, rng
        self._past = rng.standard_normal((len(self._mixing), len(self._kernel) - 1))
        self._ready = np.empty((0, fields.shape[1]))

    def take(self, samples: int) -> Floats:
        """The next (sample, channel)."""
        blocks = [self._ready]
        while sum(map(len, blocks)) < samples:
            fresh = self._rng.standard_normal((len(self._mixing), len(self._kernel)))
            both = np.hstack([self._past, fresh])
            block = signal.fftconvolve(both, self._kernel[None], "valid", axes=1).T @ self._mixing
            if self._white.any():
                block += self._white * self._rng.standard_normal(block.shape)
            self._past = fresh[:, 1:]
            blocks.append(block)
        ready = np.concatenate(blocks) if len(blocks) > 1 else self._ready
        self._ready = ready[samples:]
        return ready[:samples]
