"""A window as a sum of coherent oscillations: the paper's equations 1 to 5."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from streamer.chunk import Floats, Mask
from streamer.result import Array

Complex = NDArray[np.complex128]

_BLOCK = 1 << 22  # values transformed at a time, which bounds the memory for a whole file


def bins_between(fmin: float, fmax: float, length: int, rate: float) -> range:
    """The Fourier bins of `length` samples from `fmin` to `fmax`, both included. Never 0 Hz."""
    first = math.ceil(fmin * length / rate - 1e-9)
    last = math.floor(fmax * length / rate + 1e-9)
    return range(max(first, 1), min(last, length // 2) + 1)


def _gains(bins: range | Array, length: int) -> Floats:
    """From the transform to amplitudes. The Nyquist bin has no mirror image to take in."""
    return np.where(2 * np.array(bins) == length, 1.0, 2.0)[:, None] / length


def fourier(data: Floats, bins: range | Array) -> Complex:
    """c (bin, channel), so that those bins of `data` (sample, channel) are Re Σ c exp(2πiνt)."""
    width = max(1, _BLOCK // len(data))
    parts = [
        fft.rfft(data[:, at : at + width], axis=0)[np.asarray(bins)]
        for at in range(0, data.shape[1], width)
    ]
    return np.hstack(parts) * _gains(bins, len(data))


@dataclass(frozen=True)
class Oscillations:
    """Two for each frequency ν. Each is amplitude × pattern × sin(2πνt + phase).

    Attributes
    ----------
    amplitude, phase
        (bin, 2). t counts from the window's first sample.
    pattern
        (bin, 2, channel), of unit length, or zero where the amplitude is.
    energy
        (bin, 2): each one's share of the frequency's Σ|c|². For orthogonal patterns, amplitude².
    coherence
        (bin,): 1 − the least over the greatest power, summed over the channels, within a period.
    """

    amplitude: Floats
    phase: Floats
    pattern: Floats
    energy: Floats
    coherence: Floats

    def turned(self, which: Mask, angles: Floats) -> Self:
        """The same signal on other patterns at the bins `which`.

        `angles` (bin, 2) gives each new pattern as cos × the first + sin × the second of `split`.
        """
        turn = np.stack([np.cos(angles[which]), np.sin(angles[which])], axis=-1)
        phasors = self.amplitude[which] * np.exp(1j * self.phase[which])
        phasors = np.linalg.solve(turn.transpose(0, 2, 1), phasors[..., None])[..., 0]
        amplitude, phase, pattern, energy = (
            values.copy() for values in (self.amplitude, self.phase, self.pattern, self.energy)
        )
        amplitude[which], phase[which] = abs(phasors), np.angle(phasors)
        pattern[which] = turn @ pattern[which]
        # Patterns that are not orthogonal share a cross term, which is dealt out in proportion.
        shares = abs(phasors) ** 2 / (abs(phasors) ** 2).sum(axis=1, keepdims=True)
        energy[which] = shares * energy[which].sum(axis=1, keepdims=True)
        return replace(self, amplitude=amplitude, phase=phase, pattern=pattern, energy=energy)

    def signal(self, which: Floats, bins: range, length: int) -> Floats:
        """(sample, channel): the sum of the oscillations, each times `which` (bin, 2)."""
        phasors = which * self.amplitude * np.exp(1j * (self.phase - np.pi / 2))
        spectrum = np.zeros((length // 2 + 1, self.pattern.shape[2]), complex)
        spectrum[bins.start : bins.stop] = np.einsum("bo,boc->bc", phasors, self.pattern)
        spectrum[bins.start : bins.stop] /= _gains(bins, length)
        return fft.irfft(spectrum, length, axis=0)


def split(coefficients: Complex) -> Oscillations:
    """The SVD of each frequency's cosine and sine patterns, the stronger oscillation first.

    Over a period the channels trace an ellipse, and the two patterns are its axes.
    """
    turn = np.angle(np.einsum("bc,bc->b", coefficients, coefficients)) / 2
    axes = coefficients * np.exp(-1j * turn)[:, None]
    pattern = np.stack([axes.real, axes.imag], axis=1)
    energy = np.einsum("boc,boc->bo", pattern, pattern)
    amplitude = np.sqrt(energy)
    pattern /= np.where(amplitude > 0, amplitude, 1)[..., None]
    phase = np.angle(np.exp(1j * (turn[:, None] + [np.pi / 2, np.pi])))
    with np.errstate(invalid="ignore"):
        coherence = np.maximum(1 - energy[:, 1] / energy[:, 0], 0)
    return Oscillations(amplitude, phase, pattern, energy, coherence)
