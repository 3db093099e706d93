"""The Mexican-hat transform, a block of frames at a time."""

import math
from collections.abc import Sequence

import numpy as np
import pywt

from streamer.chunk import Floats

MAINS = (50.0, 60.0)
SCALES = (0.008, 0.014, 0.025, 0.042, 0.07)  # s from the wavelet's centre to its zero crossing
_REACH = 3.5  # scales, beyond which the wavelet is taken as zero
_FRAME_RATE, _BLOCK_SECONDS = 160.0, 0.1


def hum(time: Floats, rate: float) -> Floats:
    """(sample, term): a cosine and a sine for each mains frequency that the rate can hold."""
    phase = 2 * np.pi * np.outer(time, [hz for hz in MAINS if hz < rate / 2])
    return np.hstack([np.cos(phase), np.sin(phase)])


def mexican_hats(scales: Sequence[float], rate: float) -> Floats:
    """(scale, tap): symmetric kernels that give nothing for an offset, a trend or mains noise.

    A transient that has a kernel's own shape and a height of 1 gives 1.
    """
    half = math.ceil(_REACH * max(scales) * rate)
    time = np.arange(-half, half + 1) / rate
    mother, grid = pywt.ContinuousWavelet("mexh").wavefun(length=4097)
    hats = np.array([np.interp(time / scale, grid, mother) for scale in scales]) / mother.max()
    unwanted = np.column_stack([np.ones(len(time)), hum(time, rate)])
    tapered = unwanted * np.hanning(len(time) + 2)[1:-1, None]
    kernels = hats - (tapered @ np.linalg.lstsq(unwanted.T @ tapered, unwanted.T @ hats.T)[0]).T
    return kernels / (kernels * hats).sum(axis=1, keepdims=True)


class Transform:
    """Coefficients at every `step`-th sample. Frame j describes sample `j * step`.

    Attributes
    ----------
    rate
        Frames a second.
    frames, hop
        Frames and samples from one block to the next.
    half, length
        Samples that a block needs before its first frame, and in all.
    """

    def __init__(self, rate: float, scales: Sequence[float] = SCALES) -> None:
        kernels = mexican_hats(scales, rate)
        self.scales = tuple(scales)
        self.step = max(1, round(rate / _FRAME_RATE))
        self.rate = rate / self.step
        self.frames = round(_BLOCK_SECONDS * self.rate)
        self.hop = self.frames * self.step
        taps = kernels.shape[1]
        self.half, self.length = taps // 2, taps + self.hop - self.step
        matrix = np.zeros((self.frames, len(scales), self.length))
        for frame in range(self.frames):
            matrix[frame, :, frame * self.step : frame * self.step + taps] = kernels
        self._matrix = matrix.reshape(-1, self.length)

    def __call__(self, window: Floats) -> Floats:
        """(frame, scale, channel) from (`length` + n × `hop`, channel): a block, and n more.

        Each block is a product of its own, in which a flat channel gives exact zeros.
        """
        count, (down, across) = 1 + (len(window) - self.length) // self.hop, window.strides
        shape = count, self.length, window.shape[1]
        blocks = np.ndarray(shape, float, window, strides=(self.hop * down, down, across))
        return (self._matrix @ (blocks - blocks[:, :1])).reshape(-1, len(self.scales), shape[2])
